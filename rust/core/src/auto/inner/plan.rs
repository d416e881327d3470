//! How a working set is cut up among workers, and how often they exchange their changes.
//!
//! Each worker owns a run of chunks: neighbouring columns, which are often correlated, then meet in
//! one replica, and each core's cache holds its own share.

use super::Inner;
use super::board::Claim;
use super::replica::{Tier, posts_handled};
use super::staleness::Staleness;
use super::sweep::Sweeper;
use crate::Result;
use crate::auto::tuning::cost::{EXCHANGE, HAND_OVER};
use crate::auto::tuning::pieces::STATE_PIECE;
use crate::auto::tuning::sweeps::*;
use crate::real::Real;
use crate::team::{WORK_PER_WORKER, pieces};
use crossbeam_utils::CachePadded;
use std::ops::Range;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicU64, AtomicUsize};

/// A worker's own part of the working set, and the counters that the others may read.
pub(super) struct Share {
    pub runs: Range<usize>,
    pub chunks: Range<usize>,
    pub tickets: CachePadded<AtomicUsize>,
    pub updates: CachePadded<AtomicU64>,
}

pub(super) struct Plan {
    /// Short runs of blocks, shuffled within each share before a burst that starts a sweep.
    pub runs: Vec<Range<usize>>,
    /// The runs that are claimed together.
    pub chunks: Vec<(Range<usize>, Claim)>,
    pub shares: Vec<Share>,
    /// None if one worker has it all.
    pub tiers: Vec<Tier>,
    pub chunk_cost: f64,
}

impl<T: Real> Inner<'_, T> {
    /// The workers for any job during the sweeps, whose buffers are all held at once.
    pub(super) fn workers_for(&self, work: usize) -> usize {
        // A replica's view and base, a post, and the scratch of a Newton step and of block updates.
        let states = 4 + usize::from(self.local.terms.is_none());
        self.team.workers_holding(states * self.hessian.state_len() * size_of::<T>(), work)
    }
}

impl Plan {
    pub fn new<T: Real>(sweeper: &Sweeper<T>, staleness: &Staleness) -> Result<Self> {
        let team = sweeper.inner.team;
        let (state_len, blocks) = (sweeper.inner.hessian.state_len(), sweeper.costs.len());
        // A worker must have more to do in a sweep than to copy and exchange the state.
        let overhead = HAND_OVER + 2.0 * reading::<T>(state_len);
        let useful =
            sweeper.inner.workers_for((sweeper.cost * WORK_PER_WORKER as f64 / overhead) as usize);
        let count = useful.min(staleness.most_workers).min(blocks);
        let parts = parts(state_len, count > 1 && sweeper.inner.hessian.is_ranked());
        let spacing = staleness.interval
            * posts_handled(count) as f64
            * if parts.len() > 1 { TIERED_SPACING } else { 1.0 };
        let interval = |entries: &Range<usize>| spacing * reading::<T>(entries.len());
        let chunk_cost = (interval(&parts[0]) / CHUNKS_PER_EXCHANGE)
            .min(sweeper.cost / (CHUNKS_PER_SHARE * count) as f64)
            .min(HALT_CHECK);
        let (runs, ends) = cut(sweeper, count, chunk_cost.min(RUN.max(sweeper.cost / MOST_RUNS)));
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
        let mut tiers = Vec::new();
        for entries in parts.into_iter().filter(|_| shares.len() > 1) {
            tiers.push(Tier::new::<T>(entries.clone(), interval(&entries), shares.len(), team)?);
        }
        Ok(Self { runs, chunks, shares, tiers, chunk_cost })
    }
}

impl Share {
    /// The chunks that make up so many sweeps.
    pub fn chunks_in(&self, sweeps: f64) -> usize {
        (sweeps * self.chunks.len() as f64) as usize
    }

    /// Of the chunks up to the end of `sweeps`, those that nobody has yet taken up.
    pub fn left(&self, sweeps: f64) -> usize {
        self.chunks_in(sweeps).saturating_sub(self.tickets.load(Relaxed))
    }

    /// The next of those.
    pub fn take(&self, sweeps: f64) -> Option<usize> {
        let ticket = (self.left(sweeps) > 0).then(|| self.tickets.fetch_add(1, Relaxed))?;
        (ticket < self.chunks_in(sweeps)).then(|| self.chunks.start + ticket % self.chunks.len())
    }
}

/// Rough nanoseconds to read or publish this many entries.
fn reading<T>(entries: usize) -> f64 {
    EXCHANGE.of(entries * size_of::<T>())
}

/// The entries of each tier. The busiest, if they are known, are one piece.
fn parts(state_len: usize, is_ranked: bool) -> Vec<Range<usize>> {
    let busy = if is_ranked && state_len >= TIERED_FROM * STATE_PIECE { STATE_PIECE } else { 0 };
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
