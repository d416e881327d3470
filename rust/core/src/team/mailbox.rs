//! The hand-over of one short job from the caller to one helper.
//!
//! Exactly one of them runs an offered job: the helper if it claims it, or else the caller, who
//! takes it back. The caller can also release the helper from its mailbox, and later learns exactly
//! how often it left.
//!
//! `rust/protocols` checks this file under loom, which is why it takes its atomics from outside.

use super::sync::{AtomicPtr, AtomicUsize};
use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};

const IDLE: usize = 0;
const OFFERED: usize = 1;
const RUNNING: usize = 2;
/// Each departure adds one to it.
const RELEASED: usize = 3;

#[derive(Default)]
pub struct Mailbox {
    state: AtomicUsize,
    job: AtomicPtr<()>,
}

/// What came of a helper's look into its mailbox.
#[derive(PartialEq, Debug)]
pub enum Visit {
    Worked,
    Nothing,
    Left,
}

impl Mailbox {
    /// The mailbox must be idle. It is so again once the job is taken back, or no longer running.
    pub fn offer(&self, job: *const ()) {
        self.job.store(job.cast_mut(), Relaxed);
        self.state.store(OFFERED, Release);
    }

    /// Whether the job is the caller's to run.
    pub fn take_back(&self) -> bool {
        self.change(OFFERED, IDLE)
    }

    /// Once this is false after a failed `take_back`, the caller sees all that the job wrote.
    pub fn is_running(&self) -> bool {
        self.state.load(Acquire) == RUNNING
    }

    /// Makes the helper leave whenever it looks. The mailbox must be idle.
    pub fn release(&self) {
        self.state.store(RELEASED, Relaxed);
    }

    /// Ends a release, and returns how often the helper left.
    pub fn recall(&self) -> usize {
        self.state.swap(IDLE, Relaxed) - RELEASED
    }

    /// The helper's side: calls `run` with the job, if there is one to claim.
    pub fn visit(&self, run: impl FnOnce(*const ())) -> Visit {
        match self.state.load(Relaxed) {
            OFFERED if self.change(OFFERED, RUNNING) => {
                run(self.job.load(Relaxed));
                self.state.store(IDLE, Release);
                Visit::Worked
            }
            state @ RELEASED.. if self.change(state, state + 1) => Visit::Left,
            _ => Visit::Nothing,
        }
    }

    fn change(&self, from: usize, to: usize) -> bool {
        self.state.compare_exchange(from, to, Acquire, Relaxed).is_ok()
    }
}
