//! The best intercept for given predictions: Newton's method inside a bracket.

use super::Point;
use super::point::ROWS_PER_PIECE;
use crate::Result;
use crate::kernels::axpy;
use crate::team::Team;

const MOST_ROUNDS: usize = 200;
/// In the loss's unit, a step that is exact to first order; and one that has to do where rounding
/// allows none shorter.
const SHORT: f64 = 1e-8;
const SHORT_ENOUGH: f64 = 1e-3;
/// Down an exponential wall, each step is more than this share of the last.
const CRAWLING: f64 = 0.9;

impl Point<'_> {
    /// Moves the intercept until the slopes sum to zero, and returns the loss. `sums` are the
    /// value, slope and curvature where it starts.
    pub(super) fn settle_intercept(&mut self, mut sums: [f64; 3], team: &Team) -> Result<f64> {
        let row_loss = &*self.loss.row_loss;
        let (quadratic, unit) = (row_loss.is_quadratic(), row_loss.unit());
        let steep = row_loss.max_curvature().is_infinite();
        let (mut low, mut high, mut last) = (f64::NEG_INFINITY, f64::INFINITY, f64::INFINITY);
        // The unit may be lost in the rounding of the way to go.
        let rounding = f64::EPSILON * sums[0] / sums[1].abs();
        let mut reach = (2.0 * unit).max(if rounding.is_finite() { rounding } else { 0.0 });
        self.is_balanced = true;
        for round in 0..MOST_ROUNDS {
            let [value, slope, curvature] = sums;
            if slope == 0.0 || slope.is_nan() || !(steep || value.is_finite()) {
                return Ok(value);
            }
            *(if slope > 0.0 { &mut high } else { &mut low }) = self.shift;
            let (step, grain) = (-slope / curvature, 2.0 * f64::EPSILON * self.shift.abs());
            let length = if curvature.is_finite() { step.abs() } else { f64::INFINITY };
            let left = length.min(high - low);
            // A step that takes most of the value would leave only its rounding.
            let is_short = left <= grain || left < SHORT * unit && -step * slope <= value;
            if if quadratic { round > 0 } else { is_short && length < SHORT_ENOUGH * unit } {
                // This costs no second pass.
                self.shift += step;
                let (work, slopes) =
                    (2 * self.slopes.len(), self.slopes.chunks_mut(ROWS_PER_PIECE));
                let items = self.curvatures.chunks(ROWS_PER_PIECE).zip(slopes);
                team.for_each(work, items, |(curvatures, slopes)| axpy(step, curvatures, slopes))?;
                return Ok(value + 0.5 * step * slope);
            } else if high - low <= grain {
                break;
            }
            let crawls = length <= grain || steep && length >= CRAWLING * last;
            let stride = if crawls { reach } else { length.min(reach) };
            let next = self.shift + if quadratic { step } else { -stride.copysign(slope) };
            let inside = quadratic || (low < next && next < high) || !(low + high).is_finite();
            self.shift = if inside { next } else { 0.5 * (low + high) };
            (reach, last) = (2.0 * reach, length);
            sums = self.expand(team)?;
        }
        // With no bracket, the slopes have faded on the way to a best intercept at infinity.
        self.is_balanced = !(low + high).is_finite();
        Ok(sums[0])
    }
}
