//! What a solve makes of its certificates so far: whether it has stalled, whether the gap rather
//! than the point is at fault, and whether to go on past `tol`.

use super::inner::Report;
use crate::certificate::Certificate;

/// Relative changes of the objective below this may be rounding alone.
pub const NOISE: f64 = 1e-13;
/// The share of the best gap or stationarity that is no progress.
const SAME: f64 = 0.99;
/// The share of the target by which the objective falls in a round once it has settled.
const SETTLED: f64 = 0.1;
/// A corrected gap costs about this many rounds, so it is for gaps that need more.
pub const CORRECTION_ROUNDS: i32 = 3;
/// Rounds in which the gap must fall tenfold, or the solve is crawling.
const ROUNDS_PER_DIGIT: u32 = 10;
/// Nanoseconds that an exact finish may take, for a whole path: less than anyone notices.
pub const FINISH_BUDGET: f64 = 5e6;
/// Stationarity over the objective's root, at which an answer is exact.
const EXACT: f64 = 1e-10;
/// The share of stationarity that a finishing round may leave, if there is to be another.
const FINISHING: f64 = 0.3;

pub struct Course {
    /// The least objective and the least measure.
    best: (f64, f64),
    /// Rounds since either fell.
    pub idle_rounds: u32,
    /// With the gap as it was before any correction.
    last: Option<Certificate>,
    pub corrections: u32,
    /// Rounds until a gap may be corrected again.
    pause: u32,
    /// The measure when it last gained a digit, and the rounds since.
    digit: (f64, u32),
    has_crawled: bool,
    /// Work since a Newton step last failed to repay itself.
    unrepaid: f64,
    finish_budget: f64,
    finish_stationarity: f64,
}

impl Course {
    pub fn new(finish_budget: f64) -> Self {
        Self {
            best: (f64::INFINITY, f64::INFINITY),
            idle_rounds: 0,
            last: None,
            corrections: 0,
            pause: 0,
            digit: (f64::INFINITY, 0),
            has_crawled: false,
            unrepaid: 0.0,
            finish_budget,
            finish_stationarity: f64::INFINITY,
        }
    }

    pub fn note(&mut self, found: &Certificate) {
        let (objective, measure) = self.best;
        let fell = found.objective < objective - NOISE * found.objective.abs();
        let idle = !fell && found.measure() >= SAME * measure;
        self.idle_rounds = if idle { self.idle_rounds + 1 } else { 0 };
        self.best = (objective.min(found.objective), measure.min(found.measure()));
        let (mark, rounds) = self.digit;
        self.digit = if self.best.1 <= 0.1 * mark { (self.best.1, 0) } else { (mark, rounds + 1) };
        self.has_crawled |= self.digit.1 >= ROUNDS_PER_DIGIT;
    }

    pub fn note_round(&mut self, report: &Report) {
        self.has_crawled |= report.struggled;
        let (fall, spent) = report.by_newton;
        let repaid = fall * report.spent >= report.fall * spent;
        self.unrepaid = if repaid { self.unrepaid + report.spent } else { 0.0 };
    }

    /// As `Goal::credit`. Sweeps can meet each round's goal and still leave the error where it is.
    pub fn credit(&self) -> f64 {
        if self.has_crawled { self.unrepaid } else { 0.0 }
    }

    pub fn least_measure(&self) -> f64 {
        self.best.1
    }

    /// Whether the objective has settled, while the gap is rounds away from `target`.
    pub fn doubts_gap(&mut self, found: &Certificate, target: f64) -> bool {
        let (Some(last), Some(gap)) = (self.last.replace(*found), found.gap) else { return false };
        self.pause = self.pause.saturating_sub(1);
        let rate = (gap / last.measure()).min(1.0);
        let settled = last.objective - found.objective <= SETTLED * target;
        let doubts = settled && self.pause == 0 && gap * rate.powi(CORRECTION_ROUNDS) > target;
        if doubts {
            self.corrections += 1;
            self.pause = self.corrections;
        }
        doubts && target > 0.0
    }

    /// Whether a converged solve takes one more round, at `cost`, towards the exact answer.
    pub fn finishes(&mut self, found: &Certificate, height: f64, cost: f64) -> bool {
        let last = std::mem::replace(&mut self.finish_stationarity, found.stationarity);
        self.finish_budget -= cost;
        let is_exact = found.stationarity <= EXACT * height.sqrt();
        self.finish_budget >= 0.0 && !is_exact && found.stationarity < FINISHING * last
    }
}
