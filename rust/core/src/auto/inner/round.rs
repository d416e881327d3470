//! The course of one inner solve: which kind of step comes next, and when to stop.

use super::conjugate::Conjugate;
use super::crew::Crew;
use super::extrapolate::History;
use super::focus::Focus;
use super::landing::{Advice, CALM_STEP, Landing};
use super::newton::Face;
use super::pace::Pace;
use super::sweep::Sweeper;
use super::{Inner, Local, Position, Step};
use crate::auto::hessian::Model;
use crate::delays::Delays;
use crate::memory::Aligned;
use crate::real::Real;
use crate::team::Team;
use crate::{Result, Rng};

/// The share of a burst's energy that it must gain. One worker alone gains at least half.
const LEAST_GAIN: f64 = 0.2;
/// The share that shows staleness to have done no harm.
const GOOD_GAIN: f64 = 0.45;
/// A focused step pays if it gains this share of what the burst did for the same cost.
const FOCUS_YIELD: f64 = 0.7;
/// Sweeps crawl if each leaves more than this share of the energy.
const CRAWL: f64 = 0.6;
/// The share of the wait for a Newton step that is waived if the last gained faster than sweeps.
const HASTE: f64 = 0.85;

pub struct Goal {
    /// The share of the present gap that may remain.
    pub wanted: f64,
    /// The gap that ends the solve, if it is a sum over the working set that sweeps can gauge.
    pub gap: Option<f64>,
    /// Whether the model is the loss itself.
    pub quadratic: bool,
    /// Whether the working set has every block that wants to move.
    pub complete: bool,
    /// What a new round costs, in the nanoseconds of the Hessian's costs.
    pub round_cost: f64,
    pub allowed_updates: u64,
    /// Work that is not worth saving, even if the answer is good enough without it.
    pub free_work: f64,
    /// Work that earlier rounds wasted, which counts towards the first Newton step.
    pub credit: f64,
}

#[derive(Default)]
pub struct Report {
    pub updates: u64,
    /// The work done, in sweeps over the whole working set.
    pub sweeps: f64,
    /// In the nanoseconds of the Hessian's costs.
    pub spent: f64,
    /// By how much the model fell.
    pub fall: f64,
    /// Whether the model is so ill-conditioned that single precision may be what holds it back.
    pub struggled: bool,
    /// The part of `fall` and of `spent` that was Newton steps'.
    pub by_newton: (f64, f64),
    /// Whether the sweeps gauged the gap to be small enough.
    pub landed: bool,
    pub delays: Delays,
}

impl Goal {
    /// Whether to end the round, with `left` of the first sweep's energy left and `spent` spent.
    fn is_met<T: Real>(&self, left: f64, spent: f64) -> bool {
        // Past these, the model or the working set is what holds the answer back.
        let (limit, patience) = match (self.quadratic, self.complete) {
            (true, true) => (rounding::<T>(), 1.5),
            (true, false) => (1e-4, 0.5),
            (false, _) => (1e-3, 0.5),
        };
        // The gap goes with the root of the energy.
        let enough = (0.3 * self.wanted).powi(2).min(0.1);
        let patience_is_out = left <= 0.1 && spent >= patience * self.round_cost;
        left <= limit || spent >= self.free_work && (left <= enough || patience_is_out)
    }
}

/// The share of a round's first energy that is rounding.
fn rounding<T: Real>() -> f64 {
    (10.0 * T::EPSILON).powf(1.25)
}

/// Sets the pace by a burst's gain and energy. Returns whether its views were too stale, which
/// can only be told if the energy `is_real`, and not rounding.
fn adapt_to_staleness<T: Real>(
    crew: &mut Crew<T>,
    pace: &mut Pace,
    (gain, energy): (f64, f64),
    is_real: bool,
) -> Result<bool> {
    let gained_enough = gain > LEAST_GAIN * energy;
    let too_stale = crew.is_shared() && is_real && !gained_enough;
    if too_stale {
        crew.ease_off(pace)?;
    } else if gain > GOOD_GAIN * energy {
        pace.press_on();
    }
    Ok(too_stale)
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
    let inner = Inner::new(local, &model, team)?;
    let state = Aligned::zeroed(inner.hessian.state_len())?;
    let at = Position { x: team.copy(&inner.local.origin)?, state };
    let sweeper = Sweeper::new(&inner, goal.gap.is_some(), team)?;
    let (most_sweeps, report) = (model.most_sweeps, Report::default());

    let newton_is_due = goal.credit > 0.0 && Face::at(&inner, &at.x)?.cost() <= goal.credit;
    pace.prefers_conjugate &= !inner.local.has_kinks() && !newton_is_due;
    let mut round = Round { sweeper: &sweeper, goal, most_sweeps, at, report };
    if !pace.prefers_conjugate {
        round.sweep(pace, rng)?;
    }
    if pace.prefers_conjugate {
        round.conjugate_gradients()?;
    }
    round.at.x.truncate(width);
    Ok((round.at.x, round.report))
}

struct Round<'a, T> {
    sweeper: &'a Sweeper<'a, T>,
    goal: Goal,
    most_sweeps: f64,
    at: Position<T>,
    report: Report,
}

/// A round's Newton steps. One is due once the sweeps since the last have cost as much as it does.
struct Newtons {
    /// Of the next; infinite where none is possible.
    cost: f64,
    /// What the round had spent when the wait for it began.
    since: f64,
    taken: u32,
    /// The round's fall and work after the last.
    last: (f64, f64),
}

impl<T: Real> Round<'_, T> {
    fn count(&mut self, updates: u64, cost: f64) {
        self.report.updates += updates;
        self.report.sweeps += cost / self.sweeper.cost;
        self.report.spent += cost;
    }

    /// `newton_cost` is what the dearest single step would cost.
    fn is_over(&mut self, left: f64, newton_cost: f64) -> bool {
        let dearest = if newton_cost.is_finite() { newton_cost } else { 0.0 };
        let exhausted =
            self.report.spent > 100.0 * (self.goal.round_cost + self.sweeper.cost + dearest);
        self.report.struggled |= exhausted && left > 1e-2;
        self.goal.is_met::<T>(left, self.report.spent)
            || exhausted
            || self.report.struggled
            || left > 1e12
            || self.report.sweeps >= self.most_sweeps && self.report.spent >= self.goal.free_work
            || self.report.updates >= self.goal.allowed_updates
    }

    fn sweep(&mut self, pace: &mut Pace, rng: &mut Rng) -> Result<()> {
        let (sweeper, inner, team) = (self.sweeper, self.sweeper.inner, self.sweeper.inner.team);
        let mut crew = Crew::new(sweeper, pace)?;
        let (mut history, mut to) = (History::new(inner), team.copy(&self.at.x)?);
        let (between, smooth) = (history.cost(), !inner.local.has_kinks());
        let (mut first_energy, mut sweeps) = (None, 1);
        let mut newtons =
            Newtons { cost: f64::INFINITY, since: -self.goal.credit, taken: 0, last: (0.0, 0.0) };
        let mut landing = self.goal.gap.filter(|_| sweeper.gauges_gap).map(Landing::new);
        let (mut focus, mut step_limit) = (Focus::new(inner), 1.0);
        for bursts in 0u64.. {
            let mut step = history.blank_step()?;
            let step_share =
                if crew.is_shared() { pace.relaxation.min(step_limit) } else { step_limit };
            let burst = crew.burst((sweeps, step_share), &self.at, &mut step, &mut to, rng)?;
            self.count(burst.updates, burst.cost);
            self.report.spent += between;
            let change = inner.take_if_better(&mut self.at, &step, &to)?;
            let energy = burst.energy / sweeps as f64;
            let is_real =
                energy > 100.0 * (rounding::<T>() * first_energy.unwrap_or(0.0) + inner.noise);
            let too_stale = adapt_to_staleness(&mut crew, pace, (-change, burst.energy), is_real)?;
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
            if bursts % 4 == 1 || bursts == 0 && self.goal.credit > 0.0 {
                newtons.cost = Face::at(inner, &self.at.x)?.cost();
            }
            let advice =
                landing.as_mut().map(|landing| landing.advise(burst.gap / sweeps as f64, sweeps));
            self.report.landed = advice == Some(Advice::Stop);
            let is_owed = newtons.taken == 0 && newtons.cost <= self.goal.credit;
            if self.is_over(left, newtons.cost) && !is_owed || self.report.landed {
                break;
            }
            step_limit = if advice == Some(Advice::Calm) { CALM_STEP } else { 1.0 };
            let crawls = self.report.sweeps >= 6.0 && left > CRAWL.powf(self.report.sweeps);
            if smooth && crawls && newtons.cost > self.goal.credit.max(40.0 * sweeper.cost) {
                pace.prefers_conjugate = true;
                break;
            }
            if self.report.spent - newtons.since >= newtons.cost {
                self.newton(&mut newtons, &mut step, pace)?;
                history.discard(step);
                sweeps = 1;
            } else if advice == Some(Advice::Calm) {
                history.discard(step);
            } else {
                if let Some(focus) = &mut focus
                    && pace.focus_is_due()
                {
                    let (fall, cost) = focus.step(&mut self.at, &mut step, burst.cost + between)?;
                    self.report.fall += fall;
                    self.report.spent += cost;
                    pace.rate_focus(fall * (burst.cost + between) > FOCUS_YIELD * -change * cost);
                }
                self.report.fall += history.extrapolate(step, &mut self.at, sweeper.cost, team)?;
                // Extrapolation is dear, so cheap sweeps come several to a burst.
                let wanted = 3.0 * between * sweeps as f64 / burst.cost.max(1.0);
                sweeps = wanted.round().clamp(1.0, 8.0) as usize;
            }
        }
        self.report.delays = crew.into_delays();
        Ok(())
    }

    /// `step` is scratch.
    fn newton(&mut self, newtons: &mut Newtons, step: &mut Step<T>, pace: &mut Pace) -> Result<()> {
        let face = Face::at(self.sweeper.inner, &self.at.x)?;
        let (fall, cost) = face.step(&mut self.at, step, &mut pace.damping)?;
        let swept = (self.report.fall - newtons.last.0, self.report.spent - newtons.last.1);
        self.report.fall += fall;
        self.report.spent += cost;
        self.report.by_newton = (self.report.by_newton.0 + fall, self.report.by_newton.1 + cost);
        newtons.since = self.report.spent * if fall > 0.0 { 1.0 } else { 2.0 };
        newtons.last = (self.report.fall, self.report.spent);
        if fall * swept.1 > swept.0 * cost {
            newtons.since -= HASTE * newtons.cost;
        }
        newtons.taken += 1;
        self.report.struggled |= newtons.taken >= 12 && self.report.spent >= self.goal.free_work;
        self.sweeper.wake();
        Ok(())
    }

    fn conjugate_gradients(&mut self) -> Result<()> {
        let (inner, cost) = (self.sweeper.inner, self.sweeper.cost);
        let mut method = Conjugate::new(inner, &self.at, cost, inner.team)?;
        let (first_energy, updates) = (method.energy(), self.at.x.len() as u64);
        // The residual is erratic, so the falls, which add up to the whole, have to agree.
        let (mut total, mut recent) = (0.0, 0.0);
        loop {
            let fall = method.iterate(&mut self.at.x, inner.team)?;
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
