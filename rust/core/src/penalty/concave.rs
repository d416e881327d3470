//! Penalties that are concave in `|x|`, coordinate by coordinate, with their only kink at zero.

use super::Penalty;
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
    pub positive: bool,
}

impl<S> Concave<'_, S> {
    fn alphas(&self, block: Block) -> impl Iterator<Item = f64> {
        block.coordinates.iter().map(|&j| self.alpha.at(j))
    }
}

impl<S: Shape> Penalty for Concave<'_, S> {
    fn value(&self, block: Block, x: &[f64]) -> f64 {
        let value = |(alpha, &x): (f64, &f64)| match x {
            0.0 => 0.0,
            _ if self.positive && x < 0.0 => f64::INFINITY,
            _ => self.shape.value(x.abs(), alpha),
        };
        self.alphas(block).zip(x).map(value).sum()
    }

    fn prox(&self, block: Block, x: &mut [f64], step: f64) {
        for (alpha, x) in self.alphas(block).zip(x).filter(|(_, x)| x.is_finite()) {
            let barred = alpha.is_infinite() || (self.positive && *x < 0.0);
            let size = if barred { 0.0 } else { self.shape.prox(x.abs(), alpha, step) };
            *x = if size == 0.0 { 0.0 } else { size.copysign(*x) };
        }
    }

    fn change(&self, block: Block, from: &[f64], to: &[f64]) -> f64 {
        let change = |((alpha, &from), &to): ((f64, &f64), &f64)| {
            let (from, to) = (from.abs(), to.abs());
            let value = |size| if size == 0.0 { 0.0 } else { self.shape.value(size, alpha) };
            // The midpoint rule is exact on each quadratic piece, and does not cancel.
            match (to - from).abs() < 1e-6 * from {
                true => (to - from) * self.shape.slope(0.5 * (from + to), alpha),
                false => value(to) - value(from),
            }
        };
        self.alphas(block).zip(from).zip(to).map(change).sum()
    }

    fn is_convex(&self) -> bool {
        false
    }

    fn slack(&self, block: Block, x: &[f64], gradient: &[f64]) -> f64 {
        let slack = |((alpha, &x), &g): ((f64, &f64), &f64)| match x {
            0.0 if self.positive => alpha + g,
            0.0 => alpha - g.abs(),
            _ => f64::NEG_INFINITY,
        };
        self.alphas(block).zip(x).zip(gradient).map(slack).fold(f64::INFINITY, f64::min)
    }

    fn derivative(&self, block: Block, x: &[f64], out: &mut [f64]) {
        for ((alpha, &x), out) in self.alphas(block).zip(x).zip(out) {
            *out = if x == 0.0 { f64::NAN } else { self.shape.slope(x.abs(), alpha) * x.signum() };
        }
    }

    fn clip(&self, _: Block, from: &[f64], to: &mut [f64]) {
        to.iter_mut()
            .zip(from)
            .filter(|(to, from)| **to * **from < 0.0)
            .for_each(|(to, _)| *to = 0.0);
    }
}
