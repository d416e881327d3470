//! Sparse forms of the Hessian, copied so that a sweep reads memory in order.

use super::ranking::rank;
use super::{Hessian, OnAtomics, Pair, SparseFactor, dots};
use crate::auto::tuning::cost::{SPARSE_ENTRY, SPARSE_UPDATE};
use crate::auto::tuning::floor;
use crate::auto::tuning::pieces::SPARSE_COLUMNS;
use crate::executor::AtomicView;
use crate::kernels::dot;
use crate::matrix::{Matrix, Scaled, is_filled};
use crate::memory::{padded, zeroed};
use crate::real::Real;
use crate::team::{Team, pieces};
use crate::{Result, ensure};
use std::ops::Range;

#[derive(Default)]
struct Compressed<T> {
    starts: Vec<usize>,
    /// Every row in a column is below `height`. Whoever fills the columns ensures it.
    rows: Vec<u32>,
    height: usize,
    values: Vec<T>,
}

impl<T: Real> Compressed<T> {
    /// Makes room for columns of these lengths, in the memory already held if that suffices.
    fn lay_out(
        &mut self,
        height: usize,
        lengths: impl Iterator<Item = usize>,
        team: &Team,
    ) -> Result<()> {
        ensure!(u32::try_from(height).is_ok(), "a sparse matrix must have fewer than 2^32 rows");
        let mut stored = 0;
        self.height = height;
        self.starts.clear();
        self.starts.push(0);
        self.starts.extend(lengths.map(|length| {
            stored += length;
            stored
        }));
        if self.rows.len() < stored {
            (self.rows, self.values) = (Vec::new(), Vec::new());
            let room = stored + stored / 8;
            (self.rows, self.values) = (team.repeat(0, room)?, team.repeat(T::ZERO, room)?);
        }
        Ok(())
    }

    #[inline(always)]
    fn column(&self, k: usize) -> (&[u32], &[T]) {
        let span = self.starts[k]..self.starts[k + 1];
        (&self.rows[span.clone()], &self.values[span])
    }

    fn cost(&self, k: usize) -> f64 {
        SPARSE_UPDATE.of(self.starts[k + 1] - self.starts[k])
    }

    #[inline(always)]
    fn dot(&self, k: usize, state: &[T]) -> T {
        let (rows, values) = self.column(k);
        assert!(state.len() >= self.height);
        // SAFETY: every stored row is below `height`, which `state` reaches.
        let at = |row: u32| unsafe { *state.get_unchecked(row as usize) };
        let (row_runs, rows) = rows.as_chunks::<4>();
        let (value_runs, values) = values.as_chunks::<4>();
        let mut sums = [T::ZERO; 4];
        for (rows, values) in row_runs.iter().zip(value_runs) {
            (0..4).for_each(|lane| sums[lane] += values[lane] * at(rows[lane]));
        }
        rows.iter().zip(values).for_each(|(&row, &value)| sums[0] += value * at(row));
        (sums[0] + sums[1]) + (sums[2] + sums[3])
    }

    #[inline(always)]
    fn axpy(&self, k: usize, delta: T, state: &mut [T]) {
        let (rows, values) = self.column(k);
        assert!(state.len() >= self.height);
        for (&row, &value) in rows.iter().zip(values) {
            // SAFETY: as in `dot`.
            unsafe { *state.get_unchecked_mut(row as usize) += delta * value };
        }
    }
}

/// `H = BᵀB - m mᵀ`, for sparse columns `B` with means `m`: centring costs one more number.
/// The state is `B u`, followed by `m · u`.
#[derive(Default)]
pub struct SparseColumns<T> {
    columns: Compressed<T>,
    height: usize,
    means: Vec<T>,
    diagonal: Vec<f64>,
    is_ranked: bool,
}

impl<T: Real> SparseColumns<T> {
    pub fn refilled(mut self, factor: &Scaled, team: &Team) -> Result<Self> {
        self.is_ranked = false;
        let (matrix, width) = (factor.matrix, factor.columns.len());
        let height = matrix.rows();
        // Most of a nearly full column may cancel against its mean, so it is centred outright.
        let filled = |k: usize| factor.centres[k] != 0.0 && is_filled(matrix, factor.columns[k]);
        let length =
            |k: usize| if filled(k) { height } else { matrix.column_len(factor.columns[k]) };
        self.columns.lay_out(height, team.tabulate(0..width, 6, length)?.into_iter(), team)?;
        (self.height, self.means, self.diagonal) =
            (height, team.repeat(T::ZERO, width)?, team.repeat(0.0, width)?);
        let root_weight =
            factor.row_scales.map_or(height as f64, |scales| dot(scales, scales)).sqrt();

        let Compressed { starts, rows, values, .. } = &mut self.columns;
        let spread = matrix.as_spread();
        if let Some(spread) = spread {
            let mut next = starts.clone();
            factor.copy_from::<T>(spread, team, |k, piece| {
                let span = next[k]..next[k] + piece.rows.len();
                next[k] = Some(span.end).filter(|&end| end <= starts[k + 1])?;
                values[span.clone()].copy_from_slice(piece.values);
                let first = piece.first_row as u32;
                rows[span].iter_mut().zip(piece.rows).for_each(|(out, row)| *out = first + row);
                Some(())
            })?;
        }
        let (mut rows, mut values) = (rows.as_mut_slice(), values.as_mut_slice());
        let items = pieces(width, SPARSE_COLUMNS)
            .zip(
                self.means.chunks_mut(SPARSE_COLUMNS).zip(self.diagonal.chunks_mut(SPARSE_COLUMNS)),
            )
            .map(|(range, sums)| {
                let stored = ..starts[range.end] - starts[range.start];
                (range, sums, rows.split_off_mut(stored).zip(values.split_off_mut(stored)))
            });
        team.for_each(3 * starts[width], items, |(range, (means, diagonal), out)| {
            let (all_rows, all_values) = out.expect("room was made for every column");
            let mut scratch = Default::default();
            for (at, k) in range.clone().enumerate() {
                let span = starts[k] - starts[range.start]..starts[k + 1] - starts[range.start];
                let (rows, values) = (&mut all_rows[span.clone()], &mut all_values[span]);
                let mut mean = factor.factors[k] * factor.centres[k] * root_weight;
                if filled(k) {
                    rows.iter_mut().zip(0..).for_each(|(out, row)| *out = row);
                    factor.fill(k, 0..height, &mut [&mut *values]);
                    mean = 0.0;
                } else if spread.is_none() {
                    factor.fill_sparse(k, &mut scratch, (rows, values));
                }
                let (highest, squares) =
                    rows.iter().zip(&*values).fold((0, 0.0), |(highest, sum), (&row, value)| {
                        (row.max(highest), sum + value.get().powi(2))
                    });
                assert!((highest as usize) < height, "the matrix was changed in use");
                means[at] = T::of(mean);
                diagonal[at] =
                    (squares - mean * mean).max(floor::CENTRED_DIAGONAL * T::EPSILON * squares);
            }
        })?;
        Ok(self)
    }

    /// The same `H`, with the rows of `B` in the order of [`rank`].
    pub fn ranked(mut self, team: &Team) -> Result<Self> {
        let Compressed { starts, rows, height, .. } = &mut self.columns;
        *height = rank(&mut rows[..starts[starts.len() - 1]], *height, team)?;
        Ok(Self { height: *height, is_ranked: true, ..self })
    }

    #[inline(always)]
    pub fn column(&self, k: usize) -> (&[u32], &[T]) {
        self.columns.column(k)
    }

    /// The rows of column `k`, and of those after it.
    #[inline(always)]
    pub fn rows_from(&self, k: usize) -> &[u32] {
        &self.columns.rows[self.columns.starts[k]..]
    }
}

impl<T: Real> Hessian<T> for SparseColumns<T> {
    fn state_len(&self) -> usize {
        padded::<T>(self.height + 1)
    }

    fn cost(&self, k: usize) -> f64 {
        self.columns.cost(k)
    }

    fn diagonal(&self, k: usize) -> f64 {
        self.diagonal[k]
    }

    fn is_ranked(&self) -> bool {
        self.is_ranked
    }

    fn on_atomics(&self) -> Option<&dyn OnAtomics> {
        Some(self)
    }

    fn sparse_factor(&self) -> Option<&dyn SparseFactor> {
        Some(self)
    }

    fn slope(&self, k: usize, state: &[T]) -> T {
        self.columns.dot(k, state) - self.means[k] * state[self.height]
    }

    fn apply(&self, k: usize, delta: T, state: &mut [T]) {
        self.columns.axpy(k, delta, state);
        state[self.height] += delta * self.means[k];
    }

    fn products(&self, pairs: &[Pair<T>], team: &Team) -> Result<Vec<f64>> {
        super::products_less_means(pairs, self.height, team)
    }
}

impl<T: Real> SparseFactor for SparseColumns<T> {
    fn height(&self) -> usize {
        self.height
    }

    fn column_len(&self, k: usize) -> usize {
        self.column(k).0.len()
    }

    fn mean(&self, k: usize) -> f64 {
        self.means[k].get()
    }

    fn entries_in(&self, k: usize, rows: Range<usize>, out: &mut Vec<(usize, f64)>) {
        let (all, values) = self.column(k);
        let entries = all.iter().zip(values).map(|(&row, value)| (row as usize, value.get()));
        out.extend(entries.filter(|(row, _)| rows.contains(row)));
    }
}

impl<T: Real> OnAtomics for SparseColumns<T> {
    fn visit_entries(&self, k: usize, each: &mut dyn FnMut(usize)) {
        self.column(k).0.iter().for_each(|&row| each(row as usize));
        if self.means[k] != T::ZERO {
            each(self.height);
        }
    }

    fn shared_slope(&self, k: usize, state: &AtomicView) -> f64 {
        let (rows, values) = self.column(k);
        let terms =
            rows.iter().zip(values).map(|(&row, value)| value.get() * state.get(row as usize));
        terms.sum::<f64>() - self.mean(k) * state.get(self.height)
    }

    fn shared_apply(&self, k: usize, delta: f64, state: &mut AtomicView) {
        let (rows, values) = self.column(k);
        rows.iter()
            .zip(values)
            .for_each(|(&row, value)| state.add(row as usize, delta * value.get()));
        if self.means[k] != T::ZERO {
            state.add(self.height, delta * self.mean(k));
        }
    }
}

/// `H` itself, sparse. The state is `H u`.
pub struct SparseSquare {
    columns: Compressed<f64>,
    diagonal: Vec<f64>,
}

impl SparseSquare {
    /// The given rows and columns of a symmetric matrix, each times its factor.
    pub fn new(
        matrix: &dyn Matrix,
        picked: &[usize],
        factors: &[f64],
        team: &Team,
    ) -> Result<Self> {
        let (mut columns, mut diagonal) = (Compressed::default(), zeroed(picked.len())?);
        columns.lay_out(picked.len(), picked.iter().map(|&j| matrix.column_len(j)), team)?;
        let mut place_after = zeroed::<u32>(matrix.rows())?;
        picked.iter().zip(1..).for_each(|(&j, after)| place_after[j] = after);
        let (mut rows, mut values, mut stored) = (Vec::new(), Vec::new(), 0);
        for (k, &j) in picked.iter().enumerate() {
            matrix.column_entries(j, &mut rows, &mut values);
            for (&row, value) in rows.iter().zip(&values) {
                let Some(place) = place_after[row].checked_sub(1) else { continue };
                let value = factors[k] * value * factors[place as usize];
                (columns.rows[stored], columns.values[stored]) = (place, value);
                diagonal[k] += if row == j { value } else { 0.0 };
                stored += 1;
            }
            columns.starts[k + 1] = stored;
        }
        Ok(Self { columns, diagonal })
    }
}

impl Hessian<f64> for SparseSquare {
    fn state_len(&self) -> usize {
        padded::<f64>(self.diagonal.len())
    }

    fn cost(&self, k: usize) -> f64 {
        self.columns.cost(k)
    }

    fn diagonal(&self, k: usize) -> f64 {
        self.diagonal[k]
    }

    fn slope(&self, k: usize, state: &[f64]) -> f64 {
        state[k]
    }

    fn apply(&self, k: usize, delta: f64, state: &mut [f64]) {
        self.columns.axpy(k, delta, state);
    }

    fn products(&self, pairs: &[Pair<f64>], team: &Team) -> Result<Vec<f64>> {
        dots(pairs.iter().map(|pair| (pair.u, pair.of_v)), team)
    }

    fn entry_cost(&self, _: usize) -> f64 {
        SPARSE_ENTRY
    }
}
