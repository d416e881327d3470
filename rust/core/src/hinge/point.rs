//! A primal-dual point strictly inside the cones, and Mehrotra's step from it.
//!
//! Row `i` has `yᵢ aᵢ·w + shortfall - surplus = 1`. The multiplier `alpha` pairs with the surplus,
//! and `beta = cost - alpha` with the shortfall. On the central path both products are `mu · cost`,
//! so that a weight acts as repeated rows do.

use super::Hinge;
use super::normal::{Normal, Solved};
use crate::Result;
use crate::kernels::axpy;
use crate::loss::correction::{Design, Linearised};
use crate::matrix::Survey;
use crate::memory::zeroed;
use crate::team::Team;
use std::sync::OnceLock;

/// The share of the way to the cones' boundary that a step goes.
const CAUTION: f64 = 0.99;
/// The share of the complementarity that an inexact solve may add to the gap.
const INEXACTNESS: f64 = 0.01;

/// A row's variables, or their changes. The multipliers are shares of its cost.
#[derive(Clone, Copy)]
struct Row {
    alpha: f64,
    beta: f64,
    surplus: f64,
    shortfall: f64,
}

impl Row {
    /// How fast `alpha` falls as the margin grows.
    fn curvature(&self) -> f64 {
        (self.shortfall / self.beta + self.surplus / self.alpha).recip()
    }

    fn values(&self) -> [f64; 4] {
        [self.alpha, self.beta, self.surplus, self.shortfall]
    }

    fn moved(&self, length: f64, by: &Self) -> Self {
        let (from, by) = (self.values(), by.values());
        let [alpha, beta, surplus, shortfall] = std::array::from_fn(|k| from[k] + length * by[k]);
        Self { alpha, beta, surplus, shortfall }
    }

    fn products(&self) -> [f64; 2] {
        [self.alpha * self.surplus, self.beta * self.shortfall]
    }
}

pub struct Point<'a> {
    loss: &'a Hinge<'a>,
    pub w: Vec<f64>,
    /// Each `yᵢ aᵢ·w`.
    margins: Vec<f64>,
    rows: Vec<Row>,
    sizes: OnceLock<Survey>,
}

struct Direction {
    solved: Solved,
    rows: Vec<Row>,
    /// The longest step that stays in the cones.
    reach: f64,
}

impl<'a> Point<'a> {
    pub fn new(loss: &'a Hinge<'a>) -> Result<Self> {
        let (w, margins) = (zeroed(loss.matrix.cols())?, zeroed(loss.matrix.rows())?);
        let rows = vec![Row { alpha: 0.5, beta: 0.5, surplus: 1.0, shortfall: 2.0 }; margins.len()];
        Ok(Self { loss, w, margins, rows, sizes: OnceLock::new() })
    }

    /// The sum over the rows of their costs times `term`.
    fn sum(&self, term: impl Fn(usize) -> f64) -> f64 {
        (0..self.rows.len()).map(|i| self.loss.costs.at(i) * term(i)).sum()
    }

    pub fn loss(&self) -> f64 {
        self.sum(|i| (1.0 - self.margins[i]).max(0.0))
    }

    /// The loss's slopes, were the multipliers `alpha(i)`.
    fn slopes_at(&self, alpha: impl Fn(usize) -> f64) -> Vec<f64> {
        let Hinge { signs, costs, .. } = *self.loss;
        (0..self.rows.len()).map(|i| -signs.at(i) * costs.at(i) * alpha(i)).collect()
    }

    /// Takes a step, and returns its conjugate-gradient iterations; `None` if there is no step.
    pub fn advance(&mut self, team: &Team) -> Result<Option<u64>> {
        let curvatures = self.curvatures(0, 0)?;
        let Some(normal) = Normal::new(self.loss.matrix, &curvatures, team)? else {
            return Ok(None);
        };
        let total = self.sum(|i| self.rows[i].products().iter().sum());
        let affine = self.direction(&normal, |_| [0.0; 2], total, team)?;
        let ahead = |i: usize| self.rows[i].moved(affine.reach.min(1.0), &affine.rows[i]);
        let centring = (self.sum(|i| ahead(i).products().iter().sum()) / total).powi(3);
        let mu = centring * total / self.sum(|_| 2.0);
        let aims = |i: usize| affine.rows[i].products().map(|second_order| mu - second_order);
        let Direction { solved, rows, reach } = self.direction(&normal, aims, total, team)?;
        let length = (CAUTION * reach).min(1.0);
        if !(length > 0.0 && solved.step.iter().all(|step| step.is_finite())) {
            return Ok(None);
        }
        self.rows.iter_mut().zip(&rows).for_each(|(row, by)| *row = row.moved(length, by));
        axpy(length, &solved.step, &mut self.w);
        self.loss.matrix.times(&self.w, None, &mut self.margins, team)?;
        self.margins.iter_mut().enumerate().for_each(|(i, it)| *it *= self.loss.signs.at(i));
        Ok(Some(affine.solved.iterations + solved.iterations))
    }

    /// Newton's direction towards the given products. `total` is their present sum.
    fn direction(
        &self,
        normal: &Normal,
        aims: impl Fn(usize) -> [f64; 2],
        total: f64,
        team: &Team,
    ) -> Result<Direction> {
        // The change of `alpha` that goes with a change of the margin.
        let response = |i: usize, change: f64| {
            let (row, [of_alpha, of_beta]) = (&self.rows[i], aims(i));
            let lacking = 1.0 - self.margins[i] + of_alpha / row.alpha - of_beta / row.beta;
            row.curvature() * (lacking - change)
        };
        let slopes = self.slopes_at(|i| self.rows[i].alpha + response(i, 0.0));
        let mut downhill = zeroed(self.w.len())?;
        self.loss.matrix.transpose_times(&slopes, None, None, &mut downhill, team)?;
        downhill.iter_mut().zip(&self.w).for_each(|(entry, w)| *entry = -*entry - w);
        let solved = normal.solve(downhill, INEXACTNESS * total)?;
        let change = |(i, row): (usize, &Row)| {
            if self.loss.costs.at(i) == 0.0 {
                return Row { alpha: 0.0, beta: 0.0, surplus: 0.0, shortfall: 0.0 };
            }
            let alpha = response(i, self.loss.signs.at(i) * solved.image[i]);
            let [of_alpha, of_beta] = aims(i);
            let surplus = (of_alpha - row.surplus * alpha) / row.alpha - row.surplus;
            let shortfall = (of_beta + row.shortfall * alpha) / row.beta - row.shortfall;
            Row { alpha, beta: -alpha, surplus, shortfall }
        };
        let rows: Vec<Row> = self.rows.iter().enumerate().map(change).collect();
        let pairs = self.rows.iter().zip(&rows).flat_map(|(row, by)| {
            row.values().into_iter().zip(by.values()).map(|(value, by)| -by / value)
        });
        Ok(Direction { reach: pairs.fold(0.0, f64::max).recip(), solved, rows })
    }
}

impl Linearised for Point<'_> {
    fn design(&self) -> Design<'_> {
        let Hinge { matrix, costs, .. } = *self.loss;
        Design { matrix, weights: costs, outputs: 1, intercept: false, sizes: &self.sizes }
    }

    fn slopes(&self) -> Result<Vec<f64>> {
        Ok(self.slopes_at(|i| self.rows[i].alpha.min(1.0)))
    }

    fn curvatures(&self, _: usize, _: usize) -> Result<Vec<f64>> {
        let rows = self.rows.iter().enumerate();
        Ok(rows.map(|(i, row)| self.loss.costs.at(i) * row.curvature()).collect())
    }

    fn bend(&self, moves: &[f64], duals: &mut [f64]) {
        for (i, row) in self.rows.iter().enumerate() {
            duals[i] += self.loss.costs.at(i) * row.curvature() * moves[i];
        }
    }

    fn rows_gap(&self, duals: &[f64], scale: f64, _: &Team) -> Result<f64> {
        let term = |(i, dual): (usize, &f64)| {
            let (cost, alpha) = (self.loss.costs.at(i), -scale * dual * self.loss.signs.at(i));
            match 1.0 - self.margins[i] {
                _ if alpha < 0.0 || alpha > cost * (1.0 + 8.0 * f64::EPSILON) => f64::INFINITY,
                short if short > 0.0 => (cost - alpha).abs() * short,
                short => -alpha * short,
            }
        };
        Ok(duals.iter().enumerate().map(term).sum())
    }
}
