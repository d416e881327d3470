//! What one round has learnt of the problem, for the next: above all, how much staleness it bears.

#[derive(Clone, Copy, PartialEq)]
pub enum Sharing {
    Asynchronous,
    /// Workers meet at every exchange.
    Synchronous,
    /// One worker makes all the updates, so none is stale.
    Serial,
}

/// The factor by which steps shrink after a burst that was too stale, and grow after a good one.
const EASING: f64 = 0.85;
/// The factor by which each stale burst lowers what they may grow back to.
const CAUTION: f64 = 0.95;
/// The most bursts that go by without a focused step.
const LONGEST_PAUSE: u32 = 3;

pub struct Pace {
    pub(super) sharing: Sharing,
    /// The work between two exchanges, in exchanges.
    pub(super) interval: f64,
    /// The share of its exact step that a coordinate takes when views are stale: two workers that
    /// hold near copies of a column would otherwise each make the whole correction.
    pub(super) relaxation: f64,
    /// What that may grow back to.
    boldest: f64,
    pub(super) most_workers: usize,
    /// Whether sweeps crawled on a model without kinks.
    pub(super) prefers_conjugate: bool,
    /// Of Newton steps on blocks.
    pub(super) damping: f64,
    /// The last pause between focused steps, and what remains of it, in bursts.
    pause: u32,
    pause_left: u32,
}

impl Pace {
    pub fn new(sharing: Sharing) -> Self {
        Self {
            sharing,
            interval: 16.0,
            relaxation: 1.0,
            boldest: 1.0,
            most_workers: if sharing == Sharing::Serial { 1 } else { usize::MAX },
            prefers_conjugate: false,
            damping: 0.0,
            pause: 0,
            pause_left: 0,
        }
    }

    /// After a burst of `workers` that was too stale: exchanges more often and steps shorter or,
    /// once that costs more than it gains, uses fewer workers.
    pub(super) fn ease_off(&mut self, workers: usize) {
        if self.interval > 2.5 {
            self.interval /= std::f64::consts::SQRT_2;
            (self.relaxation, self.boldest) = (EASING * self.relaxation, CAUTION * self.boldest);
        } else {
            self.most_workers = workers / 2;
        }
    }

    /// After a burst that staleness did not harm. The first of a solve is often far the worst.
    pub(super) fn press_on(&mut self) {
        self.relaxation = self.boldest.min(self.relaxation / EASING);
    }

    /// Counts a burst.
    pub(super) fn focus_is_due(&mut self) -> bool {
        let is_due = self.pause_left == 0;
        self.pause_left = self.pause_left.saturating_sub(1);
        is_due
    }

    pub(super) fn rate_focus(&mut self, paid: bool) {
        self.pause = if paid { 0 } else { LONGEST_PAUSE.min(2 * self.pause + 1) };
        self.pause_left = self.pause;
    }
}
