//! Kernels that read several vectors side by side. One core fetches a quarter more from four
//! streams of memory than from one, and the operand that they share is loaded once.

use super::vectorised;
use crate::real::Real;
use std::array::from_fn;

pub const ABREAST: usize = 4;
/// Independent sums for each vector.
pub const ABREAST_LANES: usize = 16;

pub type Group<T> = [T; ABREAST];

/// One to four `items`, with `filler` in the places left over.
#[inline(always)]
pub fn group<T: Copy>(items: &[T], filler: T) -> Group<T> {
    from_fn(|k| items.get(k).copied().unwrap_or(filler))
}

/// For each vector `k`, the `N` sums of `terms(k, vectors[k][i], shared[0][i], shared[1][i])`.
#[inline(always)]
fn sums<A: Copy, S: Real, const N: usize>(
    vectors: Group<&[A]>,
    shared: [&[S]; 2],
    terms: impl Fn(usize, A, S, S) -> [S; N],
) -> Group<[S; N]> {
    let (len, runs) = (vectors[0].len(), vectors[0].len() / ABREAST_LANES);
    let [a, b, c, d] = vectors.map(|vector| &vector.as_chunks::<ABREAST_LANES>().0[..runs]);
    let [first, second] = shared.map(|vector| &vector.as_chunks::<ABREAST_LANES>().0[..runs]);
    let mut lanes = [[[S::ZERO; ABREAST_LANES]; N]; ABREAST];
    for run in 0..runs {
        macro_rules! add {
            ($($k:literal $vector:ident),*) => {$(
                for lane in 0..ABREAST_LANES {
                    let terms = terms($k, $vector[run][lane], first[run][lane], second[run][lane]);
                    for n in 0..N {
                        lanes[$k][n][lane] += terms[n];
                    }
                }
            )*};
        }
        add!(0 a, 1 b, 2 c, 3 d);
    }
    // Keeps the compiler from narrowing the loop above to suit the scalar sums below.
    let mut lanes = std::hint::black_box(lanes);
    let mut totals = [[S::ZERO; N]; ABREAST];
    for k in 0..ABREAST {
        for n in 0..N {
            for width in [8, 4, 2, 1] {
                for lane in 0..width {
                    lanes[k][n][lane] += lanes[k][n][lane + width];
                }
            }
            totals[k][n] = lanes[k][n][0];
        }
        for i in runs * ABREAST_LANES..len {
            let terms = terms(k, vectors[k][i], shared[0][i], shared[1][i]);
            (0..N).for_each(|n| totals[k][n] += terms[n]);
        }
    }
    totals
}

kernels! {
    /// Each `(a - centre) · b`, in `f64`.
    fn centred_dots<T>(a: Group<&[T]>, centres: Group<f64>, b: &[f64]) -> Group<f64> {
        sums(a, [b, b], |k, a, b, _| [(a.get() - centres[k]) * b]).map(|[sum]| sum)
    }

    /// Each weighted sum of `(a - centre)²`, and `(a - centre) · b`.
    fn centred_moments<T>(a: Group<&[T]>, centres: Group<f64>, weights: &[f64], b: &[f64]) -> Group<[f64; 2]> {
        sums(a, [weights, b], |k, a, weight, b| {
            let a = a.get() - centres[k];
            [weight * (a * a), a * b]
        })
    }

    /// Each `a · b` for quantised `a`.
    fn quantised_dots(a: Group<&[i16]>, b: &[f32]) -> Group<f32> {
        sums(a, [b, b], |_, a, b, _| [f32::from(a) * b]).map(|[sum]| sum)
    }

    /// Adds each `factor · (a - centre)` to `out`, in `f64`.
    fn centred_axpys<T>(factors: Group<f64>, a: Group<&[T]>, centres: Group<f64>, out: &mut [f64]) {
        let term = |k: usize, a: &T| factors[k] * (a.get() - centres[k]);
        for ((((out, a), b), c), d) in out.iter_mut().zip(a[0]).zip(a[1]).zip(a[2]).zip(a[3]) {
            *out += (term(0, a) + term(1, b)) + (term(2, c) + term(3, d));
        }
    }

    /// Adds each `factor · (a - centres)` to `out`, in `f64`.
    fn shifted_axpys<T>(factors: Group<f64>, a: Group<&[T]>, centres: &[f64], out: &mut [f64]) {
        let entries = out.iter_mut().zip(centres).zip(a[0]).zip(a[1]).zip(a[2]).zip(a[3]);
        for (((((out, centre), a), b), c), d) in entries {
            let term = |k: usize, a: &T| factors[k] * (a.get() - centre);
            *out += (term(0, a) + term(1, b)) + (term(2, c) + term(3, d));
        }
    }

    /// Adds each `weight · (a - centres)²` to the first half of `out`, and each
    /// `probe · (a - centres)` to the second. `factors` are the weights and the probes.
    fn add_moments<T>(factors: [Group<f64>; 2], a: Group<&[T]>, centres: &[f64], out: &mut [f64]) {
        let ([weights, probes], (squares, products)) = (factors, out.split_at_mut(centres.len()));
        let entries = squares.iter_mut().zip(products).zip(centres);
        for ((((((square, product), centre), a), b), c), d) in entries.zip(a[0]).zip(a[1]).zip(a[2]).zip(a[3]) {
            let [a, b, c, d] = [a.get() - centre, b.get() - centre, c.get() - centre, d.get() - centre];
            *square += (weights[0] * (a * a) + weights[1] * (b * b)) + (weights[2] * (c * c) + weights[3] * (d * d));
            *product += (probes[0] * a + probes[1] * b) + (probes[2] * c + probes[3] * d);
        }
    }

    /// Each `(a - centres) · b`, in `f64`.
    fn shifted_dots<T>(a: Group<&[T]>, centres: &[f64], b: &[f64]) -> Group<f64> {
        sums(a, [centres, b], |_, a, centre, b| [(a.get() - centre) * b]).map(|[sum]| sum)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use proptest::prelude::*;

    /// Small integers keep every sum exact, whatever its order.
    fn check<T: Real>(table: &[[i16; 6]]) {
        let column = |k: usize| table.iter().map(move |row| f64::from(row[k]));
        let held: Group<Vec<T>> = from_fn(|k| column(k).map(T::of).collect());
        let (a, centres) = (from_fn(|k| &held[k][..]), [1.0, -2.0, 3.0, 0.0]);
        let (v, w): (Vec<f64>, Vec<f64>) = (column(4).collect(), column(5).collect());
        let at = |k: usize, i: usize| f64::from(table[i][k]);
        let down = |term: &dyn Fn(usize, usize) -> f64| -> Group<f64> {
            from_fn(|k| (0..table.len()).map(|i| term(k, i)).sum())
        };
        let across = |term: &dyn Fn(usize, usize) -> f64| -> Vec<f64> {
            (0..table.len()).map(|i| v[i] + (0..ABREAST).map(|k| term(k, i)).sum::<f64>()).collect()
        };

        let dots = down(&|k, i| (at(k, i) - centres[k]) * v[i]);
        assert_eq!(returned!(centred_dots(a, centres, &v)), dots);
        let squares = down(&|k, i| w[i] * (at(k, i) - centres[k]).powi(2));
        assert_eq!(
            returned!(centred_moments(a, centres, &w, &v)),
            from_fn(|k| [squares[k], dots[k]])
        );
        assert_eq!(returned!(shifted_dots(a, &w, &v)), down(&|k, i| (at(k, i) - w[i]) * v[i]));
        let factors = [2.0, 0.0, -1.0, 5.0];
        let sums = across(&|k, i| factors[k] * (at(k, i) - centres[k]));
        assert_eq!(written!(v, centred_axpys(factors, a, centres)), sums);
        let sums = across(&|k, i| factors[k] * (at(k, i) - w[i]));
        assert_eq!(written!(v, shifted_axpys(factors, a, &w)), sums);

        let squares = across(&|k, i| centres[k] * (at(k, i) - w[i]).powi(2));
        let both = written!(v.repeat(2), add_moments([centres, factors], a, &w));
        assert_eq!(both, [squares, sums].concat());

        let levels: Group<Vec<i16>> = from_fn(|k| table.iter().map(|row| row[k]).collect());
        let single: Vec<f32> = v.iter().map(|&v| v as f32).collect();
        let rough = returned!(quantised_dots(from_fn(|k| &levels[k][..]), &single));
        assert_eq!(rough.map(f64::from), down(&|k, i| at(k, i) * v[i]));
    }

    proptest! {
        #[test]
        fn vectorised_and_portable_kernels_equal_plain_loops(
            table in prop::collection::vec(prop::array::uniform6(-99..99i16), 0..100)
        ) {
            check::<f32>(&table);
            check::<f64>(&table);
        }
    }
}
