//! The coordinate updates themselves, against whatever view of the state a worker has.

use super::Inner;
use super::block::{BlockModel, Scratch};
use crate::Result;
use crate::auto::tuning::floor;
use crate::auto::tuning::sweeps::LONGEST_REST;
use crate::real::Real;
use crate::team::Team;
use std::ops::Range;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicU8, AtomicU64};

pub(super) struct Sweeper<'a, T> {
    pub inner: &'a Inner<'a, T>,
    /// The point, shared. A block is written only by the worker that has claimed it.
    x: Vec<AtomicU64>,
    /// For each block, the length of its last rest (high four bits), and what remains of it.
    rests: Vec<AtomicU8>,
    pub costs: Vec<f32>,
    /// Of a whole sweep.
    pub cost: f64,
    rule: Rule,
}

enum Rule {
    /// Each coordinate's exact step.
    Coordinates(Vec<f64>),
    Blocks(Vec<BlockModel>),
}

#[derive(Default, Clone, Copy)]
pub(super) struct Tally {
    pub updates: u64,
    pub cost: f64,
    /// The sum of the updates' squared lengths in the Hessian: twice what each gains at least.
    pub decrement: f64,
}

impl std::ops::AddAssign for Tally {
    fn add_assign(&mut self, other: Self) {
        self.updates += other.updates;
        self.cost += other.cost;
        self.decrement += other.decrement;
    }
}

impl<'a, T: Real> Sweeper<'a, T> {
    pub fn new(inner: &'a Inner<'a, T>, team: &Team) -> Result<Self> {
        let (local, count) = (&inner.local, inner.local.block_count());
        let block_cost = |b| local.span(b).map(|k| inner.hessian.cost(k)).sum::<f64>() as f32;
        let mut costs: Vec<f32> = team.tabulate(0..count, 4, block_cost)?;
        let rule = match local.terms {
            Some(_) => {
                Rule::Coordinates(team.tabulate(0..count, 6, |k| inner.curvature(k).recip())?)
            }
            None => {
                let models = BlockModel::all(inner, &costs, team)?;
                costs.iter_mut().zip(&models).for_each(|(cost, model)| *cost += model.cost as f32);
                Rule::Blocks(models)
            }
        };
        Ok(Self {
            inner,
            x: local.origin.iter().map(|_| AtomicU64::new(0)).collect(),
            rests: (0..count).map(|_| AtomicU8::new(0)).collect(),
            cost: team.sum(&costs[..], 1, f64::from)?,
            costs,
            rule,
        })
    }

    #[inline(always)]
    pub fn get(&self, k: usize) -> f64 {
        f64::from_bits(self.x[k].load(Relaxed))
    }

    #[inline(always)]
    pub fn set(&self, k: usize, value: f64) {
        self.x[k].store(value.to_bits(), Relaxed);
    }

    /// Updates those of `blocks` that are due.
    pub fn update(
        &self,
        blocks: Range<usize>,
        relaxation: f64,
        state: &mut [T],
        scratch: &mut Scratch<T>,
    ) -> Tally {
        match (&self.rule, &self.inner.local.terms) {
            (Rule::Coordinates(steps), Some(terms)) => self.visit(blocks, |k| {
                let (x, step) = (self.get(k), relaxation * steps[k]);
                let gradient = self.inner.gradient(k, state);
                let next = terms[k].prox(x - step * gradient, step);
                self.commit(k, x, next, state).then(|| (next - x) / step * (next - x))
            }),
            (Rule::Blocks(models), _) => self.visit(blocks, |b| {
                let span = self.inner.local.span(b);
                scratch.start(span.clone().map(|k| (self.get(k), self.inner.gradient(k, state))));
                let decrement = models[b].minimise(self.inner, b, scratch);
                let moves =
                    span.zip(scratch.moves()).map(|(k, (x, next))| self.commit(k, x, next, state));
                moves.fold(false, |any, moved| any | moved).then_some(decrement)
            }),
            (Rule::Coordinates(_), None) => unreachable!("the rule was chosen by the terms"),
        }
    }

    /// Calls `update` on the blocks that are due. It returns its decrement if the block moved.
    #[inline(always)]
    fn visit(&self, blocks: Range<usize>, mut update: impl FnMut(usize) -> Option<f64>) -> Tally {
        let mut tally = Tally::default();
        for b in blocks {
            let rest = self.rests[b].load(Relaxed);
            if rest & 15 > 0 {
                self.rests[b].store(rest - 1, Relaxed);
                continue;
            }
            let (decrement, cost) = (update(b).unwrap_or(0.0), f64::from(self.costs[b]));
            let length = if decrement > 0.0 { 0 } else { (2 * (rest >> 4) + 1).min(LONGEST_REST) };
            self.rests[b].store(length << 4 | length, Relaxed);
            tally += Tally { updates: 1, cost, decrement };
        }
        tally
    }

    /// Makes every block due.
    pub fn wake(&self) {
        self.rests.iter().for_each(|rest| rest.store(rest.load(Relaxed) & !15, Relaxed));
    }

    #[inline(always)]
    fn commit(&self, k: usize, x: f64, next: f64, state: &mut [T]) -> bool {
        if next != x {
            self.set(k, next);
            self.inner.hessian.apply(k, T::of((next - x) * self.inner.per_unit[k]), state);
        }
        next != x
    }
}

impl<T: Real> Inner<'_, T> {
    /// Entry `k` of the gradient of the loss's model.
    #[inline(always)]
    pub(super) fn gradient(&self, k: usize, state: &[T]) -> f64 {
        self.local.gradient[k] + self.slope_unit(k) * self.hessian.slope(k, state).get()
    }

    /// A positive bound on the model's second derivative in coordinate `k`.
    pub(super) fn curvature(&self, k: usize) -> f64 {
        let diagonal = self.hessian.diagonal(k);
        let scale = self.per_unit[k] * self.local.length;
        (scale * scale * if diagonal > 0.0 { diagonal.max(floor::DIAGONAL) } else { 1.0 })
            .max(floor::DIVISOR)
    }
}
