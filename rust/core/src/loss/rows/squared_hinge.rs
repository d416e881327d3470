//! `max(0, 1 - y z)²`, for `y = ±1`.

use super::RowLoss;

pub struct SquaredHinge;

impl RowLoss for SquaredHinge {
    #[inline(always)]
    fn expand(&self, z: f64, y: f64) -> [f64; 3] {
        let shortfall = 1.0 - y * z;
        match shortfall < 0.0 {
            true => [0.0; 3],
            false => [shortfall * shortfall, -2.0 * y * shortfall, 2.0],
        }
    }

    #[inline(always)]
    fn fenchel_gap(&self, z: f64, y: f64, dual: f64) -> f64 {
        let (shortfall, implied) = (1.0 - y * z, -0.5 * y * dual);
        match implied < 0.0 {
            true => f64::INFINITY,
            false => (shortfall.max(0.0) - implied).powi(2) - 2.0 * implied * shortfall.min(0.0),
        }
    }

    fn max_curvature(&self) -> f64 {
        2.0
    }
}
