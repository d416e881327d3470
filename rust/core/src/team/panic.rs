//! Turns a panic into an error, which halts the other workers and reaches the user like any other.

use super::Alarm;
use crate::Error;
use std::panic::{AssertUnwindSafe, catch_unwind};

/// Borrowed arrays are checked once, so a later change to them shows as an index out of bounds.
#[derive(Debug, thiserror::Error)]
#[error(
    "the solver failed ({0}). Most likely an array of the problem, such as a sparse matrix's \
     indices, was changed while in use, by a callback or another thread; if not, this is a bug in \
     pyasync"
)]
struct Panic(String);

impl Alarm {
    /// What `body` returns; or `None`, with the alarm raised, if it panics.
    pub fn catching<R>(&self, body: impl FnOnce() -> R) -> Option<R> {
        // Whatever the panic left half done belongs to a run that now ends with an error.
        let payload = match catch_unwind(AssertUnwindSafe(body)) {
            Ok(found) => return Some(found),
            Err(payload) => payload,
        };
        let formatted = payload.downcast_ref::<String>().map(String::as_str);
        let message = formatted.or(payload.downcast_ref::<&str>().copied()).unwrap_or("a panic");
        self.raise(Error::External(Box::new(Panic(message.into()))));
        None
    }
}

#[cfg(test)]
mod tests {
    use crate::team::{Size, Team};

    #[test]
    fn a_panic_halts_a_worker_that_would_wait_for_ever() {
        for failing in [0, 1] {
            let (team, meeting) = (Team::new(Size::Exactly(2)), std::sync::Barrier::new(2));
            let job = |worker| {
                meeting.wait();
                assert!(worker != failing, "worker {worker} broke");
                while !team.halted() {
                    std::thread::yield_now();
                }
            };
            let error = team.run(2, &job).unwrap_err().to_string();
            assert!(error.contains(&format!("worker {failing} broke")));
        }
    }
}
