//! Losses that see `x` through `A x`: `Σ weightᵢ · row_loss(aᵢ·x + intercept, yᵢ) + linear·x`.

mod dual;
mod point;

pub use point::Point;

use super::{Loss, Structure};
use crate::Result;
use crate::matrix::Matrix;
use crate::param::Param;
use crate::team::Team;
use std::ops::Range;

/// A smooth, convex, nonnegative function of one prediction `z` and its target `y`.
pub trait RowLoss: Send + Sync {
    /// The value and its first two derivatives in `z`.
    fn expand(&self, z: f64, y: f64) -> [f64; 3];
    /// `value(z) + conjugate(dual) - dual · z`; infinite outside the conjugate's domain.
    fn fenchel_gap(&self, z: f64, y: f64, dual: f64) -> f64;
    fn max_curvature(&self) -> f64;

    fn is_quadratic(&self) -> bool {
        false
    }

    #[inline(always)]
    fn slope(&self, z: f64, y: f64) -> f64 {
        self.expand(z, y)[1]
    }

    /// Writes the weighted slopes and curvatures of some rows, and returns the sums of all three.
    fn expand_rows(&self, rows: Rows, slopes: &mut [f64], curvatures: &mut [f64]) -> [f64; 3] {
        let mut sums = [0.0; 3];
        for ((i, slope), curvature) in rows.range.clone().zip(slopes).zip(curvatures) {
            let (z, y, weight) = rows.at(i);
            let terms = self.expand(z, y).map(|term| weight * term);
            (*slope, *curvature) = (terms[1], terms[2]);
            (0..3).for_each(|order| sums[order] += terms[order]);
        }
        sums
    }

    /// The weighted Fenchel gap of some rows at `scale · duals`, where `duals` carry the weights.
    fn gap_of_rows(&self, rows: Rows, duals: &[f64], scale: f64) -> f64 {
        let gap = |i: usize| match rows.at(i) {
            (_, _, 0.0) => 0.0,
            (z, y, weight) => weight * self.fenchel_gap(z, y, scale * duals[i] / weight),
        };
        rows.range.clone().map(gap).sum()
    }
}

/// A range of rows of a [`Linear`] loss at given predictions.
pub struct Rows<'a> {
    loss: &'a Linear<'a>,
    predictions: &'a [f64],
    offset: f64,
    range: Range<usize>,
}

impl Rows<'_> {
    #[inline(always)]
    fn at(&self, i: usize) -> (f64, f64, f64) {
        (self.predictions[i] + self.offset, self.loss.targets.at(i), self.loss.weights.at(i))
    }
}

pub struct Linear<'a> {
    pub matrix: Box<dyn Matrix + 'a>,
    pub row_loss: Box<dyn RowLoss>,
    pub targets: Param<'a>,
    pub weights: Param<'a>,
    pub linear: Option<&'a [f64]>,
    /// Whether the loss is minimised over an unpenalised intercept, which is not part of `x`.
    pub intercept: bool,
}

impl Linear<'_> {
    pub fn checked(self) -> Result<Self> {
        self.targets.check_len("the target", self.matrix.rows())?;
        self.weights.check_len("sample_weight", self.matrix.rows())?;
        if let Some(linear) = self.linear {
            Param::Each(linear).check_len("the linear term", self.matrix.cols())?;
        }
        Ok(self)
    }
}

impl Loss for Linear<'_> {
    fn dim(&self) -> usize {
        self.matrix.cols()
    }

    fn evaluate(&self, x: &[f64], gradient: Option<&mut [f64]>, team: &Team) -> Result<f64> {
        let mut point = Point::new(self)?;
        let value = point.move_to(x, team)?;
        if let Some(gradient) = gradient {
            point.gradient(None, gradient, team)?;
        }
        Ok(value)
    }

    fn structure(&self) -> Structure<'_> {
        Structure::Linear(self)
    }
}
