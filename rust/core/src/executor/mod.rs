//! Executors: who applies the updates, and how stale their view is.

mod journal;
pub mod law;
mod schedule;
mod simulated;
#[cfg(test)]
mod tests;
mod threads;

pub use schedule::{Order, Schedule};
pub use simulated::{Simulated, Simulation, Timing};
pub use threads::{Pace, Threads};

use crate::Result;
use crate::delays::Delays;
use crate::method::View;
// The journal takes its atomics from here, so that a model checker can supply its own.
use std::sync::atomic;

pub trait Executor {
    /// Advances `view` by as many updates as there are blocks.
    fn epoch(&mut self, view: &mut View, step: f64, delays: &mut Delays) -> Result<()>;

    /// From now on, an update staler than this is recomputed.
    fn limit_delay(&mut self, max_delay: usize);

    /// Takes `view` as a new start: no later update may come from an iterate before it.
    fn restart(&mut self, _view: &mut View, _step: f64) -> Result<()> {
        Ok(())
    }
}
