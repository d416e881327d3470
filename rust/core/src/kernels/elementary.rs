//! The exponential and the logarithm without branches or calls, so that loops over them vectorise.
//! Each is within a few roundings of the standard library's, on the range that losses need.

use std::f64::consts::LOG2_E;

/// Adding this leaves the nearest integer in the low bits.
const ROUNDER: f64 = 6_755_399_441_055_744.0;
/// ln 2, as a part whose product with an exponent is exact, and the rest.
const LN_2: [f64; 2] = [0.693_147_180_369_123_8, 1.908_214_929_270_587_7e-10];
/// Below this, the exponential is not a normal number.
const UNDERFLOW: f64 = -708.0;

/// By Horner's rule in `x²` on the even and the odd terms, which halves the chain of roundings.
#[inline(always)]
fn polynomial<const PAIRS: usize>(x: f64, terms: [[f64; 2]; PAIRS]) -> f64 {
    let (square, mut even, mut odd) = (x * x, terms[PAIRS - 1][0], terms[PAIRS - 1][1]);
    for pair in (0..PAIRS - 1).rev() {
        (even, odd) = (even * square + terms[pair][0], odd * square + terms[pair][1]);
    }
    even + x * odd
}

/// `exp(x)` for `x ≤ 0`, and 0 where that is not a normal number. NaN stays NaN.
#[inline(always)]
pub fn exp_of_negative(x: f64) -> f64 {
    const TAYLOR: [[f64; 2]; 7] = {
        let (mut terms, mut n) = ([[1.0; 2]; 7], 1);
        while n < 14 {
            terms[n / 2][n % 2] = terms[(n - 1) / 2][(n - 1) % 2] / n as f64;
            n += 1;
        }
        terms
    };
    let shifted = x * LOG2_E + ROUNDER;
    let exponent = shifted - ROUNDER;
    let rest = (x - exponent * LN_2[0]) - exponent * LN_2[1];
    let power = f64::from_bits(shifted.to_bits().wrapping_add(1023) << 52);
    if x < UNDERFLOW { 0.0 } else { polynomial(rest, TAYLOR) * power }
}

/// `ln(1 + x)` for `0 ≤ x ≤ 1`, as `2 artanh(x / (2 + x))`.
#[inline(always)]
pub fn ln_1p_of_fraction(x: f64) -> f64 {
    const SERIES: [[f64; 2]; 8] = {
        let (mut terms, mut n) = ([[0.0; 2]; 8], 0);
        while n < 16 {
            terms[n / 2][n % 2] = 2.0 / (2 * n + 1) as f64;
            n += 1;
        }
        terms
    };
    let ratio = x / (2.0 + x);
    ratio * polynomial(ratio * ratio, SERIES)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn both_agree_with_the_standard_library() {
        for step in 0..=200_000 {
            let share = f64::from(step) / 200_000.0;
            for x in [UNDERFLOW * share, -share.powi(9)] {
                assert!(
                    (exp_of_negative(x) - x.exp()).abs() <= 3.0 * f64::EPSILON * x.exp(),
                    "{x}"
                );
            }
            for x in [share, share.powi(40)] {
                let error = (ln_1p_of_fraction(x) - x.ln_1p()).abs();
                assert!(error <= 3.0 * f64::EPSILON * x.ln_1p(), "{x}");
            }
        }
        assert_eq!(
            [0.0, -709.0, -1e300, f64::NEG_INFINITY].map(exp_of_negative),
            [1.0, 0.0, 0.0, 0.0]
        );
        assert!(exp_of_negative(f64::NAN).is_nan() && ln_1p_of_fraction(f64::NAN).is_nan());
    }
}
