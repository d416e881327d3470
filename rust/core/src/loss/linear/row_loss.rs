//! What a row loss supplies, and the loops over rows that are compiled for each.

use crate::param::Param;
use std::ops::Range;

/// A smooth, convex, nonnegative function of one prediction `z` and its target `y`.
pub trait RowLoss: Send + Sync {
    /// The value and its first two derivatives in `z`.
    fn expand(&self, z: f64, y: f64) -> [f64; 3];
    /// `value(z) + conjugate(dual) - dual · z`; infinite outside the conjugate's domain.
    fn fenchel_gap(&self, z: f64, y: f64, dual: f64) -> f64;
    /// Infinite if nothing bounds the second derivative.
    fn max_curvature(&self) -> f64;

    fn is_quadratic(&self) -> bool {
        false
    }

    /// The change of `z` over which the curvature can change much.
    fn unit(&self) -> f64 {
        1.0
    }

    /// How far a Newton step may move this row where it has no curvature to stop it. `caution`
    /// is at most 1, and falls while whole steps succeed.
    #[inline(always)]
    fn reach(&self, _z: f64, _y: f64, _caution: f64) -> f64 {
        1e3 * self.unit()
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
            let terms = self.expand(z, y).map(|term| weighted(weight, term));
            (*slope, *curvature) = (terms[1], terms[2]);
            (0..3).for_each(|order| sums[order] += terms[order]);
        }
        sums
    }

    /// Raises the `curvatures` of some rows to `least` times their weight, and to what keeps each
    /// within its reach. `slopes` are of all rows.
    fn floor_rows(&self, rows: Rows, slopes: &[f64], floor: Floor, curvatures: &mut [f64]) {
        for (i, curvature) in rows.range.clone().zip(curvatures) {
            let (z, y, weight) = rows.at(i);
            let within_reach = self.reach(z, y, floor.caution).recip() * slopes[i].abs();
            *curvature = curvature.max(within_reach).max(floor.least * weight);
        }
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

/// A row of weight 0 counts for nothing, even where its term has overflowed.
#[inline(always)]
pub fn weighted(weight: f64, term: f64) -> f64 {
    if weight == 0.0 { 0.0 } else { weight * term }
}

/// See [`RowLoss::floor_rows`].
#[derive(Clone, Copy)]
pub struct Floor {
    pub least: f64,
    pub caution: f64,
}

/// A range of rows at given predictions.
pub struct Rows<'a> {
    pub(super) predictions: &'a [f64],
    pub(super) shift: f64,
    pub(super) targets: Param<'a>,
    pub(super) weights: Param<'a>,
    pub(super) range: Range<usize>,
}

impl Rows<'_> {
    #[inline(always)]
    fn at(&self, i: usize) -> (f64, f64, f64) {
        (self.predictions[i] + self.shift, self.targets.at(i), self.weights.at(i))
    }
}
