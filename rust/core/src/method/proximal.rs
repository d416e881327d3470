//! `x_i ← prox(x_i - step · ∇_i f(stale x))`, from the newest `x_i`.
//!
//! This is (2) of Peng et al., and Algorithm 1 of both Liu and Wright and Cheung et al. The three
//! methods differ in their step, their order of blocks, and their [`Model`](super::Model).

use super::{Context, Proposal, Rule, View};
use crate::Result;
use crate::blocks::Block;
use crate::delays::Turn;

pub struct Proximal<'a>(pub Context<'a>);

impl Rule for Proximal<'_> {
    fn context(&self) -> &Context<'_> {
        &self.0
    }

    fn propose(&self, block: Block, view: &mut View, step: f64, out: &mut Proposal) -> Result<()> {
        self.0.model.gradient(block, view, &mut out.vector)?;
        out.step = step / self.0.lipschitz(block, view, &out.vector)?;
        Ok(())
    }

    fn apply(
        &self,
        block: Block,
        (proposal, turn): (&Proposal, Turn),
        newest: &[f64],
        next: &mut [f64],
    ) -> Result<()> {
        let step = self.0.adapted(proposal.step, turn)?;
        self.0.subproblem.step(block, newest, &proposal.vector, step, next)?;
        self.0.subproblem.keep_feasible(block, newest, next)
    }
}
