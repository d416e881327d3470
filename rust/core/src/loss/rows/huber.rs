//! `r²/2` up to `|r| = delta`, and `delta (|r| - delta/2)` beyond, for `r = z - y`.

use super::RowLoss;

/// A dual that is weighted and divided again may round to this much of `delta`.
const ROUNDED: f64 = 1.0 + 4.0 * f64::EPSILON;

pub struct Huber {
    pub delta: f64,
}

impl RowLoss for Huber {
    #[inline(always)]
    fn expand(&self, z: f64, y: f64) -> [f64; 3] {
        let residual = z - y;
        let slope = residual.abs().min(self.delta).copysign(residual);
        [slope * (residual - 0.5 * slope), slope, f64::from(slope == residual)]
    }

    #[inline(always)]
    fn fenchel_gap(&self, z: f64, y: f64, dual: f64) -> f64 {
        let slope = self.slope(z, y);
        match dual.abs() <= ROUNDED * self.delta {
            true => 0.5 * (slope - dual).powi(2) + ((slope - dual) * (z - y - slope)).abs(),
            false => f64::INFINITY,
        }
    }

    fn max_curvature(&self) -> f64 {
        1.0
    }

    fn unit(&self) -> f64 {
        self.delta
    }

    /// At full caution a step reweights the rows, and cannot overshoot.
    #[inline(always)]
    fn reach(&self, z: f64, y: f64, caution: f64) -> f64 {
        (z - y).abs().max(self.delta) / caution
    }
}
