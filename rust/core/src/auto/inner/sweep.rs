//! `Auto`'s sweep as a rule for an executor: exact updates of the model's blocks.

use super::block::{BlockModels, Scratch};
use super::model::Inner;
use crate::Result;
use crate::auto::hessian::{Hessian, OnAtomics};
use crate::auto::tuning::sweeps::LONGEST_REST;
use crate::executor::{AtomicVector, AtomicView, Batch, Rule, Shape, State, Tally, Updater};
use crate::real::Real;
use crate::team::Team;
use std::sync::atomic::AtomicU8;
use std::sync::atomic::Ordering::Relaxed;

pub(super) struct Sweeper<'a, T> {
    pub inner: &'a Inner<'a, T>,
    /// For each block, the length of its last rest (high four bits), and what remains of it.
    rests: Vec<AtomicU8>,
    /// Rough nanoseconds for each block, and for a whole sweep.
    pub costs: Vec<f32>,
    pub cost: f64,
    updates: Updates,
}

enum Updates {
    /// Each coordinate's exact step.
    Coordinates(Vec<f64>),
    Blocks(BlockModels),
}

impl<'a, T: Real> Sweeper<'a, T> {
    pub fn new(inner: &'a Inner<'a, T>, team: &Team) -> Result<Self> {
        let (local, count) = (&inner.local, inner.local.block_count());
        let block_cost = |b| local.span(b).map(|k| inner.hessian.cost(k)).sum::<f64>() as f32;
        let mut costs: Vec<f32> = team.tabulate(0..count, 4, block_cost)?;
        let updates = match local.terms {
            Some(_) => {
                Updates::Coordinates(team.tabulate(0..count, 6, |k| inner.curvature(k).recip())?)
            }
            None => Updates::Blocks(BlockModels::new(inner, &mut costs, team)?),
        };
        Ok(Self {
            inner,
            rests: (0..count).map(|_| AtomicU8::new(0)).collect(),
            cost: team.sum(&costs[..], 1, f64::from)?,
            costs,
            updates,
        })
    }

    /// Updates those of `blocks` that are due, each by the share `relaxation` of its exact step.
    /// The caller has claimed them, so no other worker writes their entries of `x`.
    #[inline(always)]
    fn update(
        &self,
        (blocks, relaxation): (&[usize], f64),
        x: &AtomicVector,
        mut state: impl SweptState,
        scratch: &mut Scratch<T>,
    ) -> Tally {
        let Inner { local, per_unit, .. } = self.inner;
        match (&self.updates, &local.terms) {
            (Updates::Coordinates(steps), Some(terms)) => self.visit(blocks, |k| {
                let (old, step) = (x.get(k), relaxation * steps[k]);
                let new = terms[k].prox(old - step * self.gradient(k, &state), step);
                (new != old).then(|| {
                    x.set(k, new);
                    state.apply(k, (new - old) * per_unit[k]);
                    (new - old) / step * (new - old)
                })
            }),
            (Updates::Blocks(models), _) => self.visit(blocks, |b| {
                scratch.start(local.span(b).map(|k| (x.get(k), self.gradient(k, &state))));
                let (decrement, mut has_moved) = (models.minimise(self.inner, b, scratch), false);
                for (k, (old, new)) in local.span(b).zip(scratch.moves()) {
                    if new != old {
                        x.set(k, new);
                        state.apply(k, (new - old) * per_unit[k]);
                        has_moved = true;
                    }
                }
                has_moved.then_some(decrement)
            }),
            (Updates::Coordinates(_), None) => unreachable!("the updates were chosen by the terms"),
        }
    }

    #[inline(always)]
    fn gradient(&self, k: usize, state: &impl SweptState) -> f64 {
        self.inner.local.gradient[k] + self.inner.slope_unit(k) * state.slope(k)
    }

    /// Calls `update` on the blocks that are due. It returns its decrement if the block moved.
    #[inline(always)]
    fn visit(&self, blocks: &[usize], mut update: impl FnMut(usize) -> Option<f64>) -> Tally {
        let mut tally = Tally::default();
        for &b in blocks {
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
}

impl<T: Real> Rule<T> for Sweeper<'_, T> {
    fn shape(&self) -> Shape {
        let (Inner { hessian, units, local, .. }, blocks) = (self.inner, self.costs.len());
        Shape {
            dim: units.len(),
            state_len: hessian.state_len(),
            blocks,
            block_cost: self.cost / blocks as f64,
            // A block's update has scratch as long as the state, so it would gain no memory.
            is_sparse: hessian.on_atomics().is_some() && local.terms.is_some(),
        }
    }

    fn visit_entries(&self, block: usize, each: &mut dyn FnMut(usize)) {
        self.inner.hessian.on_atomics().inspect(|form| form.visit_entries(block, each));
    }

    fn updater(&self) -> Result<Box<dyn Updater<T> + '_>> {
        Ok(Box::new((self, Scratch::new(self.inner)?)))
    }
}

impl<T: Real> Updater<T> for (&Sweeper<'_, T>, Scratch<T>) {
    fn update(&mut self, Batch { blocks, count, step, x, state, .. }: Batch<T>) -> Result<Tally> {
        let ((sweeper, scratch), job) = (self, (&blocks[..count], step));
        let hessian = sweeper.inner.hessian;
        Ok(match state {
            State::Plain(state) => sweeper.update(job, x, (hessian, &mut state[..]), scratch),
            State::Atomic(state) => {
                let form = hessian.on_atomics().expect("only a sparse rule is given atomics");
                sweeper.update(job, x, (form, state), scratch)
            }
        })
    }
}

/// A state with the Hessian that reads it, as `Hessian::slope` and `Hessian::apply`.
trait SweptState {
    fn slope(&self, k: usize) -> f64;
    fn apply(&mut self, k: usize, delta: f64);
}

impl<T: Real> SweptState for (&dyn Hessian<T>, &mut [T]) {
    #[inline(always)]
    fn slope(&self, k: usize) -> f64 {
        self.0.slope(k, self.1).get()
    }

    #[inline(always)]
    fn apply(&mut self, k: usize, delta: f64) {
        self.0.apply(k, T::of(delta), self.1);
    }
}

impl SweptState for (&dyn OnAtomics, AtomicView<'_>) {
    #[inline(always)]
    fn slope(&self, k: usize) -> f64 {
        self.0.shared_slope(k, &self.1)
    }

    #[inline(always)]
    fn apply(&mut self, k: usize, delta: f64) {
        self.0.shared_apply(k, delta, &mut self.1);
    }
}
