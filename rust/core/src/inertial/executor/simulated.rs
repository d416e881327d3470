//! Algorithm 1 on one thread, with each delay drawn from a law.

use super::{Batches, DELAY_STREAM, Executor, Setup, Worker, stream};
use crate::delays::Delays;
use crate::executor::law::Law;
use crate::inertial::{Step, Update};
use crate::memory::zeroed;
use crate::team::Team;
use crate::{Result, Rng};
use std::collections::VecDeque;

pub struct Simulated<'a> {
    worker: Worker<'a>,
    batches: Batches,
    update: Update<'a>,
    law: Law,
    rng: Rng,
    max_delay: u64,
    /// The iterates that a delay can reach, newest first.
    past: VecDeque<Vec<f64>>,
    depth: usize,
    delays: Delays,
}

impl<'a> Simulated<'a> {
    pub fn new(setup: Setup<'a>, law: Law) -> Result<Self> {
        Ok(Self {
            worker: setup.worker(0, 1)?,
            batches: setup.batches(0),
            rng: stream(setup.seed, DELAY_STREAM),
            max_delay: setup.max_delay,
            past: [setup.start.to_vec(), setup.start.to_vec()].into(),
            // The update reads two iterates, and the oldest is overwritten by the next.
            depth: (law.largest() as u64).min(setup.max_delay).max(1) as usize + 2,
            update: setup.update,
            delays: Delays::default(),
            law,
        })
    }

    /// A dropped subgradient changes nothing, so it is only counted.
    fn accepted_delay(&mut self, team: &Team) -> Result<u64> {
        loop {
            team.check()?;
            match self.law.draw(&mut self.rng) as u64 {
                delay if delay <= self.max_delay => return Ok(delay),
                _ => self.delays.dropped += 1,
            }
        }
    }
}

impl Executor for Simulated<'_> {
    fn advance(&mut self, steps: &[Step], team: &Team) -> Result<bool> {
        for &step in steps {
            let delay = self.accepted_delay(team)?;
            // Before the run starts, every iterate is the first.
            let stale = &self.past[(delay as usize).min(self.past.len() - 1)];
            if !self.worker.compute(stale, self.batches.draw(), team) {
                return team.check().map(|()| false);
            }
            let mut next = match self.past.len() < self.depth {
                true => zeroed(stale.len())?,
                false => self.past.pop_back().expect("the past is never empty"),
            };
            self.update.apply(
                step,
                (&self.past[0], &self.past[1]),
                &self.worker.gradient,
                &mut next,
            );
            self.past.push_front(next);
            self.delays.record(delay, 1);
        }
        Ok(true)
    }

    fn copy_iterate(&self, out: &mut [f64]) {
        out.copy_from_slice(&self.past[0]);
    }

    fn delays(&self) -> Delays {
        self.delays.clone()
    }
}
