//! The run: epochs in `f32` while that precision suffices, and always the last in `f64`.
//!
//! Stationarity looks at one entry at a time, so where components are nearly parallel it is small
//! long before the end, and sweeps crawl. Columns in very different units do that. A *strict* run
//! therefore also asks that solving exactly for either factor would gain at most `tol` times the
//! objective, and goes on with exact epochs where sweeps cannot show that.

use super::alternation::{Alternation, Standing};
use super::data::{Data, Survey, smallest_squares};
use super::exact::Exact;
use super::panel::{Step, gains_little};
use super::residual::refined;
use super::simd::Wide;
use super::units::Units;
use super::{CANCELLATION, TILE, Terms};
use crate::certificate::Certificate;
use crate::delays::Delays;
use crate::loss::{Factorization, Loss};
use crate::progress::{Options, Outcome, Progress, Status};
use crate::team::Team;
use crate::{Result, ensure};

/// Above this rank an exact epoch costs so many others that it has to promise more.
const CHEAP_RANK: f64 = 16.0;
/// At such a rank, sweeps are the quicker way to bring stationarity to this share of the norm.
const COARSE: f64 = 1e-4;
/// Epochs between two looks at whether sweeps crawl.
const EPOCHS_PER_LOOK: u64 = 32;
/// Relaxed exact epochs that still gain are interrupted this often, to see if plain ones would stop.
const EPOCHS_PER_TRIAL: u64 = 256;
/// Sweeps crawl if the conditioning is below this over the rank, with which exact epochs get dearer.
const CRAWLING: f64 = 1e-2;
/// The error of an exactly solved row's fitted values, over the row's norm and the root of the rank.
const EXACT_ROUNDING: f64 = 32.0 * f64::EPSILON;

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
    /// The point that stationarity is relative to; without one, it is relative to the data's norm,
    /// and the run is strict. Both factors must then be nonnegative.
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

    fn exact<'a>(&'a self, data: &'a Data<f64>, team: &'a Team) -> Exact<'a> {
        Exact { loss: self.loss, data, terms: self.loss.long_first(self.terms), team }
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
    top_level: f64,
    stationarity: f64,
}

impl Relaxation {
    /// An excess of up to 0.9.
    const OF_SWEEPS: Self = Self { level: 0.0, top_level: 18.0, stationarity: f64::INFINITY };
    /// Up to 0.98: an exact step lowers the objective with any excess below 1.
    const OF_EXACT_STEPS: Self = Self { top_level: 98.0, ..Self::OF_SWEEPS };

    fn excess(&self) -> f64 {
        self.level / (self.level + 2.0)
    }

    fn observe(&mut self, stationarity: f64) {
        let slow = stationarity / self.stationarity >= self.excess().powf(0.75);
        self.level = (self.level + if slow { 1.0 } else { -0.5 }).clamp(0.0, self.top_level);
        self.stationarity = stationarity;
    }
}

/// How a stretch of epochs in one precision ends.
enum End {
    Finished(Status, Standing),
    NeedsPrecision,
    NeedsExactness,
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
    strict: bool,
    rank: usize,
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
                Some(Status::Converged) if self.strict && !self.is_solved(pair, standing)? => {
                    let out_of_epochs = End::Finished(Status::MaxEpochs, standing);
                    return Ok(if self.has_epochs() { End::NeedsExactness } else { out_of_epochs });
                }
                Some(status) => return Ok(End::Finished(status, standing)),
                None if self.strict && self.crawls(pair, standing)? => {
                    return Ok(End::NeedsExactness);
                }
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

    /// How much sooner a nearly exact fit ends at a high rank.
    fn dearness(&self) -> f64 {
        (self.rank as f64 / CHEAP_RANK).powi(2).max(1.0)
    }

    fn suits_sweeps(&self, standing: Standing) -> bool {
        self.dearness() > 1.0 && standing.stationarity > COARSE * self.survey.squares.sqrt()
    }

    fn has_epochs(&self) -> bool {
        self.epochs < self.options.max_epochs
    }

    /// Whether stationarity shows that an exact epoch would gain too little.
    fn is_solved<T: Wide>(&self, pair: &Alternation<T>, standing: Standing) -> Result<bool> {
        let loss = (standing.loss - CANCELLATION * self.survey.squares).max(0.0);
        let allowed = self.options.tol * (loss + standing.penalty);
        let squares = (standing.stationarity.powi(2), self.survey.squares);
        Ok(gains_little(squares, pair.conditioning()?, allowed))
    }

    /// Looks now and then, and before the last epoch, whose long factor is the one returned.
    fn crawls<T: Wide>(&self, pair: &Alternation<T>, standing: Standing) -> Result<bool> {
        let next = self.epochs + 1;
        let is_last = next == self.options.max_epochs && self.options.tol > 0.0;
        let is_due =
            is_last || next.is_multiple_of(EPOCHS_PER_LOOK) && !self.suits_sweeps(standing);
        Ok(is_due && pair.conditioning()? < CRAWLING / self.rank as f64)
    }

    /// Exact epochs, until the run ends or all that is left suits sweeps.
    fn finish_exactly(
        &mut self,
        exact: &Exact,
        x: &mut [f64],
        measure: impl Fn(&[f64]) -> Result<Standing>,
    ) -> Result<End> {
        let (Exact { loss, team, .. }, survey, tol) = (*exact, self.survey, self.options.tol);
        // Where the factors can fit the data exactly, no share of the objective is ever reached.
        let negligible = tol * self.dearness() * smallest_squares(loss, survey.scale, team)?;
        let floor = negligible.max(EXACT_ROUNDING.powi(2) * self.rank as f64 * survey.squares);
        (self.relaxation, self.closing) = (Relaxation::OF_EXACT_STEPS, false);
        let mut last_fall = f64::INFINITY;
        loop {
            self.epochs += 1;
            let relaxed = !self.closing && self.has_epochs();
            let excess = if relaxed { self.relaxation.excess() } else { 0.0 };
            exact.balance(x);
            let short = exact.move_short(x, excess)?;
            let fall = short.fall.max(exact.move_long(x, excess, |_| u64::MAX)?.fall);
            let mut standing = measure(x)?;
            standing.loss = refined(loss, standing.loss, survey, x, team)?;
            let objective = standing.loss + standing.penalty;
            if !(objective + standing.stationarity).is_finite() {
                return Ok(End::Overflowed);
            }
            let status = self.progress.record(self.epochs, certificate(standing, survey), x)?;
            let (goal, stationary) =
                (floor.max(tol * objective), status == Some(Status::Converged));
            match status {
                Some(status) if !stationary || fall <= goal && excess == 0.0 => {
                    return Ok(End::Finished(status, standing));
                }
                _ if !self.has_epochs() => return Ok(End::Finished(Status::MaxEpochs, standing)),
                _ if (1.0 - excess) * fall <= goal && self.suits_sweeps(standing) => {
                    (self.relaxation, self.strict) = (Relaxation::OF_SWEEPS, false);
                    self.epochs += 1;
                    self.closing = !self.has_epochs();
                    return Ok(End::NeedsPrecision);
                }
                _ => (),
            }
            // Only a plain epoch can end the run. Such epochs are tried once relaxed ones gain little,
            // and go on while they mend the overshoot.
            let is_due = if relaxed {
                self.relaxation.observe(fall.max(0.0).sqrt());
                (1.0 - excess) * fall <= goal || self.epochs.is_multiple_of(EPOCHS_PER_TRIAL)
            } else {
                2.0 * fall < last_fall
            };
            self.closing = stationary && is_due;
            last_fall = if relaxed { f64::INFINITY } else { fall };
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
    // The objective enters through the strict rule, which is on the gain and not on stationarity.
    let options = Options { relative_to_objective: false, ..options };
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
        relaxation: Relaxation::OF_SWEEPS,
        sweeps: loss.lengths().map(|len| sweeps(survey.nonzeros, len * loss.rank())),
        noise: f64::from(f32::EPSILON) * roundings * norm,
        epochs: 0,
        closing: false,
        strict: request.reference.is_none(),
        rank: loss.rank(),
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
    if matches!(end, End::Overflowed) {
        end = End::NeedsPrecision;
    }
    loop {
        end = match (&end, &mut x) {
            (End::NeedsPrecision, x) => {
                let (mut pair, units) =
                    request.at(x.take().as_deref().unwrap_or(start), &wide, team)?;
                let end = run.stretch(&mut pair, &units)?;
                *x = Some(units.point(&pair.factors)?);
                end
            }
            (End::NeedsExactness, Some(x)) => {
                run.finish_exactly(&request.exact(&wide, team), x, measure)?
            }
            _ => break,
        };
    }
    let x = x.filter(|_| matches!(end, End::Finished(..)));
    let (status, mut standing) = match end {
        End::Finished(status, standing) => (status, standing),
        _ => (Status::Diverged, measure(start)?),
    };

    let x = x.unwrap_or_else(|| start.to_vec());
    standing.loss = refined(loss, standing.loss, survey, &x, team)?;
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
    // Sweeps get about the time that solving exactly would take. That is then the last round.
    let affordable = 4 + request.loss.rank() as u64 / 2;
    let solves_exactly = options.max_epochs > 1;
    let rounds = affordable.min(options.max_epochs - u64::from(solves_exactly));
    let unsettled = pair.settle_long(options.tol, rounds)?;
    let mut x = units.point(&pair.factors)?;
    drop(pair);
    let mut count = unsettled.iter().map(|bits| bits.count_ones() as usize).sum();
    if count > 0 && solves_exactly {
        count =
            request.exact(&data, team).move_long(&mut x, 0.0, |tile| unsettled[tile])?.unsettled;
    }
    Ok((x, count))
}
