//! Each block is nonnegative and has a given sum.

use super::{Duality, FEASIBLE, Penalty};
use crate::blocks::Block;

pub struct Simplex {
    pub total: f64,
}

impl Penalty for Simplex {
    fn value(&self, _: Block, x: &[f64]) -> f64 {
        let off = (x.iter().sum::<f64>() - self.total).abs();
        if off <= FEASIBLE * self.total && x.iter().all(|&x| x >= 0.0) {
            0.0
        } else {
            f64::INFINITY
        }
    }

    /// Michelot's method: the level only rises, and is final once no entry falls below it.
    fn prox(&self, _: Block, x: &mut [f64], _: f64) {
        // Measured from the top, the entries that matter keep their digits after a long step.
        let top = x.iter().copied().fold(f64::NEG_INFINITY, f64::max);
        x.iter_mut().for_each(|x| *x -= top);
        let (mut level, mut above) = (-self.total, usize::MAX);
        loop {
            let kept = x.iter().filter(|&&x| x > level);
            let (sum, count) = kept.fold((0.0, 0), |(sum, count), x| (sum + x, count + 1));
            if count >= above || count == 0 {
                break;
            }
            (level, above) = ((sum - self.total) / count as f64, count);
        }
        x.iter_mut().for_each(|x| *x = if *x <= level { 0.0 } else { *x - level });
    }

    fn duality(&self, _: usize) -> Duality {
        Duality::Finite
    }

    fn fenchel_gap(&self, _: Block, x: &[f64], gradient: &[f64], scale: f64) -> f64 {
        let least = gradient.iter().copied().fold(f64::INFINITY, f64::min);
        scale * x.iter().zip(gradient).map(|(x, g)| x * (g - least)).sum::<f64>()
    }
}
