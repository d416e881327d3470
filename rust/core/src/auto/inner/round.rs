//! One inner solve. Each policy that it consults has a file of its own.

use super::burst::Bursts;
use super::conjugate::Conjugate;
use super::extrapolate::Extrapolation;
use super::goal::{Goal, Report, rounding};
use super::local::Local;
use super::model::{Inner, Step};
use super::newton::Face;
use super::newton_schedule::NewtonSchedule;
use super::partial_newton::PartialNewton;
use super::staleness::Staleness;
use super::sweep::Sweeper;
use crate::auto::hessian::{ByClass, Model};
use crate::auto::tuning::sweeps::{CONJUGATE_BEYOND, CONJUGATE_MEMORY};
use crate::auto::tuning::{cost, newton, staleness};
use crate::executor::{Executor, Point};
use crate::real::Real;
use crate::team::Team;
use crate::{Result, Rng};

/// What one round has learnt of the problem, for the next.
pub struct Experience {
    staleness: Staleness,
    /// Whether sweeps crawled on a model without kinks.
    prefers_conjugate: bool,
    /// Of Newton steps on blocks.
    damping: f64,
}

impl Experience {
    pub const NONE: Self =
        Self { staleness: Staleness::UNTRIED, prefers_conjugate: false, damping: 0.0 };

    /// What ranks that solve together must share, as it is sent to them.
    pub fn numbers(&self) -> ([f64; 4], bool) {
        (self.staleness.numbers(), self.prefers_conjugate)
    }

    pub fn of(staleness: [f64; 4], prefers_conjugate: bool) -> Self {
        Self { staleness: Staleness::of(staleness), prefers_conjugate, ..Self::NONE }
    }
}

/// Returns the working set's new values.
pub fn solve<T: Real>(
    local: Local,
    model: Model<T>,
    goal: Goal,
    learnt: &mut Experience,
    rng: &mut Rng,
    (executor, team): (&Executor, &Team),
) -> Result<(Vec<f64>, Report)> {
    let width = local.origin.len();
    let inner = &Inner::new(local, &model, team)?;
    let at = inner.origin()?;
    let sweeper = &Sweeper::new(inner, team)?;
    let most_sweeps = model.most_sweeps;
    let report = Report { forming: model.hessian.forming_cost(), ..Report::default() };

    let newton_is_due = goal.credit > 0.0 && Face::at(inner, &at.x)?.cost()? <= goal.credit;
    let own = [sweeper.cost, at.x.len() as f64, f64::from(inner.local.has_kinks())];
    let [sweep_cost, coordinates, kinked] = inner.local.peers.sums(own)?;
    let whole = Whole { sweep_cost, coordinates: coordinates as u64, is_smooth: kinked == 0.0 };
    learnt.prefers_conjugate &= whole.is_smooth && !newton_is_due;
    let mut round =
        Round { inner, sweeper, whole, goal, most_sweeps, learnt, at, first: None, report };
    if !round.learnt.prefers_conjugate {
        round.sweep(executor, rng)?;
    }
    if round.learnt.prefers_conjugate {
        round.conjugate_gradients()?;
    }
    round.at.x.truncate(width);
    Ok((round.at.x, round.report))
}

/// As [`solve`], for a multinomial loss on sparse columns.
pub fn solve_by_class<T: Real>(
    local: Local,
    hessian: &ByClass<T>,
    goal: Goal,
    learnt: &mut Experience,
    rng: &mut Rng,
    on: (&Executor, &Team),
) -> Result<(Vec<f64>, Report)> {
    super::class_round::solve((&local, hessian), goal, &mut learnt.staleness, rng, on)
}

struct Round<'a, T> {
    inner: &'a Inner<'a, T>,
    sweeper: &'a Sweeper<'a, T>,
    whole: Whole,
    goal: Goal,
    most_sweeps: f64,
    learnt: &'a mut Experience,
    at: Point<T>,
    /// The decrement of the first sweep that was kept.
    first: Option<f64>,
    report: Report,
}

/// The working set, with the parts that any peers hold.
struct Whole {
    sweep_cost: f64,
    coordinates: u64,
    is_smooth: bool,
}

/// A burst that lowered the model.
struct Descent<T> {
    step: Step<T>,
    cost: f64,
    /// Its decrement for each sweep, over the first.
    left: f64,
}

impl<T: Real> Round<'_, T> {
    fn sweep(&mut self, executor: &Executor, rng: &mut Rng) -> Result<()> {
        let (inner, sweeper) = (self.inner, self.sweeper);
        let mut bursts = Bursts::new(sweeper, executor, &self.learnt.staleness, rng)?;
        let mut extrapolation = Extrapolation::new(inner)?;
        let mut newton = NewtonSchedule::new(self.goal.credit);
        let mut partial = PartialNewton::new(inner);
        let began_isolated = self.is_isolated();
        let (fall, cost) = extrapolation.follow_path(&mut self.at, self.whole.sweep_cost)?;
        self.report.fall += fall;
        self.report.spent += cost;

        while let Some(Descent { mut step, cost, left }) =
            self.descend(&mut bursts, &mut extrapolation, rng)?
        {
            newton.note_burst(inner, &self.at.x)?;
            if self.is_over(left, newton.cost) && !newton.is_owed() {
                break;
            } else if self.whole.is_smooth && self.crawls(left, newton.cost) {
                self.learnt.prefers_conjugate = true;
                break;
            } else if self.is_for_one_rank(left, &newton, began_isolated) {
                self.report.is_coupled = true;
                break;
            } else if newton.is_due(&self.report) {
                self.newton(&mut newton, &mut step)?;
                extrapolation.restart(step);
            } else {
                if let Some(partial) = &mut partial {
                    let burst_cost = cost + extrapolation.cost();
                    let (fall, cost) = partial.step(&mut self.at, &mut step, burst_cost)?;
                    self.report.fall += fall;
                    self.report.spent += cost;
                }
                self.report.fall +=
                    extrapolation.step(step, &mut self.at, self.whole.sweep_cost)?;
                extrapolation.space_out(cost);
            }
        }
        self.report.is_coupled |= self.is_isolated();
        self.report.delays = bursts.delays;
        Ok(())
    }

    /// Makes a burst, and again with fresher views for as long as staleness spoils it.
    fn descend(
        &mut self,
        bursts: &mut Bursts<T>,
        extrapolation: &mut Extrapolation<T>,
        rng: &mut Rng,
    ) -> Result<Option<Descent<T>>> {
        let (inner, sweeps) = (self.inner, extrapolation.sweeps_per_burst());
        let mut step = extrapolation.blank_step()?;
        loop {
            let (tally, to) = bursts.make(sweeps, &self.learnt.staleness, &self.at, &mut step)?;
            self.report.count(tally.updates, tally.cost, self.whole.sweep_cost);
            self.report.spent += extrapolation.cost();
            let along = inner.along(&self.at, &step, to)?;
            let whole_fall = -along.change(1.0);
            // Ranks cannot become fewer as threads do, so they keep the best part of a poor burst.
            let is_poor = whole_fall < staleness::LEAST_GAIN * tally.decrement;
            let share = if is_poor && inner.local.peers.exist() { along.best_share() } else { 1.0 };
            let fall = -along.change(share);
            match fall > 0.0 {
                true if share < 1.0 => inner.take_share(&mut self.at, (&mut step, to), share)?,
                true => inner.take(&mut self.at, &step, to)?,
                false => {}
            }

            let decrement = tally.decrement / sweeps as f64;
            let noise = rounding::<T>() * self.first.unwrap_or(0.0) + inner.noise;
            let is_measurable = decrement > staleness::MEASURABLE * noise;
            let staleness = &mut self.learnt.staleness;
            let too_stale =
                staleness.judge(bursts.worker_count, whole_fall, tally.decrement, is_measurable);
            if too_stale {
                bursts.replan(staleness, rng)?;
            }
            if fall > 0.0 {
                // Progress is measured from the round's start, so the first decrement includes what
                // the path's earlier steps have already gained.
                let whole = decrement + self.report.fall;
                self.report.fall += fall - inner.noise;
                let left = decrement / *self.first.get_or_insert(whole.max(f64::MIN_POSITIVE));
                return Ok(Some(Descent { step, cost: tally.cost, left }));
            }
            let may_do_better = too_stale || tally.updates == 0;
            if !may_do_better || self.report.updates >= self.goal.allowed_updates {
                return Ok(None);
            }
        }
    }

    /// `step` is scratch.
    fn newton(&mut self, schedule: &mut NewtonSchedule, step: &mut Step<T>) -> Result<()> {
        let face = Face::at(self.inner, &self.at.x)?;
        let taken = face.step(&mut self.at, step, &mut self.learnt.damping)?;
        schedule.note_step(taken, &mut self.report);
        self.report.struggled |=
            schedule.taken >= newton::STRUGGLING && self.report.spent >= self.goal.free_work;
        self.sweeper.wake();
        Ok(())
    }

    fn conjugate_gradients(&mut self) -> Result<()> {
        let (inner, sweep_cost) = (self.inner, self.whole.sweep_cost);
        let mut method = Conjugate::new(inner, &self.at, self.sweeper.cost, inner.team)?;
        let (first, updates) = (method.decrement(), self.whole.coordinates);
        // The residual is erratic, so the falls, which add up to the whole, have to agree.
        let (mut total, mut recent) = (0.0, 0.0);
        loop {
            let fall = method.iterate(&mut self.at.x, inner.team)?;
            self.report.count(updates, cost::CONJUGATE_ITERATION * sweep_cost, sweep_cost);
            self.report.delays.record(0, updates);
            self.report.fall += fall;
            (total, recent) = (total + fall, CONJUGATE_MEMORY * recent + fall);
            let left = f64::max(method.decrement() / first, recent / total);
            if fall == 0.0 || self.is_over(left, 0.0) {
                return Ok(());
            }
        }
    }

    fn is_isolated(&self) -> bool {
        self.learnt.staleness.isolates(self.inner.local.peers.ranks)
    }

    /// Whether ranks should hand the set to one of them. Only that one has fresh views, and all the
    /// columns for a Newton step: a whole one, or a partial one where sweeps of sparse columns crawl.
    fn is_for_one_rank(&self, left: f64, newton: &NewtonSchedule, began_isolated: bool) -> bool {
        if !self.inner.local.peers.exist() {
            return false;
        }
        let crawls = self.inner.hessian.sparse_factor().is_some() && self.report.is_slow(left);
        let needs_newton = crawls || newton.is_due(&self.report);
        needs_newton || self.is_isolated() && !began_isolated
    }

    /// Whether sweeps are slow, and no Newton step is near.
    fn crawls(&self, left: f64, newton_cost: f64) -> bool {
        self.report.is_slow(left)
            && newton_cost > self.goal.credit.max(CONJUGATE_BEYOND * self.whole.sweep_cost)
    }

    fn is_over(&mut self, left: f64, newton_cost: f64) -> bool {
        let dearest =
            self.whole.sweep_cost + if newton_cost.is_finite() { newton_cost } else { 0.0 };
        self.goal.is_over::<T>(&mut self.report, left, dearest)
            || self.report.sweeps >= self.most_sweeps && self.report.spent >= self.goal.free_work
    }
}
