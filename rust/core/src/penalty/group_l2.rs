//! `alpha ‖x‖ + l1 ‖x‖₁ + ½ l2 ‖x‖²` on each block, optionally on the nonnegative orthant.

use super::{Duality, Penalty, Scalable, inner, norm, norm_of};
use crate::blocks::{Block, Blocks};
use crate::param::Param;
use std::borrow::Cow;

pub struct GroupL2<'a> {
    /// For each block. An `alpha` of ∞ drops it.
    alpha: Param<'a>,
    l1: Param<'a>,
    l2: Param<'a>,
    positive: bool,
    free: Vec<usize>,
    has_finite_conjugate: bool,
}

impl<'a> GroupL2<'a> {
    pub fn new([alpha, l1, l2]: [Param<'a>; 3], positive: bool, blocks: &Blocks) -> Self {
        let is_free = |block: &Block| [alpha, l1, l2].iter().all(|it| it.at(block.index) == 0.0);
        let free = blocks.iter().filter(is_free).flat_map(|block| block.coordinates);
        let has_finite_conjugate =
            (0..blocks.count()).all(|b| l2.at(b) > 0.0 || alpha.at(b).is_infinite());
        Self { alpha, l1, l2, positive, free: free.copied().collect(), has_finite_conjugate }
    }

    #[inline(always)]
    fn terms(&self, block: Block) -> [f64; 3] {
        [self.alpha, self.l1, self.l2].map(|term| term.at(block.index))
    }

    /// How strongly each entry of `-gradient` draws its coordinate away from zero.
    fn draws(&self, gradient: &[f64]) -> impl Iterator<Item = f64> + Clone {
        gradient.iter().map(|&g| if self.positive && g > 0.0 { 0.0 } else { g.abs() })
    }

    /// The norm of what is left of those beyond `l1`, at a multiple of the gradient.
    fn pull(&self, gradient: &[f64], scale: f64, l1: f64) -> f64 {
        norm_of(self.draws(gradient).map(move |it| shrunk(scale * it, l1)))
    }
}

/// NaN stays NaN.
#[inline(always)]
fn shrunk(x: f64, by: f64) -> f64 {
    if x.abs() <= by { 0.0 } else { x - by.copysign(x) }
}

impl Scalable for GroupL2<'_> {
    /// The answer is `xᵢ r / (r + alpha stepᵢ)`, where its norm `r` makes `xᵢ / (r + alpha stepᵢ)` a
    /// unit vector. One over that vector's norm is concave in `r`, so Newton's method climbs to it.
    fn scaled_prox(&self, block: Block, x: &mut [f64], steps: &[f64]) {
        self.prox(block, x, 0.0);
        let ([alpha, l1, l2], mut steps) = (self.terms(block), Cow::Borrowed(steps));
        x.iter_mut().zip(&*steps).for_each(|(x, step)| *x = shrunk(*x, step * l1));
        if l2 > 0.0 {
            for (x, step) in x.iter_mut().zip(steps.to_mut()) {
                (*x, *step) = (*x / (1.0 + l2 * *step), *step / (1.0 + l2 * *step));
            }
        }
        if alpha == 0.0 || alpha.is_infinite() {
            return;
        }
        let steps = &*steps;
        // No entry of a unit vector exceeds 1, which gives a start where nothing overflows.
        let least = x.iter().zip(steps).map(|(x, step)| x.abs() - alpha * step);
        // The answer under the longest step is no larger either, and is close if the steps are alike.
        let longest = steps.iter().copied().fold(0.0, f64::max);
        let mut radius = least.fold((norm(x) - alpha * longest).max(0.0), f64::max);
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
        let [alpha, l1, l2] = self.terms(block);
        match norm(x) {
            0.0 => 0.0,
            _ if self.positive && x.iter().any(|&x| x < 0.0) => f64::INFINITY,
            size => (alpha + 0.5 * l2 * size) * size + l1 * x.iter().map(|x| x.abs()).sum::<f64>(),
        }
    }

    fn prox(&self, block: Block, x: &mut [f64], step: f64) {
        let [alpha, l1, l2] = self.terms(block);
        for x in x.iter_mut().filter(|_| self.positive || l1 > 0.0) {
            *x = if self.positive && *x < 0.0 { 0.0 } else { shrunk(*x, step * l1) };
        }
        let size = norm(x);
        if alpha.is_infinite() || size <= step * alpha {
            return x.fill(0.0);
        }
        let kept = (1.0 - step * alpha / size) / (1.0 + step * l2);
        x.iter_mut().for_each(|x| *x *= kept);
    }

    fn scalable(&self) -> Option<&dyn Scalable> {
        Some(self)
    }

    fn change(&self, block: Block, from: &[f64], to: &[f64]) -> f64 {
        let ([alpha, l1, l2], moves) = (self.terms(block), from.iter().zip(to));
        let sizes = || moves.clone().map(|(from, to)| to.abs() - from.abs()).sum::<f64>();
        let of_l1 = if l1 > 0.0 { l1 * sizes() } else { 0.0 };
        match moves.map(|(from, to)| (to - from) * (to + from)).sum::<f64>() {
            0.0 => of_l1,
            squares => alpha * squares / (norm(from) + norm(to)) + 0.5 * l2 * squares + of_l1,
        }
    }

    fn slack(&self, block: Block, x: &[f64], gradient: &[f64]) -> f64 {
        if x.iter().any(|&x| x != 0.0) {
            return f64::NEG_INFINITY;
        }
        let [alpha, l1, _] = self.terms(block);
        match self.pull(gradient, 1.0, l1) {
            0.0 => alpha + l1 - self.draws(gradient).fold(0.0, f64::max),
            pull => alpha - pull,
        }
    }

    fn duality(&self, dim: usize) -> Duality {
        match self.free.len() == dim || (self.positive && !self.free.is_empty()) {
            true => Duality::None,
            false if self.has_finite_conjugate => Duality::Finite,
            false => Duality::Scaled { free: self.free.clone() },
        }
    }

    /// The pull is convex in the scale, so Newton's method descends to where it is `alpha`.
    fn dual_scale(&self, block: Block, gradient: &[f64]) -> f64 {
        let ([alpha, l1, _], mut scale) = (self.terms(block), 1.0);
        loop {
            let pull = self.pull(gradient, scale, l1);
            if pull <= alpha || !pull.is_finite() {
                return if pull <= alpha { scale } else { 0.0 };
            }
            // In this form a huge pull does not cancel.
            let beyond = self.draws(gradient).map(|it| (shrunk(scale * it, l1) / pull, it));
            let (ones, slope) =
                beyond.fold((0.0, 0.0), |sums, (unit, it)| (sums.0 + unit, sums.1 + unit * it));
            scale = ((alpha + l1 * ones) / slope).min(scale * (1.0 - 2.0 * f64::EPSILON));
            if scale < f64::MIN_POSITIVE {
                return 0.0;
            }
        }
    }

    fn fenchel_gap(&self, block: Block, x: &[f64], gradient: &[f64], scale: f64) -> f64 {
        let [alpha, l1, l2] = self.terms(block);
        let excess = self.pull(gradient, scale, l1) - alpha;
        let conjugate = if excess <= 0.0 { 0.0 } else { 0.5 * excess * (excess / l2) };
        self.value(block, x) + conjugate + scale * inner(gradient, x)
    }

    fn derivative(&self, block: Block, x: &[f64], out: &mut [f64]) {
        let [alpha, l1, l2] = self.terms(block);
        let factor = alpha / norm(x) + l2;
        for (out, &x) in out.iter_mut().zip(x) {
            let is_held = !factor.is_finite() || (self.positive || l1 > 0.0) && x == 0.0;
            *out = if is_held { f64::NAN } else { factor * x + l1.copysign(x) };
        }
    }

    fn curvature(&self, block: Block, x: &[f64], direction: &[f64], out: &mut [f64]) {
        let ([alpha, _, l2], squares) = (self.terms(block), inner(x, x));
        if squares == 0.0 {
            return out.fill(0.0);
        }
        let (factor, along) = (alpha / squares.sqrt(), inner(x, direction) / squares);
        for ((out, x), direction) in out.iter_mut().zip(x).zip(direction) {
            *out = factor * (direction - along * x) + l2 * direction;
        }
    }

    fn has_kinked_coordinates(&self, block: Block) -> bool {
        block.coordinates.len() == 1 || self.l1.at(block.index) > 0.0
    }

    fn clip(&self, block: Block, from: &[f64], to: &mut [f64]) {
        let [alpha, l1, _] = self.terms(block);
        if alpha > 0.0 && inner(from, to) <= 0.0 {
            to.fill(0.0);
        }
        let crossing = to.iter_mut().zip(from).filter(|(to, from)| l1 > 0.0 && **to * **from < 0.0);
        crossing.for_each(|(to, _)| *to = 0.0);
        self.prox(block, to, 0.0);
    }
}
