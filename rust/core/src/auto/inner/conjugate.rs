//! Conjugate gradients, for models without kinks on which sweeps crawl.
//!
//! A few strong common factors in the columns slow coordinate updates, and make stale ones
//! overshoot; here each costs about one iteration, and all the work is parallel.

use super::model::Inner;
use crate::Result;
use crate::auto::tuning::sweeps::{CHUNKS_PER_SHARE, LONGEST_CHUNK};
use crate::executor::Point;
use crate::kernels::{axpy, dot};
use crate::memory::Aligned;
use crate::real::Real;
use crate::team::{Team, pieces};

pub(super) struct Conjugate<'a, T> {
    inner: &'a Inner<'a, T>,
    /// In these units each coordinate has curvature 1, and the whole step is about 1 long.
    units: Vec<f64>,
    ridge: Vec<f64>,
    downhill: Vec<f64>,
    direction: Vec<f64>,
    /// Each worker's part of the direction's state.
    states: Vec<Aligned<T>>,
    per_piece: usize,
    /// The squared length of `downhill`, with that of any peers.
    squares: f64,
}

impl<'a, T: Real> Conjugate<'a, T> {
    pub fn new(
        inner: &'a Inner<'a, T>,
        at: &Point<T>,
        sweep_cost: f64,
        team: &Team,
    ) -> Result<Self> {
        let (local, len) = (&inner.local, inner.units.len());
        let l2 = |k: usize| local.terms.as_ref().map_or(0.0, |terms| terms[k].l2);
        let units: Vec<f64> =
            (0..len).map(|k| local.length / (inner.curvature(k) + l2(k)).sqrt()).collect();
        let relative = |k: usize| units[k] / local.length / local.length;
        let slope = |k: usize| inner.gradient(k, &at.state) + l2(k) * at.x[k];
        let downhill: Vec<f64> = (0..len).map(|k| -slope(k) * relative(k)).collect();
        let ridge = (0..len).map(|k| l2(k) * units[k] * relative(k)).collect();
        let workers = team
            .workers_holding(size_of_val(&*at.state), sweep_cost as usize / 2)
            .min(1 + sweep_cost as usize / at.state.len());
        let states =
            (0..workers).map(|_| Aligned::zeroed(at.state.len())).collect::<Result<_>>()?;
        let per_piece = (len / (CHUNKS_PER_SHARE * workers))
            .min((LONGEST_CHUNK * len as f64 / sweep_cost) as usize)
            .max(1);
        let (direction, squares) = (downhill.clone(), local.peers.sum(dot(&downhill, &downhill))?);
        Ok(Self { inner, direction, units, ridge, downhill, states, per_piece, squares })
    }

    /// What a sweep from here would measure, were the coordinates independent.
    pub fn decrement(&self) -> f64 {
        self.squares * self.inner.local.length * self.inner.local.length
    }

    /// One iteration on `x`, whose state is not kept. Returns by how much the model fell.
    pub fn iterate(&mut self, x: &mut [f64], team: &Team) -> Result<f64> {
        let Self { inner, units, ridge, downhill, direction, states, per_piece, squares } = self;
        let peers = inner.local.peers;
        let in_state = |k: usize| units[k] * inner.per_unit[k];
        states.iter_mut().for_each(|state| state.fill(T::ZERO));
        team.deal(states, pieces(x.len(), *per_piece), |state, range| {
            range.for_each(|k| inner.hessian.apply(k, T::of(direction[k] * in_state(k)), state));
        })?;
        let mut idle = vec![(); states.len()];
        let (state, others) = states.split_first_mut().expect("there is at least one worker");
        others.iter().for_each(|other| axpy(T::ONE, other, state));
        peers.add_up(state)?;
        let mut bent = vec![0.0; x.len()];
        team.deal(&mut idle, bent.chunks_mut(*per_piece).enumerate(), |(), (piece, out)| {
            for (k, out) in (piece * *per_piece..).zip(out) {
                *out = in_state(k) * inner.hessian.slope(k, state).get() + ridge[k] * direction[k];
            }
        })?;
        let length = *squares / peers.sum(dot(direction, &bent))?;
        if !(length > 0.0 && length.is_finite()) {
            return Ok(0.0);
        }
        (0..x.len()).for_each(|k| x[k] += length * direction[k] * units[k]);
        axpy(-length, &bent, downhill);
        let before = std::mem::replace(squares, peers.sum(dot(downhill, downhill))?);
        let kept = *squares / before;
        direction.iter_mut().zip(&*downhill).for_each(|(p, downhill)| *p = downhill + kept * *p);
        Ok(0.5 * length * before * inner.local.length * inner.local.length)
    }
}
