//! A linear loss at one point: its predictions, best intercept, slopes and curvatures.

use super::{Linear, Rows};
use crate::Result;
use crate::kernels::dot;
use crate::matrix::{Scaled, Survey};
use crate::memory::zeroed;
use crate::team::Team;
use std::ops::Range;
use std::sync::OnceLock;

pub(super) const ROWS_PER_PIECE: usize = 2048;

pub struct Point<'a> {
    pub loss: &'a Linear<'a>,
    /// Subtracted from the columns, so that an intercept does not have to cancel large means.
    pub centres: Option<Vec<f64>>,
    pub predictions: Vec<f64>,
    /// The intercept of the centred columns.
    offset: f64,
    /// Each row's weighted first derivative.
    pub slopes: Vec<f64>,
    /// Each row's weighted second derivative.
    pub curvatures: Vec<f64>,
    /// The sum over rows, without the linear term.
    pub(super) value: f64,
    pub(super) sizes: OnceLock<Survey>,
}

impl<'a> Point<'a> {
    pub fn new(loss: &'a Linear<'a>) -> Result<Self> {
        let rows = loss.matrix.rows();
        let (predictions, slopes, curvatures) = (zeroed(rows)?, zeroed(rows)?, zeroed(rows)?);
        // Starting from one of the targets makes the intercept of a constant target exact.
        let counted = (0..rows).find(|&i| loss.weights.at(i) > 0.0);
        let pivots = loss.intercept && loss.row_loss.is_quadratic();
        let offset = counted.filter(|_| pivots).map_or(0.0, |i| loss.targets.at(i));
        let (centres, sizes) = (None, OnceLock::new());
        Ok(Self { loss, centres, predictions, offset, slopes, curvatures, value: 0.0, sizes })
    }

    /// Recomputes everything from `x`, and returns the loss.
    pub fn move_to(&mut self, x: &[f64], team: &Team) -> Result<f64> {
        self.loss.matrix.times(x, self.centres.as_deref(), &mut self.predictions, team)?;
        let sums = self.expand(team)?;
        self.value = if self.loss.intercept { self.settle_offset(sums, team)? } else { sums[0] };
        Ok(self.value + self.loss.linear.map_or(0.0, |linear| dot(linear, x)))
    }

    /// The gradient in the given coordinates, or in all.
    pub fn gradient(&self, columns: Option<&[usize]>, out: &mut [f64], team: &Team) -> Result<()> {
        self.loss.matrix.transpose_times(
            &self.slopes,
            self.centres.as_deref(),
            columns,
            out,
            team,
        )?;
        if let Some(linear) = self.loss.linear {
            let column = |k: usize| columns.map_or(k, |columns| columns[k]);
            out.iter_mut().enumerate().for_each(|(k, out)| *out += linear[column(k)]);
        }
        Ok(())
    }

    /// The intercept that goes with `x`, the point last moved to, and the columns as given.
    pub fn intercept(&self, x: &[f64]) -> f64 {
        self.offset - self.centres.as_ref().map_or(0.0, |centres| dot(centres, x))
    }

    /// Columns whose Gram matrix is the Hessian for `curvatures`, with the intercept eliminated.
    /// `roots` are the square roots of `curvatures`, up to a factor that the caller accounts for.
    pub fn hessian_factor<'s>(
        &'s self,
        columns: &[usize],
        curvatures: &[f64],
        roots: Option<&'s [f64]>,
        team: &Team,
    ) -> Result<Scaled<'s>> {
        let (matrix, base) = (&*self.loss.matrix, self.centres.as_deref());
        let mut centres = team.repeat(0.0, columns.len())?;
        let already_centred = base.is_some() && self.loss.row_loss.is_quadratic();
        if self.loss.intercept && !already_centred {
            matrix.transpose_times(curvatures, base, Some(columns), &mut centres, team)?;
            let total = curvatures.iter().sum::<f64>().max(f64::MIN_POSITIVE);
            centres.iter_mut().for_each(|centre| *centre /= total);
        }
        if let Some(base) = base {
            centres.iter_mut().zip(columns).for_each(|(centre, &j)| *centre += base[j]);
        }
        let (columns, factors) = (team.copy(columns)?, team.repeat(1.0, columns.len())?);
        Ok(Scaled { matrix, row_scales: roots, columns, centres, factors })
    }

    pub(super) fn rows(&self, range: Range<usize>) -> Rows<'_> {
        Rows { loss: self.loss, predictions: &self.predictions, offset: self.offset, range }
    }

    /// The cost of a pass over the rows, in entries streamed.
    pub(super) fn row_work(&self) -> usize {
        self.slopes.len() * if self.loss.row_loss.is_quadratic() { 3 } else { 30 }
    }

    fn expand(&mut self, team: &Team) -> Result<[f64; 3]> {
        let (loss, offset, work) = (self.loss, self.offset, self.row_work());
        let items = (self.slopes.chunks_mut(ROWS_PER_PIECE))
            .zip(self.curvatures.chunks_mut(ROWS_PER_PIECE))
            .zip((0..).step_by(ROWS_PER_PIECE));
        let sums = team.map(work, items, |((slopes, curvatures), first)| {
            let range = first..first + slopes.len();
            let rows = Rows { loss, predictions: &self.predictions, offset, range };
            loss.row_loss.expand_rows(rows, slopes, curvatures)
        })?;
        Ok([0, 1, 2].map(|order| sums.iter().map(|sums| sums[order]).sum()))
    }

    /// Newton's method on the intercept, inside a bracket, until the slopes sum to zero.
    fn settle_offset(&mut self, mut sums: [f64; 3], team: &Team) -> Result<f64> {
        let quadratic = self.loss.row_loss.is_quadratic();
        let (mut low, mut high, mut reach) = (f64::NEG_INFINITY, f64::INFINITY, 2.0);
        for round in 0..200 {
            let [value, slope, curvature] = sums;
            let step = -slope / curvature;
            if slope == 0.0 || !value.is_finite() {
                break;
            }
            if if quadratic { round > 0 } else { step.abs() < 1e-8 } {
                // So short a step is exact to first order, which costs no second pass.
                self.offset += step;
                crate::kernels::axpy(step, &self.curvatures, &mut self.slopes);
                return Ok(value + 0.5 * step * slope);
            }
            *(if slope > 0.0 { &mut high } else { &mut low }) = self.offset;
            let next = self.offset + if quadratic { step } else { step.clamp(-reach, reach) };
            let inside = quadratic || (low < next && next < high) || !(low + high).is_finite();
            self.offset = if inside { next } else { 0.5 * (low + high) };
            reach *= 2.0;
            sums = self.expand(team)?;
        }
        Ok(sums[0])
    }
}
