//! The fast path: certificate, working set, asynchronous inner solve, again.
//!
//! Each round minimises the penalty plus a quadratic model of the loss over a working set. The
//! model's gradient is exact, but its Hessian may be single precision: the next round's gradient
//! corrects what that leaves. A round is kept only if the true objective falls.

mod course;
mod hessian;
mod inner;
mod iterate;
mod rounds;
mod smooth;
mod tuning;
mod working_set;

use crate::blocks::Blocks;
use crate::certificate::{Certificate, Live, Penalised};
use crate::loss::Loss;
use crate::param::Param;
use crate::penalty::{Duality, Penalty};
use crate::problem::Problem;
use crate::run::{NOISE, Options, Outcome, drive};
use crate::team::Team;
use crate::{Result, Rng};
use hessian::AnyModel;
pub use inner::Sharing;
use inner::{Experience, Goal, Report};
use iterate::Iterate;
use rand::SeedableRng;
use rounds::Rounds;
pub use smooth::Modelled;
use smooth::Request;
use tuning::course::FAR;
use tuning::round::*;
use working_set::{Admission, WorkingSet};

pub struct Solution {
    pub outcome: Outcome,
    /// One for each output of the loss, if it has intercepts.
    pub intercepts: Vec<f64>,
    /// The matrix times `x`, for a dual problem.
    pub image: Option<Vec<f64>>,
}

/// Solves for one loss under one penalty after another, reusing what it has learnt of the loss.
pub struct Solver<'a> {
    loss: &'a dyn Loss,
    blocks: &'a Blocks,
    team: &'a Team,
    iterate: Iterate<'a>,
    /// The default start of the last solve.
    origin: Option<Origin>,
    learnt: Experience,
    rng: Rng,
    /// Whether the Hessian has to be held in double precision.
    precise: bool,
    damping: f64,
    /// The epochs in which the gap must fall tenfold, on average, or the solve gives up.
    pub patience: Option<u64>,
    /// How many solves there are to be.
    pub solves: usize,
}

/// What is asked of a round. All but `finishes` are as in [`Goal`].
struct Order {
    wanted: f64,
    allowed_updates: u64,
    /// Whether the solve has converged, and now goes for the exact answer.
    finishes: bool,
    credit: f64,
}

struct Origin {
    x: Vec<f64>,
    loss: f64,
    gradient: Vec<f64>,
    has_gap: bool,
}

impl<'a> Solver<'a> {
    /// `penalty` is only a sign of the penalties to come.
    pub fn new(
        loss: &'a dyn Modelled,
        penalty: &dyn Penalty,
        blocks: &'a Blocks,
        sharing: Sharing,
        seed: u64,
        team: &'a Team,
    ) -> Result<Self> {
        let selects = blocks.iter().take(PROBED_BLOCKS).any(|block| {
            let zeros = vec![0.0; block.coordinates.len()];
            penalty.slack(block, &zeros, &zeros) > 0.0
        });
        let smooth = loss.smooth(selects, team)?;
        let precise = smooth.costs().pass < ALWAYS_PRECISE;
        let iterate = Iterate::new(smooth, blocks, team)?;
        let (learnt, rng) = (Experience::new(sharing), Rng::seed_from_u64(seed));
        Ok(Self {
            loss,
            blocks,
            team,
            iterate,
            origin: None,
            learnt,
            rng,
            precise,
            damping: MOST_DAMPING,
            patience: None,
            solves: 1,
        })
    }

    /// Starts from `x0` if there is one, and else from the point of the domain nearest zero.
    pub fn solve(
        &mut self,
        penalty: &dyn Penalty,
        x0: Option<&[f64]>,
        options: Options,
    ) -> Result<Solution> {
        let problem = Problem { loss: self.loss, penalty, blocks: self.blocks };
        let terms = Penalised::new(&problem).scaled(self.iterate.smooth.curvatures());
        let is_dual = self.iterate.smooth.is_dual();
        let mut start = self.team.repeat(0.0, self.blocks.dim())?;
        problem.prox(&mut start, 0.0);
        // A dual's objective is 0 at zero, where its gap is the primal objective.
        let gap_unused = options.relative_to_objective && !is_dual;
        let reference = self.reference(&problem, &terms, &start, gap_unused)?;
        if let Some(x0) = x0 {
            problem.check_point(x0)?;
            let curvatures = self.iterate.smooth.curvatures();
            self.team.fill(&mut start, (x0, curvatures), 2, |(x, curvature)| {
                if curvature == 0.0 { 0.0 } else { x }
            })?;
            problem.prox(&mut start, 0.0);
        }
        let bounded = self.iterate.settle_flat_blocks(&problem, &mut start);
        self.iterate.move_to(start, self.team)?;
        let objective = self.iterate.objective(&problem, self.team)?;
        let far = reference.objective > 0.0 && objective > FAR * reference.objective;
        if x0.is_some()
            && options.max_epochs > 0
            && (far && penalty.is_convex() || !objective.is_finite())
        {
            return self.solve(penalty, None, options);
        }

        self.damping = MOST_DAMPING;
        let outcome = drive(&mut Rounds::new(self, (problem, terms), reference, bounded), options)?;
        let (smooth, x) = (&self.iterate.smooth, &self.iterate.x);
        Ok(Solution { outcome, intercepts: smooth.intercepts(x), image: smooth.image() })
    }

    /// The certificate of the default start. Along a path, only its penalty's part is recomputed.
    fn reference(
        &mut self,
        problem: &Problem,
        terms: &Penalised,
        start: &[f64],
        gap_unused: bool,
    ) -> Result<Certificate> {
        if let Some(origin) = &self.origin
            && (gap_unused && origin.has_gap && origin.x == start)
            && !matches!(terms.duality, Duality::None)
        {
            let at = (start, origin.gradient.as_slice());
            let live = terms.scan(at, self.team)?;
            let stationarity =
                terms.stationarity(&live, at, Param::Each(self.iterate.curvatures()), self.team)?;
            let objective = origin.loss + problem.penalty_value(start, self.team)?;
            return Ok(Certificate { objective, gap: Some(f64::INFINITY), stationarity });
        }
        self.iterate.move_to(self.team.copy(start)?, self.team)?;
        let found = self.iterate.certify(problem, terms, self.team)?.0;
        crate::ensure!(
            found.is_finite(),
            "the objective overflows float64 at the starting point: the data are too large"
        );
        let Iterate { x, loss, gradient, .. } = &self.iterate;
        let has_gap = found.gap.is_some();
        self.origin = Some(Origin {
            x: self.team.copy(x)?,
            loss: *loss,
            gradient: self.team.copy(gradient)?,
            has_gap,
        });
        Ok(found)
    }

    /// One inner solve, and the move to its answer.
    fn round(
        &mut self,
        problem: &Problem,
        (found, live): (&Certificate, &Live),
        admission: &mut Admission,
        Order { wanted, allowed_updates, finishes, credit }: Order,
    ) -> Result<Report> {
        let curvatures = self.iterate.curvatures();
        // Where the curvature is far below its bound, a gradient step can round to nothing.
        let excess = found.gap.unwrap_or(0.0).min(found.objective.abs());
        let length = found.stationarity.max(f64::EPSILON * excess.sqrt());
        let mut set = admission.choose(live, curvatures, length, self.team)?;
        if set.members.is_empty() || length == 0.0 {
            return Ok(Report::default());
        }
        self.iterate.smooth.arrange(&mut set.members, &mut self.rng);
        set.list_coordinates(self.blocks);

        let (costs, quadratic) = (self.iterate.smooth.costs(), self.iterate.smooth.is_quadratic());
        let is_dual = self.iterate.smooth.is_dual();
        let Self { precise, damping, .. } = *self;
        let request = Request { coordinates: &set.coordinates, precise, damping };
        let Iterate { smooth, x, gradient, .. } = &mut self.iterate;
        let model = smooth.model(request, self.team)?;
        let round_cost = costs.round + costs.per_member * set.coordinates.len() as f64;
        let share = if quadratic { HEDGE_IF_EXACT } else { HEDGE };
        let hedge = if set.complete && !is_dual { share * round_cost } else { 0.0 };
        let is_cheap = finishes || costs.is_trifling() && quadratic;
        let free_work = if is_cheap { FREE_WORK } else { hedge };
        let goal = Goal {
            wanted,
            quadratic: quadratic || finishes,
            round_cost,
            allowed_updates,
            complete: set.complete,
            free_work,
            credit,
        };
        let local = inner::Local::new(problem, &set, (x, gradient), length, self.team)?;
        let (learnt, rng) = (&mut self.learnt, &mut self.rng);
        let (answer, mut report) = match model {
            AnyModel::Single(model) => inner::solve(local, model, goal, learnt, rng, self.team)?,
            AnyModel::Double(model) => inner::solve(local, model, goal, learnt, rng, self.team)?,
        };
        admission.learn(&set, &answer, &self.iterate.x, self.team)?;
        let fall = self.step_towards(problem, &set, &answer, found.objective)?;
        let measurable = report.fall > MEASURABLE * NOISE * found.objective.abs();
        self.precise |=
            report.struggled || quadratic && measurable && fall < FAITHFUL * report.fall;
        report.spent += round_cost;
        Ok(report)
    }

    /// Moves to `answer`, or as far towards it as lowers the objective. Returns by how much it fell.
    fn step_towards(
        &mut self,
        problem: &Problem,
        set: &WorkingSet,
        answer: &[f64],
        objective: f64,
    ) -> Result<f64> {
        let start = std::mem::take(&mut self.iterate.x);
        let noise = NOISE * (objective.abs() + self.iterate.loss.abs());
        for halvings in 0..HALVINGS {
            let mut trial = self.team.copy(&start)?;
            let kept = 1.0 - 0.5f64.powi(halvings);
            for (&j, &end) in set.coordinates.iter().zip(answer) {
                trial[j] = end + kept * (start[j] - end);
            }
            self.iterate.smooth.rebalance(&mut trial, problem.penalty);
            self.iterate.move_to(trial, self.team)?;
            let reached = self.iterate.objective(problem, self.team)?;
            if reached.is_finite() && reached <= objective + noise {
                let factor = DAMPING_FACTOR.powi(if halvings == 0 { -1 } else { 1 });
                self.damping = (factor * self.damping).clamp(LEAST_DAMPING, MOST_DAMPING);
                return Ok(objective - reached);
            }
        }
        self.iterate.move_to(start, self.team)?;
        Ok(0.0)
    }
}
