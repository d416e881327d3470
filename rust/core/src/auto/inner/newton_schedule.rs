//! When a Newton step is due: once the sweeps since the last have cost as much as it does. Whichever
//! of the two suits the model, the other then takes at most half of the time.

use super::goal::Report;
use super::model::Inner;
use super::newton::Face;
use crate::Result;
use crate::auto::tuning::newton::PRICED_EVERY;
use crate::real::Real;

pub(super) struct NewtonSchedule {
    /// Of the next step; infinite where none is possible.
    pub cost: f64,
    pub taken: u32,
    /// As `Goal::credit`.
    credit: f64,
    bursts: u64,
    /// What the round had spent when the wait began.
    since: f64,
}

impl NewtonSchedule {
    pub fn new(credit: f64) -> Self {
        Self { cost: f64::INFINITY, taken: 0, credit, bursts: 0, since: -credit }
    }

    /// Counts a burst that led to `x`.
    pub fn note_burst<T: Real>(&mut self, inner: &Inner<T>, x: &[f64]) -> Result<()> {
        if self.bursts % PRICED_EVERY == 1 || self.bursts == 0 && self.credit > 0.0 {
            self.cost = Face::at(inner, x)?.cost()?;
        }
        self.bursts += 1;
        Ok(())
    }

    /// Whether earlier rounds have paid for a step that this one has yet to take.
    pub fn is_owed(&self) -> bool {
        self.taken == 0 && self.cost <= self.credit
    }

    pub fn is_due(&self, report: &Report) -> bool {
        report.spent - self.since >= self.cost
    }

    /// Adds a step to `report`, and waits longer for the next if this one gained nothing.
    pub fn note_step(&mut self, (fall, cost): (f64, f64), report: &mut Report) {
        report.fall += fall;
        report.spent += cost;
        report.by_newton = (report.by_newton.0 + fall, report.by_newton.1 + cost);
        self.since = report.spent * if fall > 0.0 { 1.0 } else { 2.0 };
        self.taken += 1;
    }
}
