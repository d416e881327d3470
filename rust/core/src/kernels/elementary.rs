//! The exponential and the logarithm without branches or calls, so that loops over them vectorise.
//! Each is within a few roundings of the standard library's, on the range that losses need.

use std::f64::consts::LOG2_E;

/// Adding this leaves the nearest integer in the low bits.
const ROUNDER: f64 = 6_755_399_441_055_744.0;
/// ln 2, as a part whose product with an exponent is exact, and the rest.
const LN_2: [f64; 2] = [0.693_147_180_369_123_8, 1.908_214_929_270_587_7e-10];
/// Below this, the exponential is not a normal number.
const UNDERFLOW: f64 = -708.0;
const OVERFLOW: f64 = 709.0;

/// By Horner's rule in `x²` on the even and the odd terms, which halves the chain of roundings.
#[inline(always)]
fn polynomial<const PAIRS: usize>(x: f64, terms: [[f64; 2]; PAIRS]) -> f64 {
    let (square, mut even, mut odd) = (x * x, terms[PAIRS - 1][0], terms[PAIRS - 1][1]);
    for pair in (0..PAIRS - 1).rev() {
        (even, odd) = (even * square + terms[pair][0], odd * square + terms[pair][1]);
    }
    even + x * odd
}

/// `1 / n!`, from `n = first` on.
const fn taylor<const PAIRS: usize>(first: usize) -> [[f64; 2]; PAIRS] {
    let (mut terms, mut term, mut n) = ([[0.0; 2]; PAIRS], 1.0, 0);
    while n < first + 2 * PAIRS {
        if n >= first {
            terms[(n - first) / 2][(n - first) % 2] = term;
        }
        n += 1;
        term /= n as f64;
    }
    terms
}

/// A power of two and a rest below `ln 2 / 2`, whose exponential it multiplies to give `x`'s.
#[inline(always)]
fn reduced(x: f64) -> (f64, f64) {
    let shifted = x * LOG2_E + ROUNDER;
    let exponent = shifted - ROUNDER;
    let rest = (x - exponent * LN_2[0]) - exponent * LN_2[1];
    (f64::from_bits(shifted.to_bits().wrapping_add(1023) << 52), rest)
}

/// `exp(x)` for `x ≤ 0`, and 0 where that is not a normal number. NaN stays NaN.
#[inline(always)]
pub fn exp_of_negative(x: f64) -> f64 {
    let (power, rest) = reduced(x);
    if x < UNDERFLOW { 0.0 } else { polynomial(rest, const { taylor::<7>(0) }) * power }
}

/// `exp(x)`, and its excess over `1 + x`, which keeps its digits near zero.
#[inline(always)]
pub fn exp_and_excess(x: f64) -> (f64, f64) {
    let (power, rest) = reduced(x);
    let tail = rest * rest * polynomial(rest, const { taylor::<7>(2) });
    let exp = if x < UNDERFLOW { 0.0 } else { (1.0 + (rest + tail)) * power };
    let exp = if x > OVERFLOW { f64::INFINITY } else { exp };
    (exp, if x.abs() < 0.5 * LN_2[0] { tail } else { exp - 1.0 - x })
}

/// `ln(x)` for a positive normal `x`, to within the rounding of 1 or of the result.
#[inline(always)]
pub fn ln(x: f64) -> f64 {
    let exponent = f64::from_bits(ROUNDER.to_bits() | x.to_bits() >> 52) - (ROUNDER + 1023.0);
    let mantissa = f64::from_bits(1f64.to_bits() | x.to_bits() << 12 >> 12);
    exponent * LN_2[0] + (ln_1p_of_fraction(mantissa - 1.0) + exponent * LN_2[1])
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
    fn the_whole_ranges_agree_with_the_standard_library() {
        for x in (-70_000..=70_000).map(|step| f64::from(step) / 99.0) {
            assert!((exp_and_excess(x).0 / x.exp() - 1.0).abs() <= 3.0 * f64::EPSILON, "{x}");
            assert!((ln(x.exp()) - x).abs() <= 3.0 * f64::EPSILON * x.abs().max(1.0), "{x}");
            let (small, excess) = (1e-9 * x, x.exp_m1() - x);
            assert!((exp_and_excess(x).1 - excess).abs() <= 1e-13 * excess, "{x}");
            let series = small * small * (0.5 + small / 6.0);
            assert!((exp_and_excess(small).1 - series).abs() <= 1e-13 * series, "{x}");
        }
        assert_eq!(exp_and_excess(710.0), (f64::INFINITY, f64::INFINITY));
        assert_eq!(exp_and_excess(-1e300), (0.0, 1e300));
    }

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
