//! The two kinds of round, and the move to a round's answer.

use super::Solver;
use super::across::Across;
use super::hessian::AnyModel;
use super::inner::{self, Goal, Report};
use super::iterate::{Iterate, approach};
use super::newton_cg::{Demand, Move, NewtonCg};
use super::smooth::Request;
use super::tuning::round::*;
use super::working_set::Admission;
use crate::Result;
use crate::certificate::{Certificate, Penalised};
use crate::loss::peers::Call;
use crate::matrix::spread::numbers;
use crate::problem::Problem;
use crate::run::NOISE;

/// What is asked of a round. All but `finishes` are as in [`Goal`].
pub(super) struct Order {
    pub wanted: f64,
    pub allowed_updates: u64,
    /// Whether the solve has converged, and now goes for the exact answer.
    pub finishes: bool,
    pub credit: f64,
}

impl Solver<'_> {
    /// Whether rounds on a working set, with their factorisations, are to replace Newton-CG.
    pub(super) fn needs_factors(&self) -> bool {
        self.precise && self.iterate.smooth.has_close_model()
    }

    /// An inner solve over a working set.
    pub(super) fn selective_round(
        &mut self,
        (problem, terms): (&Problem, &Penalised),
        (found, live): (&Certificate, usize),
        admission: &mut Admission,
        Order { wanted, allowed_updates, finishes, credit }: Order,
    ) -> Result<Report> {
        let curvatures = self.iterate.curvatures();
        // Where the curvature is far below its bound, a gradient step can round to nothing.
        let excess = found.gap.unwrap_or(0.0).min(found.objective.abs());
        let length = found.stationarity.max(f64::EPSILON * excess.sqrt());
        let at = (&self.iterate.x[..], &self.iterate.gradient[..]);
        let mut set = admission.choose((terms, at), curvatures, (live, length), self.team)?;
        if set.members.is_empty() || length == 0.0 {
            return Ok(Report::default());
        }
        let (loss, blocks, team) = (self.loss, self.blocks, self.team);
        let offered = self.reuse.offer().filter(|_| !self.precise);
        let reuses = offered.map_or(Ok(false), |held| set.give_way_to(held, (terms, at), team))?;
        if !reuses && self.solves > 1 && self.reuse.is_likely() {
            set.widen((terms, at), curvatures, team)?;
        }
        // Double precision is the sign of rounds that crawl, and call for Newton steps.
        self.coupling.is_strong |= self.precise;
        let across = Across::plan((loss, problem.penalty, blocks), &set, &mut self.coupling, team);
        let wanted_members = set.members.len();
        set.fit_on_ranks((loss, blocks), across.is_some(), &mut self.rng);
        set.fit_in_memory((loss, blocks), &mut self.rng);
        let parts_of_set = wanted_members.div_ceil(set.members.len());
        self.iterate.smooth.arrange(&mut set.members, &mut self.rng);
        set.list_coordinates(self.blocks);

        let (costs, quadratic) = (self.iterate.smooth.costs(), self.iterate.smooth.is_quadratic());
        let (is_dual, repeats) = (self.iterate.smooth.is_dual(), self.iterate.smooth.repeats());
        let Self { precise, damping, .. } = *self;
        // A Hessian that is off by some share leaves about that share of the error.
        let drift = if precise { 0.0 } else { wanted.min(MOST_DRIFT) };
        let lifetime = if self.solves > 1 && !precise { self.reuse.lifetime() } else { 1.0 };
        let is_separable = problem.penalty.separable().is_some();
        let request = Request {
            coordinates: &set.coordinates,
            precise,
            damping,
            drift,
            lifetime,
            is_separable,
        };
        let Iterate { smooth, peers, x, gradient, .. } = &mut self.iterate;
        if peers.exist() {
            let coordinates = numbers(set.coordinates.iter().copied());
            peers.announce(Call::Model, &[f64::from(precise), damping, drift], &coordinates)?;
        }
        // The rest of the gradient makes way for the model.
        let parts = (problem.penalty, blocks);
        let mut local =
            inner::Local::new(parts, &set, (x, &std::mem::take(gradient)), length, team)?;
        local.earlier_steps = self.trail.take_steps(&set.coordinates);
        let round_cost = costs.round + costs.per_member * set.coordinates.len() as f64;
        let share = if quadratic { HEDGE_IF_EXACT } else { HEDGE };
        let hedge = if set.complete && !is_dual { share * round_cost } else { 0.0 };
        let is_cheap = finishes || costs.is_trifling() && quadratic;
        let free_work = if is_cheap { FREE_WORK } else { hedge };
        let goal = Goal {
            wanted,
            quadratic: quadratic || finishes,
            caution: damping / MOST_DAMPING,
            round_cost,
            allowed_updates,
            complete: set.complete,
            free_work,
            credit,
        };
        let (learnt, rng, on) = (&mut self.learnt, &mut self.rng, (self.executor, team));
        let (answer, mut report) =
            match across {
                Some(across) => {
                    let model = (request.coordinates, local, smooth.factor(request, team)?);
                    across.solve(model, (goal, precise), &mut self.coupling, rng, team)?
                }
                None => match self.reuse.model(&mut **smooth, request, reuses, team)? {
                    AnyModel::Single(model) => model
                        .repeated(repeats, |it| inner::solve(local, it, goal, learnt, rng, on))?,
                    AnyModel::Double(model) => model
                        .repeated(repeats, |it| inner::solve(local, it, goal, learnt, rng, on))?,
                    AnyModel::SingleByClass(it) => {
                        inner::solve_by_class(local, &it, goal, learnt, rng, on)?
                    }
                    AnyModel::DoubleByClass(it) => {
                        inner::solve_by_class(local, &it, goal, learnt, rng, on)?
                    }
                },
            };
        self.reuse.note_model(&*self.iterate.smooth, &set.members, set.coordinates.len());
        self.trail.note_sweeps(report.sweeps);
        if reuses {
            report.forming = 0.0;
        }
        admission.learn(&set, &answer, &self.iterate.x, self.team)?;
        let mut end = self.team.copy(&self.iterate.x)?;
        set.coordinates.iter().zip(answer).for_each(|(&j, value)| end[j] = value);
        let fall = self.step_towards(problem, end, found.objective, report.fall)?.0;
        self.reuse.note_gain(fall / report.fall);
        let measurable = report.fall > MEASURABLE * NOISE * found.objective.abs();
        self.precise |=
            report.struggled || quadratic && measurable && fall < FAITHFUL * report.fall;
        report.spent += round_cost;
        (report.passes, report.parts_of_set) = (round_cost, parts_of_set);
        Ok(report)
    }

    /// A Newton step on all the coordinates.
    pub(super) fn smooth_round(
        &mut self,
        problem: &Problem,
        found: &Certificate,
        method: &mut NewtonCg,
        Order { wanted, allowed_updates, .. }: Order,
    ) -> Result<Report> {
        let Iterate { smooth, peers, x, gradient, .. } = &self.iterate;
        method.announce(peers, self.damping, &mut self.rng)?;
        let Some(hessian) = smooth.row_hessian(self.damping, self.team)? else {
            unreachable!("a loss that names a matrix has a Hessian by its rows")
        };
        let (round_cost, allowed_iterations) =
            (smooth.costs().smooth_round, allowed_updates / self.blocks.count() as u64);
        let demand = Demand { wanted, round_cost, allowed_iterations };
        let Move { end, intercepts, mut report } =
            method.step((&hessian, peers), (x, gradient), demand, (&mut self.rng, self.team))?;
        drop(hessian);
        self.iterate.move_intercepts(&intercepts)?;
        report.updates *= self.blocks.count() as u64;
        report.delays.record(0, report.updates);
        report.spent += round_cost;
        report.passes = report.spent;
        let may_stretch = report.fall > STRETCHED_FALL * found.objective.abs();
        let predictions = may_stretch.then(|| self.team.copy(self.iterate.smooth.predictions()));
        let (fall, start) = self.step_towards(problem, end, found.objective, report.fall)?;
        method.note_gain(fall / report.fall);
        let factor = stretch(fall / report.fall);
        if let Some(predictions) = predictions.filter(|_| factor >= LEAST_STRETCH) {
            let more = Vec::from_iter(intercepts.iter().map(|moved| (factor - 1.0) * moved));
            self.iterate.move_intercepts(&more)?;
            let shorter = self.iterate.stretch((start, predictions?), factor, self.team)?;
            let gains = self.iterate.objective(problem, self.team)? <= found.objective - fall;
            if !gains {
                self.iterate.move_to(shorter, self.team)?;
            }
        }
        self.precise |= report.struggled;
        Ok(report)
    }

    /// Moves to `end`, where the model has fallen by `promised`, or as far towards it as lowers the
    /// objective by enough (Armijo's test). Returns by how much it fell, and where from if it did.
    fn step_towards(
        &mut self,
        problem: &Problem,
        mut end: Vec<f64>,
        objective: f64,
        promised: f64,
    ) -> Result<(f64, Vec<f64>)> {
        let start = std::mem::take(&mut self.iterate.x);
        let noise = NOISE * (objective.abs() + self.iterate.loss.abs());
        for halvings in 0..HALVINGS {
            self.iterate.smooth.rebalance(&mut end, problem.penalty, self.team)?;
            self.iterate.move_to(end, self.team)?;
            let reached = self.iterate.objective(problem, self.team)?;
            let enough = SUFFICIENT_DECREASE * 0.5_f64.powi(halvings) * promised.max(0.0);
            if reached.is_finite() && reached <= objective - enough + noise {
                let factor = DAMPING_FACTOR.powi(if halvings == 0 { -1 } else { 1 });
                self.damping = (factor * self.damping).clamp(LEAST_DAMPING, MOST_DAMPING);
                return Ok((objective - reached, start));
            }
            end = std::mem::take(&mut self.iterate.x);
            approach(&mut end, &start, 0.5, self.team)?;
        }
        self.iterate.move_to(start, self.team)?;
        Ok((0.0, Vec::new()))
    }
}

/// The best multiple of a Newton step that gained `ratio` times what it promised, if the curvature
/// fades exponentially along it, as a classifier's does while its margins grow.
fn stretch(ratio: f64) -> f64 {
    // With a curvature of exp(-kt), the ratio is about 1 + k/3 - k²/12.
    let k = 2.0 - (4.0 - 12.0 * (ratio - 1.0)).max(0.0).sqrt();
    let best = if k > 0.0 { -(-k.min(1.0)).ln_1p() / k } else { 1.0 };
    (1.0 + STRETCH_BOOST * (best - 1.0)).min(MOST_STRETCH)
}
