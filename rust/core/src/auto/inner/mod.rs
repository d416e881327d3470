//! The inner solve: bursts of coordinate updates, with extrapolation or a Newton step between them.

mod block;
mod board;
mod conjugate;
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
use conjugate::Conjugate;
use crew::Crew;
use extrapolate::History;
use newton::Face;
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
    /// Work that is not worth saving, even if the answer is good enough without it.
    pub free_work: f64,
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
    noise: f64,
    team: &'a Team,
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
    fn new(mut local: Local<'a>, model: &Model<'a, T>, team: &'a Team) -> Self {
        local.extend_to(model.scales.len());
        let per_unit: Vec<f64> = model.scales.iter().map(|scale| scale / local.length).collect();
        let units = per_unit.iter().map(|&per| if per > 0.0 { per.recip() } else { 0.0 }).collect();
        Self { noise: local.noise(), local, hessian: model.hessian, units, per_unit, team }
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
        let change = self.change(at, step, to) - self.noise;
        if change < 0.0 {
            at.x.copy_from_slice(to);
            crate::kernels::axpy(T::ONE, &step.state, &mut at.state);
        }
        change
    }
}

impl Goal {
    /// Whether to end the round, with `left` of the first sweep's energy left and `spent` spent.
    fn is_met<T: Real>(&self, left: f64, spent: f64) -> bool {
        // Past these, the model or the working set is what holds the answer back.
        let (limit, patience) = match (self.quadratic, self.complete) {
            (true, true) => (rounding::<T>(), crate::tune("pc", 1.5)),
            (true, false) => (crate::tune("inc", 1e-4), crate::tune("pi", 0.5)),
            (false, _) => (crate::tune("force", 1e-3), crate::tune("pn", 0.5)),
        };
        // The gap goes with the root of the energy.
        let enough = (crate::tune("want", 0.3) * self.wanted).powi(2).min(0.1);
        let patience_is_out =
            left <= crate::tune("left", 0.1) && spent >= patience * self.round_cost;
        left <= limit || spent >= self.free_work && (left <= enough || patience_is_out)
    }
}

/// The share of a round's first energy that is rounding.
fn rounding<T: Real>() -> f64 {
    (10.0 * T::EPSILON).powf(1.25)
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
    let inner = Inner::new(local, &model, team);
    let state = Aligned::zeroed(inner.hessian.state_len())?;
    let at = Position { x: inner.local.origin.clone(), state };
    let sweeper = Sweeper::new(&inner, team)?;
    let (most_sweeps, report) = (model.most_sweeps, Report::default());
    pace.prefers_conjugate &= !inner.local.has_kinks();
    let mut round = Round { sweeper: &sweeper, goal, most_sweeps, at, spent: 0.0, report, team };
    if !pace.prefers_conjugate {
        round.sweep(pace, rng)?;
    }
    if pace.prefers_conjugate {
        round.conjugate_gradients()?;
    }
    if crate::tune("trace", 0.0) > 0.0 {
        eprintln!(
            "   w {width} state {} f{} sweeps {:.1} cg {} spent {:.1}ms round {:.1}ms complete {} delay {:?} nnz {}",
            inner.hessian.state_len(),
            8 * size_of::<T>(),
            round.report.sweeps,
            pace.prefers_conjugate,
            round.spent / 1e6,
            round.goal.round_cost / 1e6,
            round.goal.complete,
            round.report.delays.iter().last(),
            round.at.x.iter().filter(|x| **x != 0.0).count()
        );
    }
    round.at.x.truncate(width);
    Ok((round.at.x, round.report))
}

struct Round<'a, T> {
    sweeper: &'a Sweeper<'a, T>,
    goal: Goal,
    most_sweeps: f64,
    at: Position<T>,
    spent: f64,
    report: Report,
    team: &'a Team,
}

impl<T: Real> Round<'_, T> {
    fn count(&mut self, updates: u64, cost: f64) {
        self.report.updates += updates;
        self.report.sweeps += cost / self.sweeper.cost;
        self.spent += cost;
    }

    /// `newton_cost` is what the dearest single step would cost.
    fn is_over(&mut self, left: f64, newton_cost: f64) -> bool {
        let dearest = if newton_cost.is_finite() { newton_cost } else { 0.0 };
        let exhausted = self.spent > 100.0 * (self.goal.round_cost + self.sweeper.cost + dearest);
        self.report.struggled |= exhausted && left > 1e-2;
        self.goal.is_met::<T>(left, self.spent)
            || exhausted
            || self.report.struggled
            || left > 1e12
            || self.report.sweeps >= self.most_sweeps
            || self.report.updates >= self.goal.allowed_updates
    }

    fn sweep(&mut self, pace: &mut Pace, rng: &mut Rng) -> Result<()> {
        let (sweeper, inner, team) = (self.sweeper, self.sweeper.inner, self.team);
        let mut crew = Crew::new(sweeper, pace, team)?;
        let (mut history, mut to) = (History::new(inner), self.at.x.clone());
        let (between, smooth) = (history.cost(), !inner.local.has_kinks());
        let (mut first_energy, mut sweeps, mut newtons, mut newton_after) = (None, 1, 0, 0.0);
        let mut newton_cost = f64::INFINITY;
        for bursts in 0u64.. {
            let mut step = history.blank_step()?;
            let burst = crew.burst(sweeps, &self.at, &mut step, &mut to, rng)?;
            self.count(burst.updates, burst.cost);
            self.spent += between;
            let change = inner.take_if_better(&mut self.at, &step, &to);
            let energy = burst.energy / sweeps as f64;
            let is_real =
                energy > 100.0 * (rounding::<T>() * first_energy.unwrap_or(0.0) + inner.noise);
            // Alone, a worker would have gained half the energy.
            let gained_enough = change < -crate::tune("bad", 0.2) * burst.energy;
            let too_stale = crew.is_shared() && is_real && !gained_enough;
            if too_stale {
                crew.freshen(pace)?;
            }
            if change < 0.0 {
                self.report.fall -= change + inner.noise;
            } else if (too_stale || burst.updates == 0)
                && self.report.updates < self.goal.allowed_updates
            {
                continue;
            } else {
                break;
            }
            let left = energy / *first_energy.get_or_insert(energy.max(f64::MIN_POSITIVE));
            if bursts % 4 == 1 {
                newton_cost = Face::at(inner, &self.at.x).cost();
            }
            if self.is_over(left, newton_cost) {
                break;
            }
            let crawls = self.report.sweeps >= 6.0
                && left > crate::tune("crawl", 0.6).powf(self.report.sweeps);
            if smooth && crawls && newton_cost > 40.0 * sweeper.cost {
                pace.prefers_conjugate = true;
                break;
            }
            // A Newton step is taken once the sweeps since the last have cost as much as it does.
            if self.spent - newton_after >= crate::tune("newton", 1.0) * newton_cost {
                let (fall, cost) =
                    Face::at(inner, &self.at.x).step(&mut self.at, &mut step, team)?;
                self.report.fall += fall;
                self.spent += cost;
                newton_after = self.spent * if fall > 0.0 { 1.0 } else { 2.0 };
                newtons += 1;
                self.report.struggled |= newtons >= 12;
                history.clear();
                sweeper.wake();
                sweeps = 1;
            } else {
                self.report.fall += history.extrapolate(step, &mut self.at, sweeper.cost, team)?;
                // Extrapolation passes over the state many times, so cheap sweeps come several to a burst.
                let wanted =
                    crate::tune("burst", 2.0) * between * sweeps as f64 / burst.cost.max(1.0);
                sweeps = wanted.round().clamp(1.0, crate::tune("most", 8.0)) as usize;
            }
        }
        self.report.delays = crew.into_delays();
        Ok(())
    }

    fn conjugate_gradients(&mut self) -> Result<()> {
        let (inner, cost) = (self.sweeper.inner, self.sweeper.cost);
        let mut method = Conjugate::new(inner, &self.at, cost, self.team)?;
        let (first_energy, updates) = (method.energy(), self.at.x.len() as u64);
        // The residual is erratic, so the falls, which add up to the whole, have to agree.
        let (mut total, mut recent) = (0.0, 0.0);
        loop {
            let fall = method.iterate(&mut self.at.x, self.team)?;
            self.count(updates, 1.5 * cost);
            self.report.delays.record(0, updates);
            self.report.fall += fall;
            (total, recent) = (total + fall, 0.7 * recent + fall);
            let left = f64::max(method.energy() / first_energy, recent / total);
            if fall == 0.0 || self.is_over(left, 0.0) {
                return Ok(());
            }
        }
    }
}
