//! The user's own update, from a block's newest values, a stale gradient and its delay.

use super::{Context, Proposal, Rule, View};
use crate::Result;
use crate::blocks::Block;
use crate::delays::Turn;

/// Changes a block's values, given its number, the gradient and the delay.
type Update<'a> = &'a (dyn Fn(usize, &mut [f64], &[f64], u64) -> Result<()> + Sync);

pub struct Custom<'a> {
    pub context: Context<'a>,
    pub update: Update<'a>,
}

impl Rule for Custom<'_> {
    fn context(&self) -> &Context<'_> {
        &self.context
    }

    fn propose(&self, block: Block, view: &mut View, _: f64, out: &mut Proposal) -> Result<()> {
        self.context.model.gradient(block, view, &mut out.vector)
    }

    fn apply(
        &self,
        block: Block,
        (proposal, turn): (&Proposal, Turn),
        _: &[f64],
        next: &mut [f64],
    ) -> Result<()> {
        (self.update)(block.index, next, &proposal.vector, turn.delay)
    }

    fn sees_delay(&self) -> bool {
        true
    }
}
