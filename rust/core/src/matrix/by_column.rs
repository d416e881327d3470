//! The passes over a matrix whose columns are contiguous, written once for dense and sparse.

use super::{Matrix, Order, PIECE, Sketch, Survey, SurveyRequest, accumulate};
use crate::Result;
use crate::team::Team;
use std::ops::Range;

pub(super) trait Column: Copy {
    const SPARSE: bool;
    fn len(self) -> usize;
    fn prefetch(self) {}
    fn for_each(self, each: impl FnMut(usize, f64));
    /// `(column - centre) · vector`, where `total` is the sum of `vector`.
    fn dot(self, centre: f64, vector: &[f64], total: f64) -> f64;
    /// Adds `factor · (column - centre)`, but for a constant that it returns for the caller to add.
    fn axpy(self, factor: f64, centre: f64, out: &mut [f64]) -> f64;
    fn mean(self, weights: &Weights) -> f64;
    fn squares(self, centre: f64, weights: &Weights) -> f64;
    fn with_rows(self, rows: Range<usize>, scratch: &mut Vec<f64>, then: impl FnOnce(&[f64]));
    /// Writes this column of a [`Sketch`] and returns its unit.
    fn sketch(self, _centre: f64, _out: &mut [i16]) -> f64 {
        unreachable!("only dense columns are sketched")
    }
}

/// Weights of the rows; all 1 if absent.
pub(super) struct Weights<'a> {
    pub each: Option<&'a [f64]>,
    pub rows: usize,
    pub total: f64,
}

pub(super) trait Storage: Send + Sync {
    type Column<'a>: Column
    where
        Self: 'a;
    fn shape(&self) -> (usize, usize);
    fn stored(&self) -> usize;
    fn column(&self, j: usize) -> Self::Column<'_>;
}

pub(super) struct ByColumn<S>(pub S);

impl<S: Storage> ByColumn<S> {
    fn columns_per_piece(&self) -> usize {
        (PIECE / (self.stored() / self.cols().max(1) + 4)).max(1)
    }
}

impl<S: Storage> Matrix for ByColumn<S> {
    fn rows(&self) -> usize {
        self.0.shape().0
    }

    fn cols(&self) -> usize {
        self.0.shape().1
    }

    fn stored(&self) -> usize {
        self.0.stored()
    }

    fn is_sparse(&self) -> bool {
        S::Column::SPARSE
    }

    fn order(&self) -> Order {
        Order::ByColumn
    }

    fn column_len(&self, j: usize) -> usize {
        self.0.column(j).len()
    }

    fn prefetch_column(&self, j: usize) {
        self.0.column(j).prefetch();
    }

    fn column_dot(&self, j: usize, vector: &[f64]) -> f64 {
        self.0.column(j).dot(0.0, vector, 0.0)
    }

    fn column_axpy(&self, j: usize, factor: f64, out: &mut [f64]) {
        self.0.column(j).axpy(factor, 0.0, out);
    }

    fn column_entries(&self, j: usize, rows: &mut Vec<usize>, values: &mut Vec<f64>) {
        let column = self.0.column(j);
        rows.resize(column.len(), 0);
        values.resize(column.len(), 0.0);
        let (rows, values, mut at) = (&mut rows[..], &mut values[..], 0);
        column.for_each(|row, value| {
            (rows[at], values[at]) = (row, value);
            at += 1;
        });
    }

    fn visit(&self, columns: &[usize], rows: Range<usize>, each: &mut dyn FnMut(usize, &[f64])) {
        let mut scratch = Vec::new();
        for (k, &j) in columns.iter().enumerate() {
            self.0.column(j).with_rows(rows.clone(), &mut scratch, |values| each(k, values));
        }
    }

    fn times(
        &self,
        x: &[f64],
        centres: Option<&[f64]>,
        out: &mut [f64],
        team: &Team,
    ) -> Result<()> {
        let support: Vec<usize> = team.filter(x, 1, |x| x != 0.0)?;
        let work = support.iter().map(|&j| self.column_len(j) + 4).sum();
        let per_piece = (support.len() * PIECE / usize::max(2 * work, 1)).max(1);
        let constants = std::sync::Mutex::new(0.0);
        accumulate(out, work, support.chunks(per_piece), team, |sum, piece| {
            let add = |&j: &usize| self.0.column(j).axpy(x[j], centres.map_or(0.0, |c| c[j]), sum);
            let constant: f64 = piece.iter().map(add).sum();
            *constants.lock().expect("an addition cannot panic") += constant;
        })?;
        let constant = constants.into_inner().expect("an addition cannot panic");
        if constant != 0.0 {
            out.iter_mut().for_each(|out| *out += constant);
        }
        Ok(())
    }

    fn transpose_times(
        &self,
        vector: &[f64],
        centres: Option<&[f64]>,
        columns: Option<&[usize]>,
        out: &mut [f64],
        team: &Team,
    ) -> Result<()> {
        let total = centres.map_or(0.0, |_| crate::kernels::centred_sum(vector, 0.0));
        let per_piece = self.columns_per_piece();
        let work = out.len() * (PIECE / per_piece);
        team.for_each(work, out.chunks_mut(per_piece).enumerate(), |(piece, out)| {
            for (k, out) in (piece * per_piece..).zip(out) {
                let j = columns.map_or(k, |columns| columns[k]);
                *out = self.0.column(j).dot(centres.map_or(0.0, |c| c[j]), vector, total);
            }
        })
    }

    fn measure(&self, request: &SurveyRequest, team: &Team) -> Result<Survey> {
        let (rows, cols) = self.0.shape();
        let each = request.weights.each();
        let weights = Weights { each, rows, total: each.map_or(rows as f64, |w| w.iter().sum()) };
        let shared_weight = if each.is_some() { 1.0 } else { request.weights.at(0) };
        let probe_total = request.probe.map_or(0.0, |probe| probe.iter().sum());
        let mut survey = Survey::blank(cols)?;
        if request.sketch && !self.is_sparse() {
            survey.sketch = Some(Sketch::blank(rows, cols)?);
        }
        let per_piece = self.columns_per_piece();
        let mut sketches = survey.sketch.as_mut().map(|sketch| sketch.pieces_mut(per_piece));
        let items = (survey.centres.chunks_mut(per_piece))
            .zip(survey.squares.chunks_mut(per_piece))
            .zip(survey.products.chunks_mut(per_piece))
            .enumerate()
            .map(|item| (item, sketches.as_mut().and_then(Iterator::next)));
        team.for_each(
            self.stored(),
            items,
            |((piece, ((centres, squares), products)), mut sketch)| {
                for k in 0..centres.len() {
                    let column = self.0.column(piece * per_piece + k);
                    if request.centred {
                        centres[k] = column.mean(&weights);
                    }
                    squares[k] = shared_weight * column.squares(centres[k], &weights);
                    if let Some(probe) = request.probe {
                        products[k] = column.dot(centres[k], probe, probe_total);
                    }
                    if let Some((levels, unit)) = sketch.as_mut().and_then(Iterator::next) {
                        *unit = column.sketch(centres[k], levels);
                    }
                }
            },
        )?;
        drop(sketches);
        Ok(survey)
    }
}
