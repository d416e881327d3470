//! `Σ weightᵢ · (log Σₖ exp(zᵢₖ) - z_{i,labelᵢ})`, where class `k` has the `k`-th run of `x`.

mod dual;
mod intercepts;

use super::Loss;
use crate::kernels::elementary::exp_of_negative;
use crate::kernels::scattered::thin_width;
use crate::kernels::{dot, vectorised};
use crate::matrix::{Matrix, Several, Survey};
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
    /// The intercepts of the centred columns.
    pub offsets: Vec<f64>,
    /// These two are thin matrices: the scores without the offsets, and the probabilities.
    scores: Vec<f64>,
    values: Vec<f64>,
    value: f64,
    sizes: OnceLock<Survey>,
}

impl<'a> Probabilities<'a> {
    pub fn new(loss: &'a Multinomial<'a>) -> Result<Self> {
        let size = thin_width(loss.classes).saturating_mul(loss.matrix.rows());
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

    #[inline(always)]
    pub fn of_row(&self, row: usize) -> &[f64] {
        &self.values[row * thin_width(self.loss.classes)..][..self.loss.classes]
    }

    pub fn move_to(&mut self, x: &[f64], team: &Team) -> Result<f64> {
        let (matrix, count) = (&*self.loss.matrix, self.loss.classes);
        Several { matrix, centres: self.centres.as_deref(), count }.times(
            x,
            &mut self.scores,
            team,
        )?;
        self.value = self.normalise(team)?;
        if self.loss.intercept && self.value.is_finite() {
            self.value = self.settle_offsets(self.value, team)?;
        }
        Ok(self.value)
    }

    pub fn gradient(&self, out: &mut [f64], team: &Team) -> Result<()> {
        let (matrix, count) = (&*self.loss.matrix, self.loss.classes);
        let several = Several { matrix, centres: self.centres.as_deref(), count };
        several.transpose_times(&|row, slopes| self.write_slopes(row, slopes), out, team)
    }

    /// For the columns as given, summing to zero.
    pub fn intercepts(&self, x: &[f64]) -> Vec<f64> {
        let Some(centres) = &self.centres else { return Vec::new() };
        let each =
            self.offsets.iter().zip(x.chunks(centres.len())).map(|(b, x)| b - dot(centres, x));
        let mean = each.clone().sum::<f64>() / self.loss.classes as f64;
        each.map(|intercept| intercept - mean).collect()
    }

    /// The share of certainty in the label that raises its chance to about `least`.
    #[inline(always)]
    pub fn mixed(&self, row: usize, least: f64) -> f64 {
        (least - self.of_row(row)[self.loss.labels[row]]).max(0.0)
    }

    /// The chance of the classes other than `class`, without the cancellation of `1 - p`.
    pub fn others(&self, row: usize, class: usize) -> f64 {
        let of_row = self.of_row(row);
        match of_row[class] {
            p if p < 0.99 => 1.0 - p,
            _ => of_row[..class].iter().chain(&of_row[class + 1..]).sum(),
        }
    }

    #[inline(always)]
    fn write_slopes(&self, row: usize, out: &mut [f64]) {
        let (weight, label) = (self.loss.weights.at(row), self.loss.labels[row]);
        out.iter_mut().zip(self.of_row(row)).for_each(|(out, p)| *out = weight * p);
        out[label] = -weight * self.others(row, label);
    }

    /// Turns the scores into probabilities, and returns the loss.
    fn normalise(&mut self, team: &Team) -> Result<f64> {
        let Self { loss, scores, offsets, values, .. } = self;
        let (classes, width) = (loss.classes, thin_width(loss.classes));
        let items = values
            .chunks_mut(ROWS_PER_PIECE * width)
            .zip(pieces(loss.labels.len(), ROWS_PER_PIECE));
        let sums = team.map(8 * scores.len(), items, |(values, rows)| {
            let (mut sum, mut tops) = (0.0, [0; ROWS_PER_PIECE]);
            for ((values, row), top) in values.chunks_mut(width).zip(rows.clone()).zip(&mut tops) {
                let (values, mut most) = (&mut values[..classes], f64::NEG_INFINITY);
                for (k, ((value, score), offset)) in
                    values.iter_mut().zip(&scores[row * width..]).zip(&*offsets).enumerate()
                {
                    *value = score + offset;
                    *top = std::hint::select_unpredictable(*value > most, k, *top);
                    most = if *value > most { *value } else { most };
                }
                values.iter_mut().for_each(|value| *value -= most);
                sum -= loss.weights.at(row) * values[loss.labels[row]];
            }
            vectorised(
                #[inline(always)]
                || {
                    for value in values.iter_mut() {
                        *value = exp_of_negative(*value);
                    }
                },
            );
            for ((values, row), top) in values.chunks_mut(width).zip(rows).zip(tops) {
                // Apart from the likeliest class's 1, the others keep their digits.
                let one = std::mem::take(&mut values[top]);
                let others: f64 = values[..classes].iter().sum();
                values[top] = one;
                let share = (one + others).recip();
                values.iter_mut().for_each(|value| *value *= share);
                values[classes..].fill(0.0);
                sum += loss.weights.at(row) * others.ln_1p();
            }
            sum
        })?;
        Ok(sums.iter().sum())
    }
}
