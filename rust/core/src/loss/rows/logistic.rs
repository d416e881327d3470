//! `log(1 + exp(-y z))`, for `y = ±1`.

use super::RowLoss;
use crate::kernels::elementary::{exp_of_negative, ln, ln_1p_of_fraction};

/// How far a Newton step may move a row: while steps have to be shortened, and at most. Far on the wrong
/// side a row has no curvature, so a rare column's step would overshoot and halve that of all the others.
const REACH: (f64, f64) = (10.0, 1e3);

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
        // The smaller chance keeps the digits of both logarithms.
        let less = wrong.min(1.0 - wrong);
        let entropy = less * ln(less.max(f64::MIN_POSITIVE))
            - (1.0 - less) * ln_1p_of_fraction(less / (1.0 - less));
        if less >= 0.0 { self.expand(z, y)[0] + entropy - dual * z } else { f64::INFINITY }
    }

    fn max_curvature(&self) -> f64 {
        0.25
    }

    #[inline(always)]
    fn reach(&self, _: f64, _: f64, caution: f64) -> f64 {
        (REACH.0 / caution).min(REACH.1)
    }
}
