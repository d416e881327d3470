//! A Newton step on the few coordinates that have lately moved most.
//!
//! In sparse data, sweeps crawl along a few small sets of nearly dependent columns, such as two
//! words that only occur together, and still more slowly if workers hold them apart. Those columns
//! make the largest moves, and their part of the Hessian costs little.

use super::model::{Inner, Step};
use super::newton::{Face, solve_cost};
use crate::Result;
use crate::auto::hessian::{SparseFactor, submatrix, submatrix_cost};
use crate::auto::tuning::cost::USING;
use crate::auto::tuning::partial_newton::*;
use crate::auto::working_set::least;
use crate::executor::Point;
use crate::penalty::Term;
use crate::real::Real;

pub(super) struct PartialNewton<'a, T> {
    inner: &'a Inner<'a, T>,
    factor: &'a dyn SparseFactor,
    terms: &'a [Term],
    /// The point before the last step. Moves since then include the extrapolation,
    /// which brings out the slow directions.
    earlier: Vec<f64>,
}

impl<'a, T: Real> PartialNewton<'a, T> {
    /// `None` unless the Hessian is sparse and the penalty separable.
    pub fn new(inner: &'a Inner<'a, T>) -> Option<Self> {
        let (factor, terms) = (inner.hessian.sparse_factor()?, inner.local.terms.as_deref()?);
        if inner.local.peers.exist() {
            return None;
        }
        Some(Self { inner, factor, terms, earlier: inner.local.origin.clone() })
    }

    /// Moves on from `at`, and adds the move to `step`, which led there at `burst_cost`.
    /// Returns by how much the model fell, and what that cost.
    pub fn step(
        &mut self,
        at: &mut Point<T>,
        step: &mut Step<T>,
        burst_cost: f64,
    ) -> Result<(f64, f64)> {
        let (inner, budget) = (self.inner, BUDGET * burst_cost);
        let (chosen, cost) = self.choose(&at.x, budget)?;
        inner.team.assign(&mut self.earlier, &at.x)?;
        if chosen.len() < 2 {
            return Ok((0.0, 0.0));
        }
        let lower = submatrix(self.factor, &chosen, inner.team)?;
        let derivative = chosen.iter().map(|&k| self.terms[k].derivative(at.x[k])).collect();
        let face = Face::among(inner, chosen, derivative);
        let Some(aim) = face.aim(at, lower, FOR_KINKS * budget)?.filter(|aim| aim.change < 0.0)
        else {
            return Ok((0.0, cost));
        };
        let mut moves = Vec::new();
        for (&k, to) in face.moving().iter().zip(aim.values) {
            let u = T::of((to - std::mem::replace(&mut at.x[k], to)) * inner.per_unit[k]);
            step.u[k] += u;
            moves.push((k, u));
        }
        let states = [&mut at.state, &mut step.state].into_iter();
        inner.team.for_each(face.reading_cost() as usize, states, |state| {
            moves.iter().for_each(|&(k, u)| inner.hessian.apply(k, u, state));
        })?;
        Ok((-aim.change, cost + aim.cost))
    }

    /// The free coordinates that moved most, as many as `budget` pays for, and their cost.
    fn choose(&self, x: &[f64], budget: f64) -> Result<(Vec<usize>, f64)> {
        let affordable = |&size: &usize| solve_cost(size) <= FOR_FACTORS * budget;
        let Some(size) = SIZES.take_while(affordable).last() else {
            return Ok((Vec::new(), 0.0));
        };
        let team = self.inner.team;
        let parts = (self.terms, (x, &self.earlier[..]), &self.inner.per_unit[..]);
        let ranks = team.tabulate(parts, 3, |(term, (x, earlier), per_unit)| {
            if term.holds(x) { 0.0 } else { -(x - earlier).abs() * per_unit }
        })?;
        let mut chosen = least(&ranks, size, team)?;
        chosen.retain(|&k| ranks[k] < 0.0);
        chosen.sort_by(|&a, &b| ranks[a].total_cmp(&ranks[b]));
        let (fixed, mut entries) = (solve_cost(chosen.len()), 0);
        let cost = |entries| fixed + submatrix_cost(self.factor, entries) + USING * entries as f64;
        chosen.retain(|&k| {
            let with_it = entries + self.factor.column_len(k);
            let fits = cost(with_it) <= budget && with_it <= MOST_ENTRIES;
            entries = if fits { with_it } else { entries };
            fits
        });
        chosen.sort_unstable();
        Ok((chosen, cost(entries)))
    }
}
