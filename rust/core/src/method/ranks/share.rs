//! What a rank knows of the others, and how it reaches them.

use crate::Result;
use crate::link::Link;

/// A link on which no rank has to wait. Each sends the others its contribution to `A x`.
pub trait Post: Link {
    /// Drops any earlier contributions, and returns once every rank's first has arrived.
    fn open(&self, contribution: &[f64], updates: u64) -> Result<()>;
    /// `updates` counts all that this rank has made.
    fn publish(&self, contribution: &[f64], updates: u64) -> Result<()>;
    /// Takes in what has arrived, and returns how many updates of other ranks were news. Any `view`
    /// gets the sum of their contributions added to it.
    fn collect(&self, view: Option<&mut [f64]>) -> Result<u64>;
    /// Begins a sum over the ranks, which goes on in the background.
    fn begin_sum(&self, values: &[f64]) -> Result<()>;
    /// Lets ranks that have fallen behind catch up, unless they are paused. If the sum is complete
    /// by then, it is written to `sums`, and the result is true.
    fn keep_pace(&self, sums: &mut [f64]) -> Result<bool>;
}

/// One rank's place among the others.
pub struct Share<'a> {
    pub post: Box<dyn Post + 'a>,
    pub rank: usize,
    pub ranks: usize,
    /// The whole problem's coordinate for each of this rank's columns.
    pub columns: Vec<usize>,
    /// The blocks that are updated between two messages.
    pub batch: usize,
    /// A batch during which more updates than this have arrived is dropped.
    pub max_delay: u64,
}
