//! Executors: who applies a rule's updates, and how stale their view is.
//!
//! `rule.rs` has the traits, and is the place to start. Nothing here knows of losses or penalties.
//!
//! | folder | the workers | their reads |
//! | --- | --- | --- |
//! | `journal` | threads that replay a list of all commits | consistent |
//! | `shared` | threads or timed virtual workers, on one shared point | inconsistent |
//! | `ranks` | the workers of several ranks, each with a replica | inconsistent |
//! | `simulated` | one thread, with delays from a law or a trace | either |

mod cells;
mod journal;
mod ranks;
mod rule;
mod schedule;
mod shared;
mod simulated;
mod start;

pub use cells::{AtomicVector, AtomicView};
pub use ranks::{OverRanks, Stint};
pub use rule::{Batch, Halves, Point, Proposal, Rule, Shape, State, Tally, Updater, View, Workers};
pub use schedule::{Order, Schedule};
pub use shared::{Claim, Deal, Exchange, Interval, Runs, Timing};
pub use shared::{exchange_cost, posts_handled};
pub use simulated::{Commits, Law, Origin, Refusals, Stretch, TIMED_BLOCKS};
pub use start::{Executor, Simulation};

// The lock-free files take their atomics from here, so that a model checker can supply its own.
use std::sync::atomic;
