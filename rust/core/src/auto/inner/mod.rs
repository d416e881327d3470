//! The inner solve: bursts of coordinate updates, with extrapolation or a Newton step between them.

mod block;
mod board;
mod conjugate;
mod extrapolate;
mod goal;
mod inverse;
mod local;
mod newton;
mod newton_schedule;
mod partial_newton;
mod plan;
mod replica;
mod round;
mod staleness;
mod sweep;
#[cfg(test)]
mod tests;
mod together;
mod workers;

pub use goal::{Goal, Report};
pub use local::Local;
pub use round::{Experience, solve};
pub use staleness::Sharing;
pub use together::{Coupling, Together};

use super::hessian::{Hessian, Model, Pair};
use super::smooth::reciprocal;
use crate::Result;
use crate::auto::tuning::pieces::STATE_PIECE;
use crate::kernels::axpy;
use crate::memory::Aligned;
use crate::real::Real;
use crate::team::Team;
use std::sync::atomic as atomics;

/// The model over a [`Local`] problem. A step `d` is held as `u = d / units`, and the model's
/// change is `local.change + ½ length² uᵀHu`.
struct Inner<'a, T> {
    local: Local<'a>,
    hessian: &'a dyn Hessian<T>,
    units: Vec<f64>,
    /// The reciprocals of `units`, or 0 for a coordinate that the loss does not depend on.
    per_unit: Vec<f64>,
    noise: f64,
    team: &'a Team,
}

/// A point, and the state of the step from the origin to it.
struct Position<T> {
    x: Vec<f64>,
    state: Aligned<T>,
}

impl<T: Real> Position<T> {
    fn at_origin(inner: &Inner<T>) -> Result<Self> {
        let state = Aligned::zeroed(inner.hessian.state_len())?;
        Ok(Self { x: inner.team.copy(&inner.local.origin)?, state })
    }
}

/// A step `u`, and its state.
struct Step<T> {
    u: Vec<T>,
    state: Aligned<T>,
}

impl<T: Real> Step<T> {
    fn with<'s>(&'s self, state: &'s [T]) -> Pair<'s, T> {
        Pair { u: &self.u, of_u: &self.state, of_v: state }
    }

    fn new(inner: &Inner<T>) -> Result<Self> {
        let state = Aligned::zeroed(inner.hessian.state_len())?;
        Ok(Self { u: crate::memory::zeroed(inner.units.len())?, state })
    }
}

impl<'a, T: Real> Inner<'a, T> {
    fn new(mut local: Local<'a>, model: &Model<'a, T>, team: &'a Team) -> Result<Self> {
        local.extend_to(model.scales.len());
        let length = local.length;
        let per_unit = team.tabulate(&model.scales[..], 2, move |scale| scale / length)?;
        let units = team.tabulate(&per_unit[..], 2, reciprocal)?;
        Ok(Self { noise: local.noise(), local, hessian: model.hessian, units, per_unit, team })
    }

    /// Makes every later step count `factor` times as much in a state. What a state already holds
    /// keeps its part in the gradient.
    fn stiffen(&mut self, factor: f64) {
        self.per_unit.iter_mut().for_each(|it| *it *= factor);
        self.units.iter_mut().for_each(|it| *it /= factor);
        self.local.length /= factor.sqrt();
    }

    /// What turns entry `k` of `H u` into the loss's gradient.
    #[inline(always)]
    fn slope_unit(&self, k: usize) -> f64 {
        self.per_unit[k] * self.local.length * self.local.length
    }

    /// Takes `step`, which leads to `to`, if the model falls along it. Returns the change.
    fn take_if_better(&self, at: &mut Position<T>, step: &Step<T>, to: &[f64]) -> Result<f64> {
        let products =
            self.hessian.products(&[step.with(&at.state), step.with(&step.state)], self.team)?;
        let curved = self.local.length * self.local.length * (products[0] + 0.5 * products[1]);
        let change = self.local.change(&at.x, to, self.team)? + curved - self.noise;
        if change < 0.0 {
            self.team.assign(&mut at.x, to)?;
            self.add(&step.state, &mut at.state)?;
        }
        Ok(change)
    }

    fn add(&self, state: &[T], to: &mut [T]) -> Result<()> {
        let items = state.chunks(STATE_PIECE).zip(to.chunks_mut(STATE_PIECE));
        self.team.for_each(state.len() * 2 / 3, items, |(state, to)| axpy(T::ONE, state, to))
    }
}
