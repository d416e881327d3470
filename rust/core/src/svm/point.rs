//! A primal-dual point, and Mehrotra's step from it.
//!
//! Each row has a kink, in `1 - yᵢ aᵢ·w`. So has each L1 term, as `|w| = w + 2 max(0, -w)`. A kink's
//! products count by its cost, so that a weight acts as repeated rows do.

use super::Machine;
use super::cone::Cone;
use super::system::{Solved, Solver, System};
use crate::Result;
use crate::kernels::axpy;
use crate::loss::correction::{Chosen, Design, Linearised};
use crate::matrix::Survey;
use crate::memory::zeroed;
use crate::team::Team;
use std::sync::OnceLock;

/// The share of the way to the cones' boundary that a step goes.
const CAUTION: f64 = 0.99;
/// The share of the complementarity that an inexact solve may add to the gap.
const INEXACTNESS: f64 = 0.01;
/// A weight is taken for zero if both its multipliers exceed this, and if dropping it costs at most
/// this many times the complementarity.
const INSIDE: f64 = 1e-4;
const DROPPING: f64 = 100.0;

struct Kink {
    cone: Cone,
    cost: f64,
    /// The row, or the number of rows plus the column.
    place: usize,
    /// The deficit is `base` less `rate` times that row's prediction, or that column's weight.
    base: f64,
    rate: f64,
}

impl Kink {
    /// A row's curvature for correcting the gap. Any will do that keeps `alpha` inside, and the
    /// true one grows without bound, and with it what the rounding of a prediction does.
    fn correcting(&self) -> f64 {
        self.cost * self.cone.curvature().min(1.0)
    }
}

pub struct Point<'a> {
    machine: &'a Machine<'a>,
    /// The rows' predictions, followed by the weights.
    values: Vec<f64>,
    /// The rows' come first.
    kinks: Vec<Kink>,
    /// The weights with exact zeros, which are what is certified, and their predictions.
    pub x: Vec<f64>,
    predictions: Vec<f64>,
    sizes: OnceLock<Survey>,
}

struct Direction {
    /// Of `values`.
    change: Vec<f64>,
    cones: Vec<Cone>,
    /// The longest step that stays in the cones.
    reach: f64,
    iterations: u64,
}

impl<'a> Point<'a> {
    pub fn new(machine: &'a Machine<'a>) -> Result<Self> {
        let Machine { matrix, signs, costs, squared, penalty } = *machine;
        let (rows, cols) = (matrix.rows(), matrix.cols());
        let of_row = |place: usize| {
            let (cost, rate) = (costs.at(place), signs.at(place));
            Kink { cone: Cone::start(1.0, squared), cost, place, base: 1.0, rate }
        };
        let cost = costs.sum(rows) / rows as f64;
        let of_column = |j: usize| {
            let rate = if machine.drops(j) { 0.0 } else { 2.0 * penalty.l1.at(j) / cost };
            Kink { cone: Cone::start(0.0, false), cost, place: rows + j, base: 0.0, rate }
        };
        let kinks = (0..rows).map(of_row).chain((0..cols).map(of_column));
        let kinks = kinks.filter(|kink| kink.cost * kink.rate != 0.0).collect();
        let (values, x, predictions) = (zeroed(rows + cols)?, zeroed(cols)?, zeroed(rows)?);
        Ok(Self { machine, values, kinks, x, predictions, sizes: OnceLock::new() })
    }

    fn rows(&self) -> usize {
        self.predictions.len()
    }

    fn row_kinks(&self) -> impl Iterator<Item = &Kink> {
        self.kinks.iter().take_while(|kink| kink.place < self.rows())
    }

    /// At `x`.
    pub fn objective(&self) -> f64 {
        let power = if self.machine.squared { 2 } else { 1 };
        let of_row = |kink: &Kink| (1.0 - kink.rate * self.predictions[kink.place]).max(0.0);
        let of_column = |(j, &x): (usize, &f64)| self.machine.penalty.term(j).value(x);
        let loss: f64 = self.row_kinks().map(|kink| kink.cost * of_row(kink).powi(power)).sum();
        loss + self.x.iter().enumerate().map(of_column).sum::<f64>()
    }

    /// For each of `values`, its kink's `term`, or else 0.
    fn by_place(&self, term: impl Fn(usize, &Kink) -> f64) -> Vec<f64> {
        let mut found = vec![0.0; self.values.len()];
        self.kinks.iter().enumerate().for_each(|(k, kink)| found[kink.place] = term(k, kink));
        found
    }

    /// The second derivatives in `values`; infinite for a column that is dropped.
    fn diagonal(&self) -> Vec<f64> {
        let mut found = self.by_place(|_, it| it.cost * it.rate * it.rate * it.cone.curvature());
        for (j, found) in found[self.rows()..].iter_mut().enumerate() {
            *found +=
                if self.machine.drops(j) { f64::INFINITY } else { self.machine.penalty.l2.at(j) };
        }
        found
    }

    /// The sum of the kinks' costs times the products of `cone(k)`.
    fn complementarity(&self, cone: impl Fn(usize) -> Cone) -> f64 {
        let costs = self.kinks.iter().map(|kink| kink.cost).enumerate();
        costs.map(|(k, cost)| cost * cone(k).products().iter().sum::<f64>()).sum()
    }

    /// What is left of the gap, but for the residuals.
    pub fn slack(&self) -> f64 {
        self.complementarity(|k| self.kinks[k].cone)
    }

    /// Takes a step, and returns its conjugate-gradient iterations; `None` if there is no step.
    pub fn advance(&mut self, team: &Team) -> Result<Option<u64>> {
        let (matrix, rows, diagonal) = (self.machine.matrix, self.rows(), self.diagonal());
        let (curvatures, ridges) = diagonal.split_at(rows);
        let system = System { design: self.design(), curvatures, ridges, team };
        let squares = system.squares()?;
        let Some(solver) = system.solver(&squares)? else { return Ok(None) };
        let total = self.slack();
        let affine = self.direction(&*solver, |_| [0.0; 2], total, team)?;
        let ahead = |k: usize| self.kinks[k].cone.moved(affine.reach.min(1.0), &affine.cones[k]);
        let pairs: f64 = self.kinks.iter().map(|kink| kink.cost * kink.cone.pairs()).sum();
        let mu = (self.complementarity(ahead) / total).powi(3) * total / pairs;
        let aims = |k: usize| affine.cones[k].products().map(|second_order| mu - second_order);
        let step = self.direction(&*solver, aims, total, team)?;
        drop(solver);
        let length = (CAUTION * step.reach).min(1.0);
        if !(length > 0.0 && step.change.iter().all(|change| change.is_finite())) {
            return Ok(None);
        }
        for (kink, by) in self.kinks.iter_mut().zip(&step.cones) {
            kink.cone = kink.cone.moved(length, by);
        }
        let (predictions, w) = self.values.split_at_mut(rows);
        axpy(length, &step.change[rows..], w);
        matrix.times(w, None, predictions, team)?;
        self.round_to_zeros(&squares, total, team)?;
        Ok(Some(affine.iterations + step.iterations))
    }

    /// Sets `x`. `squares` are the loss's second derivatives in the weights.
    fn round_to_zeros(&mut self, squares: &[f64], total: f64, team: &Team) -> Result<()> {
        let (predictions, w) = self.values.split_at(self.rows());
        self.x.copy_from_slice(w);
        for Kink { cone, place, .. } in &self.kinks {
            if let Some(j) = place.checked_sub(predictions.len())
                && cone.alpha.min(cone.beta) > INSIDE
                && squares[j] * w[j] * w[j] <= DROPPING * total
            {
                self.x[j] = 0.0;
            }
        }
        if self.x == w {
            return team.assign(&mut self.predictions, predictions);
        }
        self.machine.matrix.times(&self.x, None, &mut self.predictions, team)
    }

    /// Newton's direction towards the given products. `total` is their present sum.
    fn direction(
        &self,
        solver: &dyn Solver,
        aims: impl Fn(usize) -> [f64; 2],
        total: f64,
        team: &Team,
    ) -> Result<Direction> {
        let (Machine { matrix, penalty, .. }, rows) = (*self.machine, self.rows());
        let step = |k: usize, Kink { cone, place, base, rate, .. }: &Kink, change: f64| {
            cone.step(base - rate * self.values[*place] - rate * change, aims(k))
        };
        let pulls =
            self.by_place(|k, it| it.cost * it.rate * (it.cone.alpha + step(k, it, 0.0).alpha));
        let mut downhill = zeroed(matrix.cols())?;
        matrix.transpose_times(&pulls[..rows], None, None, &mut downhill, team)?;
        for (j, entry) in downhill.iter_mut().enumerate() {
            let slope = penalty.l1.at(j) + penalty.l2.at(j) * self.values[rows + j];
            *entry = if self.machine.drops(j) { 0.0 } else { *entry + (pulls[rows + j] - slope) };
        }
        let Solved { step: of_weights, image, iterations } =
            solver.solve(downhill, INEXACTNESS * total)?;
        let change = [image, of_weights].concat();
        let kinks = self.kinks.iter().enumerate();
        let cones: Vec<Cone> = kinks.map(|(k, kink)| step(k, kink, change[kink.place])).collect();
        let hastes = self.kinks.iter().zip(&cones).map(|(kink, step)| kink.cone.haste(step));
        Ok(Direction { reach: hastes.fold(0.0, f64::max).recip(), change, cones, iterations })
    }
}

impl Linearised for Point<'_> {
    fn design(&self) -> Design<'_> {
        let Machine { matrix, costs, .. } = *self.machine;
        Design { matrix, weights: costs, outputs: 1, intercept: false, sizes: &self.sizes }
    }

    fn slopes(&self) -> Result<Vec<f64>> {
        Ok(self.by_place(|_, it| -it.cost * it.rate * it.cone.alpha)[..self.rows()].to_vec())
    }

    fn hessian(&self, chosen: &Chosen) -> Result<Vec<f64>> {
        chosen.hessian(&|_, _| self.by_place(|_, kink| kink.correcting())[..self.rows()].to_vec())
    }

    fn bend(&self, moves: &[f64], duals: &mut [f64]) {
        self.row_kinks()
            .for_each(|kink| duals[kink.place] += kink.correcting() * moves[kink.place]);
    }

    fn rows_gap(&self, duals: &[f64], scale: f64, _: &Team) -> Result<f64> {
        let term = |&Kink { cost, place, rate, .. }: &Kink| {
            let (z, dual) = (self.predictions[place], scale * duals[place] / cost);
            cost * self.machine.fenchel_gap(z, rate, dual)
        };
        Ok(self.row_kinks().map(term).sum())
    }
}
