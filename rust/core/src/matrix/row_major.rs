//! A dense matrix stored row by row, used in place.

use super::dense::first_weighted;
use super::{Matrix, Order, PIECE, Survey, SurveyRequest, accumulate};
use crate::Result;
use crate::kernels::{centred_axpy, dot, vectorised};
use crate::memory::zeroed;
use crate::real::Real;
use crate::team::{Team, pieces};
use std::ops::Range;

/// Columns transposed at once: each visit to a row then uses whole cache lines.
const TILE: usize = 32;
/// Below this share of the columns, picking them out beats streaming whole rows.
const FEW: usize = 8;

pub(super) struct RowMajor<'a, T> {
    pub values: &'a [T],
    pub rows: usize,
    pub cols: usize,
}

impl<T: Real> RowMajor<'_, T> {
    fn row(&self, i: usize) -> &[T] {
        &self.values[i * self.cols..][..self.cols]
    }

    fn column(&self, j: usize) -> impl Iterator<Item = f64> {
        self.values[j..].iter().step_by(self.cols).map(|value| value.get())
    }

    /// `out` = the sum over rows of what `add(out, i, row)` contributes.
    fn sum_rows(
        &self,
        out: &mut [f64],
        team: &Team,
        add: impl Fn(&mut [f64], usize, &[T]) + Sync,
    ) -> Result<()> {
        let items = pieces(self.rows, PIECE / self.cols);
        accumulate(out, self.stored(), items, team, |sum, rows| {
            rows.for_each(|i| add(sum, i, self.row(i)));
        })
    }
}

/// `out += factor · (row - centres)`.
fn add_row<T: Real>(factor: f64, row: &[T], centres: Option<&[f64]>, out: &mut [f64]) {
    let Some(centres) = centres else { return centred_axpy(factor, row, 0.0, out) };
    vectorised(
        #[inline(always)]
        || {
            for ((out, value), centre) in out.iter_mut().zip(row).zip(centres) {
                *out += factor * (value.get() - centre);
            }
        },
    );
}

impl<T: Real> Matrix for RowMajor<'_, T> {
    fn rows(&self) -> usize {
        self.rows
    }

    fn cols(&self) -> usize {
        self.cols
    }

    fn stored(&self) -> usize {
        self.values.len()
    }

    fn is_sparse(&self) -> bool {
        false
    }

    fn order(&self) -> Order {
        Order::ByRow
    }

    fn column_len(&self, _: usize) -> usize {
        self.rows
    }

    fn column_dot(&self, j: usize, vector: &[f64]) -> f64 {
        self.column(j).zip(vector).map(|(value, other)| value * other).sum()
    }

    fn column_axpy(&self, j: usize, factor: f64, out: &mut [f64]) {
        self.column(j).zip(out).for_each(|(value, out)| *out += factor * value);
    }

    fn column_entries(&self, j: usize, rows: &mut Vec<usize>, values: &mut Vec<f64>) {
        rows.clear();
        rows.extend(0..self.rows);
        values.clear();
        values.extend(self.column(j));
    }

    fn visit(&self, columns: &[usize], rows: Range<usize>, each: &mut dyn FnMut(usize, &[f64])) {
        // An odd number of cache lines spreads the tile's columns over the cache's sets.
        let stride = (rows.len().div_ceil(8) | 1) * 8;
        let mut tile = vec![0.0; TILE.min(columns.len()) * stride];
        for (first, columns) in (0..).step_by(TILE).zip(columns.chunks(TILE)) {
            for band in pieces(rows.len(), 8) {
                let source = &self.values[(rows.start + band.start) * self.cols..];
                for (out, &j) in tile.chunks_mut(stride).zip(columns) {
                    for (i, out) in out[band.clone()].iter_mut().enumerate() {
                        *out = source[i * self.cols + j].get();
                    }
                }
            }
            for (k, values) in tile.chunks(stride).take(columns.len()).enumerate() {
                each(first + k, &values[..rows.len()]);
            }
        }
    }

    fn times(
        &self,
        x: &[f64],
        centres: Option<&[f64]>,
        out: &mut [f64],
        team: &Team,
    ) -> Result<()> {
        let term = |j: usize| (j, x[j], centres.map_or(0.0, |centres| centres[j]));
        let support: Vec<_> = (0..self.cols).filter(|&j| x[j] != 0.0).map(term).collect();
        let width = self.cols.min(FEW * support.len());
        let per_piece = (PIECE / width.max(1)).max(1);
        team.for_each(self.rows * width, out.chunks_mut(per_piece).enumerate(), |(piece, out)| {
            let mut scratch = Vec::new();
            for (i, out) in (piece * per_piece..).zip(out) {
                let row = self.row(i);
                *out = if width < self.cols {
                    support.iter().map(|&(j, x, centre)| x * (row[j].get() - centre)).sum()
                } else if centres.is_some() {
                    scratch.clear();
                    scratch.resize(self.cols, 0.0);
                    add_row(1.0, row, centres, &mut scratch);
                    dot(&scratch, x)
                } else {
                    crate::kernels::centred_dot(row, 0.0, x)
                };
            }
        })
    }

    fn transpose_times(
        &self,
        vector: &[f64],
        centres: Option<&[f64]>,
        columns: Option<&[usize]>,
        out: &mut [f64],
        team: &Team,
    ) -> Result<()> {
        let Some(columns) = columns else {
            return self.sum_rows(out, team, |sum, i, row| add_row(vector[i], row, centres, sum));
        };
        self.sum_rows(out, team, |sum, i, row| {
            for (sum, &j) in sum.iter_mut().zip(columns) {
                *sum += vector[i] * (row[j].get() - centres.map_or(0.0, |centres| centres[j]));
            }
        })
    }

    fn measure(&self, request: &SurveyRequest, team: &Team) -> Result<Survey> {
        let (weights, mut survey) = (request.weights, Survey::blank(self.cols)?);
        if request.centred {
            let row = self.row(first_weighted(weights.each()));
            let pivots: Vec<f64> = row.iter().map(|value| value.get()).collect();
            let total = weights.sum(self.rows);
            self.sum_rows(&mut survey.centres, team, |sum, i, row| {
                add_row(weights.at(i) / total, row, Some(&pivots), sum);
            })?;
            crate::kernels::axpy(1.0, &pivots, &mut survey.centres);
        }
        let mut both = zeroed(2 * self.cols)?;
        self.sum_rows(&mut both, team, |both, i, row| {
            let (weight, probe) = (weights.at(i), request.probe.map_or(0.0, |probe| probe[i]));
            let (squares, products) = both.split_at_mut(self.cols);
            vectorised(
                #[inline(always)]
                || {
                    let entries = row.iter().zip(&survey.centres);
                    for ((square, product), (value, centre)) in
                        squares.iter_mut().zip(products).zip(entries)
                    {
                        let value = value.get() - centre;
                        *square += weight * (value * value);
                        *product += probe * value;
                    }
                },
            );
        })?;
        survey.products = both.split_off(self.cols);
        survey.squares = both;
        Ok(survey)
    }
}
