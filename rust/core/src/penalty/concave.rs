//! Penalties that are concave in `|x|`, coordinate by coordinate, with their only kink at zero.

use super::{Penalty, Term};
use crate::blocks::Block;
use crate::param::Param;

/// The penalty as a function of `size = |x| > 0`, with slope `alpha` at zero.
pub trait Shape: Send + Sync {
    fn value(&self, size: f64, alpha: f64) -> f64;
    fn slope(&self, size: f64, alpha: f64) -> f64;
    /// The global minimiser over `u ≥ 0` of `step · value(u) + ½(u - size)²`.
    fn prox(&self, size: f64, alpha: f64, step: f64) -> f64;

    /// The best of 0 and `candidates` for that problem, which is not convex for long steps.
    fn best_of(&self, candidates: [f64; 2], size: f64, alpha: f64, step: f64) -> f64 {
        let cost = |u: f64| step * self.value(u, alpha) + 0.5 * (u - size).powi(2);
        candidates.into_iter().fold(0.0, |best, u| if cost(u) < cost(best) { u } else { best })
    }
}

pub struct Concave<'a, S> {
    pub shape: S,
    /// For each coordinate; 0 frees it and ∞ drops it.
    pub alpha: Param<'a>,
    /// The shape sees each coordinate times its scale.
    pub scales: Param<'a>,
    pub lower: Param<'a>,
    pub upper: Param<'a>,
}

/// The penalty of one coordinate.
struct Single<'a, S> {
    shape: &'a S,
    alpha: f64,
    scale: f64,
    /// At zero, within the bounds.
    tangent: Term,
}

impl<S: Shape> Single<'_, S> {
    fn value(&self, x: f64) -> f64 {
        if x == 0.0 { 0.0 } else { self.shape.value(self.scale * x.abs(), self.alpha) }
    }

    fn slope(&self, x: f64) -> f64 {
        self.scale * self.shape.slope(self.scale * x.abs(), self.alpha)
    }

    fn prox(&self, x: f64, step: f64) -> f64 {
        let Self { shape, alpha, scale, tangent: Term { lower, upper, .. } } = *self;
        let size = || shape.prox(scale * x.abs(), alpha, step * scale * scale) / scale;
        let size = if alpha.is_infinite() { 0.0 } else { size() };
        let best = if size == 0.0 { 0.0 } else { size.copysign(x) };
        if (lower..=upper).contains(&best) {
            return best;
        }
        // A long step has two local minima, and a bound may leave the other the lower.
        let cost = |u: &f64| step * self.value(*u) + 0.5 * (u - x).powi(2);
        let candidates = [best, 0.0, x].into_iter().map(|u| u.max(lower).min(upper));
        candidates.min_by(|a, b| cost(a).total_cmp(&cost(b))).unwrap_or(best)
    }
}

impl<S> Concave<'_, S> {
    fn each(&self, block: Block) -> impl Iterator<Item = Single<'_, S>> {
        block.coordinates.iter().map(|&j| {
            let (alpha, scale) = (self.alpha.at(j), self.scales.at(j));
            let (lower, upper) = (self.lower.at(j), self.upper.at(j));
            let tangent = Term { l1: alpha * scale, l2: 0.0, lower, upper };
            Single { shape: &self.shape, alpha, scale, tangent }
        })
    }
}

impl<S: Shape> Penalty for Concave<'_, S> {
    fn value(&self, block: Block, x: &[f64]) -> f64 {
        let value = |(it, &x): (Single<S>, &f64)| match x < it.tangent.lower || x > it.tangent.upper
        {
            true => f64::INFINITY,
            false => it.value(x),
        };
        self.each(block).zip(x).map(value).sum()
    }

    fn prox(&self, block: Block, x: &mut [f64], step: f64) {
        let finite = self.each(block).zip(x).filter(|(_, x)| x.is_finite());
        finite.for_each(|(it, x)| *x = it.prox(*x, step));
    }

    fn change(&self, block: Block, from: &[f64], to: &[f64]) -> f64 {
        let change = |((it, from), to): ((Single<S>, &f64), &f64)| {
            let (from, to) = (from.abs(), to.abs());
            // The midpoint rule is exact on each quadratic piece, and does not cancel.
            match (to - from).abs() < 1e-6 * from {
                true => (to - from) * it.slope(0.5 * (from + to)),
                false => it.value(to) - it.value(from),
            }
        };
        self.each(block).zip(from).zip(to).map(change).sum()
    }

    fn is_convex(&self) -> bool {
        false
    }

    fn slack(&self, block: Block, x: &[f64], gradient: &[f64]) -> f64 {
        let slack = |((it, &x), &g): ((Single<S>, &f64), &f64)| match x {
            0.0 => it.tangent.slack(x, g),
            _ => f64::NEG_INFINITY,
        };
        self.each(block).zip(x).zip(gradient).map(slack).fold(f64::INFINITY, f64::min)
    }

    fn derivative(&self, block: Block, x: &[f64], out: &mut [f64]) {
        for ((it, &x), out) in self.each(block).zip(x).zip(out) {
            *out =
                if x == 0.0 || it.tangent.holds(x) { f64::NAN } else { it.slope(x) * x.signum() };
        }
    }

    fn clip(&self, block: Block, from: &[f64], to: &mut [f64]) {
        for ((it, from), to) in self.each(block).zip(from).zip(to) {
            let stopped = if *to * from < 0.0 { 0.0 } else { *to };
            *to = stopped.max(it.tangent.lower).min(it.tangent.upper);
        }
    }
}
