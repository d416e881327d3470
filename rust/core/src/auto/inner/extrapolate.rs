//! Minimises the model over the span of the last few steps, among the coordinates that are moving.
//!
//! Unlike Anderson's method this needs no fixed map behind the steps, so it does not matter that
//! threads interleave differently in every sweep.

use super::model::{Inner, Step};
use crate::Result;
use crate::auto::hessian::dots;
use crate::auto::tuning::cost;
use crate::auto::tuning::extrapolation::*;
use crate::auto::tuning::pieces::STATE_PIECE;
use crate::auto::tuning::sweeps::{MOST_PER_BURST, WORK_PER_EXTRAPOLATION};
use crate::cholesky::Cholesky;
use crate::executor::Point;
use crate::kernels::{axpy, dot};
use crate::real::Real;
use crate::team::Team;

pub(super) struct Extrapolation<'a, T> {
    inner: &'a Inner<'a, T>,
    /// Oldest first. Each is a burst's step together with the extrapolation that followed it.
    steps: Vec<Step<T>>,
    spare: Vec<Step<T>>,
    curved: bool,
    derivative: Vec<f64>,
    sweeps_per_burst: usize,
    cost: f64,
}

impl<'a, T: Real> Extrapolation<'a, T> {
    pub fn new(inner: &'a Inner<'a, T>) -> Result<Self> {
        let (derivative, peers) = (vec![0.0; inner.units.len()], inner.local.peers);
        let state_bytes = inner.hessian.state_len() * size_of::<T>();
        let own = cost::EXTRAPOLATION.of(inner.units.len()) + state_bytes as f64;
        let sums = if peers.exist() { cost::SUMS_OVER_RANKS.of(state_bytes) } else { 0.0 };
        Ok(Self {
            cost: peers.sum(own + sums)?,
            inner,
            steps: Vec::new(),
            spare: Vec::new(),
            curved: inner.local.is_curved(),
            derivative,
            sweeps_per_burst: 1,
        })
    }

    /// Rough nanoseconds for all that happens between two bursts.
    pub fn cost(&self) -> f64 {
        self.cost
    }

    pub fn sweeps_per_burst(&self) -> usize {
        self.sweeps_per_burst
    }

    /// Sets that by what the last burst cost.
    pub fn space_out(&mut self, burst_cost: f64) {
        let work = WORK_PER_EXTRAPOLATION * self.cost() * self.sweeps_per_burst as f64;
        self.sweeps_per_burst =
            (work / burst_cost.max(1.0)).round().clamp(1.0, MOST_PER_BURST) as usize;
    }

    pub fn blank_step(&mut self) -> Result<Step<T>> {
        self.spare.pop().map_or_else(|| Step::new(self.inner), Ok)
    }

    /// After a Newton step, which has changed which blocks move. Only the memory of `newest` is kept.
    pub fn restart(&mut self, newest: Step<T>) {
        self.sweeps_per_burst = 1;
        self.spare.push(newest);
        self.clear();
    }

    fn clear(&mut self) {
        self.spare.append(&mut self.steps);
    }

    /// Starts from the path's earlier steps, without the coordinates that are now at a kink.
    /// Returns by how much the model fell along them, and what that cost.
    pub fn follow_path(&mut self, at: &mut Point<T>, sweep_cost: f64) -> Result<(f64, f64)> {
        let Inner { local, hessian, per_unit, team, .. } = self.inner;
        if local.earlier_steps.is_empty() {
            return Ok((0.0, 0.0));
        }
        local.derivative(&at.x, &mut self.derivative, team)?;
        let steps = local.earlier_steps.iter().map(|_| Step::new(self.inner));
        self.steps = steps.collect::<Result<_>>()?;
        let cost = cost::HALF_UPDATE * sweep_cost * self.steps.len() as f64;
        let (items, derivative) =
            (self.steps.iter_mut().zip(&local.earlier_steps), &self.derivative);
        team.for_each(cost as usize, items, |(step, moves)| {
            for (k, &moved) in moves.iter().enumerate() {
                if moved != 0.0 && !derivative[k].is_nan() {
                    step.u[k] = T::of(moved * per_unit[k]);
                    hessian.apply(k, step.u[k], &mut step.state);
                }
            }
        })?;
        let newest = self.steps.pop().expect("there is an earlier step");
        Ok((self.step(newest, at, sweep_cost)?, cost + self.cost()))
    }

    /// Moves on from `at`, which `newest` led to, and returns by how much the model fell.
    pub fn step(&mut self, newest: Step<T>, at: &mut Point<T>, sweep_cost: f64) -> Result<f64> {
        let team = self.inner.team;
        if self.steps.len() >= DEPTH {
            self.spare.push(self.steps.remove(0));
        }
        self.steps.push(newest);
        self.inner.local.derivative(&at.x, &mut self.derivative, team)?;
        if !self.drop_held_coordinates(sweep_cost, team)? {
            self.clear();
            return Ok(0.0);
        }
        let Some(mut weights) = self.best_weights(at, team)? else { return Ok(0.0) };
        let (inner, mut step) = (self.inner, self.blank_step()?);
        let mut fall = 0.0;
        for _ in 0..TRIES {
            self.combine(&weights, &mut step, team)?;
            let parts = (&at.x[..], &step.u[..], &inner.units[..]);
            let aim = team.tabulate(parts, 2, |(x, u, unit)| x + u.get() * unit)?;
            let to = inner.local.clipped(&at.x, &aim, team)?;
            inner.local.peers.amend(&mut [&mut step.state], |states| {
                for k in team.filter((&to[..], &aim[..]), 2, |(to, aim)| to != aim)? {
                    let clipped = T::of((to[k] - at.x[k]) * inner.per_unit[k]);
                    inner.hessian.apply(k, clipped - step.u[k], states[0]);
                    step.u[k] = clipped;
                }
                Ok(())
            })?;
            fall = -inner.take_if_better(at, &step, &to)?;
            if fall > 0.0 {
                let newest = self.steps.last_mut().expect("one was just added");
                inner.add(T::ONE, &step.u, &mut newest.u)?;
                inner.add(T::ONE, &step.state, &mut newest.state)?;
                break;
            }
            weights.iter_mut().for_each(|weight| *weight *= RETREAT);
        }
        self.spare.push(step);
        Ok(fall.max(0.0))
    }

    /// Takes out of every step the coordinates that have since come to a kink, unless there are
    /// so many that the support has clearly not settled.
    fn drop_held_coordinates(&mut self, sweep_cost: f64, team: &Team) -> Result<bool> {
        let (hessian, derivative) = (self.inner.hessian, &self.derivative[..]);
        let mut moved = team.repeat(false, derivative.len())?;
        let items = moved.chunks_mut(STATE_PIECE).zip((0..).step_by(STATE_PIECE));
        team.for_each(derivative.len() * self.steps.len(), items, |(moved, first)| {
            for step in &self.steps {
                moved.iter_mut().zip(&step.u[first..]).for_each(|(any, &u)| *any |= u != T::ZERO);
            }
        })?;
        let held = team.filter((derivative, &moved[..]), 1, |(derivative, moved)| {
            derivative.is_nan() & moved
        })?;
        let peers = self.inner.local.peers;
        let cost = cost::HALF_UPDATE
            * peers.sum(team.sum(&held[..], 6, |k| hessian.cost(k))?)?
            * self.steps.len() as f64;
        if cost == 0.0 || cost > PRUNING * sweep_cost {
            return Ok(cost == 0.0);
        }
        let parts = self.steps.iter_mut().map(|step| (&mut step.u, &mut step.state[..]));
        let (mut moves, mut states): (Vec<_>, Vec<_>) = parts.unzip();
        peers.amend(&mut states, |states| {
            team.for_each(cost as usize, moves.iter_mut().zip(states), |(moves, state)| {
                for &k in &held {
                    let u = std::mem::take(&mut moves[k]);
                    if u != T::ZERO {
                        hessian.apply(k, T::ZERO - u, state);
                    }
                }
            })
        })?;
        Ok(true)
    }

    /// The combination of the steps that minimises the model, were there no kinks on the way.
    fn best_weights(&self, at: &Point<T>, team: &Team) -> Result<Option<Vec<f64>>> {
        let (inner, count) = (self.inner, self.steps.len());
        let per_area = (inner.local.length * inner.local.length).recip();
        let parts = (&self.derivative[..], &inner.local.gradient[..], &inner.units[..]);
        let slopes = team.tabulate(parts, 3, move |(derivative, gradient, unit)| {
            let slope = T::of((gradient + derivative) * unit * per_area);
            if derivative.is_nan() { T::ZERO } else { slope }
        })?;
        // Row i holds the products with the steps up to i, and then the model's slope along step i.
        let mut pairs = Vec::new();
        for (i, step) in self.steps.iter().enumerate() {
            pairs.extend(self.steps[..=i].iter().map(|other| step.with(&other.state)));
            pairs.push(step.with(&at.state));
        }
        let mut products = inner.own_products(pairs)?;
        let along = dots(self.steps.iter().map(|step| (&slopes[..], &step.u[..])), team)?;
        let start = |i: usize| i * (i + 3) / 2;
        for (i, step) in self.steps.iter().enumerate() {
            products[start(i) + i + 1] += along[i];
            if self.curved {
                let bent = self.bent(&at.x, step);
                (0..=i).for_each(|j| products[start(i) + j] += dot(&bent, &self.steps[j].u).get());
            }
        }
        inner.local.peers.add_up(&mut products)?;
        let row = |i: usize| &products[start(i)..];
        let unit = |i: usize| if row(i)[i] > 0.0 { row(i)[i].sqrt().recip() } else { 0.0 };
        let entry = |i: usize, j: usize| row(i)[j] * unit(i) * unit(j);
        let Some(cholesky) = Cholesky::new(count, RIDGE * T::EPSILON, entry)? else {
            return Ok(None);
        };
        let mut weights: Vec<f64> = (0..count).map(|i| -row(i)[i + 1] * unit(i)).collect();
        cholesky.solve(&mut weights);
        weights.iter_mut().enumerate().for_each(|(i, weight)| *weight *= unit(i));
        Ok(weights.iter().any(|&weight| weight != 0.0).then_some(weights))
    }

    /// The penalty's second derivative at `x` times a step, in the units of the Hessian.
    fn bent(&self, x: &[f64], step: &Step<T>) -> Vec<T> {
        let Inner { local, units, .. } = self.inner;
        let direction: Vec<f64> =
            step.u.iter().zip(units).map(|(u, unit)| u.get() * unit).collect();
        let (mut bent, per_area) =
            (vec![0.0; direction.len()], (local.length * local.length).recip());
        local.curvature(x, &direction, &mut bent);
        bent.iter().zip(units).map(|(bent, unit)| T::of(bent * unit * per_area)).collect()
    }

    fn combine(&self, weights: &[f64], out: &mut Step<T>, team: &Team) -> Result<()> {
        let weighted = || weights.iter().map(|&weight| T::of(weight)).zip(&self.steps);
        let mix = |out: &mut [T], part: fn(&Step<T>) -> &[T]| {
            team.for_each(out.len(), out.chunks_mut(STATE_PIECE).enumerate(), |(piece, out)| {
                out.fill(T::ZERO);
                weighted().for_each(|(weight, step)| {
                    axpy(weight, &part(step)[piece * STATE_PIECE..], out)
                });
            })
        };
        mix(&mut out.u, |step| &step.u)?;
        mix(&mut out.state, |step| &step.state)
    }
}
