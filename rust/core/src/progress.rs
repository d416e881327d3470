//! When to stop, and the record of a run. Every method is driven by this.

use crate::Result;
use crate::certificate::Certificate;
use crate::delays::Delays;
use std::time::Instant;

const ROUNDING: f64 = 32.0 * f64::EPSILON;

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
    /// Whether `tol` multiplies the objective at the default start, and not the gap there.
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
    started: Instant,
    history: Vec<Record>,
}

impl<'a> Progress<'a> {
    /// `reference` is of the default starting point, so that a warm start does not tighten `tol`.
    pub fn new(options: Options<'a>, reference: Certificate) -> Self {
        Self { options, reference, started: Instant::now(), history: Vec::new() }
    }

    /// The value of [`Certificate::measure`] at which the run has converged.
    pub fn target(&self) -> f64 {
        let size = self.reference.objective.abs();
        let floor = ROUNDING * if self.reference.gap.is_some() { size } else { size.sqrt() };
        // A default start that is optimal but for rounding cannot be improved by a factor of `tol`.
        let floor = if self.reference.measure() <= floor { floor } else { 0.0 };
        floor.max(self.options.tol * self.scale())
    }

    fn scale(&self) -> f64 {
        match self.reference.gap {
            Some(_) if self.options.relative_to_objective => self.reference.objective.abs(),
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
        let goal = if found.gap.is_some() { self.target() } else { self.options.tol };
        let stop = self.options.observer.map(|observe| observe(&record, x, goal)).transpose()?;
        let close = found.measure() <= self.target() && self.target().is_finite();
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
