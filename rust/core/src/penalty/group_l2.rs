//! A weight times the Euclidean norm of each block, optionally on the nonnegative orthant.

use super::{Duality, Penalty, Scalable, inner, norm, norm_of};
use crate::blocks::{Block, Blocks};
use crate::param::Param;

pub struct GroupL2<'a> {
    /// For each block; 0 frees it and ∞ drops it.
    alpha: Param<'a>,
    positive: bool,
    free: Vec<usize>,
}

impl<'a> GroupL2<'a> {
    pub fn new(alpha: Param<'a>, positive: bool, blocks: &Blocks) -> Self {
        let free = blocks.iter().filter(|block| alpha.at(block.index) == 0.0);
        Self { alpha, positive, free: free.flat_map(|block| block.coordinates).copied().collect() }
    }

    /// The norm of the part of `-gradient` that can move the block away from zero.
    fn pull(&self, gradient: &[f64]) -> f64 {
        norm_of(gradient.iter().copied().filter(|&g| !self.positive || g < 0.0))
    }
}

impl Scalable for GroupL2<'_> {
    /// The answer is `xᵢ r / (r + alpha stepᵢ)`, where its norm `r` makes `xᵢ / (r + alpha stepᵢ)` a
    /// unit vector. One over that vector's norm is concave in `r`, so Newton's method climbs to it.
    fn scaled_prox(&self, block: Block, x: &mut [f64], steps: &[f64]) {
        self.prox(block, x, 0.0);
        let alpha = self.alpha.at(block.index);
        if alpha == 0.0 || alpha.is_infinite() {
            return;
        }
        // No entry of a unit vector exceeds 1, which gives a start where nothing overflows.
        let least = x.iter().zip(steps).map(|(x, step)| x.abs() - alpha * step);
        let mut radius = least.fold(0.0, f64::max);
        loop {
            let (mut squares, mut slope) = (0.0, 0.0);
            for (x, step) in x.iter().zip(steps) {
                let per_length = (radius + alpha * step).recip();
                let square = (x * per_length).powi(2);
                (squares, slope) = (squares + square, slope + square * per_length);
            }
            let rise = (squares.sqrt() - 1.0) * squares / slope;
            if rise.is_nan() || rise <= 4.0 * f64::EPSILON * radius {
                break;
            }
            radius += rise;
        }
        x.iter_mut().zip(steps).for_each(|(x, step)| *x *= radius / (radius + alpha * step));
    }
}

impl Penalty for GroupL2<'_> {
    fn value(&self, block: Block, x: &[f64]) -> f64 {
        match norm(x) {
            0.0 => 0.0,
            _ if self.positive && x.iter().any(|&x| x < 0.0) => f64::INFINITY,
            size => self.alpha.at(block.index) * size,
        }
    }

    fn prox(&self, block: Block, x: &mut [f64], step: f64) {
        if self.positive {
            x.iter_mut().filter(|x| **x < 0.0).for_each(|x| *x = 0.0);
        }
        let (alpha, size) = (self.alpha.at(block.index), norm(x));
        if alpha.is_infinite() || size <= step * alpha {
            return x.fill(0.0);
        }
        x.iter_mut().for_each(|x| *x *= 1.0 - step * alpha / size);
    }

    fn scalable(&self) -> Option<&dyn Scalable> {
        Some(self)
    }

    fn change(&self, block: Block, from: &[f64], to: &[f64]) -> f64 {
        match from.iter().zip(to).map(|(from, to)| (to - from) * (to + from)).sum::<f64>() {
            0.0 => 0.0,
            squares => self.alpha.at(block.index) * squares / (norm(from) + norm(to)),
        }
    }

    fn slack(&self, block: Block, x: &[f64], gradient: &[f64]) -> f64 {
        match x.iter().all(|&x| x == 0.0) {
            true => self.alpha.at(block.index) - self.pull(gradient),
            false => f64::NEG_INFINITY,
        }
    }

    fn duality(&self, dim: usize) -> Duality {
        match self.free.len() == dim || (self.positive && !self.free.is_empty()) {
            true => Duality::None,
            false => Duality::Scaled { free: self.free.clone() },
        }
    }

    fn dual_scale(&self, block: Block, gradient: &[f64]) -> f64 {
        let (alpha, pull) = (self.alpha.at(block.index), self.pull(gradient));
        if pull > alpha { alpha / pull } else { 1.0 }
    }

    fn fenchel_gap(&self, block: Block, x: &[f64], gradient: &[f64], scale: f64) -> f64 {
        match scale * self.pull(gradient) <= self.alpha.at(block.index) {
            true => self.value(block, x) + scale * inner(gradient, x),
            false => f64::INFINITY,
        }
    }

    fn derivative(&self, block: Block, x: &[f64], out: &mut [f64]) {
        let factor = self.alpha.at(block.index) / norm(x);
        for (out, &x) in out.iter_mut().zip(x) {
            *out = if !factor.is_finite() || (self.positive && x <= 0.0) {
                f64::NAN
            } else {
                factor * x
            };
        }
    }

    fn curvature(&self, block: Block, x: &[f64], direction: &[f64], out: &mut [f64]) {
        let squares = inner(x, x);
        if squares == 0.0 {
            return out.fill(0.0);
        }
        let factor = self.alpha.at(block.index) / squares.sqrt();
        let along = inner(x, direction) / squares;
        for ((out, x), direction) in out.iter_mut().zip(x).zip(direction) {
            *out = factor * (direction - along * x);
        }
    }

    fn clip(&self, block: Block, from: &[f64], to: &mut [f64]) {
        if self.alpha.at(block.index) > 0.0 && inner(from, to) <= 0.0 {
            to.fill(0.0);
        }
        self.prox(block, to, 0.0);
    }
}
