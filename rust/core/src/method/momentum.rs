//! Nesterov's extrapolation from one epoch to the next, for the safeguarded run.

use super::Context;
use crate::Result;
use crate::constraint::violated;
use crate::problem::Problem;

#[derive(Default)]
pub struct Momentum {
    /// The last kept point but one, and where the last epoch started.
    previous: Vec<f64>,
    start: Vec<f64>,
    /// Epochs kept since the last restart.
    streak: u32,
}

impl Momentum {
    /// A feasible point beyond `x` for the next epoch to start from; `None` just after a restart.
    pub fn ahead_of(
        &mut self,
        x: &[f64],
        problem: Problem,
        context: &Context,
    ) -> Result<Option<Vec<f64>>> {
        let previous = std::mem::replace(&mut self.previous, x.to_vec());
        self.start = x.to_vec();
        if self.streak < 2 {
            return Ok(None);
        }
        let weight = f64::from(self.streak - 1) / (f64::from(self.streak) + 2.0);
        self.start
            .iter_mut()
            .zip(previous)
            .for_each(|(x, previous)| *x += weight * (*x - previous));
        problem.prox(&mut self.start, 0.0);
        let (constraints, mut values) = (context.subproblem.constraints, Vec::new());
        for block in context.blocks.iter().take_while(|_| !constraints.is_empty()) {
            block.gather(&self.start, &mut values);
            if violated(constraints, block, &values, 0.0)?.is_some() {
                block.coordinates.iter().for_each(|&j| self.start[j] = x[j]);
            }
        }
        Ok(Some(self.start.clone()))
    }

    /// Restarts if the epoch that led to `x` pulled against the direction of travel.
    pub fn keep(&mut self, x: &[f64]) {
        let terms = x.iter().zip(&self.start).zip(&self.previous);
        let agreement: f64 = terms.map(|((x, start), previous)| (x - start) * (x - previous)).sum();
        self.streak = if agreement < 0.0 { 0 } else { self.streak.saturating_add(1) };
    }

    /// Restarts, and says whether the epoch that failed had been extrapolated.
    pub fn undo(&mut self) -> bool {
        std::mem::take(&mut self.streak) >= 2
    }
}
