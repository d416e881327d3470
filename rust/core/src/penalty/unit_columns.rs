//! Nonnegative blocks, the first of which have unit norm (Peng et al., section 6.3).

use super::{FEASIBLE, Penalty, norm};
use crate::blocks::Block;

pub struct UnitColumns {
    /// How many blocks have unit norm.
    pub count: usize,
}

impl Penalty for UnitColumns {
    fn value(&self, block: Block, x: &[f64]) -> f64 {
        let sized = block.index >= self.count || (norm(x) - 1.0).abs() <= FEASIBLE;
        if sized && x.iter().all(|&x| x >= 0.0) { 0.0 } else { f64::INFINITY }
    }

    fn prox(&self, block: Block, x: &mut [f64], _: f64) {
        let top = (0..x.len()).fold(0, |top, i| if x[i] > x[top] { i } else { top });
        x.iter_mut().filter(|x| **x < 0.0).for_each(|x| *x = 0.0);
        if block.index >= self.count {
            return;
        }
        // With no positive entry, the nearest point is the axis of the largest.
        match norm(x) {
            0.0 => x[top] = 1.0,
            size => x.iter_mut().for_each(|x| *x /= size),
        }
    }

    fn is_convex(&self) -> bool {
        false
    }
}
