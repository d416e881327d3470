//! The best intercepts for given scores: Newton's method, until each class's slopes sum to zero.

use super::{Probabilities, ROWS_PER_PIECE};
use crate::Result;
use crate::cholesky::Cholesky;
use crate::kernels::axpy;
use crate::kernels::scattered::thin_width;
use crate::matrix::gram_of_rows;
use crate::team::{Team, pieces};
use std::ops::Range;

const MOST_ROUNDS: i32 = 100;
/// In log odds: a step that leaves an error near rounding, and one so short that it cannot overshoot.
const LAST: f64 = 1e-7;
const SAFE: f64 = 0.1;
/// In log odds: how far off a class's total chance is where scaling beats Newton's method, and the
/// most that rounding can tell.
const FAR: f64 = 1.0;
const FARTHEST: f64 = 30.0;
/// Fixes the one direction, a common shift, that the loss does not.
const RIDGE: f64 = 1e-9;

impl Probabilities<'_> {
    /// Returns the loss, which is `value` where the intercepts start.
    pub(super) fn settle_offsets(&mut self, mut value: f64, team: &Team) -> Result<f64> {
        let mut is_tilted = false;
        for round in 0..MOST_ROUNDS {
            let (excesses, totals) = self.class_sums(team)?;
            // Newton's method would crawl down an exponential wall. This step (iterative scaling)
            // never raises the loss, and is almost exact for a rare class.
            let scaling = |(excess, total): (&f64, &f64)| -(excess / total).ln_1p().max(-FARTHEST);
            let step = Vec::from_iter(excesses.iter().zip(&totals).map(scaling));
            if step.iter().all(|step| step.is_finite()) && step.iter().any(|step| step.abs() > FAR)
            {
                axpy(1.0, &step, &mut self.offsets);
                (value, is_tilted) = (self.normalise(team)?, false);
                continue;
            }
            let Some(step) = self.offset_step(&excesses, team)? else { break };
            let longest = step.iter().fold(0.0, |longest: f64, step| longest.max(step.abs()));
            if longest < SAFE {
                axpy(1.0, &step, &mut self.offsets);
                is_tilted = true;
                if longest < LAST {
                    break;
                }
                self.tilt(&step, team)?;
                continue;
            }
            let (start, mut length) =
                (self.offsets.clone(), (2f64.powi(round + 2) / longest).min(1.0));
            loop {
                (0..step.len()).for_each(|k| self.offsets[k] = start[k] + length * step[k]);
                let reached = self.normalise(team)?;
                if reached <= value || length * longest < SAFE || !reached.is_finite() {
                    (value, is_tilted) = (reached, false);
                    break;
                }
                length /= 2.0;
            }
        }
        if is_tilted { self.normalise(team) } else { Ok(value) }
    }

    /// Moves the probabilities by a `step` of the intercepts, with no exponential for each.
    fn tilt(&mut self, step: &[f64], team: &Team) -> Result<()> {
        let (factors, width) =
            (Vec::from_iter(step.iter().map(|step| step.exp())), thin_width(step.len()));
        team.for_each(
            2 * self.values.len(),
            self.values.chunks_mut(ROWS_PER_PIECE * width),
            |rows| {
                for row in rows.chunks_mut(width) {
                    let share =
                        row.iter().zip(&factors).map(|(p, factor)| p * factor).sum::<f64>().recip();
                    row.iter_mut().zip(&factors).for_each(|(p, factor)| *p *= factor * share);
                }
            },
        )
    }

    /// For each class, the sum of its slopes and the weight of its rows.
    fn class_sums(&self, team: &Team) -> Result<(Vec<f64>, Vec<f64>)> {
        let (classes, rows) = (self.loss.classes, self.loss.labels.len());
        let parts = team.map(rows * thin_width(classes), pieces(rows, ROWS_PER_PIECE), |rows| {
            let (mut sums, mut slopes) = (vec![0.0; 2 * classes], vec![0.0; classes]);
            for row in rows {
                self.write_slopes(row, &mut slopes);
                sums.iter_mut().zip(&slopes).for_each(|(sum, slope)| *sum += slope);
                sums[classes + self.loss.labels[row]] += self.loss.weights.at(row);
            }
            sums
        })?;
        let mut sums = vec![0.0; 2 * classes];
        parts.iter().for_each(|part| axpy(1.0, part, &mut sums));
        let totals = sums.split_off(classes);
        Ok((sums, totals))
    }

    fn offset_step(&self, slopes: &[f64], team: &Team) -> Result<Option<Vec<f64>>> {
        let (classes, rows) = (self.loss.classes, self.loss.labels.len());
        let mut step = Vec::from_iter(slopes.iter().map(|slope| -slope));
        let fill = |rows: Range<usize>, panel: &mut [f64], stride: usize| {
            for (row, out) in rows.zip(panel.chunks_mut(stride)) {
                let root = self.loss.weights.at(row).sqrt();
                out.iter_mut().zip(self.of_row(row)).for_each(|(out, p)| *out = root * p);
            }
        };
        let pairs = gram_of_rows((rows, classes), &fill, team)?;
        let pair = |k: usize, l: usize| pairs[k.min(l) * classes + k.max(l)];
        let others = |k: usize| (0..classes).filter(|&l| l != k).map(|l| pair(k, l)).sum();
        let units: Vec<f64> =
            (0..classes).map(|k| f64::max(others(k), 1e-200).sqrt().recip()).collect();
        let entry =
            |k: usize, l: usize| if k == l { 1.0 } else { -pair(k, l) * units[k] * units[l] };
        let Some(cholesky) = Cholesky::new(classes, RIDGE, entry)? else { return Ok(None) };
        step.iter_mut().zip(&units).for_each(|(step, unit)| *step *= unit);
        cholesky.solve(&mut step);
        step.iter_mut().zip(&units).for_each(|(step, unit)| *step *= unit);
        Ok(step.iter().all(|step| step.is_finite()).then_some(step))
    }
}
