//! `½ Σ weightᵢ · ‖zᵢ - yᵢ‖²` over several tasks, where task `k` has the `k`-th run of `x`.

use super::correction::{Chosen, Design, Linearised, gap_of_slopes};
use super::linear::weighted;
use super::peers::{Call, Peers};
use super::{Linear, Loss};
use crate::Result;
use crate::certificate::{Live, Penalised};
use crate::kernels::dot;
use crate::kernels::scattered::thin_width;
use crate::matrix::{Several, Survey};
use crate::memory::zeroed;
use crate::team::Team;
use std::sync::OnceLock;

pub struct Multitask<'a> {
    /// Least squares for one task, whose own targets play no part.
    pub each: Linear<'a>,
    /// Task after task.
    pub targets: &'a [f64],
    pub tasks: usize,
}

impl Loss for Multitask<'_> {
    fn dim(&self) -> usize {
        self.tasks * self.each.dim()
    }

    fn evaluate(&self, x: &[f64], gradient: Option<&mut [f64]>, team: &Team) -> Result<f64> {
        self.peers().announce(Call::Evaluate, &[f64::from(gradient.is_some())], x)?;
        let mut point = Residuals::new(self, None)?;
        let value = point.move_to(x, team)?;
        gradient.map_or(Ok(()), |gradient| point.gradient(gradient, team))?;
        Ok(value)
    }

    fn peers(&self) -> &Peers {
        &self.each.peers
    }
}

/// The loss at one point.
pub struct Residuals<'a> {
    pub loss: &'a Multitask<'a>,
    centres: Option<Vec<f64>>,
    /// The intercepts of the centred columns.
    shifts: Vec<f64>,
    /// A thin matrix of the predictions.
    scores: Vec<f64>,
    /// The weighted residuals, task after task.
    slopes: Vec<f64>,
    value: f64,
    sizes: OnceLock<Survey>,
}

impl<'a> Residuals<'a> {
    pub fn new(loss: &'a Multitask<'a>, centres: Option<Vec<f64>>) -> Result<Self> {
        let scores = zeroed(thin_width(loss.tasks) * loss.each.matrix.rows())?;
        let (shifts, slopes) = (zeroed(loss.tasks)?, zeroed(loss.targets.len())?);
        Ok(Self { loss, centres, shifts, scores, slopes, value: 0.0, sizes: OnceLock::new() })
    }

    fn several(loss: &'a Multitask, centres: &'a Option<Vec<f64>>) -> Several<'a> {
        Several { matrix: &*loss.each.matrix, centres: centres.as_deref(), count: loss.tasks }
    }

    pub fn move_to(&mut self, x: &[f64], team: &Team) -> Result<f64> {
        let Self { loss, centres, shifts, scores, slopes, .. } = self;
        Residuals::several(loss, centres).times(x, scores, team)?;
        let Linear { ref matrix, weights, intercept, ref peers, .. } = loss.each;
        let (rows, width) = (matrix.rows(), thin_width(loss.tasks));
        // Starting from one of the targets makes the intercept of a constant target exact.
        let counted = (0..rows).find(|&i| weights.at(i) > 0.0).filter(|_| intercept);
        for (pivot, targets) in shifts.iter_mut().zip(loss.targets.chunks(rows)) {
            *pivot = counted.map_or(0.0, |row| targets[row]);
        }
        peers.agree(shifts)?;
        let items =
            slopes.chunks_mut(rows).zip(loss.targets.chunks(rows)).zip(&*shifts).enumerate();
        let mut sums =
            team.map(2 * scores.len(), items, |(task, ((residuals, targets), pivot))| {
                let mut sum = 0.0;
                for (row, residual) in residuals.iter_mut().enumerate() {
                    *residual = scores[row * width + task] - (targets[row] - pivot);
                    sum += weighted(weights.at(row), *residual);
                }
                sum
            })?;
        sums.push(weights.sum(rows));
        peers.add_up(&mut sums)?;
        let items = slopes.chunks_mut(rows).zip(shifts).zip(&sums);
        let values = team.map(2 * scores.len(), items, |((slopes, shift), sum)| {
            let (mean, mut squares) = (if intercept { sum / sums[loss.tasks] } else { 0.0 }, 0.0);
            for (row, slope) in slopes.iter_mut().enumerate() {
                let residual = *slope - mean;
                *slope = weighted(weights.at(row), residual);
                squares += *slope * residual;
            }
            *shift -= mean;
            0.5 * squares
        })?;
        self.value = peers.sum(values.iter().sum())?;
        Ok(self.value)
    }

    pub fn gradient(&self, out: &mut [f64], team: &Team) -> Result<()> {
        let rows = self.loss.each.matrix.rows();
        let of_row = |row: usize, out: &mut [f64]| {
            out.iter_mut().zip(self.slopes.chunks(rows)).for_each(|(out, it)| *out = it[row]);
        };
        Residuals::several(self.loss, &self.centres).transpose_times(&of_row, out, team)?;
        self.loss.each.peers.add_up(out)
    }

    /// For the columns as given.
    pub fn intercepts(&self, x: &[f64]) -> Vec<f64> {
        let Some(centres) = &self.centres else { return Vec::new() };
        self.shifts.iter().zip(x.chunks(centres.len())).map(|(b, x)| b - dot(centres, x)).collect()
    }

    pub fn gap(
        &self,
        terms: &Penalised,
        live: &Live,
        at: (&[f64], &[f64]),
        team: &Team,
    ) -> Result<Option<f64>> {
        let rows_gap = |scale: f64| Ok((1.0 - scale).powi(2) * self.value);
        gap_of_slopes((self, self.value), (terms, live), at, team, rows_gap)
    }

    /// The weight of each entry of the slopes.
    fn weights(&self) -> impl Iterator<Item = f64> {
        let Linear { matrix, weights, .. } = &self.loss.each;
        (0..matrix.rows()).map(|row| weights.at(row)).cycle()
    }
}

impl Linearised for Residuals<'_> {
    fn design(&self) -> Design<'_> {
        let Linear { ref matrix, weights, intercept, .. } = self.loss.each;
        let (outputs, sizes) = (self.loss.tasks, &self.sizes);
        Design { matrix: &**matrix, weights, outputs, intercept, sizes }
    }

    fn peers(&self) -> &Peers {
        self.loss.peers()
    }

    fn slopes(&self) -> Result<Vec<f64>> {
        Ok(self.slopes.clone())
    }

    fn hessian(&self, chosen: &Chosen) -> Result<Vec<f64>> {
        let rows = self.loss.each.matrix.rows();
        chosen.hessian(&|k, l| self.weights().take(if k == l { rows } else { 0 }).collect())
    }

    fn bend(&self, moves: &[f64], duals: &mut [f64]) {
        let entries = duals.iter_mut().zip(moves).zip(self.weights());
        entries.for_each(|((dual, moved), weight)| *dual += weighted(weight, *moved));
    }

    fn rows_gap(&self, duals: &[f64], scale: f64, _: &Team) -> Result<f64> {
        let entries = duals.iter().zip(&self.slopes).zip(self.weights()).filter(|it| it.1 > 0.0);
        Ok(entries.map(|((dual, slope), w)| 0.5 * (slope - scale * dual).powi(2) / w).sum())
    }
}
