//! Some columns of a matrix, centred, with rows and columns scaled; and their inner products.

use super::Matrix;
use crate::Result;
use crate::kernels::{axpy, centred_copy, scaled_copy};
use crate::memory::{Aligned, padded, zeroed};
use crate::real::Real;
use crate::team::{Team, pieces};
use faer::{MatMut, MatRef};
use std::ops::Range;

/// Rows multiplied at once: enough for the product to run at full speed, few enough to stay cached.
const PANEL_ROWS: usize = 512;
/// The memory that workers' partial products may take together.
const PARTIAL_BYTES: usize = 48 << 20;

/// Column `k` is `factors[k] · row_scales ∘ (matrix[:, columns[k]] - centres[k])`.
pub struct Scaled<'a> {
    pub matrix: &'a dyn Matrix,
    pub row_scales: Option<&'a [f64]>,
    pub columns: Vec<usize>,
    pub centres: Vec<f64>,
    pub factors: Vec<f64>,
}

impl Scaled<'_> {
    pub fn select(&self, positions: &[usize]) -> Self {
        Self {
            columns: positions.iter().map(|&k| self.columns[k]).collect(),
            centres: positions.iter().map(|&k| self.centres[k]).collect(),
            factors: positions.iter().map(|&k| self.factors[k]).collect(),
            ..*self
        }
    }

    /// Writes the given rows of the columns from `first` on, one to each of `out`.
    pub fn fill<T: Real>(&self, first: usize, rows: Range<usize>, out: &mut [&mut [T]]) {
        let columns = &self.columns[first..first + out.len()];
        self.matrix.visit(columns, rows.clone(), &mut |k, values| {
            let (centre, factor) = (self.centres[first + k], self.factors[first + k]);
            match self.row_scales {
                Some(scales) => scaled_copy(values, centre, factor, &scales[rows.clone()], out[k]),
                None => centred_copy(values, centre, factor, out[k]),
            }
        });
    }

    /// The lower triangle of the Gram matrix in its first `leading` columns, stored by column.
    pub fn gram<T: Real>(&self, leading: usize, team: &Team) -> Result<Vec<T>> {
        let (rows, width) = (self.matrix.rows(), self.columns.len());
        let affordable = (PARTIAL_BYTES / (size_of::<T>() * (width * leading).max(1))).max(2);
        let workers = team.workers_for(rows * width * (1 + leading / 32)).min(affordable);
        // A sparse column is searched anew for each panel, so there the panels are as long as fits.
        let longest =
            if self.matrix.is_sparse() { PARTIAL_BYTES / (8 * width * workers) } else { 0 };
        let panels = rows.div_ceil(longest.max(PANEL_ROWS)).next_multiple_of(workers);
        let stride = padded::<T>(rows.div_ceil(panels));
        // Each worker allocates for itself, so that the zeroing too is shared.
        let mut states: Vec<_> = (0..workers).map(|_| Default::default()).collect();
        team.run_with(&mut states, |_, state| {
            let both = Aligned::<T>::zeroed(stride * width)
                .and_then(|panel| Ok((panel, zeroed::<T>(width * leading)?)));
            both.map(|both| *state = both).unwrap_or_else(|error| team.alarm().raise(error));
        })?;
        team.deal(&mut states, pieces(rows, stride), |(panel, sum), rows| {
            self.fill(0, rows.clone(), &mut panel.chunks_mut(stride).collect::<Vec<_>>());
            let panel =
                MatRef::from_column_major_slice(panel, stride, width).subrows(0, rows.len());
            let (left, right) = panel.split_at_col(leading);
            let sum = MatMut::from_column_major_slice_mut(sum, width, leading);
            let (square, below) = sum.split_at_row_mut(leading);
            T::add_gram(square, left);
            T::add_product(below, right.transpose(), left);
        })?;
        let (_, mut total) = states.pop().expect("there is at least one worker");
        let per_piece = super::PIECE;
        team.for_each(
            total.len() * states.len(),
            total.chunks_mut(per_piece).enumerate(),
            |item| {
                states.iter().for_each(|(_, sum)| axpy(T::ONE, &sum[item.0 * per_piece..], item.1));
            },
        )?;
        Ok(total)
    }
}
