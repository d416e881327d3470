//! The last stretch to a duality gap that sweeps can gauge.
//!
//! Extrapolation lowers the objective but stirs up the gradient, and the gap goes with the gradient.
//! Plain sweeps of short steps calm it, so near the target they run alone for as long as that works.

/// How many times the target the gap may be when plain sweeps are first tried.
const NEAR: f64 = 4.0;
/// The share of its exact step that a coordinate takes in them.
pub(super) const CALM_STEP: f64 = 0.5;
/// The share of the gap that a plain sweep may leave.
const CALMING: f64 = 0.93;

pub(super) struct Landing {
    target: f64,
    /// The gap below which plain sweeps are next tried.
    near: f64,
    /// The last gap, while they are being tried.
    last: Option<f64>,
}

#[derive(PartialEq, Debug)]
pub(super) enum Advice {
    Extrapolate,
    Calm,
    Stop,
}

impl Landing {
    pub fn new(target: f64) -> Self {
        Self { target, near: NEAR * target, last: None }
    }

    /// `gap` is the mean over the last burst's `sweeps`, which is more than is left after it.
    pub fn advise(&mut self, gap: f64, sweeps: usize) -> Advice {
        if gap <= self.target {
            return Advice::Stop;
        }
        match self.last.take() {
            Some(last) if gap > last * CALMING.powi(sweeps as i32) => self.near = gap,
            None if gap >= self.near => {}
            _ => self.last = Some(gap),
        }
        if self.last.is_some() { Advice::Calm } else { Advice::Extrapolate }
    }
}

#[cfg(test)]
mod tests {
    use super::Advice::*;
    use super::*;

    #[test]
    fn plain_sweeps_run_near_the_target_while_they_gain() {
        let mut landing = Landing::new(1.0);
        let advice = [100.0, 3.9, 3.0, 2.99, 3.5, 2.0, 0.9].map(|gap| landing.advise(gap, 1));
        assert_eq!(advice, [Extrapolate, Calm, Calm, Extrapolate, Extrapolate, Calm, Stop]);
    }
}
