//! The loop around an executor: an epoch, a certificate, perhaps a new step, and again.

use super::momentum::Momentum;
use super::stall::Stall;
use super::{Context, Rule, Scale};
use crate::certificate::Certificate;
use crate::constraint;
use crate::delays::Delays;
use crate::executor::{Executor, Tally};
use crate::memory::zeroed;
use crate::param::Param;
use crate::problem::Problem;
use crate::progress::{Options, Outcome, Progress, Status};
use crate::{Error, Result};

/// Epochs after which the maintained image is recomputed, which removes its rounding.
const REFRESH: u64 = 16;
/// How far outside a constraint rounding may have left the caller's start.
const NEARLY_FEASIBLE: f64 = 1e-12;
/// A run above its starting objective has diverged once stationarity has grown by the first
/// factor, or by the second at its last epoch or once its step has been halved.
const GROWTH: (f64, f64) = (1e10, 1e3);
const SHORTEST_SAFEGUARDED_STEP: f64 = 1e-6;

/// The step for the delays measured so far.
pub type Retune<'a> = &'a (dyn Fn(&Delays) -> Result<f64> + Sync);

pub struct Settings<'a> {
    pub step: f64,
    pub retune: Option<Retune<'a>>,
    /// Whether epochs are extrapolated, and one that raised the objective is undone: it is tried
    /// again without extrapolation, and then with half the step.
    pub safeguarded: bool,
    /// How often a run that diverges or stalls may go on from its best point, with half the step.
    pub most_halvings: i32,
    /// The inverse of the step that stationarity is measured with; by default the blocks' scale.
    pub gauge: Option<f64>,
    pub default_start: &'a [f64],
    pub start: Option<&'a [f64]>,
}

pub struct Finished {
    pub outcome: Outcome,
    pub step: f64,
    pub halvings: i32,
    pub dropped: u64,
}

pub fn solve(
    problem: Problem,
    rule: &dyn Rule,
    executor: &mut dyn Executor,
    settings: Settings,
    options: Options,
) -> Result<Finished> {
    let (context, mut step) = (rule.context(), settings.step);
    let Context { model, team, .. } = context;
    let projected = |start: &[f64]| {
        problem.check_point(start)?;
        let mut x = start.to_vec();
        problem.prox(&mut x, 0.0);
        team.check().map(|()| x)
    };
    let mut view =
        model.view(projected(settings.start.unwrap_or(settings.default_start))?, team)?;
    if let Some(fault) = infeasibility(context, &view.x)? {
        let start = if settings.start.is_some() { "x0" } else { "the default starting point" };
        return Err(Error::Invalid(format!("{start} is infeasible: {fault}; give a feasible x0")));
    }
    let measured = context.calibrate(&mut view)?;
    let judge = Judge { problem, context, gauge: settings.gauge, measured };
    let first = judge.certify(&view.x, step)?;
    if !is_finite(&first) {
        let fault = "the objective or its gradient is not finite at the starting point";
        return Err(Error::Invalid(format!("{fault}; give another x0")));
    }
    let mut reference = first;
    if settings.start.is_some() {
        let default = projected(settings.default_start)?;
        if infeasibility(context, &default)?.is_none() {
            reference = Some(judge.certify(&default, step)?).filter(is_finite).unwrap_or(first);
        }
    }

    let (mut progress, mut tally) = (Progress::new(options, reference), Tally::default());
    let (mut best, mut found, mut epochs) = ((view.x.clone(), first), first, 0);
    let (mut next_retune, mut largest_delay) = (1, 0);
    let mut momentum = Momentum::default();
    let (mut stall, mut halvings) = (Stall::new(&reference, context.blocks.count()), 0);
    let mut scale_at_best = context.scale.saved();
    let status = loop {
        let ending = progress.record(epochs, found, &view.x)?;
        let is_strict = ending == Some(Status::MaxEpochs) || halvings > 0;
        let growth = if is_strict { GROWTH.1 } else { GROWTH.0 };
        let limit = growth * first.stationarity.max(reference.stationarity);
        let has_grown = found.objective > first.objective && found.stationarity > limit;
        let ending = match ending {
            None | Some(Status::MaxEpochs) if has_grown && limit > 0.0 => Some(Status::Diverged),
            ending => ending,
        };
        let shorten = halvings < settings.most_halvings
            && epochs < options.max_epochs
            && match ending {
                // An objective that overflows on its way down has no minimum, whatever the step.
                Some(Status::Diverged) => {
                    found.objective != f64::NEG_INFINITY && best.1.stationarity <= limit
                }
                None => epochs > 0 && stall.after(&found, &tally.delays),
                Some(_) => false,
            };
        if shorten {
            (step, halvings) = (0.5 * step, halvings + 1);
            view = model.view(best.0.clone(), team)?;
            context.scale.restore(&scale_at_best);
            executor.restart(&mut view, step)?;
            stall.restart();
        } else if let Some(status) = ending {
            break status;
        } else if settings.safeguarded && options.tol > 0.0 && step < SHORTEST_SAFEGUARDED_STEP {
            break Status::Stopped;
        }
        if let Some(retune) = settings.retune {
            let largest = tally.delays.iter().last().map_or(0, |(delay, _)| delay);
            // The measured law settles, so it is asked about less and less often.
            if epochs >= next_retune || largest > largest_delay {
                step = retune(&tally.delays)? * 0.5_f64.powi(halvings);
                (next_retune, largest_delay) = (epochs + 1 + epochs / 8, largest);
            }
        }

        if settings.safeguarded
            && let Some(ahead) = momentum.ahead_of(&view.x, problem, context)?
        {
            view = model.view(ahead, team)?;
        }
        executor.epoch(&mut view, step, &mut tally)?;
        epochs += 1;
        found = judge.certify(&view.x, step)?;
        let rounding = if settings.safeguarded { 1e-13 * best.1.objective.abs() } else { 0.0 };
        if is_finite(&found) && found.objective <= best.1.objective + rounding {
            best.0.copy_from_slice(&view.x);
            (best.1, scale_at_best) = (found, context.scale.saved());
            if settings.safeguarded {
                step = settings.step.min(1.25 * step);
                momentum.keep(&view.x);
            }
        } else if settings.safeguarded && found.objective != f64::NEG_INFINITY {
            (view, found) = (model.view(best.0.clone(), team)?, best.1);
            if !momentum.undo() && step >= SHORTEST_SAFEGUARDED_STEP {
                step *= 0.5;
            }
        }
        if epochs % REFRESH == 0 {
            view = model.view(view.x, team)?;
        }
    };
    let is_unstable = status == Status::Diverged || (status == Status::MaxEpochs && halvings > 0);
    let (x, of_x) = if is_unstable { best } else { (view.x, found) };
    let outcome = progress.finish(status, x, of_x, tally.delays);
    Ok(Finished { outcome, step, halvings, dropped: tally.dropped })
}

fn is_finite(certificate: &Certificate) -> bool {
    certificate.objective.is_finite() && certificate.stationarity.is_finite()
}

/// At most four significant digits, with an exponent only if the number is tiny or huge.
fn four_digits(value: f64) -> String {
    let rounded: f64 = format!("{value:.3e}").parse().unwrap_or(value);
    if (1e-4..1e6).contains(&rounded.abs()) { rounded.to_string() } else { format!("{rounded:e}") }
}

fn infeasibility(context: &Context, x: &[f64]) -> Result<Option<String>> {
    let (constraints, mut scratch) = (context.subproblem.constraints, Vec::new());
    for block in context.blocks.iter().take_while(|_| !constraints.is_empty()) {
        let values = context.blocks.read(block.index, x, &mut scratch);
        if let Some((name, value)) =
            constraint::violated(constraints, block, values, NEARLY_FEASIBLE)?
        {
            let by = four_digits(value);
            return Ok(Some(format!("block {} violates {name} by {by}", block.index)));
        }
    }
    Ok(None)
}

/// Certifies points. Stationarity is the length of the proximal gradient, `gauge · ‖x - x⁺‖` for a
/// step of `1 / gauge`: (7) of Cannelli et al. if the gauge is 1.
struct Judge<'a> {
    problem: Problem<'a>,
    context: &'a Context<'a>,
    gauge: Option<f64>,
    measured: Option<f64>,
}

impl Judge<'_> {
    fn certify(&self, x: &[f64], step: f64) -> Result<Certificate> {
        let Context { blocks, subproblem, scale, team, .. } = self.context;
        let gauge = |block| {
            let own = self.context.own_lipschitz(block, x);
            let used = own.unwrap_or_else(|| self.context.last_lipschitz(block));
            let gauge = own.or(self.gauge).or(self.measured).unwrap_or(used);
            // A longer step than the method's may jump to another local minimum.
            if subproblem.is_convex() { gauge } else { gauge.max(used / step) }
        };
        let structured = self.context.model.work().is_some();
        if structured && subproblem.is_plain() && matches!(scale, Scale::Fixed(_)) {
            let gauge = gauge(blocks.get(0));
            let found = self.problem.certify(x, Param::Shared(gauge), team)?;
            return Ok(Certificate { stationarity: found.stationarity * gauge.sqrt(), ..found });
        }
        let mut gradient = zeroed(x.len())?;
        let loss = self.problem.loss.evaluate(x, Some(&mut gradient), team)?;
        let (mut squares, [mut base, mut slope, mut next]) = (0.0, [const { Vec::new() }; 3]);
        for block in blocks.iter() {
            if !subproblem.is_cheap() {
                team.check()?;
            }
            let gauge = gauge(block);
            block.gather(x, &mut base);
            block.gather(&gradient, &mut slope);
            next.clone_from(&base);
            subproblem.step(block, &base, &slope, 1.0 / gauge, &mut next)?;
            squares +=
                base.iter().zip(&next).map(|(x, next)| (gauge * (x - next)).powi(2)).sum::<f64>();
        }
        let objective = loss + self.problem.penalty_value(x, team)?;
        team.check()?;
        Ok(Certificate { objective, gap: None, stationarity: squares.sqrt() })
    }
}
