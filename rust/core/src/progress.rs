//! When to stop, and the record of a run. Every method is driven by this.

use crate::Result;
use crate::certificate::Certificate;
use crate::delays::Delays;
use std::time::Instant;

const ROUNDING: f64 = 32.0 * f64::EPSILON;
/// The share of the default start's measure below which a run that has stalled has converged.
const FLOOR: f64 = 32.0 * ROUNDING;
/// The share of the default start's objective that counts as zero: its residuals are rounding.
const LEAST_HEIGHT: f64 = f64::EPSILON * f64::EPSILON;
/// The same without a gap. Stationarity cannot show a bound on the way to an optimum at zero, so
/// there it has only to fall by four more digits.
const LEAST_HEIGHT_WITHOUT_GAP: f64 = 1e-8;

#[derive(Clone, Copy, PartialEq, Debug)]
pub enum Status {
    Converged,
    MaxEpochs,
    Diverged,
    /// By the observer, or because rounding allows no further progress.
    Stopped,
}

impl Status {
    pub fn name(self) -> &'static str {
        match self {
            Self::Converged => "converged",
            Self::MaxEpochs => "max_epochs",
            Self::Diverged => "diverged",
            Self::Stopped => "stopped",
        }
    }
}

/// A certificate whose stationarity is relative to that of the default starting point.
#[derive(Clone, Copy, Debug)]
pub struct Record {
    pub epochs: u64,
    pub seconds: f64,
    pub certificate: Certificate,
}

/// Sees each record with its point and the gap or stationarity aimed at; `true` stops the run.
pub type Observer<'a> = &'a (dyn Fn(&Record, &[f64], f64) -> Result<bool> + Sync);

#[derive(Clone, Copy)]
pub struct Options<'a> {
    /// 0 runs all of `max_epochs`.
    pub tol: f64,
    /// Whether `tol` multiplies the present objective, and not the gap at the default start.
    /// Without a gap, the stationarity aimed at then shrinks with the objective's root.
    pub relative_to_objective: bool,
    pub max_epochs: u64,
    pub seed: u64,
    pub observer: Option<Observer<'a>>,
}

pub struct Outcome {
    pub x: Vec<f64>,
    /// Of `x`; its stationarity is relative, as in a [`Record`].
    pub certificate: Certificate,
    pub status: Status,
    pub epochs: u64,
    pub delays: Delays,
    pub history: Vec<Record>,
}

pub struct Progress<'a> {
    options: Options<'a>,
    reference: Certificate,
    is_dual: bool,
    started: Instant,
    history: Vec<Record>,
}

impl<'a> Progress<'a> {
    /// `reference` is of the default starting point, so that a warm start does not tighten `tol`.
    pub fn new(options: Options<'a>, reference: Certificate) -> Self {
        Self { options, reference, is_dual: false, started: Instant::now(), history: Vec::new() }
    }

    /// Says whether the objective is minus a dual's, so that the primal's is the gap less it.
    pub fn of_dual(self, is_dual: bool) -> Self {
        Self { is_dual, ..self }
    }

    /// The size of the objective that the user asked to minimise.
    pub fn height(&self, found: &Certificate) -> f64 {
        if self.is_dual { found.measure() - found.objective } else { found.objective.abs() }
    }

    /// The value of [`Certificate::measure`] at which a run at `found` has converged.
    pub fn target(&self, found: &Certificate) -> f64 {
        let size = self.reference.objective.abs();
        let floor = ROUNDING * if self.reference.gap.is_some() { size } else { size.sqrt() };
        // A default start that is optimal but for rounding cannot be improved by a factor of `tol`.
        let floor = if self.reference.measure() <= floor { floor } else { 0.0 };
        let share = match (self.height(found) / self.height(&self.reference), found.gap) {
            (share, _) if share.is_nan() || !self.options.relative_to_objective => 1.0,
            (share, Some(_)) => share.clamp(LEAST_HEIGHT, 1.0),
            (share, None) => share.clamp(LEAST_HEIGHT_WITHOUT_GAP, 1.0).sqrt(),
        };
        floor.max(self.options.tol * share * self.scale())
    }

    /// How a run ends that can get no further than `found`.
    pub fn stalled(&self, found: &Certificate) -> Status {
        let floor = self.options.tol.min(FLOOR) * self.scale();
        if found.measure() <= floor && floor.is_normal() {
            Status::Converged
        } else {
            Status::Stopped
        }
    }

    fn scale(&self) -> f64 {
        match self.reference.gap {
            Some(_) if self.options.relative_to_objective => self.height(&self.reference),
            _ => self.reference.measure(),
        }
    }

    fn relative(&self, mut certificate: Certificate) -> Certificate {
        let rounding = ROUNDING * self.reference.objective.abs().sqrt();
        if self.reference.stationarity > rounding {
            certificate.stationarity /= self.reference.stationarity;
        } else if rounding > 0.0 {
            // The default start is itself stationary, so the objective has to set the scale.
            certificate.stationarity *= ROUNDING / rounding;
        }
        certificate
    }

    /// Notes the state after `epochs`, and says how the run ends if it ends here.
    pub fn record(&mut self, epochs: u64, found: Certificate, x: &[f64]) -> Result<Option<Status>> {
        // Where the default start is already optimal, a given start has to set the scale.
        if self.history.is_empty() && self.scale() == 0.0 {
            self.reference = found;
        }
        let seconds = self.started.elapsed().as_secs_f64();
        let record = Record { epochs, seconds, certificate: self.relative(found) };
        // Thinning the past keeps a long run's history small.
        if self.history.len() >= 100_000 {
            self.history = self.history.iter().copied().step_by(2).collect();
        }
        self.history.push(record);
        if !found.objective.is_finite() || !found.stationarity.is_finite() {
            return Ok(Some(Status::Diverged));
        }
        let target = self.target(&found);
        let goal = if found.gap.is_some() { target } else { self.options.tol };
        let stop = self.options.observer.map(|observe| observe(&record, x, goal)).transpose()?;
        let close = found.measure() <= target && target.is_finite();
        Ok(if self.options.tol > 0.0 && close {
            Some(Status::Converged)
        } else if stop == Some(true) {
            Some(Status::Stopped)
        } else {
            (epochs >= self.options.max_epochs).then_some(Status::MaxEpochs)
        })
    }

    /// `of_x` certifies `x`, which after a divergence is not the last point recorded.
    pub fn finish(self, status: Status, x: Vec<f64>, of_x: Certificate, delays: Delays) -> Outcome {
        let epochs = self.history.last().map_or(0, |record| record.epochs);
        let certificate = self.relative(of_x);
        Outcome { x, certificate, status, epochs, delays, history: self.history }
    }
}
