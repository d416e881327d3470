//! How many workers sweep a working set, how it is cut up among them, and how they share the state.

use super::staleness::Staleness;
use super::sweep::Sweeper;
use crate::auto::tuning::cost::{HAND_OVER, POST_TO_RANK};
use crate::auto::tuning::pieces::STATE_PIECE;
use crate::auto::tuning::ranks::{POSTS, WORK_PER_POST};
use crate::auto::tuning::staleness::FIRST_INTERVAL;
use crate::auto::tuning::sweeps::*;
use crate::executor::{
    Deal, Exchange, Executor, Interval, Rule, Runs, Stint, exchange_cost, posts_handled,
};
use crate::real::Real;
use crate::team::WORK_PER_WORKER;
use crate::{Result, Rng};
use rand::{RngExt, SeedableRng};
use std::ops::Range;

pub(super) fn plan<T: Real>(
    sweeper: &Sweeper<T>,
    executor: &Executor,
    staleness: &Staleness,
    rng: &mut Rng,
) -> (Deal, Exchange) {
    let (inner, shape) = (sweeper.inner, sweeper.shape());
    // A worker must have more to do in a sweep than its `overhead`, in nanoseconds.
    let useful = |bytes: usize, overhead: f64| {
        let work = (sweeper.cost * WORK_PER_WORKER as f64 / overhead) as usize;
        let workers = executor.workers_holding(bytes, work, inner.team);
        workers.min(staleness.most_workers / inner.local.peers.ranks).max(1).min(shape.blocks)
    };
    let mut runs = |workers: usize, between_exchanges: f64| {
        let chunk_cost = (between_exchanges / CHUNKS_PER_EXCHANGE)
            .min(sweeper.cost / (CHUNKS_PER_SHARE * workers) as f64)
            .min(LONGEST_CHUNK);
        let costs = [chunk_cost.min(RUN.max(sweeper.cost / MOST_RUNS)), chunk_cost];
        Deal::Runs(Runs::new(&sweeper.costs, workers, costs, Rng::seed_from_u64(rng.random())))
    };

    let overhead = HAND_OVER + 2.0 * exchange_cost::<T>(shape.state_len);
    let workers = useful(inner.bytes_per_worker(), overhead);
    if shape.is_sparse && executor.has_one_memory() && !executor.is_synchronous {
        // Atomics need no memory and no exchange for each worker, so more workers are useful.
        let on_atomics = useful(0, HAND_OVER);
        let is_crowded_dual = inner.hessian.is_ranked() && on_atomics > MOST_DUAL_REPLICAS;
        if is_crowded_dual || on_atomics > ATOMIC_SLOWDOWN * workers {
            return (runs(on_atomics, f64::INFINITY), Exchange::Atomics);
        }
    }

    let tiers = tiers(shape.state_len, workers > 1 && inner.hessian.is_ranked());
    let spacing = staleness.interval
        * posts_handled(workers) as f64
        * if tiers.len() > 1 { TIERED_SPACING } else { 1.0 };
    let interval = |entries: &Range<usize>| spacing * exchange_cost::<T>(entries.len());
    let deal = runs(workers, interval(&tiers[0]));
    let timed = |entries: Range<usize>| (entries.clone(), Interval::fixed(interval(&entries)));
    (deal, Exchange::Replicas(tiers.into_iter().map(timed).collect()))
}

/// This rank's part in a sweep that it shares with others, by so many `threads` of its own.
pub(super) fn stint<T: Real>(
    sweeper: &Sweeper<T>,
    threads: usize,
    staleness: &Staleness,
) -> Result<Stint> {
    let (peers, own) = (sweeper.inner.local.peers, sweeper.cost / threads.max(1) as f64);
    let longest = peers.greatest(own)?;
    let bytes = sweeper.inner.hessian.state_len() * size_of::<T>();
    let posts = match staleness.isolates(peers.ranks) {
        true => 0.0,
        false => {
            posts_in_a_sweep(longest, bytes, peers.ranks) * FIRST_INTERVAL / staleness.interval
        }
    };
    Ok(Stint { length: own / longest, posts })
}

/// How often each of so many `ranks` posts a state of `bytes`, in a sweep of the `longest` cost.
pub fn posts_in_a_sweep(longest: f64, bytes: usize, ranks: usize) -> f64 {
    let exchange = (ranks - 1) as f64 * POST_TO_RANK.of(bytes);
    (longest / (WORK_PER_POST * exchange)).floor().clamp(POSTS.0, POSTS.1)
}

/// The entries of each tier. The busiest, if they are known, are one piece.
fn tiers(state_len: usize, is_ranked: bool) -> Vec<Range<usize>> {
    let busy = if is_ranked && state_len >= TIERED_FROM * STATE_PIECE { STATE_PIECE } else { 0 };
    [0..busy, busy..state_len].into_iter().filter(|part| !part.is_empty()).collect()
}
