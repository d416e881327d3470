//! The inertial stochastic subgradient method of Xu, Xu, Yan and Chen.
//!
//! It minimises `F + r`, for convex `r`, by their update (1.2),
//! `x⁺ = prox(x - α g + β (x - x⁻))`, where `g` is a minibatch subgradient at an earlier iterate.

mod bundle;
pub mod executor;
mod moreau;
pub mod samples;
mod update;

pub use bundle::Bundle;
pub use moreau::Moreau;
pub use update::{Step, Update};

use crate::certificate::Certificate;
use crate::param::Param;
use crate::problem::Problem;
use crate::progress::{Options, Outcome, Progress, Status};
use crate::team::{Team, pieces};
use crate::{Result, Rng, ensure};
use executor::Executor;
use rand::RngExt;
use std::ops::Range;

/// The most updates whose steps are asked for at once.
const ROUND: usize = 1 << 16;
/// A run whose objective has risen by this many times its scale has blown up.
const BLOW_UP: f64 = 1e6;
/// Epochs of the run that pay for one trial point of a [`Bundle`].
const EPOCHS_PER_TRIAL: u64 = 10;

/// Gives the steps of a range of updates, which are counted from 0.
pub type Schedule<'a> = &'a (dyn Fn(Range<u64>) -> Result<Vec<Step>> + Sync);

pub struct Plan<'a> {
    pub schedule: Schedule<'a>,
    pub updates_per_epoch: usize,
    /// Epochs between two checks, each of which is a pass over the data.
    pub check_every: u64,
    /// Whether the answer is the iterate drawn by (3.14), and not the last.
    pub drawn: bool,
    /// The default starting point, if the run starts elsewhere.
    pub reference: Option<&'a [f64]>,
}

/// How stationarity is measured.
pub enum Measure<'a> {
    /// By a proximal gradient step of the inverse of this curvature; with a gap where one exists.
    Smooth(f64),
    Moreau(Moreau<'a>),
    Bundle(Bundle),
}

impl Measure<'_> {
    fn certify(
        &mut self,
        problem: Problem,
        x: &[f64],
        trials: u64,
        team: &Team,
    ) -> Result<Certificate> {
        match self {
            Self::Smooth(curvature) => problem.certify(x, Param::Shared(*curvature), team),
            Self::Moreau(moreau) => moreau.certify(problem, x, team),
            Self::Bundle(bundle) => bundle.certify(problem, x, trials, team),
        }
    }

    /// A size of the objective that does not vanish at a solution, where one is known.
    fn scale(&self) -> f64 {
        match self {
            Self::Smooth(_) | Self::Bundle(_) => 0.0,
            Self::Moreau(moreau) => moreau.loss_at_zero(),
        }
    }
}

/// (3.14) as the run goes: each iterate replaces the one kept with its share of the steps so far.
struct Draw {
    rng: Rng,
    total: f64,
    kept: Vec<f64>,
}

impl Draw {
    /// The last of these steps whose iterate replaces the one kept.
    fn among(&mut self, steps: &[Step]) -> Option<usize> {
        let mut chosen = None;
        for (k, step) in steps.iter().enumerate() {
            self.total += step.alpha;
            if self.rng.random::<f64>() * self.total < step.alpha {
                chosen = Some(k);
            }
        }
        chosen
    }
}

/// Runs one epoch, and says whether the subgradients stayed finite.
fn run_epoch(
    executor: &mut dyn Executor,
    plan: &Plan,
    epoch: u64,
    draw: &mut Option<Draw>,
    team: &Team,
) -> Result<bool> {
    let first = epoch * plan.updates_per_epoch as u64;
    for round in pieces(plan.updates_per_epoch, ROUND) {
        let steps = (plan.schedule)(first + round.start as u64..first + round.end as u64)?;
        let mut rest = &steps[..];
        if let Some(draw) = draw
            && let Some(chosen) = draw.among(&steps)
        {
            if !executor.advance(&steps[..chosen], team)? {
                return Ok(false);
            }
            executor.copy_iterate(&mut draw.kept);
            rest = &steps[chosen..];
        }
        if !executor.advance(rest, team)? {
            return Ok(false);
        }
    }
    Ok(true)
}

/// Runs `executor` from its current iterate.
pub fn solve(
    problem: Problem,
    executor: &mut dyn Executor,
    mut measure: Measure,
    plan: &Plan,
    options: Options,
    team: &Team,
) -> Result<Outcome> {
    let mut x = crate::memory::zeroed(problem.loss.dim())?;
    executor.copy_iterate(&mut x);
    // The start sets the scale of `tol` and the end is reported, so both are measured with care.
    let thorough = (options.max_epochs / EPOCHS_PER_TRIAL).clamp(4, 100);
    let reference =
        plan.reference.map(|x| measure.certify(problem, x, thorough, team)).transpose()?;
    let mut found = measure.certify(problem, &x, thorough, team)?;
    let finite = found.objective.is_finite() && found.stationarity.is_finite();
    ensure!(finite, "the objective or its gradient is not finite at the starting point");
    let reference = reference.unwrap_or(found);
    let size = |of: Certificate| of.objective.abs() + of.stationarity.powi(2);
    let ceiling = BLOW_UP * (size(found) + size(reference) + measure.scale());

    let mut progress = Progress::new(options, reference);
    let mut best = (x.clone(), found);
    let rng = executor::stream(options.seed, executor::DRAW_STREAM);
    let mut draw = plan.drawn.then(|| Draw { rng, total: 0.0, kept: x.clone() });
    let mut status = progress.record(0, found, &x)?;
    let (mut epoch, mut checked) = (0, 0);
    while status.is_none() {
        let finite = run_epoch(executor, plan, epoch, &mut draw, team)?;
        epoch += 1;
        if finite && epoch % plan.check_every != 0 && epoch < options.max_epochs {
            continue;
        }
        executor.copy_iterate(&mut x);
        let earned = epoch / EPOCHS_PER_TRIAL - checked / EPOCHS_PER_TRIAL;
        let trials = if epoch < options.max_epochs { earned } else { thorough };
        checked = epoch;
        found = match finite && x.iter().all(|x| x.is_finite()) {
            true => measure.certify(problem, &x, trials, team)?,
            false => Certificate { objective: f64::INFINITY, gap: None, stationarity: f64::NAN },
        };
        status = progress.record(epoch, found, &x)?;
        if found.objective > ceiling {
            status = Some(Status::Diverged);
        } else if status != Some(Status::Diverged) && found.objective < best.1.objective {
            best.0.copy_from_slice(&x);
            best.1 = found;
        }
    }
    let status = status.expect("the loop ends on a status");
    match (status, draw) {
        (Status::Diverged, _) => (x, found) = best,
        // A converged run returns the point that met the tolerance.
        (Status::Converged, _) | (_, None) => {}
        (_, Some(draw)) => {
            x = draw.kept;
            found = measure.certify(problem, &x, thorough, team)?;
        }
    }
    Ok(progress.finish(status, x, found, executor.tally().delays))
}
