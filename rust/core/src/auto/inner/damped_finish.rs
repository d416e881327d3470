//! The last stretch to a duality gap that sweeps can gauge.
//!
//! Extrapolation lowers the objective but stirs up the gradient, and the gap goes with the gradient.
//! Sweeps of short steps calm it, so near the target they run alone for as long as that works.

use crate::auto::tuning::damped_finish::{CALMING, NEAR, STEP};

pub(super) struct DampedFinish {
    /// None if the gap cannot be gauged.
    target: Option<f64>,
    /// The gap below which damped sweeps are next tried.
    near: f64,
    /// The last gap, while they are being tried.
    last: Option<f64>,
}

#[derive(PartialEq, Debug)]
pub(super) enum Advice {
    Extrapolate,
    Damp,
    Stop,
}

impl DampedFinish {
    pub fn new(target: Option<f64>) -> Self {
        Self { target, near: NEAR * target.unwrap_or(0.0), last: None }
    }

    /// The share of its exact step that a coordinate may take in the next burst.
    pub fn step_limit(&self) -> f64 {
        if self.last.is_some() { STEP } else { 1.0 }
    }

    /// `gaps` is the sum over the last burst's `sweeps`. Their mean is more than is left after it.
    pub fn advise(&mut self, gaps: f64, sweeps: usize) -> Advice {
        let Some(target) = self.target else { return Advice::Extrapolate };
        let gap = gaps / sweeps as f64;
        if gap <= target {
            return Advice::Stop;
        }
        match self.last.take() {
            Some(last) if gap > last * CALMING.powi(sweeps as i32) => self.near = gap,
            None if gap >= self.near => {}
            _ => self.last = Some(gap),
        }
        if self.last.is_some() { Advice::Damp } else { Advice::Extrapolate }
    }
}

#[cfg(test)]
mod tests {
    use super::Advice::*;
    use super::*;

    #[test]
    fn damped_sweeps_run_near_the_target_while_they_gain() {
        let mut finish = DampedFinish::new(Some(1.0));
        let advice = [100.0, 3.9, 3.0, 2.99, 3.5, 2.0, 0.9].map(|gap| finish.advise(gap, 1));
        assert_eq!(advice, [Extrapolate, Damp, Damp, Extrapolate, Extrapolate, Damp, Stop]);
    }
}
