//! The run: epochs in `f32` while that precision suffices, and always the last in `f64`.

use super::alternation::{Alternation, Standing};
use super::data::{Data, Survey};
use super::panel::Step;
use super::simd::Wide;
use super::units::Units;
use super::{TILE, Terms};
use crate::certificate::Certificate;
use crate::delays::Delays;
use crate::loss::{Factorization, Loss};
use crate::progress::{Options, Outcome, Progress, Status};
use crate::team::Team;
use crate::{Result, ensure};

pub struct Request<'a> {
    pub loss: &'a Factorization<'a>,
    /// Of `W`, and of `H`.
    pub terms: [Terms; 2],
    /// Whether the data may have negative entries.
    pub signed: bool,
    /// Whether memory allows a copy of dense data in `f32`.
    pub room: bool,
    /// A feasible point.
    pub start: &'a [f64],
    /// The point that stationarity is relative to; without one, it is relative to the data's norm.
    pub reference: Option<&'a [f64]>,
}

impl Request<'_> {
    fn check(&self) -> Result<()> {
        let fits = |x: &[f64]| x.len() == self.loss.dim();
        ensure!(
            fits(self.start) && self.reference.is_none_or(fits),
            "x does not hold both factors"
        );
        Ok(())
    }

    fn at<'a, T: Wide>(
        &'a self,
        x: &[f64],
        data: &'a Data<T>,
        team: &'a Team,
    ) -> Result<(Alternation<'a, T>, Units<'a>)> {
        let units = Units::new(self.loss, data.survey.scale, x);
        let terms = units.terms(self.loss.long_first(self.terms));
        Ok((Alternation::new(data, units.panels(x)?, terms, team)?, units))
    }
}

/// How far past each half's minimiser to go, as in successive over-relaxation.
///
/// Beyond its best value the error shrinks by exactly `excess` in an epoch, and below it by less;
/// so the excess grows only while the observed ratio is clearly the larger.
struct Relaxation {
    level: f64,
    stationarity: f64,
}

impl Relaxation {
    /// Where the excess is 0.9.
    const TOP_LEVEL: f64 = 18.0;

    fn excess(&self) -> f64 {
        self.level / (self.level + 2.0)
    }

    fn observe(&mut self, stationarity: f64) {
        let slow = stationarity / self.stationarity >= self.excess().powf(0.75);
        self.level = (self.level + if slow { 1.0 } else { -0.5 }).clamp(0.0, Self::TOP_LEVEL);
        self.stationarity = stationarity;
    }
}

/// How a stretch of epochs in one precision ends.
enum End {
    Finished(Status, Standing),
    NeedsPrecision,
    Overflowed,
}

struct Run<'a> {
    options: Options<'a>,
    progress: Progress<'a>,
    relaxation: Relaxation,
    survey: Survey,
    /// For the long factor and the short one.
    sweeps: [usize; 2],
    /// The stationarity that rounding in `f32` could account for.
    noise: f64,
    /// Updates of the short factor so far. One of the long factor precedes and follows each.
    epochs: u64,
    /// Whether this epoch is expected to be the last, so that overshooting would not be repaid.
    closing: bool,
}

fn certificate(standing: Standing, Survey { scale, .. }: Survey) -> Certificate {
    let objective = (standing.loss + standing.penalty) / scale / scale;
    Certificate { objective, gap: None, stationarity: standing.stationarity / scale }
}

impl Run<'_> {
    fn step(&self, side: usize) -> Step {
        let excess = if self.closing { 0.0 } else { self.relaxation.excess() };
        Step::Relax { excess, sweeps: self.sweeps[side], rescale: self.epochs == 0 }
    }

    fn stretch<T: Wide>(&mut self, pair: &mut Alternation<T>, units: &Units) -> Result<End> {
        let rough = T::EPSILON > f64::EPSILON;
        loop {
            let standing = pair.advance(self.step(0))?;
            if !(standing.loss + standing.penalty + standing.stationarity).is_finite() {
                return Ok(End::Overflowed);
            }
            let mut status = None;
            if self.epochs > 0 {
                let x = self.options.observer.map(|_| units.point(&pair.factors)).transpose()?;
                let found = certificate(standing, self.survey);
                status = self.progress.record(self.epochs, found, &x.unwrap_or_default())?;
            }
            match status {
                Some(Status::Converged) if rough => (),
                Some(status) => return Ok(End::Finished(status, standing)),
                None => (),
            }
            self.epochs += 1;
            self.closing = status.is_some() || self.epochs >= self.options.max_epochs;
            pair.move_short(self.step(1))?;
            self.relaxation.observe(standing.stationarity);
            if rough && (self.closing || standing.stationarity <= self.noise) {
                return Ok(End::NeedsPrecision);
            }
        }
    }
}

/// Sweeps for each product: more where the product costs more (Gillis and Glineur).
fn sweeps(nonzeros: usize, entries_of_factor: usize) -> usize {
    ((nonzeros as f64 / entries_of_factor as f64).sqrt() as usize).clamp(3, 10)
}

/// The outcome, and the loss there without the penalty.
pub fn solve(request: &Request, options: Options, team: &Team) -> Result<(Outcome, f64)> {
    request.check()?;
    let Request { loss, start, .. } = *request;
    let narrow = Data::narrowed(loss.matrix(), request.signed, request.room, team)?;
    let survey = narrow.survey;
    let wide = Data::<f64>::borrowed(loss.matrix(), survey);
    let measure = |x: &[f64]| request.at(x, &wide, team)?.0.advance(Step::Hold);

    let at_reference = request.reference.map(measure).transpose()?;
    let norm = survey.squares.sqrt();
    let at_zero = Standing { loss: 0.5 * survey.squares, penalty: 0.0, stationarity: norm };
    let [long, _] = loss.lengths();
    let summands = if loss.matrix().is_sparse() { long } else { long / TILE };
    let roundings = (loss.rank() as f64).sqrt() * (16.0 + (summands as f64).sqrt() / 2.0);
    let mut run = Run {
        progress: Progress::new(options, certificate(at_reference.unwrap_or(at_zero), survey)),
        relaxation: Relaxation { level: 0.0, stationarity: f64::INFINITY },
        sweeps: loss.lengths().map(|len| sweeps(survey.nonzeros, len * loss.rank())),
        noise: f64::from(f32::EPSILON) * roundings * norm,
        epochs: 0,
        closing: false,
        options,
        survey,
    };

    let (mut end, mut x) = (End::NeedsPrecision, None);
    if at_reference.is_some() || options.max_epochs == 0 {
        let known = at_reference.filter(|_| request.reference == Some(start));
        let standing = known.map_or_else(|| measure(start), Ok)?;
        if let Some(status) = run.progress.record(0, certificate(standing, survey), start)? {
            end = End::Finished(status, standing);
        }
    }
    if matches!(end, End::NeedsPrecision) {
        let (mut pair, units) = request.at(start, &narrow, team)?;
        end = run.stretch(&mut pair, &units)?;
        x = (!matches!(end, End::Overflowed)).then(|| units.point(&pair.factors)).transpose()?;
        if let (End::Finished(_, standing), Some(x)) = (&mut end, &x) {
            *standing = measure(x)?;
        }
    }
    drop(narrow);
    if !matches!(end, End::Finished(..)) {
        let (mut pair, units) = request.at(x.take().as_deref().unwrap_or(start), &wide, team)?;
        end = run.stretch(&mut pair, &units)?;
        x = (!matches!(end, End::Overflowed)).then(|| units.point(&pair.factors)).transpose()?;
    }
    let (status, mut standing) = match end {
        End::Finished(status, standing) => (status, standing),
        _ => (Status::Diverged, measure(start)?),
    };

    let x = x.unwrap_or_else(|| start.to_vec());
    standing.loss = loss.refined(standing.loss, survey.squares, survey.scale, &x, team)?;
    // Each update sees the whole of the other factor as it is.
    let mut delays = Delays::default();
    delays.record(0, run.epochs.max(1) * 2 * loss.rank() as u64);
    let value = standing.loss / survey.scale / survey.scale;
    Ok((run.progress.finish(status, x, certificate(standing, survey), delays), value))
}

/// The start with its long factor solved for, and the number of rows that did not reach `tol`.
pub fn project(request: &Request, options: Options, team: &Team) -> Result<(Vec<f64>, usize)> {
    request.check()?;
    let matrix = request.loss.matrix();
    let data = Data::<f64>::borrowed(matrix, Survey::new(matrix, request.signed, team)?);
    let (mut pair, units) = request.at(request.start, &data, team)?;
    let found = pair.move_long(Step::Settle { tol: options.tol, rounds: options.max_epochs })?;
    Ok((units.point(&pair.factors)?, found.unsettled))
}
