//! A burst of sweeps, shared among workers with no lock and no barrier.
//!
//! A worker that has finished its own share takes over chunks from the others, so a stalled one
//! holds up no more than the chunk that it has claimed.

use super::block::Scratch;
use super::plan::Plan;
use super::replica::{Replica, Tier};
use super::staleness::{Sharing, Staleness};
use super::sweep::{Sweeper, Tally};
use super::{Position, Step};
use crate::auto::tuning::pieces::STATE_PIECE;
use crate::auto::tuning::sweeps::HALT_CHECK;
use crate::delays::Delays;
use crate::real::Real;
use crate::team::pieces;
use crate::{Result, Rng};
use crossbeam_utils::CachePadded;
use rand::seq::SliceRandom;
use std::ops::Range;
use std::sync::atomic::Ordering::Relaxed;

struct Worker<T> {
    replica: Replica<T>,
    scratch: Scratch<T>,
    tally: Tally,
    delays: Delays,
}

pub(super) struct Workers<'a, T> {
    sweeper: &'a Sweeper<'a, T>,
    plan: Plan,
    synchronous: bool,
    workers: Vec<CachePadded<Worker<T>>>,
    /// Where the last burst led.
    to: Vec<f64>,
    /// Those of earlier plans.
    delays: Delays,
}

/// What all workers see during a burst.
struct Burst<'a, T> {
    sweeper: &'a Sweeper<'a, T>,
    plan: &'a Plan,
    synchronous: bool,
    /// Where it ends.
    sweeps: f64,
    step_share: f64,
    start: &'a [T],
}

impl<'a, T: Real> Workers<'a, T> {
    pub fn new(sweeper: &'a Sweeper<'a, T>, staleness: &Staleness) -> Result<Self> {
        let (inner, plan) = (sweeper.inner, Plan::new(sweeper, staleness)?);
        let worker = |me| {
            let (replica, scratch) = (Replica::new(me, &plan.tiers)?, Scratch::new(inner)?);
            Ok(Worker { replica, scratch, tally: Tally::default(), delays: Delays::default() }
                .into())
        };
        let count = plan.shares.len();
        let workers = inner.team.map(inner.hessian.state_len() * count, 0..count, worker)?;
        let workers = workers.into_iter().collect::<Result<_>>()?;
        let synchronous = staleness.sharing == Sharing::Synchronous;
        let to = inner.team.repeat(0.0, inner.units.len())?;
        Ok(Self { sweeper, plan, synchronous, workers, to, delays: Delays::default() })
    }

    pub fn count(&self) -> usize {
        self.workers.len()
    }

    pub fn replan(&mut self, staleness: &Staleness) -> Result<()> {
        self.delays = std::mem::replace(self, Self::new(self.sweeper, staleness)?).into_delays();
        Ok(())
    }

    pub fn into_delays(mut self) -> Delays {
        self.workers.iter().for_each(|worker| self.delays.merge(&worker.delays));
        self.delays
    }

    /// Makes a `span` of sweeps from `from`, each coordinate taking `step_share` of its exact step.
    /// Returns where they lead, and writes the step to there. Spans that adjoin make whole sweeps.
    pub fn burst(
        &mut self,
        (span, step_share): (Range<f64>, f64),
        from: &Position<T>,
        step: &mut Step<T>,
        rng: &mut Rng,
    ) -> Result<(Tally, &[f64])> {
        let (sweeper, team, synchronous) =
            (self.sweeper, self.sweeper.inner.team, self.synchronous);
        let Self { plan, workers, to, .. } = self;
        team.for_each(2 * to.len(), pieces(to.len(), STATE_PIECE), |range| {
            range.for_each(|k| sweeper.set(k, from.x[k]));
        })?;
        plan.tiers.iter().for_each(Tier::clear);
        for share in &plan.shares {
            share.tickets.store(share.chunks_in(span.start), Relaxed);
            share.updates.store(0, Relaxed);
            if span.start == 0.0 {
                plan.runs[share.runs.clone()].shuffle(rng);
            }
        }
        let sweeps = span.end;
        let burst = Burst { sweeper, plan, synchronous, sweeps, step_share, start: &from.state };
        if let [worker] = &mut workers[..] {
            burst.work_alone(worker, &mut step.state)?;
        } else {
            let mut first = true;
            while first || plan.shares.iter().any(|share| share.left(sweeps) > 0) {
                team.run_with(workers, |me, worker| {
                    if first {
                        worker.replica.reset(&from.state);
                    }
                    burst.work(me, worker);
                })?;
                first = false;
            }
            let items = step.state.chunks_mut(STATE_PIECE).zip((0..).step_by(STATE_PIECE));
            team.for_each(from.state.len() * workers.len() / 2, items, |(out, first)| {
                let t = plan.tiers.partition_point(|tier| tier.entries.end <= first);
                out.fill(T::ZERO);
                workers
                    .iter()
                    .for_each(|worker| worker.replica.add_own(t, &from.state, first, out));
            })?;
        }

        let (per_unit, from) = (&sweeper.inner.per_unit[..], &from.x[..]);
        team.fill(to, 0..from.len(), 2, |k| sweeper.get(k))?;
        team.fill(&mut step.u, (&to[..], from, per_unit), 2, |(to, from, per_unit)| {
            T::of((to - from) * per_unit)
        })?;
        let mut total = Tally::default();
        workers.iter_mut().for_each(|worker| total += std::mem::take(&mut worker.tally));
        Ok((total, to))
    }
}

impl<T: Real> Burst<'_, T> {
    fn update(&self, runs: &Range<usize>, state: &mut [T], scratch: &mut Scratch<T>) -> Tally {
        let mut tally = Tally::default();
        for blocks in &self.plan.runs[runs.clone()] {
            tally += self.sweeper.update(blocks.clone(), self.step_share, state, scratch);
        }
        tally
    }

    fn work_alone(&self, worker: &mut Worker<T>, state: &mut [T]) -> Result<()> {
        let Self { sweeps, start, .. } = *self;
        state.copy_from_slice(start);
        let mut checked = 0.0;
        while let Some(chunk) = self.plan.shares[0].take(sweeps) {
            worker.tally += self.update(&self.plan.chunks[chunk].0, state, &mut worker.scratch);
            if worker.tally.cost >= checked {
                self.sweeper.inner.team.check()?;
                checked += HALT_CHECK;
            }
        }
        worker.delays.record(0, worker.tally.updates);
        crate::kernels::axpy(T::of(-1.0), start, state);
        Ok(())
    }

    /// The updates made in this burst so far, sampled from the workers' own counters.
    fn clock(&self) -> u64 {
        self.plan.shares.iter().map(|share| share.updates.load(Relaxed)).sum()
    }

    /// Works until no chunk is left or, if synchronous, until the next exchange.
    fn work(&self, me: usize, worker: &mut Worker<T>) {
        let Self { sweeps, start, plan, .. } = *self;
        let Worker { replica, scratch, tally, delays } = worker;
        let count = plan.shares.len();
        let helped = if self.synchronous { 1 } else { count };
        let mut checked = tally.cost;
        for share in (me..me + helped).map(|owner| &plan.shares[owner % count]) {
            while let Some(chunk) = share.take(sweeps) {
                replica.catch_up(&plan.tiers, start, tally.cost);
                let (runs, claim) = &plan.chunks[chunk];
                let update = || self.update(runs, &mut replica.view, scratch);
                let Some(done) = claim.try_with(update) else { continue };
                *tally += done;
                plan.shares[me].updates.store(tally.updates, Relaxed);
                let clock = self.clock();
                // Until another worker has made an update, the view misses none.
                let age = if clock == tally.updates {
                    0
                } else {
                    clock.saturating_sub(replica.complete_until())
                };
                delays.record(rounded(age.saturating_sub(done.updates / 2)), done.updates);
                if tally.cost - checked >= HALT_CHECK {
                    checked = tally.cost;
                    if self.sweeper.inner.team.halted() {
                        return;
                    }
                }

                let ahead = plan.shares[me].left(sweeps) as f64 * plan.chunk_cost;
                if replica.publish(&plan.tiers, start, (tally.cost, ahead), clock)
                    && self.synchronous
                {
                    return;
                }
            }
        }
    }
}

/// To five significant bits. A sampled age is no more exact, and the histogram stays short.
pub(super) fn rounded(age: u64) -> u64 {
    let unit = 1 << (age.max(16).ilog2() - 4);
    (age + unit / 2) / unit * unit
}

#[test]
fn short_ages_are_exact_and_long_ones_within_a_32nd() {
    assert!((0..=32).all(|age| rounded(age) == age));
    let mut kept: Vec<u64> = (0..1 << 20).map(rounded).collect();
    assert!((0..).zip(&kept).all(|(age, kept)| 32 * kept.abs_diff(age) <= age));
    kept.dedup();
    assert_eq!(kept.len(), 32 + 15 * 16 + 1);
}
