//! A round's quadratic model, in units that keep its states within single precision.

use super::local::Local;
use crate::Result;
use crate::auto::hessian::{Hessian, Model, Pair};
use crate::auto::smooth::reciprocal;
use crate::auto::tuning::floor;
use crate::auto::tuning::pieces::STATE_PIECE;
use crate::executor::Point;
use crate::kernels::axpy;
use crate::loss::Peers;
use crate::memory::Aligned;
use crate::real::Real;
use crate::team::Team;

/// The model over a [`Local`] problem. A step `d` is held as `u = d / units`, and the model's
/// change is `local.change + ½ length² uᵀHu`.
pub(super) struct Inner<'a, T> {
    pub local: Local<'a>,
    pub hessian: &'a dyn Hessian<T>,
    pub units: Vec<f64>,
    /// The reciprocals of `units`, or 0 for a coordinate that the loss does not depend on.
    pub per_unit: Vec<f64>,
    pub noise: f64,
    pub team: &'a Team,
}

/// A step `u`, and its state.
pub(super) struct Step<T> {
    pub u: Vec<T>,
    pub state: Aligned<T>,
}

impl<T: Real> Step<T> {
    pub fn with<'s>(&'s self, state: &'s [T]) -> Pair<'s, T> {
        Pair { u: &self.u, of_u: &self.state, of_v: state }
    }

    pub fn new(inner: &Inner<T>) -> Result<Self> {
        let state = Aligned::zeroed(inner.hessian.state_len())?;
        Ok(Self { u: crate::memory::zeroed(inner.units.len())?, state })
    }
}

/// The model's change along a step. It is exact for the whole step, and a bound for a share of it if
/// the penalty is convex.
pub(super) struct Parabola {
    slope: f64,
    curvature: f64,
}

impl Parabola {
    pub fn change(&self, share: f64) -> f64 {
        share * (self.slope + 0.5 * share * self.curvature)
    }

    pub fn best_share(&self) -> f64 {
        (-self.slope / self.curvature).clamp(0.0, 1.0)
    }
}

impl<'a, T: Real> Inner<'a, T> {
    pub fn new(mut local: Local<'a>, model: &Model<'a, T>, team: &'a Team) -> Result<Self> {
        local.extend_to(model.scales.len());
        let length = local.length;
        let per_unit = team.tabulate(&model.scales[..], 2, move |scale| scale / length)?;
        let units = team.tabulate(&per_unit[..], 2, reciprocal)?;
        Ok(Self { noise: local.noise(), local, hessian: model.hessian, units, per_unit, team })
    }

    /// The point at which the model was made. A point's state is that of the step from there.
    pub fn origin(&self) -> Result<Point<T>> {
        let state = Aligned::zeroed(self.hessian.state_len())?;
        Ok(Point { x: self.team.copy(&self.local.origin)?, state })
    }

    /// What each worker holds during the sweeps: a replica's view and base, a post, and the scratch
    /// of a Newton step and of block updates.
    pub fn bytes_per_worker(&self) -> usize {
        let states = 4 + usize::from(self.local.terms.is_none());
        states * self.hessian.state_len() * size_of::<T>()
    }

    /// The threads for any job during the sweeps, whose buffers are all held at once.
    pub fn workers_for(&self, work: usize) -> usize {
        self.team.workers_holding(self.bytes_per_worker(), work)
    }

    /// Entry `k` of the gradient of the loss's model.
    #[inline(always)]
    pub fn gradient(&self, k: usize, state: &[T]) -> f64 {
        self.local.gradient[k] + self.slope_unit(k) * self.hessian.slope(k, state).get()
    }

    /// A positive bound on the model's second derivative in coordinate `k`.
    pub fn curvature(&self, k: usize) -> f64 {
        let diagonal = self.hessian.diagonal(k);
        let scale = self.per_unit[k] * self.local.length;
        (scale * scale * if diagonal > 0.0 { diagonal.max(floor::DIAGONAL) } else { 1.0 })
            .max(floor::DIVISOR)
    }

    /// What turns entry `k` of `H u` into the loss's gradient.
    #[inline(always)]
    pub fn slope_unit(&self, k: usize) -> f64 {
        self.per_unit[k] * self.local.length * self.local.length
    }

    /// This rank's part in [`Hessian::products`]. The ranks have the same states, and share the pairs.
    pub fn own_products(&self, pairs: Vec<Pair<T>>) -> Result<Vec<f64>> {
        let (Peers { rank, ranks, .. }, mut all) = (self.local.peers, vec![0.0; pairs.len()]);
        let own = Vec::from_iter(pairs.into_iter().skip(*rank).step_by(*ranks));
        let places = all.iter_mut().skip(*rank).step_by(*ranks);
        places.zip(self.hessian.products(&own, self.team)?).for_each(|(out, found)| *out = found);
        Ok(all)
    }

    /// The model along `step`, which leads from `at` to `to`.
    pub fn along(&self, at: &Point<T>, step: &Step<T>, to: &[f64]) -> Result<Parabola> {
        let products = self.own_products(vec![step.with(&at.state), step.with(&step.state)])?;
        let area = self.local.length * self.local.length;
        let slope = self.local.change(&at.x, to, self.team)? + area * products[0] - self.noise;
        let [slope, curvature] = self.local.peers.sums([slope, area * products[1]])?;
        Ok(Parabola { slope, curvature })
    }

    /// Takes `step`, which leads to `to`, if the model falls along it. Returns the change.
    pub fn take_if_better(&self, at: &mut Point<T>, step: &Step<T>, to: &[f64]) -> Result<f64> {
        let change = self.along(at, step, to)?.change(1.0);
        if change < 0.0 {
            self.take(at, step, to)?;
        }
        Ok(change)
    }

    pub fn take(&self, at: &mut Point<T>, step: &Step<T>, to: &[f64]) -> Result<()> {
        self.team.assign(&mut at.x, to)?;
        self.add(T::ONE, &step.state, &mut at.state)
    }

    /// Cuts `step`, which leads to `to`, down to a `share` of itself, and takes it.
    pub fn take_share(
        &self,
        at: &mut Point<T>,
        (step, to): (&mut Step<T>, &[f64]),
        share: f64,
    ) -> Result<()> {
        step.u.iter_mut().chain(&mut *step.state).for_each(|it| *it = T::of(share) * *it);
        // Rounding must not lead past either end, which may be a bound.
        let between =
            |(&x, &to): (&f64, &f64)| (x + share * (to - x)).max(x.min(to)).min(x.max(to));
        let to = Vec::from_iter(at.x.iter().zip(to).map(between));
        self.take(at, step, &to)
    }

    /// `to += factor · state`.
    pub fn add(&self, factor: T, state: &[T], to: &mut [T]) -> Result<()> {
        let items = state.chunks(STATE_PIECE).zip(to.chunks_mut(STATE_PIECE));
        self.team.for_each(state.len() * 2 / 3, items, |(state, to)| axpy(factor, state, to))
    }
}
