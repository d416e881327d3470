//! The test of stalling: so many spans of certificates in a row are *idle*, in that neither the
//! objective's mean nor the measure's reaches a new low.

use crate::certificate::Certificate;

/// Relative changes of the objective below this may be rounding alone.
pub const NOISE: f64 = 1e-13;
/// Below this share of the start's stationarity, a lack of progress may be rounding, even float32's.
const QUIET: f64 = 1e-4;
/// The same, of the objective's root, for a start that is stationary but for rounding.
const QUIET_ROOT: f64 = 1e-10;
/// Epochs after which a dual that has got nowhere gives up: a huge column holds it back.
const FIRST_LOOK: u64 = 12;
/// Nowhere is a gap above the first share of the default start's, and a value below the second.
const NOWHERE: (f64, f64) = (0.9, 0.01);

#[derive(Clone, Copy)]
pub struct Patience {
    /// The idle spans that make a stall, and the same where the measure is as small as rounding.
    pub spans: u32,
    pub spans_at_floor: u32,
    /// The certificates in a span.
    pub span: u64,
    /// The share of itself by which the objective must fall, to be a new low.
    pub least_fall: f64,
    /// The share of the lowest measure that is no new low.
    pub same: f64,
    /// Whether the stall looked for is a swing. The measure is then stationarity even where there
    /// is a gap, and spans so quiet that rounding could explain them are not idle.
    pub is_swing: bool,
    /// Whether the method knows that this span is not idle, whatever its certificates say.
    pub is_excused: bool,
    /// For a dual that another method can take over: it stalls too unless its gap falls tenfold in
    /// so many epochs, on average.
    pub epochs_per_digit: Option<u64>,
}

impl Patience {
    /// For a method that gains at every step, until rounding is the limit.
    pub const fn of_descent(steps: u32) -> Self {
        Self {
            spans: steps,
            spans_at_floor: steps,
            span: 1,
            least_fall: NOISE,
            same: 0.99,
            is_swing: false,
            is_excused: false,
            epochs_per_digit: None,
        }
    }

    /// For a run that delays keep from converging, although it does not blow up: it creeps upwards,
    /// or swings for ever between bounds or on a loss whose gradient is bounded. Single epochs may
    /// well go uphill, and a short step gains little, so any new low of the means counts.
    pub const fn of_swings(spans: u32, span: u64) -> Self {
        Self { span, least_fall: 0.0, same: 1.0, is_swing: true, ..Self::of_descent(spans) }
    }

    /// The most epochs that a step after `epochs` may take, if the run is to give up in time.
    pub fn until_next_look(&self, epochs: u64) -> u64 {
        self.epochs_per_digit.map_or(u64::MAX, |_| epochs.max(FIRST_LOOK))
    }
}

pub struct Stall {
    pub has_stalled: bool,
    pub idle_spans: u32,
    /// The lowest means of the spans so far.
    lowest_objective: f64,
    pub lowest_measure: f64,
    /// The certificates of this span, and their sums of the objective and of the measure.
    count: u64,
    sums: [f64; 2],
    reference: Certificate,
}

impl Stall {
    pub(super) fn new(reference: Certificate) -> Self {
        Self {
            has_stalled: false,
            idle_spans: 0,
            lowest_objective: f64::INFINITY,
            lowest_measure: f64::INFINITY,
            count: 0,
            sums: [0.0; 2],
            reference,
        }
    }

    pub(super) fn note(
        &mut self,
        rule: Patience,
        epochs: u64,
        found: &Certificate,
        at_floor: bool,
    ) {
        // The start is no part of a swing, and would outweigh the rest of its span.
        if rule.is_swing && epochs == 0 {
            return;
        }
        let measure = if rule.is_swing { found.stationarity } else { found.measure() };
        self.count += 1;
        self.sums = [self.sums[0] + found.objective, self.sums[1] + measure];
        if self.count >= rule.span {
            self.close_span(rule);
        }
        self.has_stalled = self.idle_spans
            >= if at_floor { rule.spans_at_floor } else { rule.spans }
            || rule.epochs_per_digit.is_some_and(|each| self.lags(epochs, each, found));
    }

    fn close_span(&mut self, rule: Patience) {
        let [objective, measure] = self.sums.map(|sum| sum / self.count as f64);
        let fell = objective < self.lowest_objective - rule.least_fall * objective.abs();
        let Certificate { objective: height, stationarity, .. } = self.reference;
        let quiet = (QUIET * stationarity).max(QUIET_ROOT * height.abs().sqrt());
        let is_excused = rule.is_excused || rule.is_swing && measure <= quiet;
        let is_idle = !fell && measure >= rule.same * self.lowest_measure && !is_excused;
        self.idle_spans = if is_idle { self.idle_spans + 1 } else { 0 };
        self.lowest_objective = self.lowest_objective.min(objective);
        self.lowest_measure = self.lowest_measure.min(measure);
        (self.count, self.sums) = (0, [0.0; 2]);
    }

    fn lags(&self, epochs: u64, epochs_per_digit: u64, found: &Certificate) -> bool {
        let [gap, value] =
            [self.lowest_measure, -found.objective].map(|it| it / self.reference.measure());
        let digits = epochs as f64 / epochs_per_digit as f64;
        let is_nowhere = epochs >= FIRST_LOOK && gap > NOWHERE.0 && value < NOWHERE.1;
        is_nowhere || 2 * epochs >= epochs_per_digit && gap > 0.1f64.powf(digits)
    }
}
