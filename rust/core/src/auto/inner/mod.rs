//! The inner solve: bursts of coordinate updates, with extrapolation or a Newton step between them.

mod block;
mod board;
mod crew;
mod extrapolate;
mod local;
mod newton;
mod replica;
mod sweep;
#[cfg(test)]
mod tests;

pub use crew::{Pace, Sharing};
pub use local::Local;

use super::hessian::{Hessian, Model};
use crate::delays::Delays;
use crate::memory::Aligned;
use crate::real::Real;
use crate::team::Team;
use crate::{Result, Rng};
use crew::Crew;
use extrapolate::History;
use std::sync::atomic as atomics;
use sweep::Sweeper;

pub struct Goal {
    /// The share of the present gap that may remain.
    pub wanted: f64,
    /// Whether the model is the loss itself.
    pub quadratic: bool,
    /// Whether the working set has every block that wants to move.
    pub complete: bool,
    /// What a new round costs, in the nanoseconds of [`Hessian::cost`].
    pub round_cost: f64,
    pub allowed_updates: u64,
}

#[derive(Default)]
pub struct Report {
    pub updates: u64,
    /// The work done, in sweeps over the whole working set.
    pub sweeps: f64,
    /// By how much the model fell.
    pub fall: f64,
    /// Whether the model is so ill-conditioned that single precision may be what holds it back.
    pub struggled: bool,
    pub delays: Delays,
}

/// The model over a [`Local`] problem. A step `d` is held as `u = d / units`, and the model's
/// change is `local.change + ½ length² uᵀHu`.
struct Inner<'a, T> {
    local: Local<'a>,
    hessian: &'a dyn Hessian<T>,
    units: Vec<f64>,
    /// The reciprocals of `units`, or 0 for a coordinate that the loss does not depend on.
    per_unit: Vec<f64>,
}

/// A point, and the state of the step from the origin to it.
struct Position<T> {
    x: Vec<f64>,
    state: Aligned<T>,
}

/// A step `u`, and its state.
struct Step<T> {
    u: Vec<T>,
    state: Aligned<T>,
}

impl<T: Real> Step<T> {
    fn new(inner: &Inner<T>) -> Result<Self> {
        let state = Aligned::zeroed(inner.hessian.state_len())?;
        Ok(Self { u: crate::memory::zeroed(inner.units.len())?, state })
    }
}

impl<'a, T: Real> Inner<'a, T> {
    fn new(mut local: Local<'a>, model: &Model<'a, T>) -> Self {
        local.extend_to(model.scales.len());
        let per_unit: Vec<f64> = model.scales.iter().map(|scale| scale / local.length).collect();
        let units = per_unit.iter().map(|&per| if per > 0.0 { per.recip() } else { 0.0 }).collect();
        Self { local, hessian: model.hessian, units, per_unit }
    }

    /// What turns entry `k` of `H u` into the loss's gradient.
    #[inline(always)]
    fn slope_unit(&self, k: usize) -> f64 {
        self.per_unit[k] * self.local.length * self.local.length
    }

    /// The model's change from `from` to `to`, which `step` leads to.
    fn change(&self, from: &Position<T>, step: &Step<T>, to: &[f64]) -> f64 {
        let with = |state: &[T]| self.hessian.product(&step.u, &step.state, state);
        let curved = with(&from.state) + 0.5 * with(&step.state);
        self.local.change(&from.x, to) + self.local.length * self.local.length * curved
    }

    /// Takes `step`, which leads to `to`, if the model falls along it. Returns the change.
    fn take_if_better(&self, at: &mut Position<T>, step: &Step<T>, to: &[f64]) -> f64 {
        let change = self.change(at, step, to);
        if change < 0.0 {
            at.x.copy_from_slice(to);
            crate::kernels::axpy(T::ONE, &step.state, &mut at.state);
        }
        change
    }
}

/// Returns the working set's new values.
pub fn solve<T: Real>(
    local: Local,
    model: Model<T>,
    goal: Goal,
    pace: &mut Pace,
    rng: &mut Rng,
    team: &Team,
) -> Result<(Vec<f64>, Report)> {
    let width = local.origin.len();
    let inner = Inner::new(local, &model);
    let state = Aligned::zeroed(inner.hessian.state_len())?;
    let mut at = Position { x: inner.local.origin.clone(), state };
    let sweeper = Sweeper::new(&inner, team)?;
    let mut crew = Crew::new(&sweeper, pace, team)?;
    let (mut history, mut to) = (History::new(&inner), at.x.clone());
    // Extrapolation passes over the state many times, so cheap sweeps come several to a burst.
    let between = history.cost();
    let burst_sweeps =
        (crate::tune("burst", 2.0) * between / sweeper.cost).ceil().clamp(1.0, 4.0) as usize;

    let mut report = Report::default();
    let (mut first_energy, mut spent, mut newton_due) = (None, 0.0, 0.0);
    let mut newtons = 0;
    let rounding = (10.0 * T::EPSILON).powf(1.25);
    let mut last = 0.0;
    loop {
        let mut step = history.blank_step()?;
        let sweeps = if first_energy.is_none() { 1 } else { burst_sweeps };
        let burst = crew.burst(sweeps, &at, &mut step, &mut to, rng)?;
        report.updates += burst.updates;
        report.sweeps += burst.cost / sweeper.cost;
        spent += burst.cost + between;
        let change = inner.take_if_better(&mut at, &step, &to);
        let energy = burst.energy / sweeps as f64;
        let clear_of_rounding = energy > 100.0 * rounding * first_energy.unwrap_or(0.0);
        // Alone, a worker would have gained half the energy.
        let gained_enough = change < -crate::tune("bad", 0.2) * burst.energy;
        let too_stale = crew.is_shared() && clear_of_rounding && !gained_enough;
        if too_stale {
            crew.freshen(pace)?;
        }
        if change < 0.0 {
            report.fall -= change;
        } else if too_stale && report.updates < goal.allowed_updates {
            continue;
        } else {
            break;
        }

        let left = energy / *first_energy.get_or_insert(energy);
        last = left;
        // The gap goes with the root of the energy. Past a point, rounding or the model is the limit.
        let limit = if !goal.quadratic {
            crate::tune("force", 1e-3)
        } else if goal.complete {
            rounding
        } else {
            crate::tune("inc", 1e-4)
        };
        let patience = goal.round_cost
            * if goal.complete && goal.quadratic {
                crate::tune("pc", 3.0)
            } else {
                crate::tune("pi", 0.5)
            };
        let settled = left <= limit.max((crate::tune("want", 0.3) * goal.wanted).powi(2).min(0.1));
        let exhausted =
            spent > 40.0 * (goal.round_cost + sweeper.cost + newton::cost(&inner, &at).min(1e9));
        report.struggled = exhausted && left > 1e-2 || newtons >= 12;
        if settled
            || exhausted
            || report.struggled
            || left > 1e12
            || left <= crate::tune("left", 0.1) && spent >= patience
            || report.sweeps >= model.most_sweeps
            || report.updates >= goal.allowed_updates
        {
            break;
        }
        // A Newton step is taken once the sweeps since the last have cost as much as it does.
        let newton_cost = newton::cost(&inner, &at);
        if spent - newton_due >= crate::tune("newton", 1.0) * newton_cost {
            let (fall, cost) = newton::step(&inner, &mut at, &mut step, team)?;
            (report.fall, spent, newtons) = (report.fall + fall, spent + cost, newtons + 1);
            newton_due = spent + if fall > 0.0 { 0.0 } else { spent };
            history.clear();
        } else if crate::tune("depth", 4.0) > 0.0 {
            report.fall += history.extrapolate(step, &mut at, sweeper.cost, team)?;
        }
    }
    if crate::tune("trace", 0.0) > 0.0 {
        eprintln!(
            "   w {width} state {} f{} sweeps {:.1} x{burst_sweeps} newtons {newtons} left {last:.1e} spent {:.1}ms round {:.1}ms complete {} shared {} nnz {}",
            inner.hessian.state_len(),
            8 * size_of::<T>(),
            report.sweeps,
            spent / 1e6,
            goal.round_cost / 1e6,
            goal.complete,
            crew.is_shared(),
            at.x.iter().filter(|x| **x != 0.0).count()
        );
    }
    report.delays = crew.into_delays();
    at.x.truncate(width);
    Ok((at.x, report))
}
