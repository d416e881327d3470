//! The last steps of a path. The next one lies nearly in their span.

use super::tuning::extrapolation::{LEAST_SWEEPS_FOR_PATH, PATH_STEPS};

#[derive(Default)]
pub struct Trail {
    /// Oldest first.
    answers: Vec<Vec<f64>>,
    /// The sweeps since the last of them.
    sweeps: f64,
    /// Whether the next round is to be given the steps.
    is_due: bool,
}

impl Trail {
    pub fn note_answer(&mut self, answer: Vec<f64>) {
        if self.answers.len() > PATH_STEPS {
            self.answers.remove(0);
        }
        self.answers.push(answer);
        self.is_due = std::mem::take(&mut self.sweeps) >= LEAST_SWEEPS_FOR_PATH;
    }

    pub fn note_sweeps(&mut self, sweeps: f64) {
        self.sweeps += sweeps;
    }

    /// The steps in these coordinates, oldest first. Only the first round at an alpha gets any.
    pub fn take_steps(&mut self, coordinates: &[usize]) -> Vec<Vec<f64>> {
        if !std::mem::take(&mut self.is_due) {
            return Vec::new();
        }
        let step =
            |ends: &[Vec<f64>]| coordinates.iter().map(|&j| ends[1][j] - ends[0][j]).collect();
        self.answers.windows(2).map(step).collect()
    }
}
