//! `log(1 + exp(-y z))`, for `y = ±1`.

use super::RowLoss;
use crate::kernels::elementary::{exp_of_negative, ln_1p_of_fraction};

pub struct Logistic;

impl RowLoss for Logistic {
    #[inline(always)]
    fn expand(&self, z: f64, y: f64) -> [f64; 3] {
        let margin = y * z;
        let odds = exp_of_negative(-margin.abs());
        let likelier = 1.0 / (1.0 + odds);
        let wrong = if margin > 0.0 { odds * likelier } else { likelier };
        [ln_1p_of_fraction(odds) + (-margin).max(0.0), -y * wrong, odds * likelier * likelier]
    }

    #[inline(always)]
    fn slope(&self, z: f64, y: f64) -> f64 {
        -y / (1.0 + (y * z).exp())
    }

    #[inline(always)]
    fn fenchel_gap(&self, z: f64, y: f64, dual: f64) -> f64 {
        let wrong = -y * dual;
        if !(0.0..=1.0).contains(&wrong) {
            return f64::INFINITY;
        }
        let of_wrong = if wrong > 0.0 { wrong * wrong.ln() } else { 0.0 };
        let of_right = if wrong < 1.0 { (1.0 - wrong) * (-wrong).ln_1p() } else { 0.0 };
        self.expand(z, y)[0] + of_wrong + of_right - dual * z
    }

    fn max_curvature(&self) -> f64 {
        0.25
    }
}
