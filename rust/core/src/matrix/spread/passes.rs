//! The passes over a spread matrix: what each rank is sent, and how the replies add up.

use super::message::{Task, numbers, unpack};
use super::{Packer, Part, Spread};
use crate::Result;
use crate::kernels::scattered::thin_width;
use crate::kernels::{axpy, centred_sum};
use crate::matrix::several::used_columns;
use crate::matrix::{Matrix, OnRanks, OwnProducts, Survey, SurveyRequest};
use crate::memory::give_back;
use crate::param::Param;
use crate::team::Team;
use std::ops::Range;

pub(super) fn within<'v>(vector: Option<&'v [f64]>, range: &Range<usize>) -> &'v [f64] {
    vector.map_or(&[], |vector| &vector[range.clone()])
}

impl OwnProducts for Spread<'_> {
    fn several_times(
        &self,
        (x, count): (&[f64], usize),
        centres: Option<&[f64]>,
        out: &mut [f64],
        team: &Team,
    ) -> Result<()> {
        out.fill(0.0);
        let (cols, used) = (self.cols(), used_columns(x, count, team)?);
        if used.is_empty() {
            return Ok(());
        }
        let request = |part: &Part, send: Packer| {
            let pick = |vectors: &[f64]| {
                let each = vectors.chunks(cols);
                Vec::from_iter(each.flat_map(|it| part.among(&used).map(|(k, _)| it[used[k]])))
            };
            let own = numbers(part.among(&used).map(|(_, own)| own));
            send([&pick(x), &pick(centres.unwrap_or_default()), &own, &[]])
        };
        self.ask((Task::Times, count, 0), team, &request, &mut |part, reply| {
            axpy(1.0, reply, &mut out[part.rows.start * thin_width(count)..][..reply.len()]);
            Ok(())
        })
    }

    fn several_transposed(
        &self,
        (thin, count): (&[f64], usize),
        (centres, columns): (Option<&[f64]>, Option<&[usize]>),
        out: &mut [f64],
        team: &Team,
    ) -> Result<()> {
        // Only a full column has to be centred entry by entry, where it is held.
        let (sent, kept) = if self.has_full_column { (centres, None) } else { (None, centres) };
        let width = (out.len() / count).max(1);
        for (k, out) in out.chunks_mut(width).enumerate() {
            let total: f64 = thin[k..].iter().step_by(count).sum();
            match (kept, columns) {
                (None, _) => out.fill(0.0),
                (Some(centres), None) => team.fill(out, centres, 1, move |it| -total * it)?,
                (Some(centres), Some(some)) => team.fill(out, some, 2, |j| -total * centres[j])?,
            }
        }
        let request = |part: &Part, send: Packer| {
            let own = numbers(part.among(columns.unwrap_or_default()).map(|(_, own)| own));
            let rows = &thin[part.rows.start * count..part.rows.end * count];
            send([rows, within(sent, &part.cols), &own, &[]])
        };
        let task = (Task::Transposed, count, usize::from(columns.is_some()));
        self.ask(task, team, &request, &mut |part, reply| {
            match columns {
                Some(columns) => {
                    part.among(columns).zip(reply).for_each(|((k, _), it)| out[k] += it)
                }
                None => (out.chunks_mut(self.cols()).zip(reply.chunks(part.cols.len())))
                    .for_each(|(out, reply)| axpy(1.0, reply, &mut out[part.cols.clone()])),
            }
            Ok(())
        })
    }
}

impl Spread<'_> {
    /// Shards of rows are merged by Chan, Golub and LeVeque's update, in which nothing cancels.
    pub(super) fn survey(&self, request: &SurveyRequest, team: &Team) -> Result<Survey> {
        let &SurveyRequest { weights, centred, probe, sketch } = request;
        let task = (Task::Measure, usize::from(centred), usize::from(sketch && self.sketches()));
        let request = |Part { rows, .. }: &Part, send: Packer| match weights {
            Param::Shared(weight) => send([&[weight], within(probe, rows), &[], &[]]),
            Param::Each(each) => send([&each[rows.clone()], within(probe, rows), &[], &[]]),
        };
        let mut found = Survey::blank(0, team)?;
        let mut so_far = (0.0, 0.0);
        self.ask(task, team, &request, &mut |Part { rows, cols }, reply| {
            let [centres, squares, products] = unpack(reply)?;
            // Only now, when the leader's own survey has been freed.
            if found.centres.is_empty() {
                self.is_sparse().then(give_back);
                found = Survey::blank(self.cols(), team)?;
            }
            if !self.layout.by_rows {
                let wholes = [&mut found.centres, &mut found.squares, &mut found.products];
                let mut pairs = wholes.into_iter().zip([centres, squares, products]);
                return pairs.try_for_each(|(all, own)| team.assign(&mut all[cols.clone()], own));
            }
            let own =
                weights.each().map_or(weights.sum(rows.len()), |it| it[rows.clone()].iter().sum());
            let own_probe = centred_sum(within(probe, rows), 0.0);
            found.join([centres, squares, products], (own, own_probe), &mut so_far);
            Ok(())
        })?;
        Ok(found)
    }
}
