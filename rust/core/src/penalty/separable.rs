//! `l1·|x| + ½·l2·x²` on an interval, coordinate by coordinate: no penalty, L1, elastic net, boxes.

use super::{Duality, Penalty};
use crate::blocks::Block;

use crate::param::Param;

pub struct Separable<'a> {
    pub l1: Param<'a>,
    pub l2: Param<'a>,
    pub lower: Param<'a>,
    pub upper: Param<'a>,
}

/// The penalty of one coordinate.
#[derive(Clone, Copy)]
pub struct Term {
    pub l1: f64,
    pub l2: f64,
    pub lower: f64,
    pub upper: f64,
}

/// `x` within `lower..=upper`; NaN stays NaN.
#[inline(always)]
fn confine(x: f64, lower: f64, upper: f64) -> f64 {
    let x = if x < lower { lower } else { x };
    if x > upper { upper } else { x }
}

#[inline(always)]
fn shrink(x: f64, by: f64) -> f64 {
    x - confine(x, -by, by)
}

impl Term {
    pub const FREE: Self =
        Self { l1: 0.0, l2: 0.0, lower: f64::NEG_INFINITY, upper: f64::INFINITY };

    #[inline(always)]
    pub fn value(&self, x: f64) -> f64 {
        if (x < self.lower) | (x > self.upper) { f64::INFINITY } else { self.change(0.0, x) }
    }

    #[inline(always)]
    pub fn prox(&self, x: f64, step: f64) -> f64 {
        let shrunk = shrink(x, step * self.l1);
        let damped = if self.l2 == 0.0 { shrunk } else { shrunk / (1.0 + step * self.l2) };
        confine(damped, self.lower, self.upper)
    }

    #[inline(always)]
    pub fn change(&self, from: f64, to: f64) -> f64 {
        self.l1 * (to.abs() - from.abs()) + 0.5 * self.l2 * (to - from) * (to + from)
    }

    /// Whether there is no kink and no bound.
    pub fn is_smooth(&self) -> bool {
        self.l1 == 0.0 && self.lower.is_infinite() && self.upper.is_infinite()
    }

    /// Whether a kink or a bound holds `x`.
    #[inline(always)]
    pub fn holds(&self, x: f64) -> bool {
        (x <= self.lower) | (x >= self.upper) | ((x == 0.0) & (self.l1 > 0.0))
    }

    #[inline(always)]
    pub fn derivative(&self, x: f64) -> f64 {
        self.l1.copysign(x) + self.l2 * x
    }

    /// The interval around `x` on which the term is smooth.
    #[inline(always)]
    pub fn smooth_piece(&self, x: f64) -> (f64, f64) {
        match self.l1 > 0.0 {
            true if x > 0.0 => (self.lower.max(0.0), self.upper),
            true => (self.lower, self.upper.min(0.0)),
            false => (self.lower, self.upper),
        }
    }

    #[inline(always)]
    pub fn slack(&self, x: f64, gradient: f64) -> f64 {
        let pull = -gradient - self.l2 * x;
        let left = if x > 0.0 { self.l1 } else { -self.l1 };
        let right = if x < 0.0 { -self.l1 } else { self.l1 };
        let down = if x <= self.lower { f64::INFINITY } else { pull - left };
        let up = if x >= self.upper { f64::INFINITY } else { right - pull };
        if self.holds(x) { down.min(up) } else { f64::NEG_INFINITY }
    }

    #[inline(always)]
    pub fn fenchel_gap(&self, x: f64, dual: f64) -> f64 {
        let excess = shrink(dual, self.l1);
        let best =
            confine(if excess == 0.0 { 0.0 } else { excess / self.l2 }, self.lower, self.upper);
        if best.is_finite() { dual * (best - x) - self.change(x, best) } else { f64::INFINITY }
    }

    #[inline(always)]
    pub fn dual_scale(&self, gradient: f64) -> f64 {
        let bound = if gradient < 0.0 { self.upper } else { self.lower };
        if bound.is_infinite() && gradient.abs() > self.l1 { self.l1 / gradient.abs() } else { 1.0 }
    }

    fn has_finite_conjugate(&self) -> bool {
        self.l2 > 0.0 || (self.lower.is_finite() && self.upper.is_finite())
    }
}

impl Separable<'_> {
    #[inline(always)]
    pub fn term(&self, j: usize) -> Term {
        let (lower, upper) = (self.lower.at(j), self.upper.at(j));
        Term { l1: self.l1.at(j), l2: self.l2.at(j), lower, upper }
    }

    /// The term of every coordinate, if they all have the same.
    pub fn shared_term(&self) -> Option<Term> {
        self.is_shared().then(|| self.term(0))
    }

    fn is_shared(&self) -> bool {
        [self.l1, self.l2, self.lower, self.upper].iter().all(|param| param.each().is_none())
    }

    #[inline(always)]
    fn terms(&self, block: Block) -> impl Iterator<Item = Term> {
        block.coordinates.iter().map(|&j| self.term(j))
    }
}

impl Penalty for Separable<'_> {
    fn value(&self, block: Block, x: &[f64]) -> f64 {
        self.terms(block).zip(x).map(|(term, &x)| term.value(x)).sum()
    }

    fn prox(&self, block: Block, x: &mut [f64], step: f64) {
        self.terms(block).zip(x).for_each(|(term, x)| *x = term.prox(*x, step));
    }

    fn separable(&self) -> Option<&Separable<'_>> {
        Some(self)
    }

    fn slack(&self, block: Block, x: &[f64], gradient: &[f64]) -> f64 {
        let slacks =
            self.terms(block).zip(x).zip(gradient).map(|((term, &x), &g)| term.slack(x, g));
        slacks.fold(f64::INFINITY, f64::min)
    }

    fn duality(&self, dim: usize) -> Duality {
        let shared = self.is_shared();
        let (mut finite, mut free) = (true, Vec::new());
        for j in 0..if shared { 1 } else { dim } {
            let term = self.term(j);
            if !term.has_finite_conjugate() {
                finite = false;
                match term.l1 > 0.0 {
                    true => {}
                    false if shared || term.lower.is_finite() || term.upper.is_finite() => {
                        return Duality::None;
                    }
                    false => free.push(j),
                }
            }
        }
        match finite {
            true => Duality::Finite,
            false if free.len() == dim => Duality::None,
            false => Duality::Scaled { free },
        }
    }

    fn dual_scale(&self, block: Block, gradient: &[f64]) -> f64 {
        self.terms(block).zip(gradient).map(|(term, &g)| term.dual_scale(g)).fold(1.0, f64::min)
    }

    fn fenchel_gap(&self, block: Block, x: &[f64], gradient: &[f64], scale: f64) -> f64 {
        let entries = self.terms(block).zip(x).zip(gradient);
        entries.map(|((term, &x), &g)| term.fenchel_gap(x, -scale * g)).sum()
    }

    fn derivative(&self, block: Block, x: &[f64], out: &mut [f64]) {
        for ((term, &x), out) in self.terms(block).zip(x).zip(out) {
            *out = if term.holds(x) { f64::NAN } else { term.derivative(x) };
        }
    }
}
