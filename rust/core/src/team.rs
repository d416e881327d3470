//! The threads of one run.
//!
//! Nothing here is global, so a forked child starts afresh and concurrent runs share nothing. The
//! calling thread is worker 0, which lets it notice Ctrl-C; the others start when first needed.

use crate::{Error, Result};
use crossbeam_utils::CachePadded;
use std::collections::VecDeque;
use std::mem::MaybeUninit;
use std::ops::Range;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering};
use std::sync::{Arc, Mutex, MutexGuard, OnceLock, PoisonError};
use std::thread::{self, JoinHandle, ThreadId};
use std::time::{Duration, Instant};

/// Entries of streamed data that pay for handing work to one more worker.
const WORK_PER_WORKER: usize = 15_000;
/// Entries that pay for starting the threads at all.
const WORK_TO_START: usize = 200_000;
/// How long an idle thread spins. Waking a sleeping one takes longer than many jobs.
const LINGER: Duration = Duration::from_millis(2);
const POLL_INTERVAL: Duration = Duration::from_millis(50);

/// The cores this process may use, by its affinity and its container's quota.
pub fn available_cores() -> usize {
    thread::available_parallelism().map_or(1, usize::from)
}

/// `0..len` in consecutive pieces of `size`.
pub fn pieces(len: usize, size: usize) -> impl Iterator<Item = Range<usize>> + Send + Clone {
    let size = size.max(1);
    (0..len).step_by(size).map(move |start| start..len.min(start + size))
}

fn locked<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

/// Lets any thread end the run with an error. The first error wins.
#[derive(Default)]
pub struct Alarm {
    raised: AtomicBool,
    error: Mutex<Option<Error>>,
}

impl Alarm {
    pub fn raise(&self, error: Error) {
        locked(&self.error).get_or_insert(error);
        self.raised.store(true, Ordering::Release);
    }

    /// The error, once. The alarm stays raised.
    pub fn take(&self) -> Option<Error> {
        locked(&self.error).take()
    }

    pub fn is_raised(&self) -> bool {
        self.raised.load(Ordering::Acquire)
    }
}

#[derive(Clone, Copy)]
pub enum Size {
    /// This many workers, however small the job and however few the cores.
    Exactly(usize),
    /// As many as gain time, up to this number and to the available cores.
    AtMost(usize),
}

pub struct Team {
    size: Size,
    pool: OnceLock<Option<Pool>>,
    alarm: Arc<Alarm>,
    caller: ThreadId,
    interrupt: fn() -> Result<()>,
    last_poll: Mutex<Instant>,
}

impl Team {
    pub fn new(size: Size) -> Self {
        Self::interruptible(size, || Ok(()))
    }

    /// `interrupt` is called now and then on this thread; its error ends the run.
    pub fn interruptible(size: Size, interrupt: fn() -> Result<()>) -> Self {
        let (caller, last_poll) = (thread::current().id(), Mutex::new(Instant::now()));
        Self { size, pool: OnceLock::new(), alarm: Arc::default(), caller, interrupt, last_poll }
    }

    fn pool(&self) -> Option<&Pool> {
        let start = || match self.size {
            Size::Exactly(0 | 1) | Size::AtMost(0 | 1) => None,
            Size::Exactly(workers) => Pool::start(workers - 1, workers <= available_cores()),
            Size::AtMost(workers) => Pool::start(workers.min(available_cores()) - 1, true),
        };
        self.pool.get_or_init(start).as_ref()
    }

    /// All the workers there are: 1 if threads could not be started.
    pub fn workers(&self) -> usize {
        self.pool().map_or(1, |pool| pool.threads.len() + 1)
    }

    /// The workers worth using on a job that streams `work` entries.
    pub fn workers_for(&self, work: usize) -> usize {
        match self.size {
            Size::Exactly(_) => self.workers(),
            Size::AtMost(_) if work < WORK_TO_START && self.pool.get().is_none() => 1,
            Size::AtMost(_) => (work / WORK_PER_WORKER).clamp(1, self.workers()),
        }
    }

    pub fn alarm(&self) -> Arc<Alarm> {
        self.alarm.clone()
    }

    /// Whether the run must end. Every worker asks at least a few times a second.
    pub fn halted(&self) -> bool {
        if thread::current().id() == self.caller {
            let mut last_poll = locked(&self.last_poll);
            if last_poll.elapsed() >= POLL_INTERVAL {
                (self.interrupt)().unwrap_or_else(|error| self.alarm.raise(error));
                *last_poll = Instant::now();
            }
        }
        self.alarm.is_raised()
    }

    /// The error that halted the run, if there is one.
    pub fn check(&self) -> Result<()> {
        if !self.halted() {
            return Ok(());
        }
        Err(self.alarm.take().unwrap_or_else(|| Error::Invalid("the run was halted".into())))
    }

    /// Runs `job` once for each index below `workers`: all at once if there are that many workers.
    pub fn run(&self, workers: usize, job: &(dyn Fn(usize) + Sync)) -> Result<()> {
        match (workers > 1).then(|| self.pool()).flatten() {
            None => (0..workers).for_each(job),
            Some(pool) => pool.run(workers, job, &|| _ = self.halted()),
        }
        self.check()
    }

    /// Runs `job` on each of `states`, one worker each.
    pub fn run_with<S: Send>(
        &self,
        states: &mut [S],
        job: impl Fn(usize, &mut S) + Sync,
    ) -> Result<()> {
        let states: Vec<_> = states.iter_mut().map(Mutex::new).collect();
        self.run(states.len(), &|worker| job(worker, &mut locked(&states[worker])))
    }

    /// Deals `items` to one worker for each of `states`.
    ///
    /// Each starts on a run of its own, so that passes over the same data find it in the same
    /// cache, and then helps the others from the far end. The queues have locks, so this is for
    /// passes over the data, never for sweeps.
    pub fn deal<I: Iterator<Item: Send>, S: Send>(
        &self,
        states: &mut [S],
        items: I,
        job: impl Fn(&mut S, I::Item) + Sync,
    ) -> Result<()> {
        if let [state] = states {
            items.take_while(|_| !self.halted()).for_each(|item| job(state, item));
            return self.check();
        }
        let (mut items, count) = (items.collect::<VecDeque<_>>(), states.len());
        let len = items.len();
        let run = |worker| CachePadded::new(Mutex::new(items.split_off(len * worker / count)));
        let mut queues: Vec<_> = (0..count).rev().map(run).collect();
        queues.reverse();
        self.run_with(states, |me, state| {
            for owner in (me..me + count).map(|owner| owner % count) {
                let take = if owner == me { VecDeque::pop_front } else { VecDeque::pop_back };
                let next = || take(&mut locked(&queues[owner]));
                std::iter::from_fn(next)
                    .take_while(|_| !self.halted())
                    .for_each(|item| job(state, item));
            }
        })
    }

    /// Runs `job` on each item. `work` is the entries streamed by all of them together.
    pub fn for_each<I: Iterator<Item: Send>>(
        &self,
        work: usize,
        items: I,
        job: impl Fn(I::Item) + Sync,
    ) -> Result<()> {
        self.deal(&mut vec![(); self.workers_for(work)], items, |(), item| job(item))
    }

    /// Sets `out[i] = entry(i)`, each of which is as much work as streaming `cost` entries.
    pub fn fill<R: Send>(
        &self,
        out: &mut [R],
        cost: usize,
        entry: impl Fn(usize) -> R + Sync,
    ) -> Result<()> {
        const PIECE: usize = 2048;
        self.for_each(cost * out.len(), out.chunks_mut(PIECE).enumerate(), |(piece, out)| {
            out.iter_mut().zip(piece * PIECE..).for_each(|(out, i)| *out = entry(i));
        })
    }

    /// As `fill`, into a new vector.
    pub fn tabulate<R: Send + Copy>(
        &self,
        len: usize,
        cost: usize,
        entry: impl Fn(usize) -> R + Sync,
    ) -> Result<Vec<R>> {
        let mut out = Vec::new();
        out.try_reserve_exact(len)
            .map_err(|_| Error::OutOfMemory(len.saturating_mul(size_of::<R>())))?;
        self.fill(&mut out.spare_capacity_mut()[..len], cost, |i| MaybeUninit::new(entry(i)))?;
        // SAFETY: `fill` skips an entry only after a halt, which it reports as an error.
        unsafe { out.set_len(len) };
        Ok(out)
    }

    /// The numbers below `len` that pass `test`, in order.
    pub fn filter(
        &self,
        len: usize,
        cost: usize,
        test: impl Fn(usize) -> bool + Sync,
    ) -> Result<Vec<usize>> {
        let passing = |range: Range<usize>| range.filter(|&i| test(i)).collect::<Vec<_>>();
        Ok(self.map(cost * len, pieces(len, 8192), passing)?.concat())
    }

    /// As `for_each`, with the results in the order of the items.
    pub fn map<I: Iterator<Item: Send>, R: Send>(
        &self,
        work: usize,
        items: I,
        job: impl Fn(I::Item) -> R + Sync,
    ) -> Result<Vec<R>> {
        let mut found: Vec<Vec<_>> = (0..self.workers_for(work)).map(|_| Vec::new()).collect();
        self.deal(&mut found, items.enumerate(), |found, (at, item)| found.push((at, job(item))))?;
        let mut found: Vec<_> = found.into_iter().flatten().collect();
        found.sort_unstable_by_key(|&(at, _)| at);
        Ok(found.into_iter().map(|(_, result)| result).collect())
    }
}

struct Pool {
    rayon: Option<rayon::ThreadPool>,
    threads: Vec<JoinHandle<()>>,
    /// Absent when there are more threads than cores: a spinning one would hold up a working one.
    lingering: Option<Arc<Lingering>>,
}

#[derive(Default)]
struct Lingering {
    threads: AtomicUsize,
    closed: AtomicBool,
}

impl Lingering {
    fn serve(&self) {
        let mut last_job = Instant::now();
        while last_job.elapsed() < LINGER && !self.closed.load(Ordering::Relaxed) {
            match rayon::yield_now() {
                Some(rayon::Yield::Executed) => last_job = Instant::now(),
                _ => thread::yield_now(),
            }
        }
        self.threads.fetch_sub(1, Ordering::Relaxed);
    }
}

struct CountOnDrop<'a>(&'a AtomicUsize);

impl Drop for CountOnDrop<'_> {
    fn drop(&mut self) {
        self.0.fetch_add(1, Ordering::Release);
    }
}

impl Pool {
    fn start(helpers: usize, linger: bool) -> Option<Self> {
        if helpers == 0 {
            return None;
        }
        let mut threads = Vec::new();
        let builder = rayon::ThreadPoolBuilder::new().num_threads(helpers).spawn_handler(|rayon| {
            threads.push(thread::Builder::new().name("pyasync".into()).spawn(|| rayon.run())?);
            Ok(())
        });
        let rayon = builder.build().ok();
        let pool = Self { rayon, threads, lingering: linger.then(Arc::default) };
        pool.rayon.is_some().then_some(pool)
    }

    fn run(&self, workers: usize, job: &(dyn Fn(usize) + Sync), poll: &dyn Fn()) {
        let rayon = self.rayon.as_ref().expect("a started pool has threads until it is dropped");
        if let Some(lingering) = &self.lingering
            && lingering.threads.load(Ordering::Relaxed) == 0
        {
            lingering.threads.store(self.threads.len(), Ordering::Relaxed);
            let lingering = lingering.clone();
            rayon.spawn_broadcast(move |_| lingering.serve());
        }
        let finished = &AtomicUsize::new(0);
        rayon.in_place_scope(|scope| {
            for worker in 1..workers {
                scope.spawn(move |_| {
                    let _finished = CountOnDrop(finished);
                    job(worker);
                });
            }
            job(0);
            // The scope's own wait would sleep at once, and would not notice an interrupt.
            let since = Instant::now();
            while finished.load(Ordering::Acquire) + 1 < workers {
                if since.elapsed() < LINGER {
                    thread::yield_now();
                } else {
                    thread::sleep(LINGER / 10);
                    poll();
                }
            }
        });
    }
}

impl Drop for Pool {
    fn drop(&mut self) {
        if let Some(lingering) = &self.lingering {
            lingering.closed.store(true, Ordering::Relaxed);
        }
        self.rayon = None;
        self.threads.drain(..).for_each(|thread| _ = thread.join());
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn all_workers_run_at_once() {
        let (team, meeting) = (Team::new(Size::Exactly(5)), std::sync::Barrier::new(5));
        for _ in 0..20 {
            let mut leaders = [false; 5];
            team.run_with(&mut leaders, |_, leader| *leader = meeting.wait().is_leader()).unwrap();
            assert_eq!(leaders.iter().filter(|&&leader| leader).count(), 1);
        }
    }

    #[test]
    fn map_keeps_the_order_of_its_items() {
        let squares = Team::new(Size::Exactly(3)).map(0, 0..500, |i| i * i).unwrap();
        assert_eq!(squares, (0..500).map(|i| i * i).collect::<Vec<_>>());
    }

    #[test]
    fn an_interrupt_ends_an_endless_job() {
        let team = Team::interruptible(Size::Exactly(2), || Err(Error::Invalid("stop".into())));
        let endless = |_| {
            while !team.halted() {
                thread::yield_now();
            }
        };
        assert_eq!(team.run(2, &endless).unwrap_err().to_string(), "stop");
    }
}
