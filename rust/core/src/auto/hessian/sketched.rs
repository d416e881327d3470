//! `H = BᵀB`, where `B` is the working set's columns of a [`Sketch`]. The state is `B u`.
//!
//! Nothing is copied, and a sweep reads half the bytes that `f32` would take.

use super::Hessian;
use crate::auto::tuning::cost::SKETCHED_UPDATE;
use crate::kernels::{quantised_axpy, quantised_dot};
use crate::matrix::{Scaled, Sketch};
use std::sync::Arc;

pub struct SketchedColumns {
    sketch: Arc<Sketch>,

    /// Each coordinate's column, and what one of its levels is worth.
    columns: Vec<(usize, f32)>,
}

impl SketchedColumns {
    /// `factor` has the sketch's centres and no row scales, and its columns have norm 1 or 0.
    pub fn new(sketch: Arc<Sketch>, factor: &Scaled) -> Self {
        let column = |(&j, factor): (&usize, &f64)| (j, (factor * sketch.units()[j]) as f32);
        Self { columns: factor.columns.iter().zip(&factor.factors).map(column).collect(), sketch }
    }
}

impl Hessian<f32> for SketchedColumns {
    fn state_len(&self) -> usize {
        self.sketch.column(0).len()
    }

    fn cost(&self, _: usize) -> f64 {
        SKETCHED_UPDATE.of(self.state_len())
    }

    fn diagonal(&self, k: usize) -> f64 {
        f64::from(self.columns[k].1 > 0.0)
    }

    fn slope(&self, k: usize, state: &[f32]) -> f32 {
        let (j, unit) = self.columns[k];
        // Sweeps go in runs of neighbours.
        let next = self.columns.get(k + 1).map_or(j, |next| next.0);
        unit * quantised_dot(self.sketch.column(j), state, self.sketch.column(next))
    }

    fn apply(&self, k: usize, delta: f32, state: &mut [f32]) {
        let (j, unit) = self.columns[k];
        quantised_axpy(delta * unit, self.sketch.column(j), state);
    }
}
