//! What a solve makes of its certificates so far: whether it crawls, whether the gap rather than
//! the point is at fault, and whether to go on past `tol`.

use super::inner::Report;
use super::smooth::Costs;
use super::tuning::course::*;
use crate::certificate::Certificate;
use crate::run::Patience;

pub struct Course {
    costs: Costs,
    pub patience: Patience,
    /// The measure when it last gained a digit, and the rounds since.
    digit: (f64, u32),
    has_crawled: bool,
    /// The last round's work, and all since a Newton step last failed to repay itself.
    last_spent: f64,
    unrepaid: f64,
    /// With the gap as it was before any correction.
    last: Option<Certificate>,
    /// The corrections so far, and the rounds in a row since the last that have called for one.
    corrections: u32,
    doubts: u32,
    finish_budget: f64,
    finish_stationarity: f64,
}

impl Course {
    /// `solves` and `epochs_per_digit` are as the [`super::Solver`] has them.
    pub fn new(costs: Costs, solves: usize, epochs_per_digit: Option<u64>) -> Self {
        let patience = Patience::of_descent(STALLED);
        Self {
            costs,
            patience: Patience { spans_at_floor: IDLE, epochs_per_digit, ..patience },
            digit: (f64::INFINITY, 0),
            has_crawled: false,
            last_spent: costs.round,
            unrepaid: 0.0,
            last: None,
            corrections: 0,
            doubts: 0,
            finish_budget: FINISH_BUDGET / solves as f64,
            finish_stationarity: f64::INFINITY,
        }
    }

    /// `lowest` is the lowest measure so far.
    pub fn note(&mut self, lowest: f64) {
        let (mark, rounds) = self.digit;
        self.digit = if lowest <= 0.1 * mark { (lowest, 0) } else { (mark, rounds + 1) };
        self.has_crawled |= self.digit.1 >= ROUNDS_PER_DIGIT;
    }

    pub fn note_round(&mut self, report: &Report) {
        let (fall, spent) = report.by_newton;
        let repaid = fall * report.spent >= report.fall * spent;
        self.unrepaid = if repaid { self.unrepaid + report.spent } else { 0.0 };
        self.has_crawled |= report.struggled;
        self.last_spent = report.spent;
        // The gap falls only once a random part has the block that holds it up.
        let parts = u32::try_from(report.parts_of_set.max(1)).unwrap_or(u32::MAX);
        self.patience.spans = STALLED.saturating_mul(parts);
    }

    /// As `Goal::credit`. Sweeps can meet each round's goal and still leave the error where it is.
    pub fn credit(&self) -> f64 {
        if self.has_crawled { self.unrepaid } else { 0.0 }
    }

    pub fn needs_precision(&self, idle_rounds: u32) -> bool {
        idle_rounds >= IDLE || self.credit() > 0.0
    }

    /// The nanoseconds to spend on correcting the gap, if that is rounds away from `target` though
    /// the objective has settled, or if the solve `had_converged` before the last round.
    pub fn correction(
        &mut self,
        found: &Certificate,
        target: f64,
        had_converged: bool,
    ) -> Option<f64> {
        let (last, gap) = (self.last.replace(*found)?, found.gap?);
        let rate = (gap / last.measure()).min(1.0);
        let settled = last.objective - found.objective <= SETTLED * found.objective.abs();
        let in_doubt = settled && target > 0.0 && gap * rate.powi(CORRECTION_ROUNDS) > target;
        self.doubts = if in_doubt { self.doubts + 1 } else { 0 };
        // One slow round is common, as when the support changes. Each failure lengthens the wait.
        let is_due = self.doubts >= self.corrections.max(2);
        if is_due {
            (self.corrections, self.doubts) = (self.corrections + 1, 0);
        }
        let rounds = f64::from(CORRECTION_ROUNDS) * f64::from(self.corrections.max(1));
        (is_due || had_converged && gap > target).then_some(rounds * self.costs.round)
    }

    /// Whether a converged solve takes one more round towards the exact answer.
    pub fn finishes(&mut self, found: &Certificate, height: f64) -> bool {
        let last = std::mem::replace(&mut self.finish_stationarity, found.stationarity);
        self.finish_budget -= self.last_spent.max(self.costs.pass);
        let is_exact = found.stationarity <= EXACT * height.sqrt();
        self.finish_budget >= 0.0 && !is_exact && found.stationarity < FINISHING * last
    }
}
