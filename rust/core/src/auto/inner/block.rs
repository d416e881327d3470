//! The update of a whole block: accelerated proximal gradient steps on the block's own model.

use super::model::Inner;
use crate::Result;
use crate::auto::tuning::block::*;
use crate::auto::tuning::cost::BLOCK_ITERATION;
use crate::auto::tuning::pieces::SQUARE_COLUMNS;
use crate::kernels::{axpy, dot};
use crate::memory::Aligned;
use crate::real::Real;
use crate::team::{Team, pieces};
use std::sync::OnceLock;

/// The fractions of this number's multiples follow no short period.
const GOLDEN: f64 = 0.618_033_988_749_895;

/// Each block's model. That of a block at rest is made only if it ever wants to move.
pub(super) struct BlockModels {
    models: Vec<OnceLock<BlockModel>>,
    /// For each block: its proximal steps in an update.
    iterations: Vec<usize>,
}

struct BlockModel {
    /// The block's part of the loss's Hessian, or the one number on its diagonal, or nothing.
    hessian: Vec<f64>,
    /// One for each coordinate. They differ only if `uneven`.
    steps: Vec<f64>,
    uneven: bool,
}

pub(super) struct Scratch<T> {
    x: Vec<f64>,
    gradient: Vec<f64>,
    /// The newest iterate, and the one before.
    next: Vec<f64>,
    last: Vec<f64>,
    /// The step to the point at which the gradient is taken, and the Hessian times it.
    ahead: Vec<f64>,
    curved: Vec<f64>,
    state: Aligned<T>,
}

impl<T: Real> Scratch<T> {
    pub fn new(inner: &Inner<T>) -> Result<Self> {
        let state_len = if inner.local.terms.is_some() { 0 } else { inner.hessian.state_len() };
        let [x, gradient, next, last, ahead, curved] = Default::default();
        Ok(Self { x, gradient, next, last, ahead, curved, state: Aligned::zeroed(state_len)? })
    }

    /// Takes the block's values and the gradient there.
    pub fn start(&mut self, entries: impl Iterator<Item = (f64, f64)>) {
        self.x.clear();
        self.gradient.clear();
        entries.for_each(|(x, gradient)| {
            self.x.push(x);
            self.gradient.push(gradient);
        });
        self.next.clone_from(&self.x);
        for vector in [&mut self.last, &mut self.ahead, &mut self.curved] {
            vector.clear();
            vector.resize(self.x.len(), 0.0);
        }
    }

    pub fn moves(&self) -> impl Iterator<Item = (f64, f64)> {
        self.x.iter().copied().zip(self.next.iter().copied())
    }
}

impl BlockModels {
    /// `costs` come as those of reading and applying each block, and gain its proximal steps'.
    pub fn new<T: Real>(inner: &Inner<T>, costs: &mut [f32], team: &Team) -> Result<Self> {
        let (local, count) = (&inner.local, costs.len());
        let least = (ITERATIONS_PER_SWEEP / count).max(ITERATIONS.0);
        let plan = |(b, cost): (usize, &mut f32)| {
            let (size, read) = (local.span(b).len(), f64::from(*cost));
            if size == 1 || inner.hessian.has_round_blocks() {
                return 1;
            }
            let each = if size <= MOST_STORED { BLOCK_ITERATION.of(size * size) } else { read };
            let iterations = ((BUDGET * read / each) as usize).min(ITERATIONS.1).max(least);
            *cost += (each * iterations as f64) as f32;
            iterations
        };
        let iterations = costs.iter_mut().enumerate().map(plan).collect();
        let models = Vec::from_iter((0..count).map(|_| OnceLock::new()));

        let work = 2 * costs.iter().map(|&cost| cost as usize).sum::<usize>();
        let scratch = (0..inner.workers_for(work)).map(|_| Scratch::new(inner));
        let mut scratch = scratch.collect::<Result<Vec<_>>>()?;
        team.deal(&mut scratch, pieces(count, SQUARE_COLUMNS), |scratch, piece| {
            for b in piece {
                let span = local.span(b);
                if !local.rests(b, &local.origin[span.clone()], &local.gradient[span]) {
                    models[b].get_or_init(|| BlockModel::new(inner, b, scratch));
                }
            }
        })?;
        Ok(Self { models, iterations })
    }

    /// Leaves the block's new values in `scratch`, and returns the decrement of the move.
    pub fn minimise<T: Real>(&self, inner: &Inner<T>, b: usize, scratch: &mut Scratch<T>) -> f64 {
        if self.models[b].get().is_none() && inner.local.rests(b, &scratch.x, &scratch.gradient) {
            return 0.0;
        }
        let model = self.models[b].get_or_init(|| BlockModel::new(inner, b, scratch));
        model.minimise(inner, (b, self.iterations[b]), scratch)
    }
}

impl BlockModel {
    fn new<T: Real>(inner: &Inner<T>, b: usize, scratch: &mut Scratch<T>) -> Self {
        let span: Vec<usize> = inner.local.span(b).collect();
        let size = span.len();
        let largest = span.iter().map(|&k| inner.curvature(k)).fold(0.0, f64::max);
        if size == 1 || inner.hessian.has_round_blocks() {
            let steps = vec![largest.recip(); size];
            return Self { hessian: vec![largest], steps, uneven: false };
        }
        let mut hessian = Vec::new();
        if size <= MOST_STORED {
            hessian = vec![0.0; size * size];
            for (l, &k) in span.iter().enumerate() {
                let below = &mut hessian[l * size + l..(l + 1) * size];
                inner.hessian.entries(k, &span[l..], below, &mut scratch.state);
                for (i, &row) in span.iter().enumerate().skip(l) {
                    hessian[l * size + i] *= inner.slope_unit(row) * inner.per_unit[k];
                    hessian[i * size + l] = hessian[l * size + i];
                }
            }
        }
        let own = |&k: &usize| if inner.units[k] > 0.0 { inner.curvature(k) } else { largest };
        let uneven = inner.local.penalty.scalable().is_some()
            && span.iter().any(|k| UNEVEN * own(k) < largest);
        // In these units of the coordinates, the steps are equal.
        let units = Vec::from_iter(
            span.iter().map(|k| if uneven { own(k) } else { largest }.sqrt().recip()),
        );
        let model = Self { hessian, steps: Vec::new(), uneven };
        let norm = model.norm(inner, b, &units, scratch);
        Self { steps: units.iter().map(|unit| unit * unit / norm).collect(), ..model }
    }

    /// Nearly a bound on the Hessian's norm in these `units`. A step up to twice too long descends.
    fn norm<T: Real>(
        &self,
        inner: &Inner<T>,
        b: usize,
        units: &[f64],
        scratch: &mut Scratch<T>,
    ) -> f64 {
        // Gershgorin's bound is sure, and is tight where the columns are nearly orthogonal or alike.
        let reach = |(column, own): (&[f64], &f64)| {
            column.iter().zip(units).map(|(entry, unit)| entry.abs() * unit * own).sum::<f64>()
        };
        let reaches = self.hessian.chunks(units.len()).zip(units).map(reach);
        let bound = reaches.reduce(f64::max).unwrap_or(f64::INFINITY);
        // Power iteration, from a start without a pattern.
        scratch.ahead.resize(units.len(), 0.0);
        scratch.curved.clear();
        scratch.curved.extend((1..=units.len()).map(|i| 0.5 + 2.0 * (GOLDEN * i as f64).fract()));
        let (length, mut norm) = (inner.local.length, dot(&scratch.curved, &scratch.curved).sqrt());
        for _ in 0..POWER_ITERATIONS {
            let factor = norm.max(f64::MIN_POSITIVE).recip();
            let entries = scratch.ahead.iter_mut().zip(&scratch.curved).zip(units);
            entries.for_each(|((v, w), unit)| *v = w * factor * (length * unit));
            self.multiply(inner, b, scratch);
            scratch.curved.iter_mut().zip(units).for_each(|(w, unit)| *w *= unit / length);
            norm = dot(&scratch.curved, &scratch.curved).sqrt();
            if NORM_MARGIN * norm >= bound || self.hessian.is_empty() && inner.team.halted() {
                break;
            }
        }
        scratch.ahead.fill(0.0);
        scratch.curved.fill(0.0);
        (NORM_MARGIN * norm.max(1.0)).min(bound.max(1.0))
    }

    /// `scratch.curved` = the block's Hessian times `scratch.ahead`.
    fn multiply<T: Real>(&self, inner: &Inner<T>, b: usize, scratch: &mut Scratch<T>) {
        let Scratch { ahead, curved, state, .. } = scratch;
        if self.hessian.is_empty() {
            state.fill(T::ZERO);
            for (k, &d) in inner.local.span(b).zip(&*ahead).filter(|(_, d)| **d != 0.0) {
                inner.hessian.apply(k, T::of(d * inner.per_unit[k]), state);
            }
            for (k, out) in inner.local.span(b).zip(curved) {
                *out = inner.slope_unit(k) * inner.hessian.slope(k, state).get();
            }
            return;
        }
        if let [curvature] = self.hessian[..] {
            return curved.iter_mut().zip(&*ahead).for_each(|(out, d)| *out = curvature * d);
        }
        curved.fill(0.0);
        for (column, &d) in self.hessian.chunks(ahead.len()).zip(&*ahead) {
            if ahead.len() < SHORT {
                crate::kernels::portable::axpy(d, column, curved);
            } else {
                axpy(d, column, curved);
            }
        }
    }

    fn minimise<T: Real>(
        &self,
        inner: &Inner<T>,
        (b, iterations): (usize, usize),
        scratch: &mut Scratch<T>,
    ) -> f64 {
        let (block, steps, mut run) = (inner.local.block(b), &self.steps, 0.0);
        let scalable = inner.local.penalty.scalable().filter(|_| self.uneven);
        for iteration in 0..iterations {
            let Scratch { x, gradient, next, last, ahead, curved, .. } = scratch;
            std::mem::swap(next, last);
            (0..x.len())
                .for_each(|i| next[i] = x[i] + ahead[i] - steps[i] * (gradient[i] + curved[i]));
            match (block, scalable) {
                (Some(block), Some(penalty)) => penalty.scaled_prox(block, next, steps),
                (Some(block), None) => inner.local.penalty.prox(block, next, steps[0]),
                (None, _) => {}
            }
            if next == last && iteration == 0 {
                return 0.0;
            }
            // Momentum starts again whenever it points uphill.
            let uphill: f64 = (0..x.len())
                .map(|i| (x[i] + ahead[i] - next[i]) * (next[i] - last[i]) / steps[i])
                .sum();
            let halted = self.hessian.is_empty() && inner.team.halted();
            let finished = iteration + 1 == iterations || next == last || halted;
            run = if uphill > 0.0 || finished { 0.0 } else { run + 1.0 };
            let momentum = f64::max(run - 1.0, 0.0) / (run + 2.0);
            (0..x.len()).for_each(|i| ahead[i] = next[i] - x[i] + momentum * (next[i] - last[i]));
            self.multiply(inner, b, scratch);
            if finished {
                break;
            }
        }
        dot(&scratch.ahead, &scratch.curved).max(0.0)
    }
}
