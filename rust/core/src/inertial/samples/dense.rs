//! The sweep over dense rows, in their own precision.
//!
//! Rows go four at a time. One loop multiplies four rows by `x` as they arrive from memory, adds in
//! the four before them, which are still cached, and asks for the four after them. So memory is
//! never idle, and `x` and the sum are touched once for every four rows.

use super::rows::{Factor, Rows, Sweep};
use crate::kernels::{centred_axpy, centred_copy, centred_dot, vectorised};
use crate::memory::Aligned;
use crate::memory::prefetch_all;
use crate::real::Real;
use crate::{Result, ensure};
use std::array::from_fn;

const GROUP: usize = 4;
const LANES: usize = 16;

type Group<'a, T> = [&'a [T]; GROUP];

pub struct DenseRows<'a, T> {
    values: &'a [T],
    cols: usize,
}

/// Returns `now · x`, and adds `factors · before` to `sum`.
#[inline(never)]
fn pipeline<T: Real>(
    [before, now, soon]: [Group<T>; 3],
    factors: [T; GROUP],
    x: &[T],
    sum: &mut [T],
) -> [T; GROUP] {
    let (x_chunks, x_rest) = x.as_chunks::<LANES>();
    let whole = x_chunks.len();
    let (sum_chunks, sum_rest) = sum[..x.len()].as_chunks_mut::<LANES>();
    let lanes = vectorised(
        #[inline(always)]
        move || {
            let mut lanes = [[T::ZERO; LANES]; GROUP];
            let [before, now, soon] = [before, now, soon]
                .map(|rows| rows.map(|row| &row.as_chunks::<LANES>().0[..whole]));
            for (at, (&x, sum)) in x_chunks.iter().zip(sum_chunks).enumerate() {
                let mut total = *sum;
                for row in 0..GROUP {
                    prefetch_all(&soon[row][at]);
                    let (now, before) = (now[row][at], before[row][at]);
                    for lane in 0..LANES {
                        lanes[row][lane] += now[lane] * x[lane];
                    }
                    for lane in 0..LANES {
                        total[lane] += factors[row] * before[lane];
                    }
                }
                *sum = total;
            }
            // Keeps the compiler from narrowing the loop to suit the scalar sums below.
            std::hint::black_box(lanes)
        },
    );
    from_fn(|row| {
        let mut product = lanes[row].iter().fold(T::ZERO, |sum, &lane| sum + lane);
        prefetch_all(&soon[row][whole * LANES..]);
        for (j, (&x, sum)) in (whole * LANES..).zip(x_rest.iter().zip(&mut *sum_rest)) {
            product += now[row][j] * x;
            *sum += factors[row] * before[row][j];
        }
        product
    })
}

impl<'a, T: Real> DenseRows<'a, T> {
    pub fn new(values: &'a [T], (rows, cols): (usize, usize)) -> Result<Self> {
        let fits = !values.is_empty() && rows.checked_mul(cols) == Some(values.len());
        ensure!(fits, "{} values do not fill a matrix of shape ({rows}, {cols})", values.len());
        Ok(Self { values, cols })
    }

    fn row(&self, i: usize) -> &[T] {
        &self.values[i * self.cols..][..self.cols]
    }

    fn sum_rows(&self, x: &[T], rows: &[usize], factor: Factor, sum: &mut [T]) {
        // Past the end the last row stands in, with a factor of zero.
        let group = |first: usize| from_fn(|k| self.row(rows[(first + k).min(rows.len() - 1)]));
        let (mut before, mut factors) = (group(0), [T::ZERO; GROUP]);
        for first in (0..rows.len() + GROUP).step_by(GROUP) {
            let now = group(first);
            let products = pipeline([before, now, group(first + GROUP)], factors, x, sum);
            factors = from_fn(|k| {
                rows.get(first + k).map_or(T::ZERO, |&i| T::of(factor(i, products[k].get())))
            });
            before = now;
        }
    }
}

impl<T: Real> Rows for DenseRows<'_, T> {
    fn shape(&self) -> (usize, usize) {
        (self.values.len() / self.cols, self.cols)
    }

    fn stored(&self) -> usize {
        self.values.len()
    }

    fn dot(&self, i: usize, x: &[f64]) -> f64 {
        centred_dot(self.row(i), 0.0, x)
    }

    fn axpy(&self, i: usize, factor: f64, out: &mut [f64]) {
        centred_axpy(factor, self.row(i), 0.0, out);
    }

    fn copy(&self, i: usize, out: &mut [f64]) {
        centred_copy(self.row(i), 0.0, 1.0, out);
    }

    fn prefetch(&self, i: usize) {
        prefetch_all(self.row(i));
    }

    fn sweep(&self) -> Result<Sweep<'_>> {
        let (mut own, mut sum) = (Aligned::zeroed(self.cols)?, Aligned::zeroed(self.cols)?);
        Ok(Box::new(move |x, rows, factor, out| {
            centred_copy(x, 0.0, 1.0, &mut own);
            sum.fill(T::ZERO);
            self.sum_rows(&own, rows, factor, &mut sum);
            centred_copy(&sum, 0.0, 1.0, out);
        }))
    }
}
