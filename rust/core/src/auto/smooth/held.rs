//! Which form a linear loss's Hessian takes in a round, by time and by memory.

use crate::Result;
use crate::auto::hessian::{DenseColumns, Gram, Hessian, SparseColumns};
use crate::matrix::{Footprint, Matrix, Order, Scaled};
use crate::real::Real;
use crate::team::Team;

/// The last round's Hessian. If the loss is quadratic, most of it serves the next round too.
#[derive(Default)]
pub(super) enum Held<T> {
    #[default]
    Nothing,
    Dense(DenseColumns<T>),
    Sparse(SparseColumns<T>),
    Gram(Gram<T>),
}

pub(super) struct Needs<'a> {
    pub factor: &'a Scaled<'a>,
    /// Whether the Hessian is the same at every point.
    pub lasting: bool,
    pub is_dual: bool,
    /// How many sweeps it is likely to serve.
    pub sweeps: f64,
    /// The bytes that a copy of the working set may take.
    pub room: f64,
    /// Whether a sketch can stand in for that copy.
    pub has_sketch: bool,
}

/// What is left of 1.25 times the matrix and 100 MB, with `held` bytes and the vectors taken out.
pub(super) fn room(matrix: &dyn Matrix, held: usize) -> f64 {
    if matrix.order() == Order::ByRow {
        return f64::INFINITY; // Its columns are too slow to read in place.
    }
    let (Footprint { given, copied }, rows) = (matrix.footprint(), matrix.rows() as f64);
    let vectors = 150.0 * (rows + matrix.cols() as f64);
    // Reading in place doubles the size of the states, so a small copy saves nothing.
    (1.25 * given as f64 + 80e6 - (copied + held) as f64 - vectors).max(30e6 + 60.0 * rows)
}

impl<T: Real> Held<T> {
    /// The Hessian, unless its columns are better read where they are; and the sweeps after which
    /// a Gram matrix would have been cheaper.
    pub fn update(&mut self, needs: &Needs, team: &Team) -> Result<(Option<&dyn Hessian<T>>, f64)> {
        let &Needs { factor, lasting, .. } = needs;
        let (matrix, width) = (factor.matrix, factor.columns.len());
        let mut most_sweeps = self.break_even(needs);
        let forecast = if matrix.rows() >= 8 * width && lasting { 60.0 } else { 12.0 };
        let stored: usize = factor.columns.iter().map(|&j| matrix.column_len(j)).sum();
        let copy =
            stored * (size_of::<T>() + if matrix.is_sparse() { size_of::<u32>() } else { 0 });
        // What is not reused is freed before anything new is made.
        *self = match std::mem::take(self) {
            old if most_sweeps <= (1.5 * needs.sweeps).max(forecast) => {
                most_sweeps = f64::INFINITY;
                let old = old.into_gram().filter(|_| lasting).unwrap_or_default();
                Held::Gram(old.updated(factor, team)?)
            }
            _ if needs.has_sketch || copy as f64 > needs.room => Held::Nothing,
            old if matrix.is_sparse() => {
                let old = if let Held::Sparse(old) = old { old } else { SparseColumns::default() };
                let columns = old.refilled(factor, team)?;
                Held::Sparse(if needs.is_dual { columns.ranked(team)? } else { columns })
            }
            old => {
                Held::Dense(old.into_dense().unwrap_or_default().updated(factor, lasting, team)?)
            }
        };
        let hessian: Option<&dyn Hessian<T>> = match self {
            Held::Dense(hessian) => Some(hessian),
            Held::Sparse(hessian) => Some(hessian),
            Held::Gram(hessian) => Some(hessian),
            Held::Nothing => None,
        };
        Ok((hessian, most_sweeps))
    }

    fn into_gram(self) -> Option<Gram<T>> {
        if let Held::Gram(gram) = self { Some(gram) } else { None }
    }

    fn into_dense(self) -> Option<DenseColumns<T>> {
        if let Held::Dense(columns) = self { Some(columns) } else { None }
    }

    /// The sweeps that repay a Gram matrix; infinite if none do, or it would not fit.
    fn break_even(&self, &Needs { factor, lasting, has_sketch, .. }: &Needs) -> f64 {
        let (rows, width) = (factor.matrix.rows() as f64, factor.columns.len() as f64);
        let size = size_of::<T>() as f64;
        let saving = width * (if has_sketch { 0.045 } else { 0.07 } * rows - 0.05 * width) * size;
        // The old and the new matrix, the workers' partial sums, and a Cholesky factor.
        let fits = width * width * (4.0 * size + 8.0) <= 64e6 + 2.0 * factor.matrix.stored() as f64;
        if factor.matrix.is_sparse() || !fits || saving <= 0.0 {
            return f64::INFINITY;
        }
        let fresh = match self {
            Held::Gram(gram) if lasting => gram.missing(&factor.columns) as f64,
            _ => width,
        };
        // The new products, reading the set's columns for them, and laying the matrix out.
        let per_product = if factor.has_rough_gram::<T>() { 0.011 } else { 0.005 * size };
        let products = rows * fresh * (width - 0.5 * fresh) * per_product;
        let gram_cost =
            products + width * (if fresh > 0.0 { 1.5 * rows } else { 0.0 } + 1.5 * width);
        let is_at_hand = has_sketch || lasting && matches!(self, Held::Dense(_));
        let copy_cost = if is_at_hand { 0.0 } else { rows * width };
        (gram_cost - copy_cost).max(0.0) / saving
    }
}
