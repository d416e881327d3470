//! Notices a run that its delays keep from converging, although it does not blow up: it creeps
//! upwards, or swings for ever between bounds or on a loss whose gradient is bounded.
//!
//! Single epochs may well go uphill, so means over spans of epochs are compared.

use crate::certificate::Certificate;
use crate::delays::Delays;

/// Epochs in a span, besides those of one swing.
const SPAN: f64 = 10.0;
/// The swing that a delay of τ updates sets off takes about 4τ updates.
const SWING_IN_DELAYS: f64 = 4.0;
/// Spans in a row without progress that make a stall. Near its limit a step may converge in fits
/// and starts, and the published step has the benefit of that doubt; a shortened one has not.
const PATIENCE: u32 = 8;
/// Below this share of the start's stationarity, a lack of progress may be rounding, even float32's.
const QUIET: f64 = 1e-4;
/// The same, of the objective's root, for a start that is stationary but for rounding.
const ROUNDING: f64 = 1e-10;

pub struct Stall {
    blocks: f64,
    quiet: f64,
    patience: u32,
    idle_spans: u32,
    /// The epochs of this span so far, and their sums of the objective and of stationarity.
    epochs: f64,
    sums: [f64; 2],
    /// The lowest means of the spans before.
    lowest: [f64; 2],
}

impl Stall {
    pub fn new(reference: &Certificate, blocks: usize) -> Self {
        Self {
            blocks: blocks as f64,
            quiet: (QUIET * reference.stationarity)
                .max(ROUNDING * reference.objective.abs().sqrt()),
            patience: PATIENCE,
            idle_spans: 0,
            epochs: 0.0,
            sums: [0.0; 2],
            lowest: [f64::INFINITY; 2],
        }
    }

    /// Forgets the past, for a run that goes on with a shorter step.
    pub fn restart(&mut self) {
        let (sums, lowest) = ([0.0; 2], [f64::INFINITY; 2]);
        *self = Self { patience: 1, idle_spans: 0, epochs: 0.0, sums, lowest, ..*self };
    }

    /// Notes where an epoch ended, and says whether the run has stalled.
    pub fn after(&mut self, found: &Certificate, delays: &Delays) -> bool {
        self.epochs += 1.0;
        self.sums = [self.sums[0] + found.objective, self.sums[1] + found.stationarity];
        if self.epochs < SPAN {
            return false;
        }
        let delay = mean(delays);
        if self.epochs < SPAN + (SWING_IN_DELAYS * delay / self.blocks).floor() {
            return false;
        }
        let [objective, stationarity] = self.sums.map(|sum| sum / self.epochs);
        let progressed = objective < self.lowest[0] || stationarity < self.lowest[1];
        let idle = !progressed && stationarity > self.quiet && delay > 0.0;
        self.idle_spans = if idle { self.idle_spans + 1 } else { 0 };
        self.lowest = [self.lowest[0].min(objective), self.lowest[1].min(stationarity)];
        (self.epochs, self.sums) = (0.0, [0.0; 2]);
        self.idle_spans >= self.patience
    }
}

fn mean(delays: &Delays) -> f64 {
    let (total, updates) = delays.iter().fold((0.0, 0.0), |(total, updates), (delay, count)| {
        (total + delay as f64 * count as f64, updates + count as f64)
    });
    total / updates.max(1.0)
}
