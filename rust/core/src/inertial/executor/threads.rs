//! Asynchronous workers. There is no master: each applies its own subgradient to the newest
//! iterate, so the updates form one sequence (1.2), and every core computes.

use super::board::{Board, slots_for};
use super::{Batches, Executor, Setup, Worker};
use crate::Result;
use crate::delays::Delays;
use crate::inertial::{Step, Update};
use crate::memory::zeroed;
use crate::team::Team;
use crossbeam_utils::CachePadded;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

struct Iterate {
    /// The updates that led here.
    updates: u64,
    x: Vec<f64>,
    previous: Vec<f64>,
}

struct Lane<'a> {
    worker: Worker<'a>,
    batches: Batches,
    update: Update<'a>,
    /// The iterate at which the worker's subgradient was computed, until it is applied or dropped.
    /// One that is too late for a round waits for the next.
    pending: Option<u64>,
    delays: Delays,
}

enum Refusal {
    RoundOver,
    Stale,
}

pub struct Threads<'a> {
    board: Board<Iterate>,
    lanes: Vec<CachePadded<Lane<'a>>>,
    max_delay: u64,
}

impl<'a> Threads<'a> {
    pub fn new(setup: Setup<'a>, workers: usize) -> Result<Self> {
        let dim = setup.start.len();
        let blank = |_| Ok(Iterate { updates: 0, x: zeroed(dim)?, previous: zeroed(dim)? });
        let mut slots = (0..slots_for(workers)).map(blank).collect::<Result<Vec<_>>>()?;
        slots[0].x.copy_from_slice(setup.start);
        slots[0].previous.copy_from_slice(setup.start);
        let lane = |number| {
            let (worker, batches) = (setup.worker(number, workers)?, setup.batches(number));
            let (update, delays) = (setup.update.clone(), Delays::default());
            Ok(CachePadded::new(Lane { worker, batches, update, pending: None, delays }))
        };
        let lanes = (0..workers).map(lane).collect::<Result<_>>()?;
        Ok(Self { board: Board::new(slots), lanes, max_delay: setup.max_delay })
    }
}

impl Executor for Threads<'_> {
    fn advance(&mut self, steps: &[Step], team: &Team) -> Result<bool> {
        let (board, max_delay, finite) = (&self.board, self.max_delay, AtomicBool::new(true));
        let first = board.read(|newest| newest.updates);
        let step_from = |iterate: &Iterate| steps.get((iterate.updates - first) as usize).copied();
        team.run_with(&mut self.lanes, |_, lane| {
            let Lane { worker, batches, update, pending, delays } = &mut **lane;
            while finite.load(Relaxed) && !team.halted() {
                *pending = pending.or_else(|| {
                    board.read(|newest| {
                        step_from(newest)?;
                        let usable = worker.compute(&newest.x, batches.draw(), team);
                        if !usable {
                            finite.store(false, Relaxed);
                        }
                        usable.then_some(newest.updates)
                    })
                });
                let Some(computed_at) = *pending else { return };
                let applied = board.replace(|newest, next| {
                    let step = step_from(newest).ok_or(Refusal::RoundOver)?;
                    let delay = newest.updates - computed_at;
                    if delay > max_delay {
                        return Err(Refusal::Stale);
                    }
                    update.apply(
                        step,
                        (&newest.x, &newest.previous),
                        &worker.gradient,
                        &mut next.x,
                    );
                    next.previous.copy_from_slice(&newest.x);
                    next.updates = newest.updates + 1;
                    Ok(delay)
                });
                match applied {
                    Ok(delay) => delays.record(delay, 1),
                    Err(Refusal::Stale) => delays.dropped += 1,
                    Err(Refusal::RoundOver) => return,
                }
                *pending = None;
            }
        })?;
        Ok(finite.into_inner())
    }

    fn copy_iterate(&self, out: &mut [f64]) {
        self.board.read(|newest| out.copy_from_slice(&newest.x));
    }

    fn delays(&self) -> Delays {
        let mut all = Delays::default();
        self.lanes.iter().for_each(|lane| all.merge(&lane.delays));
        all
    }
}
