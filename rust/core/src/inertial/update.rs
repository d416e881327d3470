//! Update (1.2).

use crate::Result;
use crate::blocks::Blocks;
use crate::delays::{AdaptiveStep, Turn};
use crate::kernels::vectorised;
use crate::penalty::{Penalty, Term};

#[derive(Clone, Copy)]
pub struct Step {
    pub alpha: f64,
    pub beta: f64,
}

impl Step {
    pub fn adapted(self, factor: Option<AdaptiveStep>, turn: Turn) -> Result<Self> {
        factor.map_or(Ok(self), |factor| Ok(Self { alpha: self.alpha * factor(turn)?, ..self }))
    }
}

/// The update for one penalty, with the scratch that spares it any allocation.
#[derive(Clone)]
pub struct Update<'a> {
    penalty: &'a dyn Penalty,
    blocks: &'a Blocks,
    /// The penalty of every coordinate, if they all have the same.
    uniform: Option<Term>,
    block: Vec<f64>,
}

impl<'a> Update<'a> {
    pub fn new(penalty: &'a dyn Penalty, blocks: &'a Blocks) -> Self {
        let uniform = penalty.separable().and_then(|terms| {
            let parts = [terms.l1, terms.l2, terms.lower, terms.upper];
            parts.iter().all(|part| part.each().is_none()).then(|| terms.term(0))
        });
        Self { penalty, blocks, uniform, block: Vec::new() }
    }

    /// `next = prox(x - α gradient + β (x - previous))`.
    pub fn apply(
        &mut self,
        Step { alpha, beta }: Step,
        (x, previous): (&[f64], &[f64]),
        gradient: &[f64],
        next: &mut [f64],
    ) {
        vectorised(
            #[inline(always)]
            || {
                for (((next, x), previous), g) in next.iter_mut().zip(x).zip(previous).zip(gradient)
                {
                    *next = x - alpha * g + beta * (x - previous);
                }
            },
        );
        self.prox(next, alpha);
    }

    pub fn prox(&mut self, x: &mut [f64], step: f64) {
        match (self.uniform, self.penalty.separable()) {
            (
                Some(Term { l1: 0.0, l2: 0.0, lower: f64::NEG_INFINITY, upper: f64::INFINITY }),
                _,
            ) => {}
            (Some(term), _) => vectorised(
                #[inline(always)]
                || x.iter_mut().for_each(|x| *x = term.prox(*x, step)),
            ),
            (None, Some(terms)) => {
                x.iter_mut().enumerate().for_each(|(j, x)| *x = terms.term(j).prox(*x, step));
            }
            (None, None) => {
                for block in self.blocks.iter() {
                    block.gather(x, &mut self.block);
                    self.penalty.prox(block, &mut self.block, step);
                    block.scatter(&self.block, x);
                }
            }
        }
    }
}
