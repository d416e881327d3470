//! An estimate of the Moreau envelope's gradient, `(x - prox_λφ(x)) / λ`, for phase retrieval.
//!
//! With each `(aᵢ·y)²` linearised at `x`, the proximal problem is convex, and its step is within a
//! constant factor of the true one. Its dual has one bounded variable for each row. A check makes
//! one pass of coordinate ascent on that dual, which also yields the objective.

use super::Update;
use super::samples::PhaseRetrieval;
use crate::Result;
use crate::certificate::Certificate;
use crate::kernels::{axpy, dot};
use crate::memory::zeroed;
use crate::problem::Problem;
use crate::team::Team;

/// Rows for each variable that a shard needs to find the step nearly on its own.
const ROWS_PER_VARIABLE: usize = 2;
/// Entries read for each variable between two proximal maps of the penalty.
const ENTRIES_PER_PROX: usize = 32;
/// The duals are kept for the next check if the objective changed by less than this share.
const SETTLED: f64 = 0.2;

pub struct Moreau<'a> {
    loss: &'a PhaseRetrieval<'a>,
    row_squares: &'a [f64],
    lambda: f64,
    pub duals: Vec<f64>,
    /// `Σ dualᵢ aᵢ`: the step is `prox(x + shift) - x`.
    pub shift: Vec<f64>,
    last_objective: f64,
}

/// `step = prox(x + shift) - x`.
pub(super) fn step_of(
    update: &mut Update,
    lambda: f64,
    x: &[f64],
    shift: &[f64],
    step: &mut [f64],
) {
    step.copy_from_slice(shift);
    axpy(1.0, x, step);
    update.prox(step, lambda);
    axpy(-1.0, x, step);
}

/// `√λ` times the gradient's norm, to be in the usual units, from the step's sum of squares.
pub(super) fn stationarity(squares: f64, x: &[f64], lambda: f64) -> f64 {
    // A step as short as the rounding of `x` is none, and must not set the scale of `tol`.
    let rounding = squares <= (4.0 * f64::EPSILON).powi(2) * dot(x, x);
    if rounding { 0.0 } else { (squares / lambda).sqrt() }
}

impl<'a> Moreau<'a> {
    pub fn new(loss: &'a PhaseRetrieval<'a>, row_squares: &'a [f64], lambda: f64) -> Result<Self> {
        let (rows, cols) = loss.rows.shape();
        crate::param::Param::Each(row_squares).check_len("the rows' norms", rows)?;
        let (duals, shift) = (zeroed(rows)?, zeroed(cols)?);
        Ok(Self { loss, row_squares, lambda, duals, shift, last_objective: f64::NAN })
    }

    pub fn loss_at_zero(&self) -> f64 {
        dot(self.loss.magnitudes, self.loss.magnitudes) / self.duals.len() as f64
    }

    /// One pass over the duals, which moves the shift with them. Returns the objective.
    pub fn ascend(&mut self, problem: Problem, x: &[f64], team: &Team) -> Result<f64> {
        let Self { loss, row_squares, lambda, .. } = *self;
        let (rows, cols) = loss.rows.shape();
        let most = (rows / (ROWS_PER_VARIABLE * cols)).max(1);
        let per_shard = rows.div_ceil(team.workers_for(loss.rows.stored()).min(most));
        let shards = rows.div_ceil(per_shard) as f64;
        let rows_per_prox = (ENTRIES_PER_PROX * cols * rows).div_ceil(loss.rows.stored().max(1));
        let update = Update::new(problem.penalty, problem.blocks);

        // A shard counts its own changes once for every shard, so their mean is a safe ascent.
        let ascend = |(shard, duals): (usize, &mut [f64])| -> Result<(f64, Vec<f64>)> {
            let (mut update, mut shift) = (update.clone(), self.shift.clone());
            let (mut step, mut sum) = (zeroed(cols)?, 0.0);
            let firsts = (shard * per_shard..).step_by(rows_per_prox);
            for (first, duals) in firsts.zip(duals.chunks_mut(rows_per_prox)) {
                if team.halted() {
                    break;
                }
                step_of(&mut update, lambda, x, &shift, &mut step);
                // Until the next proximal map, the shift moves as the step does.
                axpy(-1.0, &step, &mut shift);
                for (i, dual) in (first..).zip(duals) {
                    let z = loss.rows.dot(i, x);
                    let residual = loss.residual(i, z);
                    sum += residual.abs();
                    let (bound, weight) = (2.0 * lambda * z.abs() / rows as f64, row_squares[i]);
                    let mut next = 0.0;
                    if bound > 0.0 && weight > 0.0 {
                        let miss = residual / (2.0 * z) + loss.rows.dot(i, &step);
                        next = (*dual - miss / (shards * weight)).clamp(-bound, bound);
                    }
                    loss.rows.axpy(i, shards * (next - *dual), &mut step);
                    *dual = next;
                }
                axpy(1.0, &step, &mut shift);
            }
            Ok((sum, shift))
        };
        let items = self.duals.chunks_mut(per_shard).enumerate();
        let found = team.map(loss.rows.stored(), items, ascend)?;

        let mut objective = problem.penalty_value(x, team)?;
        self.shift.fill(0.0);
        for shard in found {
            let (sum, shift) = shard?;
            objective += sum / rows as f64;
            axpy(1.0 / shards, &shift, &mut self.shift);
        }
        Ok(objective)
    }

    pub fn certify(&mut self, problem: Problem, x: &[f64], team: &Team) -> Result<Certificate> {
        let (objective, lambda) = (self.ascend(problem, x, team)?, self.lambda);
        let (mut update, mut step) =
            (Update::new(problem.penalty, problem.blocks), zeroed(x.len())?);
        step_of(&mut update, lambda, x, &self.shift, &mut step);
        // Duals from a much worse point would outweigh the next point's own.
        let settled = (objective - self.last_objective).abs() < SETTLED * objective;
        if !settled {
            self.duals.fill(0.0);
            self.shift.fill(0.0);
        }
        self.last_objective = objective;
        let stationarity = stationarity(dot(&step, &step), x, lambda);
        Ok(Certificate { objective, gap: None, stationarity })
    }
}
