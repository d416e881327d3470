//! A Newton step on the moving coordinates, for models on which sweeps crawl.
//!
//! The step stops at each kink that it meets, holds that coordinate there, and goes on with the
//! rest. One factorisation serves for all of these, so each costs only a solve.

use super::inverse::Inverse;
use super::model::{Inner, Step};
use crate::Result;
use crate::auto::tuning::cost;
use crate::auto::tuning::newton::*;
use crate::auto::tuning::pieces::SQUARE_COLUMNS;
use crate::cholesky::Cholesky;
use crate::executor::Point;
use crate::kernels::{axpy, dot};
use crate::memory::{Aligned, zeroed};
use crate::real::Real;
use crate::team::pieces;
use std::ops::Range;

/// Coordinates that no kink holds.
pub(super) struct Face<'a, T> {
    inner: &'a Inner<'a, T>,
    moving: Vec<usize>,
    /// The penalty's, in each of them.
    derivative: Vec<f64>,
    damping: f64,
}

/// Where a Newton step takes the coordinates of a face.
pub(super) struct Aim {
    pub values: Vec<f64>,
    /// A bound on the model's change, if the penalty is piecewise quadratic.
    pub change: f64,
    /// What the kinks on the way cost.
    pub cost: f64,
}

/// Rough nanoseconds to scale and factor a matrix of this size.
pub(super) fn solve_cost(size: usize) -> f64 {
    (size * size) as f64 * cost::FACTORED_ENTRY.of(size)
}

impl<'a, T: Real> Face<'a, T> {
    /// All that are free at `x`.
    pub fn at(inner: &'a Inner<'a, T>, x: &[f64]) -> Result<Self> {
        let mut derivative = inner.team.repeat(0.0, x.len())?;
        inner.local.derivative(x, &mut derivative, inner.team)?;
        let moves = |(derivative, unit): (f64, f64)| !derivative.is_nan() & (unit > 0.0);
        let mut moving = inner.team.filter((&derivative[..], &inner.units[..]), 2, moves)?;
        if moving.len() <= MOST_MOVING {
            // Without any curvature, a step would magnify the rounding of the gradient.
            moving.retain(|&k| inner.hessian.diagonal(k) != 0.0);
        }
        let derivative = inner.team.tabulate(&moving[..], 2, |k| derivative[k])?;
        Ok(Self::among(inner, moving, derivative))
    }

    /// `moving` ascends.
    pub fn among(inner: &'a Inner<'a, T>, moving: Vec<usize>, derivative: Vec<f64>) -> Self {
        Self { inner, moving, derivative, damping: 0.0 }
    }

    pub fn moving(&self) -> &[usize] {
        &self.moving
    }

    /// Rough nanoseconds for a step, with the faces of any peers; infinite where none is possible.
    pub fn cost(&self) -> Result<f64> {
        let reading = if self.moving.len() > MOST_MOVING { 0.0 } else { self.reading_cost() };
        let [size, reading] = self.inner.local.peers.sums([self.moving.len() as f64, reading])?;
        if size == 0.0 || size > MOST_MOVING as f64 {
            return Ok(f64::INFINITY);
        }
        let clearing = cost::CLEARING.of(self.inner.hessian.state_len());
        Ok(size * (reading / 2.0 + clearing) + solve_cost(size as usize))
    }

    /// Rough nanoseconds to read the slope of each coordinate.
    pub fn reading_cost(&self) -> f64 {
        self.moving.iter().map(|&k| self.inner.hessian.entry_cost(k)).sum()
    }

    /// Returns by how much the model fell, and what that cost. `step` is scratch.
    pub fn step(
        mut self,
        at: &mut Point<T>,
        step: &mut Step<T>,
        damping: &mut f64,
    ) -> Result<(f64, f64)> {
        self.damping = *damping;
        let (inner, team, cost) = (self.inner, self.inner.team, self.cost()?);
        if cost.is_infinite() {
            return Ok((0.0, 0.0));
        }
        let Some(found) = self.aim(at, self.submatrix()?, f64::INFINITY)? else {
            return Ok((0.0, cost));
        };
        let (mut aim, cost) = (at.x.clone(), cost + found.cost);
        self.moving.iter().zip(found.values).for_each(|(&k, value)| aim[k] = value);

        // Under a penalty that is not piecewise quadratic, the whole step may overshoot.
        *damping = (DAMPING_FACTOR * self.damping).clamp(LEAST_DAMPING, 1.0);
        for tries in 0..if inner.local.terms.is_some() { 1 } else { TRIES } {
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
                *damping = if tries == 0 { self.damping / DAMPING_FACTOR } else { *damping };
                return Ok((-change, cost));
            }
            aim.iter_mut().zip(&at.x).for_each(|(aim, x)| *aim = x + RETREAT * (*aim - x));
        }
        Ok((0.0, cost))
    }

    /// `H` in the face's coordinates: column after column, each from its diagonal down.
    fn submatrix(&self) -> Result<Vec<f64>> {
        let (inner, moving, size) = (self.inner, &self.moving, self.moving.len());
        let workers = inner.workers_for(self.reading_cost() as usize * size / 2);
        let scratch = (0..workers).map(|_| Aligned::<T>::zeroed(inner.hessian.state_len()));
        let (mut scratch, mut lower) = (scratch.collect::<Result<Vec<_>>>()?, zeroed(size * size)?);
        let items = lower.chunks_mut(SQUARE_COLUMNS * size).zip((0..).step_by(SQUARE_COLUMNS));
        inner.team.deal(&mut scratch, items, |scratch, (columns, first)| {
            for (j, column) in (first..).zip(columns.chunks_mut(size)) {
                inner.hessian.entries(moving[j], &moving[j..], &mut column[j..], scratch);
            }
        })?;
        Ok(lower)
    }

    /// The step from `at`, given the face's submatrix. `None` if that is not positive.
    /// It ends at a kink once those before have cost `budget`.
    pub fn aim(&self, at: &Point<T>, lower: Vec<f64>, budget: f64) -> Result<Option<Aim>> {
        let (inner, moving) = (self.inner, &self.moving[..]);
        let Some((cholesky, units)) = self.factor(&at.x, lower)? else { return Ok(None) };
        let slope =
            |i: usize| (inner.gradient(moving[i], &at.state) + self.derivative[i]) * units[i];
        let items = pieces(moving.len(), SQUARE_COLUMNS);
        let of_piece = |range: Range<usize>| range.map(slope).collect::<Vec<f64>>();
        let slopes = inner.team.map(self.reading_cost() as usize, items, of_piece)?.concat();
        let mut direction: Vec<f64> = slopes.iter().map(|slope| -slope).collect();
        cholesky.solve(&mut direction);
        let from: Vec<f64> = moving.iter().map(|&k| at.x[k]).collect();
        let per_kink = from.len() as f64 * cost::KINK.of(from.len());
        let (values, kinks) =
            self.follow(from.clone(), direction, &cholesky, &units, (budget / per_kink) as usize)?;
        let step: Vec<f64> = (0..from.len()).map(|i| (values[i] - from[i]) / units[i]).collect();
        let change = dot(&slopes, &step) + 0.5 * cholesky.quadratic(&step);
        Ok(Some(Aim { values, change, cost: kinks as f64 * per_kink }))
    }

    /// The Hessian of loss and penalty, in units that give it a diagonal of ones.
    fn factor(&self, x: &[f64], mut lower: Vec<f64>) -> Result<Option<(Cholesky, Vec<f64>)>> {
        let (inner, moving, size) = (self.inner, &self.moving, self.moving.len());
        let scales: Vec<f64> =
            moving.iter().map(|&k| inner.per_unit[k] * inner.local.length).collect();
        inner.team.for_each(
            size * size / 2,
            lower.chunks_mut(size).enumerate(),
            |(j, column)| {
                let (column, own) = (&mut column[j..], scales[j]);
                column
                    .iter_mut()
                    .zip(&scales[j..])
                    .for_each(|(entry, scale)| *entry *= scale * own);
                inner.local.add_curvature(x, &moving[j..], self.damping, column);
            },
        )?;
        let unit = |j: usize| lower[j * size + j].max(inner.curvature(moving[j])).sqrt().recip();
        let units: Vec<f64> = (0..size).map(unit).collect();
        let entry = |i: usize, j: usize| lower[j * size + i] * units[i] * units[j];
        let cholesky = Cholesky::on(inner.team, size, RIDGE * T::EPSILON, entry)?;
        Ok(cholesky.map(|cholesky| (cholesky, units)))
    }

    /// Where `direction` leads from `to`, bending at each kink, and how many kinks there were.
    fn follow(
        &self,
        mut to: Vec<f64>,
        mut direction: Vec<f64>,
        cholesky: &Cholesky,
        units: &[f64],
        most_kinks: usize,
    ) -> Result<(Vec<f64>, usize)> {
        let (moving, team) = (&self.moving, self.inner.team);
        let pieces: Vec<_> =
            moving.iter().zip(&to).map(|(&k, &x)| self.inner.local.smooth_piece(k, x)).collect();
        // For each coordinate held so far, how the others best make up for moving it by 1.
        let mut responses: Vec<(usize, Vec<f64>)> = Vec::new();
        let mut inverse = Inverse::new(cholesky);
        loop {
            let end = |i: usize| if direction[i] > 0.0 { pieces[i].1 } else { pieces[i].0 };
            let room = |i: usize| ((end(i) - to[i]) / (direction[i] * units[i]), i);
            let rooms = (0..moving.len()).filter(|&i| direction[i] != 0.0).map(room);
            let mut ahead: Vec<_> = rooms.filter(|room| room.0 < 1.0).collect();
            ahead.sort_unstable_by(|a, b| a.0.total_cmp(&b.0));
            let kink = ahead.first().copied();
            let length = kink.map_or(1.0, |kink| kink.0);
            for (i, to) in to.iter_mut().enumerate() {
                *to = (*to + length * direction[i] * units[i]).max(pieces[i].0).min(pieces[i].1);
            }
            let Some((_, held)) = kink else { break };
            to[held] = end(held);
            if responses.len() >= most_kinks {
                break;
            }
            let likely = ahead.iter().take(most_kinks - responses.len()).skip(1).map(|kink| kink.1);
            let mut response = inverse.take(held, likely, team)?;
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
        Ok((to, responses.len()))
    }
}
