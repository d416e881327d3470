//! Helper threads, each with a mailbox for one job.
//!
//! A job that its helper has not begun is taken back, so a thread that the system has set aside
//! holds up nobody. A work-stealing scope such as rayon's cannot do that: it waits for every job.

use super::Alarm;
use super::placement::Placement;
use crossbeam_utils::CachePadded;
use std::sync::Arc;
use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};
use std::sync::atomic::{AtomicBool, AtomicPtr, AtomicU8};
use std::thread::{self, JoinHandle};
use std::time::{Duration, Instant};

/// How long an idle helper keeps its core to itself. Yielding can cost a whole time slice.
const SPIN: Duration = Duration::from_micros(300);
/// How long it stays awake. Waking a sleeping thread takes longer than many jobs.
const LINGER: Duration = Duration::from_millis(3);
/// How long the caller waits before it asks whether a helper is running at all.
const PATIENCE: Duration = Duration::from_micros(40);

const IDLE: u8 = 0;
const OFFERED: u8 = 1;
const RUNNING: u8 = 2;
const CLOSED: u8 = 3;

type Job<'a> = &'a (dyn Fn(usize) + Sync);

#[derive(Default)]
struct Mailbox {
    state: AtomicU8,
    /// Points to a [`Job`] that catches its own panics, while the state is `OFFERED` or `RUNNING`.
    job: AtomicPtr<()>,
    /// Whether the helper is on the caller's core, where it must not spin.
    is_guest: AtomicBool,
}

impl Mailbox {
    /// Whoever succeeds in this runs the job.
    fn claim(&self, next: u8) -> bool {
        self.state.compare_exchange(OFFERED, next, Acquire, Relaxed).is_ok()
    }

    fn serve(&self, worker: usize, lingers: bool) {
        let mut idle_since = Instant::now();
        loop {
            match self.state.load(Relaxed) {
                CLOSED => return,
                OFFERED if self.claim(RUNNING) => {
                    // SAFETY: `Pool::run` stored this before its offer, and neither returns nor
                    // unwinds while the state is `RUNNING`.
                    let job = unsafe { *self.job.load(Relaxed).cast::<Job>() };
                    job(worker);
                    self.state.store(IDLE, Release);
                    idle_since = Instant::now();
                }
                _ if !lingers || idle_since.elapsed() >= LINGER => {
                    thread::park();
                    idle_since = Instant::now();
                }
                _ if idle_since.elapsed() >= SPIN || self.is_guest.load(Relaxed) => {
                    thread::yield_now();
                }
                _ => std::hint::spin_loop(),
            }
        }
    }
}

struct Helper {
    mailbox: Arc<CachePadded<Mailbox>>,
    thread: JoinHandle<()>,
}

pub(super) struct Pool {
    helpers: Vec<Helper>,
    placement: Option<Placement>,
    in_use: AtomicBool,
}

#[derive(PartialEq, Clone, Copy)]
pub(super) enum Cores {
    /// There are more threads than cores: a spinning one would hold up a working one.
    TooFew,
    Enough,
    /// Enough, and the pool chooses which its helpers run on.
    Managed,
}

impl Pool {
    /// `None` if there are to be no helpers, or the system refuses one.
    pub fn start(helpers: usize, cores: Cores) -> Option<Self> {
        let placement = (helpers > 0 && cores == Cores::Managed).then(Placement::new).flatten();
        let mut pool = Self { helpers: Vec::new(), placement, in_use: AtomicBool::new(false) };
        for worker in 1..=helpers {
            let mailbox = Arc::<CachePadded<Mailbox>>::default();
            let own = mailbox.clone();
            let serve = move || own.serve(worker, cores != Cores::TooFew);
            let thread = thread::Builder::new().name("pyasync".into()).spawn(serve).ok()?;
            pool.placement.iter().for_each(|placement| placement.send_away(&thread));
            pool.helpers.push(Helper { mailbox, thread });
        }
        (helpers > 0).then_some(pool)
    }

    pub fn workers(&self) -> usize {
        self.helpers.len() + 1
    }

    /// Runs `job` once for each index below `workers`. `poll` is called during a long wait.
    /// A panic in either raises `alarm` at once, since other workers may be waiting for that one.
    pub fn run(&self, workers: usize, job: Job, poll: &dyn Fn(), alarm: &Alarm) {
        let job: Job = &|worker| _ = alarm.catching(|| job(worker));
        if self.in_use.swap(true, Acquire) {
            return (0..workers).for_each(job);
        }
        if let Some(placement) = self.placement.as_ref().filter(|place| place.caller_has_moved()) {
            self.helpers.iter().for_each(|helper| placement.send_away(&helper.thread));
        }
        let asked = &self.helpers[..self.helpers.len().min(workers - 1)];
        for Helper { mailbox, thread } in asked {
            mailbox.job.store(std::ptr::from_ref(&job).cast_mut().cast(), Relaxed);
            mailbox.state.store(OFFERED, Release);
            thread.thread().unpark();
        }
        job(0);
        let unclaimed = (1..).zip(asked).filter(|(_, helper)| helper.mailbox.claim(IDLE));
        unclaimed.for_each(|(worker, _)| job(worker));
        (asked.len() + 1..workers).for_each(job);
        asked.iter().for_each(|helper| self.wait_for(helper, &|| _ = alarm.catching(poll)));
        self.in_use.store(false, Release);
    }

    fn wait_for(&self, Helper { mailbox, thread }: &Helper, poll: &dyn Fn()) {
        let (since, mut host) = (Instant::now(), None);
        while mailbox.state.load(Acquire) == RUNNING {
            let waited = since.elapsed();
            match &self.placement {
                _ if waited >= LINGER => {
                    thread::sleep(LINGER / 30);
                    poll();
                }
                Some(_) if waited < PATIENCE => std::hint::spin_loop(),
                // Another thread has the helper's core, and would keep it for milliseconds.
                Some(placement) if host.is_none() => {
                    if placement.invite_if_stalled(thread) {
                        mailbox.is_guest.store(true, Relaxed);
                        host = Some(placement);
                    }
                }
                _ => thread::yield_now(),
            }
        }
        if let Some(placement) = host {
            placement.send_away(thread);
            mailbox.is_guest.store(false, Relaxed);
        }
    }
}

impl Drop for Pool {
    fn drop(&mut self) {
        for Helper { mailbox, thread } in &self.helpers {
            self.placement.iter().for_each(|placement| _ = placement.invite_if_stalled(thread));
            mailbox.state.store(CLOSED, Relaxed);
            thread.thread().unpark();
        }
        self.helpers.drain(..).for_each(|helper| _ = helper.thread.join());
    }
}
