//! Items dealt to workers.
//!
//! Each worker starts on a run of its own, so that passes over the same data find it in the same
//! cache, and then helps the others from the far end. The queues have locks, so this is for passes
//! over the data, never for sweeps. Jobs and iterators are called through references: a copy of
//! this file for each of them would be most of the crate's code, and of its time to compile.

use super::{Length, Team, locked};
use crate::Result;
use std::sync::Mutex;

/// Entries that take some milliseconds: as long as a thread that is set aside stays away.
const LONG_WORK: usize = 4_000_000;

/// Keeps neighbours off its cache lines by its length: aligned allocations are slow, for every job.
#[repr(C)]
struct Apart<T>(Mutex<T>, [u8; 128]);

fn apart<T>(value: T) -> Apart<T> {
    Apart(Mutex::new(value), [0; 128])
}

type Items<'a, T> = &'a mut dyn Iterator<Item = T>;

impl Team {
    /// Deals `items` to one worker for each of `states`.
    pub fn deal<I: Iterator<Item: Send>, S: Send>(
        &self,
        states: &mut [S],
        mut items: I,
        job: impl Fn(&mut S, I::Item) + Sync,
    ) -> Result<()> {
        self.deal_items(states, &mut items, &job)
    }

    /// As `deal`, for coarse items that stream `work` entries together. If that takes long, the
    /// workers are the tasks of a rayon scope, and each draws the next item when it is free.
    pub fn share<I: Iterator<Item: Send> + Send, S: Send>(
        &self,
        work: usize,
        states: &mut [S],
        items: I,
        job: impl Fn(&mut S, I::Item) + Sync,
    ) -> Result<()> {
        if work < LONG_WORK {
            return self.deal(states, items, job);
        }
        let (items, states) =
            (Mutex::new(items), Vec::from_iter(states.iter_mut().map(Mutex::new)));
        self.run_as(Length::Long, states.len(), &|worker| {
            let next = || if self.halted() { None } else { locked(&items).next() };
            std::iter::from_fn(next).for_each(|item| job(&mut locked(&states[worker]), item));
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

    /// As `for_each`, with the results in the order of the items.
    pub fn map<I: Iterator<Item: Send>, R: Send>(
        &self,
        work: usize,
        mut items: I,
        job: impl Fn(I::Item) -> R + Sync,
    ) -> Result<Vec<R>> {
        self.map_items(work, &mut items, &job)
    }

    #[inline(never)]
    fn map_items<T: Send, R: Send>(
        &self,
        work: usize,
        items: Items<T>,
        job: &(dyn Fn(T) -> R + Sync),
    ) -> Result<Vec<R>> {
        let slots: Vec<_> = items.map(|item| Mutex::new((Some(item), None))).collect();
        // The allocator keeps freed memory for each thread, so few items stay with the same few.
        let workers = self.workers_for(work).min(slots.len().max(1));
        self.deal_positions(workers, slots.len(), &|_, at| {
            let (item, found) = &mut *locked(&slots[at]);
            *found = item.take().map(job);
        })?;
        Ok(slots.iter().filter_map(|slot| locked(slot).1.take()).collect())
    }

    #[inline(never)]
    fn deal_items<T: Send, S: Send>(
        &self,
        states: &mut [S],
        items: Items<T>,
        job: &(dyn Fn(&mut S, T) + Sync),
    ) -> Result<()> {
        if let [state] = states {
            items.take_while(|_| !self.halted()).for_each(|item| job(state, item));
            return self.check();
        }
        let slots: Vec<_> = items.map(|item| Mutex::new(Some(item))).collect();
        let states: Vec<_> = states.iter_mut().map(apart).collect();
        self.deal_positions(states.len(), slots.len(), &|worker, at| {
            let item = locked(&slots[at]).take().expect("each position is dealt once");
            job(&mut locked(&states[worker].0), item);
        })
    }

    /// Calls `job(worker, position)` once for each position below `len`.
    fn deal_positions(
        &self,
        workers: usize,
        len: usize,
        job: &(dyn Fn(usize, usize) + Sync),
    ) -> Result<()> {
        let run = |me| apart(len * me / workers..len * (me + 1) / workers);
        let queues: Vec<_> = (0..workers).map(run).collect();
        // With one item each, what a worker allocates for it stays with that worker.
        let helped = if len == workers { 1 } else { workers };
        self.run(workers, &|me| {
            for owner in (me..me + helped).map(|owner| owner % workers) {
                let queue = || locked(&queues[owner].0);
                let next = || if owner == me { queue().next() } else { queue().next_back() };
                std::iter::from_fn(next).take_while(|_| !self.halted()).for_each(|at| job(me, at));
            }
        })
    }
}
