//! The passes over a spread matrix: what each rank is sent, and how the replies add up.

use super::message::{Task, numbers, unpack};
use super::{Part, Spread};
use crate::Result;
use crate::kernels::scattered::thin_width;
use crate::kernels::{axpy, centred_sum};
use crate::matrix::{Matrix, Scaled, Survey, SurveyRequest};
use crate::param::Param;
use crate::real::Real;
use crate::team::Team;
use std::ops::Range;

fn within<'v>(vector: Option<&'v [f64]>, range: &Range<usize>) -> &'v [f64] {
    vector.map_or(&[], |vector| &vector[range.clone()])
}

impl Spread<'_> {
    /// As `Several::times`, for `count` vectors.
    pub fn several_times(
        &self,
        (x, count): (&[f64], usize),
        centres: Option<&[f64]>,
        out: &mut [f64],
        team: &Team,
    ) -> Result<()> {
        out.fill(0.0);
        if x.iter().all(|&x| x == 0.0) {
            return Ok(());
        }
        let replies = self.ask((Task::Times, count, 0), team, |Part { cols, .. }, send| {
            let own = Vec::from_iter(x.chunks(self.cols()).map(|x| &x[cols.clone()])).concat();
            send([&own, within(centres, cols), &[], &[]])
        })?;
        for (part, reply) in self.parts.iter().zip(replies) {
            axpy(1.0, &reply, &mut out[part.rows.start * thin_width(count)..][..reply.len()]);
        }
        Ok(())
    }

    /// `thin` is `count` wide. Only a single vector may be multiplied by only some `columns`.
    pub fn several_transposed(
        &self,
        (thin, count): (&[f64], usize),
        (centres, columns): (Option<&[f64]>, Option<&[usize]>),
        out: &mut [f64],
        team: &Team,
    ) -> Result<()> {
        let task = (Task::Transposed, count, usize::from(columns.is_some()));
        let replies = self.ask(task, team, |part, send| {
            let own = numbers(part.among(columns.unwrap_or_default()).map(|(_, own)| own));
            let rows = &thin[part.rows.start * count..part.rows.end * count];
            send([rows, within(centres, &part.cols), &own, &[]])
        })?;
        out.fill(0.0);
        for (part, reply) in self.parts.iter().zip(replies) {
            match columns {
                Some(columns) => {
                    part.among(columns).zip(reply).for_each(|((k, _), it)| out[k] += it)
                }
                None => (out.chunks_mut(self.cols()).zip(reply.chunks(part.cols.len())))
                    .for_each(|(out, reply)| axpy(1.0, reply, &mut out[part.cols.clone()])),
            }
        }
        Ok(())
    }

    /// The transpose's product from the ranks' sketches, with `errors` that bound each entry's; or
    /// the exact one with none, if no rank has a sketch.
    pub fn estimate(
        &self,
        (vector, centres): (&[f64], Option<&[f64]>),
        (out, errors): (&mut [f64], &mut Vec<f64>),
        team: &Team,
    ) -> Result<()> {
        let replies = self.ask((Task::Estimate, 0, 0), team, |Part { rows, cols }, send| {
            send([&vector[rows.clone()], within(centres, cols), &[], &[]])
        })?;
        out.fill(0.0);
        for (Part { cols, .. }, reply) in self.parts.iter().zip(&replies) {
            let [products, own] = unpack(reply)?;
            axpy(1.0, products, &mut out[cols.clone()]);
            if !own.is_empty() {
                errors.resize(out.len(), 0.0);
                errors[cols.clone()].copy_from_slice(own);
            }
        }
        Ok(())
    }

    /// Shards of rows are merged by Chan, Golub and LeVeque's update, in which nothing cancels.
    pub(super) fn survey(&self, request: &SurveyRequest, team: &Team) -> Result<Survey> {
        let &SurveyRequest { weights, centred, probe, sketch } = request;
        let task =
            (Task::Measure, usize::from(centred), usize::from(sketch && !self.layout.by_rows));
        let replies = self.ask(task, team, |Part { rows, .. }, send| match weights {
            Param::Shared(weight) => send([&[weight], within(probe, rows), &[], &[]]),
            Param::Each(each) => send([&each[rows.clone()], within(probe, rows), &[], &[]]),
        })?;
        let (mut found, mut total, mut probed) = (Survey::blank(self.cols(), team)?, 0.0, 0.0);
        for (Part { rows, cols }, reply) in self.parts.iter().zip(&replies) {
            let [centres, squares, products] = unpack(reply)?;
            let own =
                weights.each().map_or(weights.sum(rows.len()), |it| it[rows.clone()].iter().sum());
            let own_probe = centred_sum(within(probe, rows), 0.0);
            let share = if own > 0.0 { own / (total + own) } else { 0.0 };
            for (k, j) in cols.clone().enumerate() {
                let shift = centres[k] - found.centres[j];
                found.centres[j] += share * shift;
                found.squares[j] += squares[k] + total * share * shift * shift;
                found.products[j] +=
                    products[k] + shift * ((1.0 - share) * own_probe - share * probed);
            }
            if self.layout.by_rows {
                (total, probed) = (total + own, probed + own_probe);
            }
        }
        Ok(found)
    }

    /// As `Scaled::rough_gram`, if [`Self::sums_gram`].
    pub fn gram<T: Real>(&self, factor: &Scaled, leading: usize, team: &Team) -> Result<Vec<T>> {
        let columns = numbers(factor.columns.iter().copied());
        let task = (Task::Gram, leading, usize::from(size_of::<T>() < size_of::<f64>()));
        let mut replies = self.ask(task, team, |part, send| {
            send([
                &columns,
                &factor.centres,
                &factor.factors,
                within(factor.row_scales, &part.rows),
            ])
        })?;
        let mut sum = replies.swap_remove(0);
        replies.iter().for_each(|reply| axpy(1.0, reply, &mut sum));
        Ok(sum.into_iter().map(T::of).collect())
    }
}
