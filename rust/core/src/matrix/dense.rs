//! Dense matrices.

use super::by_column::{ByColumn, Column, Storage, Weights};
use super::row_major::RowMajor;
use super::{Matrix, Order, Sketch};
use crate::kernels::{centred_axpy, centred_dot, centred_squares, centred_sum};
use crate::real::Real;
use crate::{Result, ensure};
use std::ops::Range;

/// Borrows `values` as a matrix of `rows` by `cols`.
pub fn dense<'a, T: Real>(
    values: &'a [T],
    (rows, cols): (usize, usize),
    order: Order,
) -> Result<Box<dyn Matrix + 'a>> {
    ensure!(rows > 0 && cols > 0, "the matrix is empty: its shape is ({rows}, {cols})");
    let fits = rows.checked_mul(cols) == Some(values.len());
    ensure!(fits, "{} values do not fill a matrix of shape ({rows}, {cols})", values.len());
    Ok(match order {
        Order::ByRow if rows > 1 && cols > 1 => Box::new(RowMajor { values, rows, cols }),
        _ => Box::new(ByColumn(Dense { values, rows, cols })),
    })
}

struct Dense<'a, T> {
    values: &'a [T],
    rows: usize,
    cols: usize,
}

impl<T: Real> Storage for Dense<'_, T> {
    type Column<'a>
        = &'a [T]
    where
        Self: 'a;

    fn shape(&self) -> (usize, usize) {
        (self.rows, self.cols)
    }

    fn stored(&self) -> usize {
        self.values.len()
    }

    fn column(&self, j: usize) -> &[T] {
        &self.values[j * self.rows..][..self.rows]
    }
}

impl<T: Real> Column for &[T] {
    const SPARSE: bool = false;

    fn len(self) -> usize {
        <[T]>::len(self)
    }

    fn for_each(self, mut each: impl FnMut(usize, f64)) {
        self.iter().enumerate().for_each(|(row, value)| each(row, value.get()));
    }

    fn dot(self, centre: f64, vector: &[f64], _: f64) -> f64 {
        centred_dot(self, centre, vector)
    }

    fn axpy(self, factor: f64, centre: f64, out: &mut [f64]) -> f64 {
        centred_axpy(factor, self, centre, out);
        0.0
    }

    fn mean(self, weights: &Weights) -> f64 {
        // Summing about one of the entries makes the mean of a constant column exact.
        let pivot = self[first_weighted(weights.each)].get();
        let sum = match weights.each {
            Some(each) => centred_dot(self, pivot, each),
            None => centred_sum(self, pivot),
        };
        pivot + sum / weights.total
    }

    fn squares(self, centre: f64, weights: &Weights) -> f64 {
        centred_squares(self, centre, weights.each)
    }

    fn with_rows(self, rows: Range<usize>, scratch: &mut Vec<f64>, then: impl FnOnce(&[f64])) {
        then(T::widened(&self[rows], scratch));
    }

    fn sketch(self, centre: f64, out: &mut [i16]) -> f64 {
        Sketch::write(self, centre, out)
    }
}

/// The first row that counts.
pub(super) fn first_weighted(weights: Option<&[f64]>) -> usize {
    weights.and_then(|weights| weights.iter().position(|&weight| weight > 0.0)).unwrap_or(0)
}
