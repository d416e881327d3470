//! A burst: some sweeps of the working set, which an executor's workers make without meeting.

use super::model::Step;
use super::plan::{plan, stint};
use super::staleness::Staleness;
use super::sweep::Sweeper;
use crate::delays::Delays;
use crate::executor::{Executor, OverRanks, Point, Tally, Workers};
use crate::memory::Aligned;
use crate::real::Real;
use crate::{Result, Rng};

pub(super) struct Bursts<'a, T> {
    sweeper: &'a Sweeper<'a, T>,
    executor: &'a Executor,
    workers: Box<dyn Workers<T> + 'a>,
    /// The workers of all the ranks; but 1 if the ranks are isolated, since no view can then be made fresher.
    pub worker_count: usize,
    /// Where the last burst led. Its state is lent by that burst's step.
    to: Point<T>,
    pub delays: Delays,
}

impl<'a, T: Real> Bursts<'a, T> {
    pub fn new(
        sweeper: &'a Sweeper<'a, T>,
        executor: &'a Executor,
        staleness: &Staleness,
        rng: &mut Rng,
    ) -> Result<Self> {
        let (inner, peers) = (sweeper.inner, sweeper.inner.local.peers);
        let mut on_threads = || -> Result<_> {
            let (deal, exchange) = plan(sweeper, executor, staleness, rng);
            Ok((deal.workers(), executor.share(sweeper, deal, exchange, inner.team)?))
        };
        let (worker_count, workers) = match peers.link() {
            None => on_threads()?,
            Some(link) => {
                // A rank may hold none of the set.
                let (threads, own) =
                    (!inner.units.is_empty()).then(on_threads).transpose()?.unzip();
                let (threads, state_len) = (threads.unwrap_or(0), inner.hessian.state_len());
                let workers =
                    OverRanks::new(own, link, stint(sweeper, threads, staleness)?, state_len)?;
                let all = peers.sum(threads as f64)? as usize;
                let count = if staleness.isolates(peers.ranks) { 1 } else { all };
                (count, Box::new(workers) as Box<dyn Workers<T>>)
            }
        };
        Ok(Self {
            sweeper,
            executor,
            worker_count,
            workers,
            to: Point { x: inner.team.repeat(0.0, inner.units.len())?, state: Aligned::default() },
            delays: Delays::default(),
        })
    }

    /// After `staleness` has changed its mind.
    pub fn replan(&mut self, staleness: &Staleness, rng: &mut Rng) -> Result<()> {
        let delays = std::mem::take(&mut self.delays);
        *self = Self { delays, ..Self::new(self.sweeper, self.executor, staleness, rng)? };
        Ok(())
    }

    /// Makes so many `sweeps` from `from`. Returns where they lead, and writes the step to there.
    pub fn make(
        &mut self,
        sweeps: usize,
        staleness: &Staleness,
        from: &Point<T>,
        step: &mut Step<T>,
    ) -> Result<(Tally, &[f64])> {
        let (inner, to) = (self.sweeper.inner, &mut self.to);
        let relaxation = if self.worker_count > 1 { staleness.relaxation } else { 1.0 };
        std::mem::swap(&mut to.state, &mut step.state);
        inner.team.assign(&mut to.x, &from.x)?;
        inner.team.assign(&mut to.state, &from.state)?;
        let tally = self.workers.run(0.0..sweeps as f64, relaxation, to, &mut self.delays)?;
        std::mem::swap(&mut to.state, &mut step.state);
        inner.add(T::of(-1.0), &from.state, &mut step.state)?;
        let parts = (&to.x[..], &from.x[..], &inner.per_unit[..]);
        inner
            .team
            .fill(&mut step.u, parts, 2, |(to, from, per_unit)| T::of((to - from) * per_unit))?;
        Ok((tally, &to.x))
    }
}
