//! `Σ weightᵢ · (log Σₖ exp(zᵢₖ) - z_{i,labelᵢ})`, where class `k` has the `k`-th run of `x`.

mod dual;

use super::Loss;
use crate::cholesky::Cholesky;
use crate::kernels::dot;
use crate::matrix::{Matrix, Survey};
use crate::memory::zeroed;
use crate::param::Param;
use crate::team::{Team, pieces};
use crate::{Result, ensure};
use std::sync::OnceLock;

const ROWS_PER_PIECE: usize = 512;

pub struct Multinomial<'a> {
    pub matrix: Box<dyn Matrix + 'a>,
    pub labels: Vec<usize>,
    pub classes: usize,
    pub weights: Param<'a>,
    /// Whether the loss is minimised over unpenalised intercepts, which are not part of `x`.
    pub intercept: bool,
}

impl Multinomial<'_> {
    pub fn checked(self) -> Result<Self> {
        let (rows, found) = (self.matrix.rows(), self.labels.len());
        ensure!(found == rows, "there are {found} labels for {rows} rows");
        ensure!(self.labels.iter().all(|&label| label < self.classes), "a label is out of range");
        Ok(self)
    }
}

impl Loss for Multinomial<'_> {
    fn dim(&self) -> usize {
        self.classes * self.matrix.cols()
    }

    fn evaluate(&self, x: &[f64], gradient: Option<&mut [f64]>, team: &Team) -> Result<f64> {
        let mut point = Probabilities::new(self)?;
        let value = point.move_to(x, team)?;
        gradient.map_or(Ok(()), |gradient| point.gradient(gradient, team))?;
        Ok(value)
    }
}

/// The loss at one point.
pub struct Probabilities<'a> {
    pub loss: &'a Multinomial<'a>,
    pub centres: Option<Vec<f64>>,
    /// Class after class.
    scores: Vec<f64>,
    offsets: Vec<f64>,
    /// Row after row.
    values: Vec<f64>,
    value: f64,
    sizes: OnceLock<Survey>,
}

impl<'a> Probabilities<'a> {
    pub fn new(loss: &'a Multinomial<'a>) -> Result<Self> {
        let size = loss.classes.saturating_mul(loss.matrix.rows());
        let (scores, values, offsets) = (zeroed(size)?, zeroed(size)?, zeroed(loss.classes)?);
        Ok(Self {
            loss,
            centres: None,
            scores,
            offsets,
            values,
            value: 0.0,
            sizes: OnceLock::new(),
        })
    }

    pub fn of_row(&self, row: usize) -> &[f64] {
        &self.values[row * self.loss.classes..][..self.loss.classes]
    }

    pub fn move_to(&mut self, x: &[f64], team: &Team) -> Result<f64> {
        let matrix = &*self.loss.matrix;
        for (x, scores) in x.chunks(matrix.cols()).zip(self.scores.chunks_mut(matrix.rows())) {
            matrix.times(x, self.centres.as_deref(), scores, team)?;
        }
        self.value = self.normalise(team)?;
        if self.loss.intercept && self.value.is_finite() {
            self.value = self.settle_offsets(self.value, team)?;
        }
        Ok(self.value)
    }

    pub fn gradient(&self, out: &mut [f64], team: &Team) -> Result<()> {
        let (matrix, mut slopes) = (&*self.loss.matrix, zeroed(self.loss.matrix.rows())?);
        for (class, out) in out.chunks_mut(matrix.cols()).enumerate() {
            slopes.iter_mut().enumerate().for_each(|(row, slope)| *slope = self.slope(row, class));
            matrix.transpose_times(&slopes, self.centres.as_deref(), None, out, team)?;
        }
        Ok(())
    }

    /// For the columns as given, summing to zero.
    pub fn intercepts(&self, x: &[f64]) -> Vec<f64> {
        let Some(centres) = &self.centres else { return Vec::new() };
        let each =
            self.offsets.iter().zip(x.chunks(centres.len())).map(|(b, x)| b - dot(centres, x));
        let mean = each.clone().sum::<f64>() / self.loss.classes as f64;
        each.map(|intercept| intercept - mean).collect()
    }

    /// The chance of the classes other than `class`, without the cancellation of `1 - p`.
    fn others(&self, row: usize, class: usize) -> f64 {
        let of_row = self.of_row(row);
        match of_row[class] {
            p if p < 0.99 => 1.0 - p,
            _ => of_row[..class].iter().chain(&of_row[class + 1..]).sum(),
        }
    }

    fn slope(&self, row: usize, class: usize) -> f64 {
        let is_right = self.loss.labels[row] == class;
        let excess = if is_right { -self.others(row, class) } else { self.of_row(row)[class] };
        self.loss.weights.at(row) * excess
    }

    /// Turns the scores into probabilities, and returns the loss.
    fn normalise(&mut self, team: &Team) -> Result<f64> {
        let Self { loss, scores, offsets, values, .. } = self;
        let rows = loss.labels.len();
        let items =
            values.chunks_mut(ROWS_PER_PIECE * loss.classes).zip(pieces(rows, ROWS_PER_PIECE));
        let sums = team.map(15 * scores.len(), items, |(values, range)| {
            let of_row = |(values, row): (&mut [f64], usize)| {
                (0..loss.classes).for_each(|k| values[k] = scores[k * rows + row] + offsets[k]);
                let top = (0..loss.classes)
                    .fold(0, |top, k| if values[k] > values[top] { k } else { top });
                let (most, right) = (values[top], values[loss.labels[row]]);
                values.iter_mut().for_each(|value| *value = (*value - most).exp());
                let others: f64 = values[..top].iter().chain(&values[top + 1..]).sum();
                values.iter_mut().for_each(|value| *value /= 1.0 + others);
                loss.weights.at(row) * (others.ln_1p() + (most - right))
            };
            values.chunks_mut(loss.classes).zip(range).map(of_row).sum::<f64>()
        })?;
        Ok(sums.iter().sum())
    }

    /// Newton's method on the intercepts, until each class's slopes sum to zero.
    fn settle_offsets(&mut self, mut value: f64, team: &Team) -> Result<f64> {
        for round in 0..100 {
            let Some(step) = self.offset_step(team)? else { break };
            let longest = step.iter().fold(0.0, |longest: f64, step| longest.max(step.abs()));
            let (start, mut length) =
                (self.offsets.clone(), (2f64.powi(round + 2) / longest).min(1.0));
            loop {
                (0..step.len()).for_each(|k| self.offsets[k] = start[k] + length * step[k]);
                let reached = self.normalise(team)?;
                if reached <= value || length * longest < 1e-3 || !reached.is_finite() {
                    value = reached;
                    break;
                }
                length /= 2.0;
            }
            if longest < 1e-7 {
                break;
            }
        }
        Ok(value)
    }

    fn offset_step(&self, team: &Team) -> Result<Option<Vec<f64>>> {
        let classes = self.loss.classes;
        let (mut step, mut pairs) = (vec![0.0; classes], zeroed::<f64>(classes * classes)?);
        for row in 0..self.loss.labels.len() {
            let (weight, of_row) = (self.loss.weights.at(row), self.of_row(row));
            for (k, pairs) in pairs.chunks_mut(classes).enumerate() {
                step[k] -= self.slope(row, k);
                pairs.iter_mut().zip(of_row).for_each(|(pair, p)| *pair += weight * of_row[k] * p);
            }
            if row % ROWS_PER_PIECE == 0 {
                team.check()?;
            }
        }
        let others =
            |k: usize| (0..classes).filter(|&l| l != k).map(|l| pairs[k * classes + l]).sum();
        let units: Vec<f64> =
            (0..classes).map(|k| f64::max(others(k), 1e-200).sqrt().recip()).collect();
        let entry = |k: usize, l: usize| match k == l {
            true => 1.0,
            false => -pairs[k * classes + l] * units[k] * units[l],
        };
        // The ridge fixes the one direction, a common shift, that the loss does not.
        let Some(cholesky) = Cholesky::new(classes, 1e-9, entry)? else { return Ok(None) };
        step.iter_mut().zip(&units).for_each(|(step, unit)| *step *= unit);
        cholesky.solve(&mut step);
        step.iter_mut().zip(&units).for_each(|(step, unit)| *step *= unit);
        Ok(step.iter().all(|step| step.is_finite()).then_some(step))
    }
}
