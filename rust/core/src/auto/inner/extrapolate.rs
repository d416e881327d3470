//! Minimises the model over the span of the last few steps, among the coordinates that are moving.
//!
//! Unlike Anderson's method this needs no fixed map behind the steps, so it does not matter that
//! threads interleave differently in every sweep.

use super::{Inner, Position, Step};
use crate::Result;
use crate::cholesky::Cholesky;
use crate::kernels::{axpy, dot};
use crate::real::Real;
use crate::team::Team;

const DEPTH: usize = 4;
const STATE_PIECE: usize = 1 << 12;

pub(super) struct History<'a, T> {
    inner: &'a Inner<'a, T>,
    /// Oldest first. Each is a burst's step together with the extrapolation that followed it.
    steps: Vec<Step<T>>,
    spare: Vec<Step<T>>,
    curved: bool,
    derivative: Vec<f64>,
}

impl<'a, T: Real> History<'a, T> {
    pub fn new(inner: &'a Inner<'a, T>) -> Self {
        let derivative = vec![0.0; inner.units.len()];
        Self {
            inner,
            steps: Vec::new(),
            spare: Vec::new(),
            curved: inner.local.is_curved(),
            derivative,
        }
    }

    /// Rough nanoseconds for all that happens between two bursts.
    pub fn cost(&self) -> f64 {
        let state_bytes = self.inner.hessian.state_len() * size_of::<T>();
        3000.0 + 25.0 * self.inner.units.len() as f64 + state_bytes as f64
    }

    pub fn blank_step(&mut self) -> Result<Step<T>> {
        self.spare.pop().map_or_else(|| Step::new(self.inner), Ok)
    }

    pub fn clear(&mut self) {
        self.spare.append(&mut self.steps);
    }

    /// Moves on from `at`, which `newest` led to, and returns by how much the model fell.
    pub fn extrapolate(
        &mut self,
        newest: Step<T>,
        at: &mut Position<T>,
        sweep_cost: f64,
        team: &Team,
    ) -> Result<f64> {
        if self.steps.len() >= crate::tune("depth", DEPTH as f64) as usize {
            self.spare.push(self.steps.remove(0));
        }
        self.steps.push(newest);
        self.inner.local.derivative(&at.x, &mut self.derivative);
        if !self.drop_held_coordinates(sweep_cost, team)? {
            self.clear();
            return Ok(0.0);
        }
        let Some(mut weights) = self.best_weights(at, team)? else { return Ok(0.0) };
        let (inner, mut step) = (self.inner, self.blank_step()?);
        let mut fall = 0.0;
        for _ in 0..2 {
            self.combine(&weights, &mut step, team)?;
            let aim: Vec<f64> = (at.x.iter().zip(&step.u).zip(&inner.units))
                .map(|((x, u), unit)| x + u.get() * unit)
                .collect();
            let mut to = aim.clone();
            inner.local.clip(&at.x, &mut to);
            for k in (0..to.len()).filter(|&k| to[k] != aim[k]) {
                let clipped = T::of((to[k] - at.x[k]) * inner.per_unit[k]);
                inner.hessian.apply(k, clipped - step.u[k], &mut step.state);
                step.u[k] = clipped;
            }
            fall = -inner.take_if_better(at, &step, &to);
            if fall > 0.0 {
                let newest = self.steps.last_mut().expect("one was just added");
                axpy(T::ONE, &step.u, &mut newest.u);
                axpy(T::ONE, &step.state, &mut newest.state);
                break;
            }
            weights.iter_mut().for_each(|weight| *weight *= 0.3);
        }
        self.spare.push(step);
        Ok(fall.max(0.0))
    }

    /// Takes out of every step the coordinates that have since come to a kink, unless there are
    /// so many that the support has clearly not settled.
    fn drop_held_coordinates(&mut self, sweep_cost: f64, team: &Team) -> Result<bool> {
        let hessian = self.inner.hessian;
        let moved = |k: usize| self.steps.iter().any(|step| step.u[k] != T::ZERO);
        let held: Vec<usize> = (0..self.derivative.len())
            .filter(|&k| self.derivative[k].is_nan() && moved(k))
            .collect();
        let cost =
            0.5 * held.iter().map(|&k| hessian.cost(k)).sum::<f64>() * self.steps.len() as f64;
        if cost > crate::tune("held", 0.2) * sweep_cost {
            return Ok(false);
        }
        team.for_each(cost as usize, self.steps.iter_mut(), |step| {
            for &k in &held {
                let u = std::mem::take(&mut step.u[k]);
                if u != T::ZERO {
                    hessian.apply(k, T::ZERO - u, &mut step.state);
                }
            }
        })?;
        Ok(true)
    }

    /// The combination of the steps that minimises the model, were there no kinks on the way.
    fn best_weights(&self, at: &Position<T>, team: &Team) -> Result<Option<Vec<f64>>> {
        let (inner, count) = (self.inner, self.steps.len());
        let per_area = (inner.local.length * inner.local.length).recip();
        let slope = |((derivative, gradient), unit): ((&f64, &f64), &f64)| match derivative.is_nan()
        {
            true => T::ZERO,
            false => T::of((gradient + derivative) * unit * per_area),
        };
        let slopes: Vec<T> = self
            .derivative
            .iter()
            .zip(&inner.local.gradient)
            .zip(&inner.units)
            .map(slope)
            .collect();
        // Row i holds the products with the steps up to i, and then the model's slope along step i.
        let rows = team.map(self.cost() as usize / 2, (0..count).rev(), |i| {
            let step = &self.steps[i];
            let with = |state: &[T]| inner.hessian.product(&step.u, &step.state, state);
            let mut row: Vec<f64> =
                self.steps[..=i].iter().map(|other| with(&other.state)).collect();
            if self.curved {
                let direction: Vec<f64> =
                    step.u.iter().zip(&inner.units).map(|(u, unit)| u.get() * unit).collect();
                let mut bent = vec![0.0; direction.len()];
                inner.local.curvature(&at.x, &direction, &mut bent);
                let bent: Vec<T> = bent
                    .iter()
                    .zip(&inner.units)
                    .map(|(v, unit)| T::of(v * unit * per_area))
                    .collect();
                row.iter_mut()
                    .zip(&self.steps)
                    .for_each(|(entry, other)| *entry += dot(&bent, &other.u).get());
            }
            row.push(with(&at.state) + dot(&slopes, &step.u).get());
            row
        })?;
        let row = |i: usize| &rows[count - 1 - i];
        let unit = |i: usize| if row(i)[i] > 0.0 { row(i)[i].sqrt().recip() } else { 0.0 };
        let entry = |i: usize, j: usize| row(i)[j] * unit(i) * unit(j);
        let Some(cholesky) = Cholesky::new(count, 100.0 * T::EPSILON, entry)? else {
            return Ok(None);
        };
        let mut weights: Vec<f64> = (0..count).map(|i| -row(i)[i + 1] * unit(i)).collect();
        cholesky.solve(&mut weights);
        weights.iter_mut().enumerate().for_each(|(i, weight)| *weight *= unit(i));
        Ok(weights.iter().any(|&weight| weight != 0.0).then_some(weights))
    }

    fn combine(&self, weights: &[f64], out: &mut Step<T>, team: &Team) -> Result<()> {
        let weighted = || weights.iter().map(|&weight| T::of(weight)).zip(&self.steps);
        out.u.fill(T::ZERO);
        weighted().for_each(|(weight, step)| axpy(weight, &step.u, &mut out.u));
        team.for_each(
            out.state.len(),
            out.state.chunks_mut(STATE_PIECE).enumerate(),
            |(piece, out)| {
                out.fill(T::ZERO);
                weighted().for_each(|(weight, step)| {
                    axpy(weight, &step.state[piece * STATE_PIECE..], out)
                });
            },
        )
    }
}
