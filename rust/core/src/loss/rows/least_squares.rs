//! `½(z - y)²`.

use super::RowLoss;

pub struct LeastSquares;

impl RowLoss for LeastSquares {
    #[inline(always)]
    fn expand(&self, z: f64, y: f64) -> [f64; 3] {
        [0.5 * (z - y).powi(2), z - y, 1.0]
    }

    #[inline(always)]
    fn fenchel_gap(&self, z: f64, y: f64, dual: f64) -> f64 {
        0.5 * (z - y - dual).powi(2)
    }

    fn max_curvature(&self) -> f64 {
        1.0
    }

    fn is_quadratic(&self) -> bool {
        true
    }
}
