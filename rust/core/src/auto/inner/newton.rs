//! A Newton step on the moving coordinates, for models on which sweeps crawl.
//!
//! The step stops at each kink that it meets, holds that coordinate there, and goes on with the
//! rest. One factorisation serves for all of these, so each costs only a solve.

use super::{Inner, Position, Step};
use crate::Result;
use crate::cholesky::Cholesky;
use crate::kernels::axpy;
use crate::memory::{Aligned, zeroed};
use crate::real::Real;
use crate::team::Team;

/// Beyond this, a factorisation takes too much memory, and too long to interrupt.
const MOST_MOVING: usize = 2000;

/// The coordinates that no kink holds.
pub(super) struct Face<'a, T> {
    inner: &'a Inner<'a, T>,
    moving: Vec<usize>,
    derivative: Vec<f64>,
}

impl<'a, T: Real> Face<'a, T> {
    pub fn at(inner: &'a Inner<'a, T>, x: &[f64]) -> Result<Self> {
        let mut derivative = vec![0.0; x.len()];
        inner.local.derivative(x, &mut derivative, inner.team)?;
        let moves = |(derivative, unit): (f64, f64)| !derivative.is_nan() & (unit > 0.0);
        let moving = inner.team.filter((&derivative[..], &inner.units[..]), 2, moves)?;
        Ok(Self { inner, moving, derivative })
    }

    /// Rough nanoseconds for a step; infinite where none is possible.
    pub fn cost(&self) -> f64 {
        if self.moving.is_empty() || self.moving.len() > MOST_MOVING {
            return f64::INFINITY;
        }
        let (size, state_len) = (self.moving.len() as f64, self.inner.hessian.state_len() as f64);
        self.entries_cost() + size * (0.2 * state_len + size * (3.0 + 0.012 * size))
    }

    fn entries_cost(&self) -> f64 {
        let row: f64 = self.moving.iter().map(|&k| self.inner.hessian.entry_cost(k)).sum();
        0.5 * row * self.moving.len() as f64
    }

    /// Returns by how much the model fell, and what that cost. `step` is scratch.
    pub fn step(
        &self,
        at: &mut Position<T>,
        step: &mut Step<T>,
        team: &Team,
    ) -> Result<(f64, f64)> {
        let (inner, cost) = (self.inner, self.cost());
        if cost.is_infinite() {
            return Ok((0.0, 0.0));
        }
        let Some((cholesky, units)) = self.factor(&at.x, team)? else { return Ok((0.0, cost)) };
        let downhill = |(&k, unit): (&usize, &f64)| {
            -(inner.gradient(k, &at.state) + self.derivative[k]) * unit
        };
        let mut direction: Vec<f64> = self.moving.iter().zip(&units).map(downhill).collect();
        cholesky.solve(&mut direction);
        let (mut aim, kinks) = self.follow(&at.x, direction, &cholesky, &units, team);
        let size = self.moving.len() as f64;
        let cost = cost + kinks as f64 * size * (0.3 * size + 30.0);

        // Under a penalty that is not piecewise quadratic, the whole step may overshoot.
        for _ in 0..if inner.local.terms.is_some() { 1 } else { 8 } {
            let to = inner.local.clipped(&at.x, &aim, team)?;
            step.state.fill(T::ZERO);
            for (k, u) in step.u.iter_mut().enumerate() {
                *u = T::of((to[k] - at.x[k]) * inner.per_unit[k]);
                if *u != T::ZERO {
                    inner.hessian.apply(k, *u, &mut step.state);
                }
            }
            let change = inner.take_if_better(at, step, &to)?;
            if change < 0.0 {
                return Ok((-change, cost));
            }
            aim.iter_mut().zip(&at.x).for_each(|(aim, x)| *aim = x + 0.4 * (*aim - x));
        }
        Ok((0.0, cost))
    }

    /// The Hessian of loss and penalty, in units that give it a diagonal of ones.
    fn factor(&self, x: &[f64], team: &Team) -> Result<Option<(Cholesky, Vec<f64>)>> {
        let (inner, moving, size) = (self.inner, &self.moving, self.moving.len());
        let workers = team.workers_for(self.entries_cost() as usize);
        let scratch = (0..workers).map(|_| Aligned::<T>::zeroed(inner.hessian.state_len()));
        let (mut scratch, mut lower) = (scratch.collect::<Result<Vec<_>>>()?, zeroed(size * size)?);
        let scales: Vec<f64> =
            moving.iter().map(|&k| inner.per_unit[k] * inner.local.length).collect();
        let items = lower.chunks_mut(8 * size).zip((0..).step_by(8));
        team.deal(&mut scratch, items, |scratch, (columns, first)| {
            for (j, column) in (first..).zip(columns.chunks_mut(size)) {
                inner.hessian.entries(moving[j], &moving[j..], &mut column[j..], scratch);
                (j..size).for_each(|i| column[i] *= scales[i] * scales[j]);
                inner.local.add_curvature(x, moving[j], &moving[j..], &mut column[j..]);
            }
        })?;
        let unit = |j: usize| lower[j * size + j].max(inner.curvature(moving[j])).sqrt().recip();
        let units: Vec<f64> = (0..size).map(unit).collect();
        let entry = |i: usize, j: usize| lower[j * size + i] * units[i] * units[j];
        Ok(Cholesky::new(size, 16.0 * T::EPSILON, entry)?.map(|cholesky| (cholesky, units)))
    }

    /// Where `direction` leads from `x`, bending at each kink, and how many kinks there were.
    fn follow(
        &self,
        x: &[f64],
        mut direction: Vec<f64>,
        cholesky: &Cholesky,
        units: &[f64],
        team: &Team,
    ) -> (Vec<f64>, usize) {
        let (moving, mut to) = (&self.moving, x.to_vec());
        let pieces: Vec<_> =
            moving.iter().map(|&k| self.inner.local.smooth_piece(k, x[k])).collect();
        // For each coordinate held so far, how the others best make up for moving it by 1.
        let mut responses: Vec<(usize, Vec<f64>)> = Vec::new();
        loop {
            let end = |i: usize| if direction[i] > 0.0 { pieces[i].1 } else { pieces[i].0 };
            let room = |i: usize| ((end(i) - to[moving[i]]) / (direction[i] * units[i]), i);
            let rooms = (0..moving.len()).filter(|&i| direction[i] != 0.0).map(room);
            let kink = rooms.filter(|room| room.0 < 1.0).min_by(|a, b| a.0.total_cmp(&b.0));
            let length = kink.map_or(1.0, |kink| kink.0);
            for (i, &k) in moving.iter().enumerate() {
                to[k] =
                    (to[k] + length * direction[i] * units[i]).max(pieces[i].0).min(pieces[i].1);
            }
            let Some((_, held)) = kink else { break };
            to[moving[held]] = end(held);
            let mut response = vec![0.0; moving.len()];
            response[held] = 1.0;
            cholesky.solve(&mut response);
            for (other, earlier) in &responses {
                axpy(-response[*other], earlier, &mut response);
            }
            let pivot = response[held];
            if pivot <= 0.0 || team.halted() {
                break;
            }
            response.iter_mut().for_each(|entry| *entry /= pivot);
            response[held] = 1.0;
            direction.iter_mut().for_each(|entry| *entry *= 1.0 - length);
            axpy(-direction[held], &response, &mut direction);
            responses.push((held, response));
        }
        (to, responses.len())
    }
}
