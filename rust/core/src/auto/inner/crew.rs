//! A burst of sweeps, shared among workers with no lock and no barrier.
//!
//! The working set is cut into chunks, and each worker owns a run of them: neighbouring columns,
//! which are often correlated, then meet in one replica, and each core's cache holds its own share.
//! A worker that has finished takes over chunks from the others, so a stalled one holds up no more
//! than the chunk that it has claimed.

use super::block::Scratch;
use super::board::{Claim, Post};
use super::replica::{Replica, Tier, per_word};
use super::sweep::{Sweeper, Tally};
use super::{Position, Step};
use crate::auto::hessian::STATE_PIECE;
use crate::delays::Delays;
use crate::real::Real;
use crate::team::{Team, pieces};
use crate::{Result, Rng};
use crossbeam_utils::CachePadded;
use rand::seq::SliceRandom;
use std::ops::Range;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicU64, AtomicUsize};

/// Work between two looks at the interrupt flag, in nanoseconds.
const HALT_CHECK: f64 = 2e5;
/// The work done in memory order before a jump. A fixed order of all blocks can converge very slowly.
const RUN_COST: f64 = 2500.0;

#[derive(Clone, Copy, PartialEq)]
pub enum Sharing {
    Asynchronous,
    /// Workers meet at every exchange.
    Synchronous,
    /// One worker makes all the updates, so none is stale.
    Serial,
}

/// What has been learnt of how much staleness this problem bears.
pub struct Pace {
    sharing: Sharing,
    /// The work between two exchanges, in exchanges.
    interval: f64,
    /// The share of its exact step that a coordinate takes when views are stale: two workers that
    /// hold near copies of a column would otherwise each make the whole correction.
    relaxation: f64,
    most_workers: usize,
    /// Whether sweeps crawled on a model without kinks.
    pub(super) prefers_conjugate: bool,
}

impl Pace {
    pub fn new(sharing: Sharing) -> Self {
        let most_workers = if sharing == Sharing::Serial { 1 } else { usize::MAX };
        Self { sharing, interval: 16.0, relaxation: 0.8, most_workers, prefers_conjugate: false }
    }
}

struct Worker<T> {
    replica: Replica<T>,
    scratch: Scratch<T>,
    tally: Tally,
    delays: Delays,
}

/// A worker's own part of the working set, and the counters that the others may read.
struct Share {
    runs: Range<usize>,
    chunks: Range<usize>,
    tickets: CachePadded<AtomicUsize>,
    updates: CachePadded<AtomicU64>,
}

/// What all workers see.
struct Plan<'a, T> {
    sweeper: &'a Sweeper<'a, T>,
    team: &'a Team,
    synchronous: bool,
    /// Short runs of blocks, shuffled within each share before every burst.
    runs: Vec<Range<usize>>,
    /// The runs that are claimed together.
    chunks: Vec<(Range<usize>, Claim)>,
    shares: Vec<Share>,
    /// None if one worker has it all.
    tiers: Vec<Tier>,
    chunk_cost: f64,
    relaxation: f64,
    step_limit: f64,
}

pub(super) struct Crew<'a, T> {
    plan: Plan<'a, T>,
    workers: Vec<CachePadded<Worker<T>>>,
    delays: Delays,
}

impl<'a, T: Real> Crew<'a, T> {
    pub fn new(sweeper: &'a Sweeper<'a, T>, pace: &Pace, team: &'a Team) -> Result<Self> {
        let (state_len, blocks) = (sweeper.inner.hessian.state_len(), sweeper.costs.len());
        // A worker must have more to do in a sweep than to copy and exchange the state.
        let overhead = 20_000.0 + 2.0 * reading::<T>(state_len);
        let useful = team.workers_for((sweeper.cost * 15_000.0 / overhead) as usize);
        let count = useful.min(pace.most_workers).min(blocks);
        let parts = parts(state_len, count > 1 && sweeper.inner.hessian.is_ranked());
        // Where rows are ranked, near copies of a sample in two shares need the rare rows fresh too.
        let spacing = pace.interval * count as f64 / parts.len() as f64;
        let interval = |entries: &Range<usize>| spacing * reading::<T>(entries.len());
        let chunk_cost =
            (interval(&parts[0]) / 4.0).min(sweeper.cost / (16 * count) as f64).min(HALT_CHECK);
        let (runs, ends) = cut(sweeper, count, chunk_cost.min(RUN_COST));
        let mut chunks = Vec::new();
        let share = |ends: &[usize]| {
            let (first, len) = (chunks.len(), ends[1] - ends[0]);
            let per_chunk = (chunk_cost * (count * len) as f64 / sweeper.cost) as usize;
            let chunk =
                |piece: Range<usize>| (ends[0] + piece.start..ends[0] + piece.end, Claim::new());
            chunks.extend(pieces(len, per_chunk).map(chunk));
            let (tickets, updates) = Default::default();
            Share { runs: ends[0]..ends[1], chunks: first..chunks.len(), tickets, updates }
        };
        let shares: Vec<Share> = ends.windows(2).map(share).collect();
        let (mut tiers, work) = (Vec::new(), state_len * shares.len());
        for entries in parts.into_iter().filter(|_| shares.len() > 1) {
            let post = |_| Post::new(entries.len() / per_word::<T>());
            let posts = team.map(entries.len() * shares.len(), 0..shares.len(), post)?;
            tiers.push(Tier { interval: interval(&entries), entries, posts });
        }
        let worker = |me| {
            let (replica, scratch) = (Replica::new(me, &tiers)?, Scratch::new(sweeper.inner)?);
            Ok(Worker { replica, scratch, tally: Tally::default(), delays: Delays::default() }
                .into())
        };
        let workers =
            team.map(work, 0..shares.len(), worker)?.into_iter().collect::<Result<_>>()?;
        let synchronous = pace.sharing == Sharing::Synchronous;
        let plan = Plan {
            sweeper,
            team,
            synchronous,
            runs,
            chunks,
            shares,
            tiers,
            chunk_cost,
            relaxation: if count > 1 { pace.relaxation } else { 1.0 },
            step_limit: 1.0,
        };
        Ok(Self { plan, workers, delays: Delays::default() })
    }

    /// From now on no coordinate takes more than this share of its exact step.
    pub fn limit_steps(&mut self, share: f64) {
        self.plan.step_limit = share;
    }

    pub fn is_shared(&self) -> bool {
        self.workers.len() > 1
    }

    /// Exchanges more often and steps shorter or, once that costs more than it gains, uses fewer workers.
    pub fn freshen(&mut self, pace: &mut Pace) -> Result<()> {
        if pace.interval > 2.0 {
            (pace.interval, pace.relaxation) = (pace.interval / 2.0, 0.85 * pace.relaxation);
        } else {
            pace.most_workers = self.workers.len() / 2;
        }
        let fresher = Self::new(self.plan.sweeper, pace, self.plan.team)?;
        self.delays = std::mem::replace(self, fresher).into_delays();
        Ok(())
    }

    pub fn into_delays(mut self) -> Delays {
        self.workers.iter().for_each(|worker| self.delays.merge(&worker.delays));
        self.delays
    }

    /// Makes `sweeps` sweeps from `from`. Writes where they lead, and the step to there.
    pub fn burst(
        &mut self,
        sweeps: usize,
        from: &Position<T>,
        step: &mut Step<T>,
        to: &mut [f64],
        rng: &mut Rng,
    ) -> Result<Tally> {
        let Self { plan, workers, .. } = self;
        plan.team.for_each(2 * to.len(), pieces(to.len(), STATE_PIECE), |range| {
            range.for_each(|k| plan.sweeper.set(k, from.x[k]));
        })?;
        plan.tiers.iter().flat_map(|tier| &tier.posts).for_each(Post::clear);
        for share in &plan.shares {
            share.tickets.store(0, Relaxed);
            share.updates.store(0, Relaxed);

            plan.runs[share.runs.clone()].shuffle(rng);
        }
        if let [worker] = &mut workers[..] {
            plan.work_alone(worker, sweeps, &from.state, &mut step.state)?;
        } else {
            let mut first = true;

            while first || plan.shares.iter().any(|share| share.left(sweeps) > 0) {
                plan.team.run_with(workers, |me, worker| {
                    if first {
                        worker.replica.reset(&from.state);
                    }
                    plan.work(me, worker, sweeps, &from.state);
                })?;
                first = false;
            }
            let items = step.state.chunks_mut(STATE_PIECE).zip((0..).step_by(STATE_PIECE));
            plan.team.for_each(from.state.len() * workers.len() / 2, items, |(out, first)| {
                let t = plan.tiers.partition_point(|tier| tier.entries.end <= first);
                out.fill(T::ZERO);
                workers
                    .iter()
                    .for_each(|worker| worker.replica.add_own(t, &from.state, first, out));
            })?;
        }

        let (per_unit, from) = (&plan.sweeper.inner.per_unit[..], &from.x[..]);
        plan.team.fill(to, 0..from.len(), 2, |k| plan.sweeper.get(k))?;
        plan.team.fill(&mut step.u, (&*to, from, per_unit), 2, |(to, from, per_unit)| {
            T::of((to - from) * per_unit)
        })?;
        let mut total = Tally::default();
        workers.iter_mut().for_each(|worker| total += std::mem::take(&mut worker.tally));

        Ok(total)
    }
}

impl Share {
    /// The chunks that nobody has yet taken up.
    fn left(&self, sweeps: usize) -> usize {
        (sweeps * self.chunks.len()).saturating_sub(self.tickets.load(Relaxed))
    }

    /// The next chunk of this share that is due.
    fn take(&self, sweeps: usize) -> Option<usize> {
        let ticket = (self.left(sweeps) > 0).then(|| self.tickets.fetch_add(1, Relaxed))?;
        (ticket < sweeps * self.chunks.len())
            .then(|| self.chunks.start + ticket % self.chunks.len())
    }
}

/// Rough nanoseconds to read or publish this many entries.
fn reading<T>(entries: usize) -> f64 {
    400.0 + 0.12 * (entries * size_of::<T>()) as f64
}

/// The entries of each tier. The busiest, if they are known, are one piece.
fn parts(state_len: usize, is_ranked: bool) -> Vec<Range<usize>> {
    let busy = if is_ranked && state_len >= 3 * STATE_PIECE { STATE_PIECE } else { 0 };
    [0..busy, busy..state_len].into_iter().filter(|part| !part.is_empty()).collect()
}

/// Runs of blocks that cost about `run_cost` each, and where each of `count` equal shares ends.
fn cut<T>(sweeper: &Sweeper<T>, count: usize, run_cost: f64) -> (Vec<Range<usize>>, Vec<usize>) {
    let (mut runs, mut ends) = (Vec::new(), vec![0]);
    let (mut start, mut before, mut total) = (0, 0.0, 0.0);
    for (b, &cost) in sweeper.costs.iter().enumerate() {
        total += f64::from(cost);
        let last = b + 1 == sweeper.costs.len();
        if total - before >= run_cost || last {
            runs.push(start..b + 1);
            (start, before) = (b + 1, total);
            if total >= sweeper.cost * ends.len() as f64 / count as f64 || last {
                ends.push(runs.len());
            }
        }
    }
    (runs, ends)
}

impl<T: Real> Plan<'_, T> {
    fn update(&self, runs: &Range<usize>, state: &mut [T], scratch: &mut Scratch<T>) -> Tally {
        let mut tally = Tally::default();
        for blocks in &self.runs[runs.clone()] {
            tally += self.sweeper.update(
                blocks.clone(),
                self.relaxation.min(self.step_limit),
                state,
                scratch,
            );
        }
        tally
    }

    fn work_alone(
        &self,
        worker: &mut Worker<T>,
        sweeps: usize,
        start: &[T],
        state: &mut [T],
    ) -> Result<()> {
        state.copy_from_slice(start);
        let mut checked = 0.0;
        for _ in 0..sweeps {
            for (runs, _) in &self.chunks {
                worker.tally += self.update(runs, state, &mut worker.scratch);
                if worker.tally.cost >= checked {
                    self.team.check()?;
                    checked += HALT_CHECK;
                }
            }
        }
        worker.delays.record(0, worker.tally.updates);
        crate::kernels::axpy(T::of(-1.0), start, state);
        Ok(())
    }

    /// The updates made in this burst so far, sampled from the workers' own counters.
    fn clock(&self) -> u64 {
        self.shares.iter().map(|share| share.updates.load(Relaxed)).sum()
    }

    /// Works until no chunk is left or, if synchronous, until the next exchange.
    fn work(&self, me: usize, worker: &mut Worker<T>, sweeps: usize, start: &[T]) {
        let Worker { replica, scratch, tally, delays } = worker;
        let count = self.shares.len();
        let helped = if self.synchronous { 1 } else { count };
        let mut checked = tally.cost;
        for share in (me..me + helped).map(|owner| &self.shares[owner % count]) {
            while let Some(chunk) = share.take(sweeps) {
                replica.catch_up(&self.tiers, start, tally.cost);
                let (runs, claim) = &self.chunks[chunk];
                let update = || self.update(runs, &mut replica.view, scratch);
                let Some(done) = claim.try_with(update) else { continue };
                *tally += done;
                self.shares[me].updates.store(tally.updates, Relaxed);
                let clock = self.clock();
                // Until another worker has made an update, the view misses none.
                let age = if clock == tally.updates {
                    0
                } else {
                    clock.saturating_sub(replica.complete_until())
                };
                delays.record(age.saturating_sub(done.updates / 2), done.updates);
                if tally.cost - checked >= HALT_CHECK {
                    checked = tally.cost;
                    if self.team.halted() {
                        return;
                    }
                }

                let ahead = self.shares[me].left(sweeps) as f64 * self.chunk_cost;
                if replica.publish(&self.tiers, start, (tally.cost, ahead), clock)
                    && self.synchronous
                {
                    return;
                }
            }
        }
    }
}
