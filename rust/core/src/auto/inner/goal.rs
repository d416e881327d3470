//! What an inner solve is asked for, what it has done, and when that is enough.

use crate::auto::tuning::goal::*;
use crate::auto::tuning::sweeps::CRAWL;
use crate::delays::Delays;
use crate::real::Real;

pub struct Goal {
    /// The share of the present gap that may remain.
    pub wanted: f64,
    /// Whether the model is the loss itself.
    pub quadratic: bool,
    /// 1 at first, and the less, the more whole steps have shown the model to be good.
    pub caution: f64,
    /// Whether the working set has every block that wants to move.
    pub complete: bool,
    /// What a new round costs, in the nanoseconds of the Hessian's costs.
    pub round_cost: f64,
    pub allowed_updates: u64,
    /// Work that is not worth saving, even if the answer is good enough without it.
    pub free_work: f64,
    /// Work that earlier rounds wasted, which counts towards the first Newton step.
    pub credit: f64,
}

#[derive(Default)]
pub struct Report {
    pub updates: u64,
    /// The work done, in sweeps over the whole working set.
    pub sweeps: f64,
    /// In the nanoseconds of the Hessian's costs.
    pub spent: f64,
    /// Passes over the data and products of its columns, which any number of workers can share.
    /// The second is no part of `spent`. Only the simulator's clock reads them.
    pub passes: f64,
    pub forming: f64,
    /// By how much the model fell.
    pub fall: f64,
    /// Whether the model is so ill-conditioned that single precision may be what holds it back.
    pub struggled: bool,
    /// Whether ranks ended the solve since one of them alone would do better.
    pub is_coupled: bool,
    /// If there was room for only a part of the working set: how many such parts the whole set has.
    pub parts_of_set: usize,
    /// The part of `fall` and of `spent` that was Newton steps'.
    pub by_newton: (f64, f64),
    pub delays: Delays,
}

impl Report {
    pub(super) fn count(&mut self, updates: u64, cost: f64, sweep_cost: f64) {
        self.updates += updates;
        self.sweeps += cost / sweep_cost;
        self.spent += cost;
    }

    /// Whether the sweeps so far should have left less than `left` of the first decrement.
    pub(super) fn is_slow(&self, left: f64) -> bool {
        self.sweeps >= CRAWL.0 && left > CRAWL.1.powf(self.sweeps)
    }
}

impl Goal {
    /// Whether to end the round, with `left` of the first decrement left. `steps` is the cost of
    /// one of each kind.
    pub(super) fn is_over<T: Real>(&self, report: &mut Report, left: f64, steps: f64) -> bool {
        let exhausted = report.spent > EXHAUSTED * (self.round_cost + steps);
        report.struggled |= exhausted && left > STRUGGLING;
        self.is_met::<T>(left, report.spent)
            || exhausted
            || report.struggled
            || left > EXPLODED
            || report.updates >= self.allowed_updates
    }

    fn is_met<T: Real>(&self, left: f64, spent: f64) -> bool {
        let (limit, patience) = match (self.quadratic, self.complete) {
            (true, true) => (rounding::<T>(), PATIENCE_IF_EXACT),
            (true, false) => (LIMIT_OF_SET, PATIENCE),
            (false, _) => (LIMIT_OF_MODEL * self.caution.max(LEAST_CAUTION), PATIENCE),
        };
        // The gap goes with the root of the decrement.
        let enough = (MARGIN * self.wanted).powi(2).min(MOST_LEFT);
        let patience_is_out = left <= MOST_LEFT && spent >= patience * self.round_cost;
        left <= limit || spent >= self.free_work && (left <= enough || patience_is_out)
    }
}

/// The share of a round's first decrement that is rounding.
pub(super) fn rounding<T: Real>() -> f64 {
    (ROUNDING.0 * T::EPSILON).powf(ROUNDING.1)
}
