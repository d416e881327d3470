//! The hand-over of short jobs to a run's helpers, under every interleaving that loom can produce.
//!
//! A job is a plain counter, so loom also fails a test in which both threads could touch it at once.

use loom::sync::atomic as sync;

#[path = "../../core/src/team/mailbox.rs"]
mod mailbox;

use loom::cell::UnsafeCell;
use loom::thread::{self, JoinHandle};
use mailbox::{Mailbox, Visit};
use std::sync::Arc;

type Runs = UnsafeCell<usize>;

fn run(job: *const ()) {
    // SAFETY: jobs outlive the helper, and loom checks that this access is the only one.
    unsafe { (*job.cast::<Runs>()).with_mut(|runs| *runs += 1) }
}

/// A helper that looks `count` times.
fn helper(mailbox: &Arc<Mailbox>, count: usize) -> JoinHandle<Vec<Visit>> {
    let mailbox = mailbox.clone();
    thread::spawn(move || (0..count).map(|_| mailbox.visit(run)).collect())
}

/// The caller's side. Returns how often the job had run when the caller went on.
fn hand_over(mailbox: &Mailbox, runs: &Runs) -> usize {
    let job = std::ptr::from_ref(runs).cast();
    // SAFETY: loom checks that the helper cannot be using the job.
    runs.with_mut(|runs| unsafe { *runs = 0 });
    mailbox.offer(job);
    if mailbox.take_back() {
        run(job);
    }
    while mailbox.is_running() {
        thread::yield_now();
    }
    // SAFETY: as above.
    runs.with(|runs| unsafe { *runs })
}

#[test]
fn each_job_runs_once_and_has_ended_when_the_caller_goes_on() {
    loom::model(|| {
        let (mailbox, jobs) = (Arc::default(), [Runs::new(9), Runs::new(9)]);
        let helper = helper(&mailbox, 2);
        jobs.iter().for_each(|job| assert_eq!(hand_over(&mailbox, job), 1));
        assert!(!helper.join().unwrap().contains(&Visit::Left));
    });
}

/// One too few would leave a mailbox unattended for good, and one too many would block a scope.
#[test]
fn a_recall_counts_every_departure_and_none_follows_it() {
    loom::model(|| {
        let (mailbox, job) = (Arc::<Mailbox>::default(), Runs::new(9));
        let helper = helper(&mailbox, 3);
        mailbox.release();
        let counted = mailbox.recall();
        assert_eq!(hand_over(&mailbox, &job), 1);
        let visits = helper.join().unwrap();
        assert_eq!(visits.iter().filter(|&visit| *visit == Visit::Left).count(), counted);
    });
}
