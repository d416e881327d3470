//! A matrix that is read a row at a time.

use crate::matrix::Index;
use crate::memory::prefetch_all;
use crate::real::Real;
use crate::{Result, ensure};

/// Given a row's number and its product with `x`, the multiple of that row to add.
pub type Factor<'a> = &'a mut dyn FnMut(usize, f64) -> f64;

/// Computes `out = Σ factor(i, aᵢ·x) aᵢ` over some rows, as `sweep(x, rows, factor, out)`.
pub type Sweep<'a> = Box<dyn FnMut(&[f64], &[usize], Factor, &mut [f64]) + Send + 'a>;

pub trait Rows: Send + Sync {
    fn shape(&self) -> (usize, usize);
    fn stored(&self) -> usize;
    fn dot(&self, i: usize, x: &[f64]) -> f64;
    fn axpy(&self, i: usize, factor: f64, out: &mut [f64]);

    fn copy(&self, i: usize, out: &mut [f64]) {
        out.fill(0.0);
        self.axpy(i, 1.0, out);
    }

    /// Asks for a row that will be read soon.
    fn prefetch(&self, i: usize);

    /// One worker's sweep, which reads each row from memory once.
    fn sweep(&self) -> Result<Sweep<'_>> {
        Ok(Box::new(|x, rows, factor, out| {
            out.fill(0.0);
            for (at, &i) in rows.iter().enumerate() {
                rows.get(at + 2).inspect(|&&soon| self.prefetch(soon));
                self.axpy(i, factor(i, self.dot(i, x)), out);
            }
        }))
    }
}

/// SciPy's CSR. Whoever made the loss has checked the indices, so making this costs nothing; if
/// they were spoilt since, a bounds check ends the run.
pub struct SparseRows<'a, T, I> {
    values: &'a [T],
    indices: &'a [I],
    starts: &'a [I],
    cols: usize,
}

impl<'a, T: Real, I: Index> SparseRows<'a, T, I> {
    pub fn new(
        (values, indices, starts): (&'a [T], &'a [I], &'a [I]),
        (rows, cols): (usize, usize),
    ) -> Result<Self> {
        let fits = rows > 0 && cols > 0 && starts.len() == rows + 1;
        ensure!(fits, "malformed sparse matrix: indptr does not suit its shape ({rows}, {cols})");
        Ok(Self { values, indices, starts, cols })
    }

    #[inline(always)]
    fn row(&self, i: usize) -> (&[I], &[T]) {
        let span = self.starts[i].get()..self.starts[i + 1].get();
        (&self.indices[span.clone()], &self.values[span])
    }
}

impl<T: Real, I: Index> Rows for SparseRows<'_, T, I> {
    fn shape(&self) -> (usize, usize) {
        (self.starts.len() - 1, self.cols)
    }

    fn stored(&self) -> usize {
        self.values.len()
    }

    fn dot(&self, i: usize, x: &[f64]) -> f64 {
        let (indices, values) = self.row(i);
        indices.iter().zip(values).map(|(j, value)| x[j.get()] * value.get()).sum()
    }

    fn axpy(&self, i: usize, factor: f64, out: &mut [f64]) {
        let (indices, values) = self.row(i);
        indices.iter().zip(values).for_each(|(j, value)| out[j.get()] += factor * value.get());
    }

    fn prefetch(&self, i: usize) {
        let (indices, values) = self.row(i);
        prefetch_all(indices);
        prefetch_all(values);
    }
}
