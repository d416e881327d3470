//! `H = AᵀWA - m mᵀ`, read from the matrix itself where a copy of the working set would take too
//! much memory. `A` is its columns, each scaled, and centred if it is full; `m` centres the others.
//!
//! The state is `W A u`, followed by `m · u`.

use super::{Hessian, Pair, SparseFactor};
use crate::Result;
use crate::auto::tuning::cost::{DENSE_UPDATE_IN_PLACE, SPARSE_UPDATE_IN_PLACE};
use crate::auto::tuning::floor;
use crate::auto::tuning::pieces::{COLUMNS, STATE_PIECE, SWEPT_AHEAD};
use crate::matrix::{Matrix, Scaled};
use crate::memory::padded;
use crate::team::{Team, pieces};
use std::ops::Range;

pub struct InPlace<'a> {
    matrix: &'a dyn Matrix,
    height: usize,
    /// The diagonal of `W`; all 1 if absent.
    weights: Option<Vec<f64>>,
    columns: Vec<Column>,
}

#[derive(Clone, Copy)]
struct Column {
    index: usize,
    factor: f64,
    shift: f64,
    mean: f64,
    diagonal: f64,
}

impl<'a> InPlace<'a> {
    /// `matrix` is that of `factor`.
    pub fn new(matrix: &'a dyn Matrix, factor: &Scaled, team: &Team) -> Result<Self> {
        let height = matrix.rows();
        let weights =
            factor.row_scales.map(|scales| team.tabulate(scales, 1, |scale| scale * scale));
        let weights = weights.transpose()?;
        let total = weights.as_ref().map_or(height as f64, |weights| weights.iter().sum());
        let work = factor.columns.len() * (matrix.stored() / matrix.cols() + 4);
        let columns = team.map(work, pieces(factor.columns.len(), COLUMNS), |range| {
            let (mut rows, mut values) = (Vec::new(), Vec::new());
            let column = |k: usize| {
                let (index, centre, factor) =
                    (factor.columns[k], factor.centres[k], factor.factors[k]);
                matrix.column_entries(index, &mut rows, &mut values);
                let shift = if rows.len() == height { centre } else { 0.0 };
                let mean = factor * (centre - shift) * total.sqrt();
                let weight = |row: usize| weights.as_ref().map_or(1.0, |weights| weights[row]);
                let square = |(&row, value): (&usize, &f64)| {
                    weight(row) * (factor * (value - shift)).powi(2)
                };
                let squares: f64 = rows.iter().zip(&values).map(square).sum();
                let diagonal =
                    (squares - mean * mean).max(floor::CENTRED_DIAGONAL * f64::EPSILON * squares);
                Column { index, factor, shift, mean, diagonal }
            };
            range.map(column).collect::<Vec<_>>()
        })?;
        Ok(Self { matrix, height, weights, columns: columns.concat() })
    }
}

impl Hessian<f64> for InPlace<'_> {
    fn state_len(&self) -> usize {
        padded::<f64>(self.height + 1)
    }

    fn cost(&self, k: usize) -> f64 {
        let cost =
            if self.matrix.is_sparse() { SPARSE_UPDATE_IN_PLACE } else { DENSE_UPDATE_IN_PLACE };
        cost.of(self.matrix.column_len(self.columns[k].index))
    }

    fn diagonal(&self, k: usize) -> f64 {
        self.columns[k].diagonal
    }

    fn sparse_factor(&self) -> Option<&dyn SparseFactor> {
        self.matrix.is_sparse().then_some(self)
    }

    fn slope(&self, k: usize, state: &[f64]) -> f64 {
        self.columns.get(k + SWEPT_AHEAD).inspect(|next| self.matrix.prefetch_column(next.index));
        let Column { index, factor, shift, mean, .. } = self.columns[k];
        factor * self.matrix.shifted_dot(index, shift, &state[..self.height])
            - mean * state[self.height]
    }

    fn apply(&self, k: usize, delta: f64, state: &mut [f64]) {
        let Column { index, factor, shift, mean, .. } = self.columns[k];
        let weights = self.weights.as_deref();
        self.matrix.shifted_axpy(index, shift, delta * factor, weights, &mut state[..self.height]);
        state[self.height] += delta * mean;
    }

    fn products(&self, pairs: &[Pair<f64>], team: &Team) -> Result<Vec<f64>> {
        let Some(weights) = &self.weights else {
            return super::products_less_means(pairs, self.height, team);
        };
        let sums =
            team.map(self.height * pairs.len(), pieces(self.height, STATE_PIECE), |range| {
                // A row of no weight has a state of 0.
                let per_weight: Vec<f64> = weights[range.clone()]
                    .iter()
                    .map(|weight| weight.max(floor::DIVISOR).recip())
                    .collect();
                let product = |pair: &Pair<f64>| {
                    let entries = pair.of_u[range.start..].iter().zip(&pair.of_v[range.start..]);
                    entries.zip(&per_weight).map(|((u, v), per_weight)| u * per_weight * v).sum()
                };
                pairs.iter().map(product).collect::<Vec<f64>>()
            })?;
        let whole = |(at, pair): (usize, &Pair<f64>)| {
            sums.iter().map(|sums| sums[at]).sum::<f64>()
                - pair.of_u[self.height] * pair.of_v[self.height]
        };
        Ok(pairs.iter().enumerate().map(whole).collect())
    }
}

impl SparseFactor for InPlace<'_> {
    fn height(&self) -> usize {
        self.height
    }

    fn column_len(&self, k: usize) -> usize {
        self.matrix.column_len(self.columns[k].index)
    }

    fn mean(&self, k: usize) -> f64 {
        self.columns[k].mean
    }

    fn entries_in(&self, k: usize, rows: Range<usize>, out: &mut Vec<(usize, f64)>) {
        let Column { index, factor, shift, .. } = self.columns[k];
        let (mut all, mut values) = (Vec::new(), Vec::new());
        self.matrix.column_entries(index, &mut all, &mut values);
        let root = |row: usize| self.weights.as_ref().map_or(1.0, |weights| weights[row].sqrt());
        let entries = all.into_iter().zip(values).filter(|(row, _)| rows.contains(row));
        out.extend(entries.map(|(row, value)| (row, root(row) * factor * (value - shift))));
    }
}
