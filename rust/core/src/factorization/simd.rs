//! Products of sparse tiles and of panels with a thin factor.

use super::TILE;
use crate::kernels::thin::Wide;
use crate::memory::prefetch;
use pulp::{Arch, Simd, WithSimd};

/// How many entries ahead a sparse product asks for its rows.
const LOOK_AHEAD: usize = 12;

/// One component of `TILE` rows of a factor.
pub type Lanes<T> = [T; TILE];

/// A sparse matrix by row.
#[derive(Default)]
pub struct SparseRows<T> {
    /// Where each row's entries end.
    pub ends: Vec<usize>,
    pub indices: Vec<usize>,
    pub values: Vec<T>,
}

/// `out += left · right`, with a sparse matrix or its transpose on the left.
pub struct SparseProduct<'a, T> {
    pub out: &'a mut [T],
    pub left: &'a SparseRows<T>,
    pub transposed: bool,
    pub right: &'a [T],
    pub width: usize,
}

impl<T: Wide> SparseProduct<'_, T> {
    pub fn add(self) {
        Arch::new().dispatch(self);
    }

    /// Adds to `VECTORS` vectors of each row, from the vector `first`.
    #[inline(always)]
    fn strip<S: Simd, const VECTORS: usize>(&mut self, simd: S, first: usize) {
        let out = &mut bytemuck::cast_slice_mut::<T, T::Vector<S>>(self.out)[first..];
        let right = &bytemuck::cast_slice::<T, T::Vector<S>>(self.right)[first..];
        let vectors = self.width * size_of::<T>() / size_of::<T::Vector<S>>();
        let (ends, indices, values) = (&self.left.ends, &self.left.indices[..], &self.left.values);
        let scattered = if self.transposed { out.as_ptr() } else { right.as_ptr() };
        let mut start = 0;
        for (row, &end) in ends.iter().enumerate() {
            let source = if self.transposed { right } else { &*out };
            let mut held: [_; VECTORS] = std::array::from_fn(|v| source[row * vectors + v]);
            for (at, (&index, &value)) in
                (start..).zip(indices[start..end].iter().zip(&values[start..end]))
            {
                if let Some(later) = indices.get(at + LOOK_AHEAD) {
                    (0..VECTORS)
                        .for_each(|v| prefetch(scattered.wrapping_add(later * vectors + v)));
                }
                let value = T::splat(simd, value);
                if self.transposed {
                    for (out, held) in out[index * vectors..][..VECTORS].iter_mut().zip(held) {
                        *out = T::fused(simd, [value, held, *out]);
                    }
                } else {
                    for (held, &right) in held.iter_mut().zip(&right[index * vectors..][..VECTORS])
                    {
                        *held = T::fused(simd, [value, right, *held]);
                    }
                }
            }
            if !self.transposed {
                out[row * vectors..][..VECTORS].copy_from_slice(&held);
            }
            start = end;
        }
    }
}

impl<T: Wide> WithSimd for SparseProduct<'_, T> {
    type Output = ();

    #[inline(always)]
    fn with_simd<S: Simd>(mut self, simd: S) {
        let vectors = self.width * size_of::<T>() / size_of::<T::Vector<S>>();
        for first in (0..vectors).step_by(4) {
            match vectors - first {
                1 => self.strip::<S, 1>(simd, first),
                2 => self.strip::<S, 2>(simd, first),
                3 => self.strip::<S, 3>(simd, first),
                _ => self.strip::<S, 4>(simd, first),
            }
        }
    }
}

/// The sum of `weights[j] · panel[j]`.
#[inline(always)]
pub fn combine<S: Simd, T: Wide>(simd: S, weights: &[T], panel: &[Lanes<T>]) -> Lanes<T> {
    let mut total = [T::ZERO; TILE];
    let ((pairs, odd), (weight_pairs, _)) = (panel.as_chunks::<2>(), weights.as_chunks::<2>());
    let (groups, _) = bytemuck::cast_slice_mut::<T, T::Vector<S>>(&mut total).as_chunks_mut::<4>();
    for (group, total) in groups.iter_mut().enumerate() {
        // Two sets of sums hide the latency of an addition.
        let mut sums = [[T::splat(simd, T::ZERO); 4]; 2];
        for (lanes, weights) in pairs.iter().zip(weight_pairs) {
            add_group(simd, weights[0], &lanes[0], group, &mut sums[0]);
            add_group(simd, weights[1], &lanes[1], group, &mut sums[1]);
        }
        if let [lanes] = odd {
            add_group(simd, weights[panel.len() - 1], lanes, group, &mut sums[0]);
        }
        for (v, total) in total.iter_mut().enumerate() {
            *total = T::fused(simd, [T::splat(simd, T::ONE), sums[0][v], sums[1][v]]);
        }
    }
    total
}

#[inline(always)]
fn add_group<S: Simd, T: Wide>(
    simd: S,
    weight: T,
    lanes: &Lanes<T>,
    group: usize,
    sums: &mut [T::Vector<S>; 4],
) {
    let vectors = &bytemuck::cast_slice::<T, T::Vector<S>>(lanes)[4 * group..][..4];
    for (sum, &vector) in sums.iter_mut().zip(vectors) {
        *sum = T::fused(simd, [T::splat(simd, weight), vector, *sum]);
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::kernels::thin::{BAND, Product};
    use crate::real::Real;
    use proptest::prelude::*;

    /// Small integers keep every sum exact, whatever its order.
    fn integers<T: Real>(len: usize, seed: usize) -> Vec<T> {
        (0..len).map(|i| T::of(((i * i + seed * i + seed) % 13) as f64 - 6.0)).collect()
    }

    fn check<T: Wide + std::fmt::Debug>(arch: Arch, rows: usize, depth: usize, width: usize) {
        let (left, right) = (integers::<T>(rows * depth, 1), integers::<T>(depth * width, 2));
        let start = integers::<T>(rows * width, 3);
        let [mut plain, mut dense, mut sparse, mut scattered] = [(); 4].map(|()| start.clone());
        for (at, &value) in left.iter().enumerate() {
            for c in 0..width {
                plain[at / depth * width + c] += value * right[at % depth * width + c];
            }
        }
        let (left, right, steps) = (&left[..], &right[..], (depth, 1));
        arch.dispatch(Product { out: &mut dense, left, steps, right, width, upcoming: left });
        for (out, transposed) in [(&mut sparse, false), (&mut scattered, true)] {
            let (count, len) = if transposed { (depth, rows) } else { (rows, depth) };
            let entry = |at| left[if transposed { at % len * depth + at / len } else { at }];
            let left = &SparseRows {
                ends: (1..=count).map(|row| row * len).collect(),
                indices: (0..count * len).map(|at| at % len).collect(),
                values: (0..count * len).map(entry).collect(),
            };
            arch.dispatch(SparseProduct { out, left, transposed, right, width });
        }
        assert_eq!([&dense, &sparse, &scattered], [&plain; 3]);

        let panel = integers::<T>(depth * TILE, 4);
        let lane = |l| (0..depth).fold(T::ZERO, |sum, j| sum + left[j] * panel[j * TILE + l]);
        let combined = arch.dispatch(Combine(&left[..depth], panel.as_chunks().0));
        assert_eq!(combined, std::array::from_fn(lane));
    }

    struct Combine<'a, T>(&'a [T], &'a [Lanes<T>]);

    impl<T: Wide> WithSimd for Combine<'_, T> {
        type Output = Lanes<T>;
        fn with_simd<S: Simd>(self, simd: S) -> Lanes<T> {
            combine(simd, self.0, self.1)
        }
    }

    proptest! {
        #[test]
        fn every_instruction_set_equals_plain_loops(
            bands in 1..4usize, depth in 1..450usize, lines in 1..6usize
        ) {
            let sets = [Arch::Scalar, Arch::new()].into_iter();
            #[cfg(target_arch = "x86_64")]
            let sets = sets.chain(pulp::x86::V3::try_new().map(Arch::V3));
            for arch in sets {
                check::<f32>(arch, bands * BAND, depth, lines * 16);
                check::<f64>(arch, bands * BAND, depth, lines * 8);
            }
        }
    }
}
