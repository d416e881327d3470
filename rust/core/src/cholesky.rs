//! Solves with a small symmetric matrix of unit diagonal that may be singular.

use crate::Result;
use crate::kernels::dot;
use crate::memory::zeroed;
use faer::dyn_stack::{MemBuffer, MemStack};
use faer::linalg::cholesky::llt::factor::{cholesky_in_place, cholesky_in_place_scratch};
use faer::linalg::cholesky::llt::solve::solve_in_place;
use faer::{MatMut, MatRef, Par};

pub struct Cholesky {
    size: usize,
    lower: Vec<f64>,
}

impl Cholesky {
    /// Factors `entry(i, j) + ridge · I`, with a larger ridge if rounding asks for one.
    /// `None` if the matrix is not positive semidefinite.
    pub fn new(
        size: usize,
        ridge: f64,
        entry: impl Fn(usize, usize) -> f64,
    ) -> Result<Option<Self>> {
        let mut lower = zeroed(size * size)?;
        for ridge in [ridge, 30.0 * ridge, 1000.0 * ridge] {
            for (j, column) in lower.chunks_mut(size.max(1)).enumerate() {
                (j..size).for_each(|i| column[i] = entry(i, j));
                column[j] += ridge;
            }
            if factor(size, &mut lower) {
                return Ok(Some(Self { size, lower }));
            }
        }
        Ok(None)
    }

    /// Column `j` of the factor, from the diagonal down.
    fn below(&self, j: usize) -> &[f64] {
        &self.lower[j * self.size + j..(j + 1) * self.size]
    }

    /// `vᵀ A v`, for the matrix with its ridge.
    pub fn quadratic(&self, vector: &[f64]) -> f64 {
        (0..self.size).map(|j| dot(self.below(j), &vector[j..]).powi(2)).sum()
    }

    pub fn size(&self) -> usize {
        self.size
    }

    /// The given columns of the inverse.
    pub fn inverse_columns(&self, columns: &[usize]) -> Vec<Vec<f64>> {
        let mut found = vec![0.0; self.size * columns.len()];
        found.chunks_mut(self.size).zip(columns).for_each(|(unit, &j)| unit[j] = 1.0);
        self.solve(&mut found);
        found.chunks(self.size).map(<[f64]>::to_vec).collect()
    }

    /// Solves for each of `vectors`, which lie end to end. Together they read the factor only once.
    pub fn solve(&self, vectors: &mut [f64]) {
        let count = vectors.len() / self.size.max(1);
        let lower = MatRef::from_column_major_slice(&self.lower, self.size, self.size);
        let vectors = MatMut::from_column_major_slice_mut(vectors, self.size, count);
        solve_in_place(lower, vectors, Par::Seq, MemStack::new(&mut []));
    }
}

fn factor(size: usize, lower: &mut [f64]) -> bool {
    let matrix = MatMut::from_column_major_slice_mut(lower, size, size);
    let needed = cholesky_in_place_scratch::<f64>(size, Par::Seq, Default::default());
    let mut scratch = MemBuffer::new(needed);
    let stack = MemStack::new(&mut scratch);
    cholesky_in_place(matrix, Default::default(), Par::Seq, stack, Default::default()).is_ok()
}
