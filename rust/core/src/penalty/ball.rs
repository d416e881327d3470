//! Each block lies in a Euclidean ball about zero.

use super::{Duality, FEASIBLE, Penalty, inner, norm};
use crate::blocks::Block;

pub struct Ball {
    pub radius: f64,
}

impl Penalty for Ball {
    fn value(&self, _: Block, x: &[f64]) -> f64 {
        if norm(x) <= self.radius * (1.0 + FEASIBLE) { 0.0 } else { f64::INFINITY }
    }

    fn prox(&self, _: Block, x: &mut [f64], _: f64) {
        let size = norm(x);
        if size > self.radius {
            x.iter_mut().for_each(|x| *x *= self.radius / size);
        }
    }

    fn derivative(&self, _: Block, x: &[f64], out: &mut [f64]) {
        out.fill(if norm(x) < self.radius * (1.0 - FEASIBLE) { 0.0 } else { f64::NAN });
    }

    fn clip(&self, block: Block, _: &[f64], to: &mut [f64]) {
        self.prox(block, to, 0.0);
    }

    fn duality(&self, _: usize) -> Duality {
        Duality::Finite
    }

    fn fenchel_gap(&self, _: Block, x: &[f64], gradient: &[f64], scale: f64) -> f64 {
        scale * (self.radius * norm(gradient) + inner(gradient, x))
    }
}
