//! How much delay a problem bears, judged by what bursts really gain beside their decrement.

use crate::auto::tuning::staleness::*;

pub(super) struct Staleness {
    /// Work between two exchanges of replicas, as a multiple of one exchange's cost.
    pub interval: f64,
    /// The share of its exact step that a coordinate takes when views are stale: two workers that
    /// hold near copies of a column would otherwise each make the whole correction.
    pub relaxation: f64,
    /// The largest relaxation that good bursts may restore.
    boldest: f64,
    pub most_workers: usize,
}

impl Staleness {
    pub const UNTRIED: Self =
        Self { interval: FIRST_INTERVAL, relaxation: 1.0, boldest: 1.0, most_workers: usize::MAX };

    /// The fields, as they are sent to another rank.
    pub fn numbers(&self) -> [f64; 4] {
        [self.interval, self.relaxation, self.boldest, self.most_workers as f64]
    }

    pub fn of([interval, relaxation, boldest, most_workers]: [f64; 4]) -> Self {
        Self { interval, relaxation, boldest, most_workers: most_workers as usize }
    }

    /// Whether so many ranks do better to hear nothing of each other during a burst. Their steps then
    /// add up to a direction of descent, whatever their columns.
    pub fn isolates(&self, ranks: usize) -> bool {
        ranks > 1 && self.most_workers < ranks
    }

    /// Learns from a burst of `workers`, and returns whether its views were too stale. That can
    /// only be told if the decrement `is_measurable`.
    pub fn judge(
        &mut self,
        workers: usize,
        gain: f64,
        decrement: f64,
        is_measurable: bool,
    ) -> bool {
        let gained_enough = gain > LEAST_GAIN * decrement;
        let too_stale = workers > 1 && is_measurable && !gained_enough;
        if too_stale && self.interval > LEAST_INTERVAL {
            self.interval /= std::f64::consts::SQRT_2;
            (self.relaxation, self.boldest) = (EASING * self.relaxation, CAUTION * self.boldest);
        } else if too_stale {
            self.most_workers = workers / 2;
        } else if gain > GOOD_GAIN * decrement {
            // The first burst of a solve is often far the worst.
            self.relaxation = self.boldest.min(self.relaxation / EASING);
        }
        too_stale
    }
}
