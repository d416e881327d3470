//! The published coordinate methods: update rules that any executor can run.

mod context;
mod custom;
mod epochs;
mod flexa;
mod judge;
mod model;
mod momentum;
mod proximal;
mod subproblem;

pub use context::{Context, Scale};
pub use custom::Custom;
pub use epochs::{Finished, Retune, Settings, solve};
pub use flexa::{Flexa, Surrogate};
pub use model::{Gram, Model, View};
pub use proximal::Proximal;
pub use subproblem::Subproblem;

use crate::Result;
use crate::blocks::Block;
use crate::delays::Turn;

/// What an update carries from reading to committing: a gradient or a target, and a step.
#[derive(Default)]
pub struct Proposal {
    pub vector: Vec<f64>,
    pub step: f64,
}

/// An update in two halves. Other updates may be committed between them: that is the delay.
pub trait Rule: Sync {
    fn context(&self) -> &Context<'_>;

    /// The costly half, from a view that may be stale. It leaves `view.x` as it found it.
    fn propose(&self, block: Block, view: &mut View, step: f64, out: &mut Proposal) -> Result<()>;

    /// Turns `next`, a copy of the block's `newest` values, into the values to commit.
    fn apply(
        &self,
        block: Block,
        proposal: (&Proposal, Turn),
        newest: &[f64],
        next: &mut [f64],
    ) -> Result<()>;

    /// Whether what `apply` gives depends on the turn.
    fn sees_delay(&self) -> bool {
        self.context().adaptive.is_some()
    }

    /// Whether a proposal is void once another update has changed its block.
    fn needs_newest_block(&self) -> bool {
        false
    }
}
