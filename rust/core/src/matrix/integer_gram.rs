//! Gram products in 16-bit integers, which AVX-512 VNNI multiplies twice as fast as `f32`.
//!
//! Each column of a panel is rounded to a norm of about 2¹⁵. By Cauchy-Schwarz no product then
//! overflows 32 bits, and the result is the exact Gram matrix of columns that are off by about
//! 2e-4 of their norm: it stays positive semidefinite, which rounding its entries would not.

use super::Scaled;
use crate::Result;
use crate::kernels::{dot, quantise};
use crate::memory::Aligned;
use crate::real::Real;
use std::ops::Range;

pub(super) const ROWS: usize = 512;
const PAIRS: usize = ROWS / 2;
/// Columns side by side in a vector.
const STRIP: usize = 16;
/// A tile of products is this many strips high and columns wide: 24 of the 32 registers.
const HIGH: usize = 3;
const WIDE: usize = 8;
/// Tiles' worth of strips that stay in the second-level cache together.
const CACHED_TILES: usize = 10;
const NORM: f64 = 32_000.0;

/// For each pair of rows, the two levels of each column.
type Strip = [[[i16; 2]; STRIP]; PAIRS];
type Tile = [[[i32; STRIP]; HIGH]; WIDE];

#[cfg(target_arch = "x86_64")]
pub fn is_fast() -> bool {
    is_x86_feature_detected!("avx512f") && is_x86_feature_detected!("avx512vnni")
}

#[cfg(not(target_arch = "x86_64"))]
pub fn is_fast() -> bool {
    false
}

/// Up to [`ROWS`] rows of some columns.
#[derive(Default)]
pub(super) struct Panel {
    levels: Aligned<i16>,
    /// What one level is worth in each column.
    units: Vec<f32>,
    scratch: Aligned<f32>,
}

impl Panel {
    pub fn new(width: usize) -> Result<Self> {
        let width = width.next_multiple_of(HIGH * STRIP);
        let (levels, scratch) =
            (Aligned::zeroed(width * ROWS)?, Aligned::zeroed(2 * STRIP * ROWS)?);
        Ok(Self { levels, units: vec![0.0; width], scratch })
    }

    pub fn load(&mut self, source: &Scaled, rows: Range<usize>) {
        let strips: &mut [Strip] = bytemuck::cast_slice_mut(&mut self.levels);
        let mut rounded = [[0i16; 2]; PAIRS];
        for columns in crate::team::pieces(source.columns.len(), 2 * STRIP) {
            let parts = self.scratch.chunks_mut(ROWS).take(columns.len());
            let mut parts: Vec<_> = parts.map(|part| &mut part[..rows.len()]).collect();
            source.fill(columns.start, rows.clone(), &mut parts);
            for (k, values) in columns.zip(parts) {
                // Smaller columns than this add nothing that `f32` could hold.
                let unit = f64::from(dot(values, values)).sqrt().max(1e-15) / NORM;
                quantise(values, 0.0, unit.recip(), rounded.as_flattened_mut());
                self.units[k] = unit as f32;
                for (pair, &levels) in strips[k / STRIP].iter_mut().zip(&rounded) {
                    pair[k % STRIP] = levels;
                }
            }
        }
    }

    /// Adds the products of all `width` columns with the first few to `sum`, stored by column.
    /// Entries above the diagonal are left undefined.
    pub fn add_gram<T: Real>(&self, width: usize, sum: &mut [T]) {
        #[cfg(target_arch = "x86_64")]
        if is_fast() {
            #[target_feature(enable = "avx512f,avx512vnni")]
            fn fast<T: Real>(panel: &Panel, width: usize, sum: &mut [T]) {
                panel.add_tiles(width, sum, |left, right, first| vnni_tile(left, right, first));
            }
            // SAFETY: `is_fast` found both features on this processor.
            return unsafe { fast(self, width, sum) };
        }
        self.add_tiles(width, sum, portable_tile);
    }

    #[inline(always)]
    fn add_tiles<T: Real>(
        &self,
        width: usize,
        sum: &mut [T],
        multiply: impl Fn(&[Strip; HIGH], &Strip, usize) -> Tile,
    ) {
        const HEIGHT: usize = HIGH * STRIP;
        let strips: &[Strip] = bytemuck::cast_slice(&self.levels);
        let lefts = strips.as_chunks::<HIGH>().0;
        for cached in crate::team::pieces(lefts.len(), CACHED_TILES) {
            for (columns, j) in sum.chunks_mut(WIDE * width).zip((0..).step_by(WIDE)) {
                for t in cached.start.max(j / HEIGHT)..cached.end {
                    let tile = multiply(&lefts[t], &strips[j / STRIP], j % STRIP);
                    for ((column, products), unit) in
                        columns.chunks_mut(width).zip(&tile).zip(&self.units[j..])
                    {
                        let products =
                            products.as_flattened().iter().zip(&self.units[t * HEIGHT..]);
                        for (sum, (&product, other)) in
                            column[t * HEIGHT..].iter_mut().zip(products)
                        {
                            *sum += T::of(f64::from(product as f32 * unit * other));
                        }
                    }
                }
            }
        }
    }
}

/// The products of `left` with the columns of `right` from `first` on.
fn portable_tile(left: &[Strip; HIGH], right: &Strip, first: usize) -> Tile {
    let product = |strip: &Strip, i: usize, j: usize| {
        let levels = strip.iter().zip(right).flat_map(|(a, b)| a[i].into_iter().zip(b[first + j]));
        levels.map(|(a, b)| i32::from(a) * i32::from(b)).fold(0, i32::wrapping_add)
    };
    use std::array::from_fn;
    from_fn(|j| from_fn(|s| from_fn(|i| product(&left[s], i, j))))
}

#[cfg(target_arch = "x86_64")]
#[target_feature(enable = "avx512f,avx512vnni")]
fn vnni_tile(left: &[Strip; HIGH], right: &Strip, first: usize) -> Tile {
    use std::arch::x86_64::{
        __m512i, _mm512_dpwssd_epi32, _mm512_set1_epi32, _mm512_setzero_si512,
    };
    // SAFETY: both types are 64 bytes of plain integers.
    let load = |levels: [[i16; 2]; STRIP]| unsafe { std::mem::transmute::<_, __m512i>(levels) };
    assert!(first + WIDE <= STRIP);
    let mut sums = [[_mm512_setzero_si512(); HIGH]; WIDE];
    for (pair, right) in right.iter().enumerate() {
        let left = [load(left[0][pair]), load(left[1][pair]), load(left[2][pair])];
        for j in 0..WIDE {
            let right = _mm512_set1_epi32(bytemuck::cast(right[first + j]));
            for s in 0..HIGH {
                sums[j][s] = _mm512_dpwssd_epi32(sums[j][s], left[s], right);
            }
        }
    }
    // SAFETY: both types are the same number of plain integers.
    unsafe { std::mem::transmute::<[[__m512i; HIGH]; WIDE], Tile>(sums) }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::Rng;
    use crate::matrix::{Order, dense};
    use rand::{RngExt, SeedableRng};

    #[test]
    fn both_kernels_give_the_products_of_the_columns() {
        let mut rng = Rng::seed_from_u64(0);
        for (rows, width, leading) in [(ROWS, 50, 50), (301, 9, 3), (2, 500, 17)] {
            let mut values: Vec<f64> =
                (0..rows * width).map(|_| rng.random_range(-1.0..2.0)).collect();
            // A zero column, a constant one and a spike: the extremes of rounding and of overflow.
            values[..3 * rows].fill(0.0);
            values[rows..2 * rows + 1].fill(-1e-3);
            let matrix = dense(&values, (rows, width), Order::ByColumn).unwrap();
            let (columns, centres, factors) =
                ((0..width).collect(), vec![0.0; width], vec![1.0; width]);
            let source = Scaled { matrix: &*matrix, row_scales: None, columns, centres, factors };
            let mut panel = Panel::new(width).unwrap();
            panel.load(&source, 0..rows);
            let (mut fast, mut slow) = (vec![0.0f32; width * leading], vec![0.0; width * leading]);
            panel.add_gram(width, &mut fast);
            panel.add_tiles(width, &mut slow, portable_tile);
            assert_eq!(fast, slow);
            let exact = |i: usize, j: usize| dot(&values[i * rows..][..rows], &values[j * rows..]);
            for (i, j) in (0..leading).flat_map(|j| (j..width).map(move |i| (i, j))) {
                let error = f64::from(fast[j * width + i]) - exact(i, j);
                assert!(error.abs() <= 7.1e-4 * (exact(i, i) * exact(j, j)).sqrt(), "{i} {j}");
            }
        }
    }
}
