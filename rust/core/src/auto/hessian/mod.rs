//! The working set's Hessian, in the forms that make one coordinate update cheap.
//!
//! Each form keeps a *state*: a vector, linear in the step `u` taken so far, from which any entry
//! of `H u` is quickly read. Being linear, states can be added, extrapolated and shared.

mod dense;
mod gram;
mod softmax;
mod sparse;

pub use dense::DenseColumns;
pub use gram::Gram;
pub use softmax::Softmax;
pub use sparse::{SparseColumns, SparseSquare};

use crate::kernels::dot;
use crate::real::Real;

pub trait Hessian<T: Real>: Sync {
    /// A whole number of cache lines.
    fn state_len(&self) -> usize;
    /// Rough nanoseconds for one update of coordinate `k`.
    fn cost(&self, k: usize) -> f64;
    fn diagonal(&self, k: usize) -> f64;
    /// Entry `k` of `H u`.
    fn slope(&self, k: usize, state: &[T]) -> T;
    /// Adds `delta` to entry `k` of `u`.
    fn apply(&self, k: usize, delta: T, state: &mut [T]);

    /// `uᵀ H v`, from `u` and the states of both.
    fn product(&self, _u: &[T], of_u: &[T], of_v: &[T]) -> f64 {
        dot(of_u, of_v).get()
    }

    /// Rough nanoseconds for an entry of column `k` of `H`.
    fn entry_cost(&self, k: usize) -> f64 {
        0.5 * self.cost(k)
    }

    /// The entries of `H` in column `k` and the given rows. `scratch` is any state.
    fn entries(&self, k: usize, rows: &[usize], out: &mut [f64], scratch: &mut [T]) {
        scratch.fill(T::ZERO);
        self.apply(k, T::ONE, scratch);
        rows.iter().zip(out).for_each(|(&row, out)| *out = self.slope(row, scratch).get());
    }
}

/// The loss's Hessian is `S H S`, for `S = diag(scales)`: no entry of `H` can overflow.
pub struct Model<'a, T> {
    pub hessian: &'a dyn Hessian<T>,
    /// Any beyond the working set's belong to free variables that only the model has.
    pub scales: Vec<f64>,
    /// After this many sweeps, another form would have been cheaper.
    pub most_sweeps: f64,
}

pub enum AnyModel<'a> {
    Single(Model<'a, f32>),
    Double(Model<'a, f64>),
}

/// Where each of `wanted` stands in `held`.
fn positions(held: &[usize], wanted: &[usize]) -> Vec<Option<usize>> {
    let mut sorted: Vec<(usize, usize)> = held.iter().copied().zip(0..).collect();
    sorted.sort_unstable();
    let find =
        |j: &usize| sorted.binary_search_by_key(j, |pair| pair.0).ok().map(|at| sorted[at].1);
    wanted.iter().map(find).collect()
}
