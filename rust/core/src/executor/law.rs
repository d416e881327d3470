//! The delays of a simulated run.

use crate::{Result, Rng, ensure};
use rand::RngExt;

#[derive(Clone)]
pub enum Law {
    /// Independent draws: `delays[i]` where a uniform number first falls below `cumulative[i]`.
    Table { delays: Vec<usize>, cumulative: Vec<f64> },
    /// Recorded delays, replayed in order and then again.
    Trace { delays: Vec<usize>, next: usize },
}

impl Law {
    pub fn table(delays: Vec<usize>, probabilities: &[f64]) -> Result<Self> {
        let paired = !delays.is_empty() && delays.len() == probabilities.len();
        ensure!(paired, "a law needs one probability for each of its delays");
        let running_sum = |sum: &mut f64, probability: &f64| {
            *sum += probability;
            Some(*sum)
        };
        Ok(Self::Table {
            delays,
            cumulative: probabilities.iter().scan(0.0, running_sum).collect(),
        })
    }

    pub fn trace(delays: Vec<usize>) -> Result<Self> {
        ensure!(!delays.is_empty(), "the trace of delays is empty");
        Ok(Self::Trace { delays, next: 0 })
    }

    pub fn largest(&self) -> usize {
        let (Self::Table { delays, .. } | Self::Trace { delays, .. }) = self;
        delays.iter().copied().max().unwrap_or(0)
    }

    /// The delay of the next update.
    #[inline]
    pub fn draw(&mut self, rng: &mut Rng) -> usize {
        match self {
            Self::Table { delays, cumulative } => {
                let uniform: f64 = rng.random();
                delays[cumulative.partition_point(|&sum| sum <= uniform).min(delays.len() - 1)]
            }
            Self::Trace { delays, next } => {
                let delay = delays[*next];
                *next = (*next + 1) % delays.len();
                delay
            }
        }
    }
}
