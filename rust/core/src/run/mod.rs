//! The one loop. Every method, over MPI too, is a [`Method`] that [`drive`] runs.

mod divergence;
mod progress;
mod stall;
mod target;
#[cfg(test)]
mod tests;

pub use divergence::Divergence;
pub use progress::{Progress, Record};
pub use stall::{NOISE, Patience};

use crate::Result;
use crate::certificate::Certificate;
use crate::delays::Delays;
use std::borrow::Cow;

pub trait Method {
    fn start(&mut self) -> Result<Start>;

    /// Moves on, and returns the epochs that this took.
    fn step(&mut self, progress: &Progress) -> Result<u64>;

    /// Of the present point. `None` if the last step came to nothing: the run then ends as it
    /// stood before that step.
    fn certify(&mut self, progress: &Progress) -> Result<Option<Certificate>>;

    /// The point that was certified last.
    fn point(&self) -> Result<Cow<'_, [f64]>>;

    /// How stalling and divergence show in this method. It is asked after each certificate.
    fn limits(&self, _progress: &Progress) -> Limits {
        Limits::default()
    }

    /// Hears how the run would end here, and has the last word: a method may go on past `tol`, or
    /// recover from a divergence. Only `max_epochs` cannot be overruled.
    fn review(&mut self, verdict: Option<Status>, _progress: &Progress) -> Result<Option<Status>> {
        Ok(verdict)
    }

    fn answer(&mut self, status: Status, progress: &Progress) -> Result<Answer>;
}

pub fn drive(method: &mut dyn Method, options: Options) -> Result<Outcome> {
    let start = method.start()?;
    let mut progress = Progress::new(options, start);
    if !start.is_certified {
        progress.count(method.step(&progress)?);
    }
    let status = loop {
        let Some(found) = method.certify(&progress)? else { break progress.cut_short() };
        let verdict = progress.judge(found, method)?;
        let reviewed = method.review(verdict, &progress)?;
        if let Some(status) = progress.conclude(reviewed) {
            break status;
        }
        progress.count(method.step(&progress)?);
    };
    let answer = method.answer(status, &progress)?;
    Ok(progress.finish(status, answer))
}

#[derive(Clone, Copy)]
pub struct Start {
    /// Of the default starting point, so that a warm start does not tighten `tol`.
    pub reference: Certificate,
    /// Whether the objective is minus a dual's, so that the primal's is the gap less it.
    pub is_dual: bool,
    /// False spares the starting point its certificate, and its place in the history.
    pub is_certified: bool,
}

impl Start {
    pub fn new(reference: Certificate) -> Self {
        Self { reference, is_dual: false, is_certified: true }
    }
}

/// By default a run never stalls, and diverges only by overflow.
#[derive(Clone, Copy, Default)]
pub struct Limits {
    pub patience: Option<Patience>,
    pub divergence: Option<Divergence>,
}

#[derive(Clone, Copy, PartialEq, Debug)]
pub enum Status {
    Converged,
    MaxEpochs,
    Diverged,
    /// By the observer.
    Stopped,
    Stalled,
}

impl Status {
    pub fn name(self) -> &'static str {
        match self {
            Self::Converged => "converged",
            Self::MaxEpochs => "max_epochs",
            Self::Diverged => "diverged",
            Self::Stopped | Self::Stalled => "stopped",
        }
    }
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

pub struct Answer {
    pub x: Vec<f64>,
    /// Of `x`, which need not be the last point recorded.
    pub certificate: Certificate,
    pub delays: Delays,
}

pub struct Outcome {
    /// Its stationarity is relative, as in a [`Record`].
    pub answer: Answer,
    pub status: Status,
    pub epochs: u64,
    pub history: Vec<Record>,
}
