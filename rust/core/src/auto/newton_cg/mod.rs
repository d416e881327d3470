//! A round for a large model without kinks: one Newton step, by conjugate gradients.
//!
//! With nothing to select, sweeps have no advantage, and a product with the Hessian serves every
//! output in one pass over a single-precision copy of the data, or else over the data itself.
//!
//! Vectors here are thin matrices: a row for each feature and one for the intercepts, and a column
//! for each output.

mod dense;
mod follower;
mod operator;
mod passes;
mod preconditioner;
mod sample;
mod sparse;

use super::hessian::dots;
use super::inner::Report;
use super::row_hessian::RowHessian;
use super::smooth::{has_room_for_rows, reciprocal};
use super::tuning::newton_cg::*;
use super::tuning::pieces::{SORTED, STATE_PIECE};
use crate::kernels::{axpy, dot, vectorised};
use crate::loss::peers::{Call, Peers};
use crate::matrix::Matrix;
use crate::matrix::spread::numbers;
use crate::memory::Aligned;
use crate::penalty::Penalty;
use crate::team::{Team, pieces};
use crate::{Result, Rng};
use dense::DenseRows;
pub use follower::Follower;
use operator::{Features, Operator};
use passes::Passes;
use rand::RngExt;
use sparse::SparseRows;
use std::ops::Range;

/// What a step is asked for.
pub struct Demand {
    /// The share of the present gap that may remain.
    pub wanted: f64,
    pub round_cost: f64,
    pub allowed_iterations: u64,
}

pub struct Move {
    pub end: Vec<f64>,
    /// For each output, how far the centred columns' intercept moves with it.
    pub intercepts: Vec<f64>,
    /// It counts an iteration as one update.
    pub report: Report,
}

/// What the rounds of one solve share.
pub struct NewtonCg {
    /// The column of each row of a vector. The rest is in this order too.
    order: Vec<usize>,
    /// Each feature's L2 weight, and the reciprocal of the root of its bound on the curvature.
    ridge: Vec<f64>,
    factors: Vec<f64>,
    outputs: usize,
    /// Whether products go by a copy of the data, which is one of the next two.
    copies: bool,
    dense: DenseRows,
    sparse: SparseRows,
    /// The step, the residual, the direction, and the Hessian times that.
    vectors: [Aligned<f32>; 4],
    /// The share of the first decrement that a step may leave at most.
    most_left: f64,
}

impl NewtonCg {
    /// `None` unless the penalty is a ridge, the same for every output. `curvatures` are bounds.
    pub fn new(
        penalty: &dyn Penalty,
        matrix: &dyn Matrix,
        curvatures: &[f64],
        team: &Team,
    ) -> Result<Option<Self>> {
        let (Some(terms), features) = (penalty.separable(), matrix.cols()) else { return Ok(None) };
        let checked = if terms.shared_term().is_some() { 1 } else { curvatures.len() };
        let is_ridge =
            |j| terms.term(j).is_smooth() && terms.term(j).l2 == terms.term(j % features).l2;
        if !(0..checked).all(is_ridge) {
            return Ok(None);
        }
        let (order, outputs) = (sparse::order(matrix, team)?, curvatures.len() / features);
        let ridge = team.tabulate(&order[..], 4, |j| terms.term(j).l2)?;
        let factors = team.tabulate(&order[..], 4, |j| reciprocal(curvatures[j].sqrt()))?;
        let (dense, sparse, vectors) = Default::default();
        let copies = matrix.as_spread().is_none() && has_room_for_rows(matrix, team);
        Ok(Some(Self {
            order,
            ridge,
            factors,
            outputs,
            copies,
            dense,
            sparse,
            vectors,
            most_left: MOST_LEFT,
        }))
    }

    /// Hears what share of its promise a step has kept. A poor model is not worth solving well
    /// (Eisenstat and Walker, 1996).
    pub fn note_gain(&mut self, share: f64) {
        let tighter = (TIGHTENING * self.most_left).max(MOST_LEFT);
        self.most_left = if share < POOR_GAIN { MOST_LEFT_IF_POOR } else { tighter };
    }

    /// Has the `peers` make their parts of the next step's Hessian, with this `damping`.
    pub fn announce(&self, peers: &Peers, damping: f64, rng: &mut Rng) -> Result<()> {
        if !peers.exist() {
            return Ok(());
        }
        let (seed, is_first) = (f64::from(rng.random::<u32>()), self.vectors[0].is_empty());
        let options = [damping, self.outputs as f64, seed];
        // Like the copy of the data, these are the same in every step.
        let order = if is_first { numbers(self.order.iter().copied()) } else { Vec::new() };
        let features = [&order[..], &self.ridge[..order.len()], &self.factors[..order.len()]];
        peers.announce(Call::Operator, &options, &features.concat())
    }

    /// The step from `x`, where the loss has `gradient`.
    pub fn step(
        &mut self,
        (hessian, peers): (&RowHessian, &Peers),
        (x, gradient): (&[f64], &[f64]),
        demand: Demand,
        (rng, team): (&mut Rng, &Team),
    ) -> Result<Move> {
        let Self { order, ridge, factors, outputs, copies, dense, sparse, vectors, most_left } =
            self;
        let features = Features { order, ridge, factors, outputs: *outputs, peers };
        let operator: &mut dyn Operator = match hessian.matrix.is_sparse() {
            _ if !*copies && !peers.exist() => &mut Passes::new(hessian, &features, team)?,
            true => &mut sparse.operator(hessian, &features, team)?,
            false => &mut dense.operator(hessian, &features, rng, team)?,
        };
        let (units, width, count) = (team.copy(operator.units())?, operator.width(), ridge.len());
        for vector in vectors.iter_mut().filter(|vector| vector.is_empty()) {
            *vector = Aligned::zeroed(units.len() * width)?;
        }
        // In these units the slopes are below the objective's root, which single precision may not hold.
        let slope = |j: usize, k: usize| {
            let at = k * count + order[j];
            (gradient[at] + ridge[j] * x[at]) * units[j]
        };
        let per_piece = STATE_PIECE.div_ceil(*outputs);
        let of_piece = |rows: Range<usize>| {
            (0..*outputs)
                .map(|k| rows.clone().map(|j| slope(j, k).powi(2)).sum::<f64>())
                .sum::<f64>()
        };
        let length =
            team.map(2 * x.len(), pieces(count, per_piece), of_piece)?.iter().sum::<f64>().sqrt();
        let items = vectors[1].chunks_mut(per_piece * width).zip((0..).step_by(per_piece));
        team.for_each(2 * x.len(), items, |(rows, first)| {
            rows.fill(0.0);
            let factor = -reciprocal(length);
            for k in 0..*outputs {
                for (j, row) in (first..count).zip(rows.chunks_exact_mut(width)) {
                    row[k] = (factor * slope(j, k)) as f32;
                }
            }
        })?;

        let gap = |residual: &[f32]| {
            team.sum((0..count, &units[..], &ridge[..]), 4 + width, |(j, unit, ridge)| {
                let squares = residual[j * width..][..width].iter().map(|r| r * r).sum::<f32>();
                if unit == 0.0 { 0.0 } else { f64::from(squares) / (ridge * unit * unit) }
            })
        };
        let mut report =
            conjugate_gradients((operator, peers), vectors, &gap, (&demand, *most_left), team)?;
        report.fall *= length * length;

        let (mut end, step, operator) = (team.copy(x)?, &vectors[0][..], &*operator);
        let moved = |j: usize, k: usize| f64::from(step[j * width + k]) * units[j] * length;
        // The order keeps each feature within its run.
        let runs = end.chunks_mut(count).enumerate().flat_map(|(k, end)| {
            end.chunks_mut(SORTED.0).zip(pieces(count, SORTED.0)).map(move |run| (k, run))
        });
        let shifts = team.map(3 * x.len(), runs, |(k, (end, run))| {
            run.clone().fold(0.0, |shift, j| {
                end[order[j] - run.start] += moved(j, k);
                shift + operator.centre(j) * moved(j, k)
            })
        })?;
        let of_output = |(k, shifts): (usize, &[f64])| moved(count, k) + shifts.iter().sum::<f64>();
        let intercepts =
            shifts.chunks(count.div_ceil(SORTED.0)).enumerate().map(of_output).collect();
        Ok(Move { end, intercepts, report })
    }
}

/// Writes the step that the residual calls for. `gap` is what the duality gap goes with.
fn conjugate_gradients(
    (operator, peers): (&mut dyn Operator, &Peers),
    [step, residual, direction, bent]: &mut [Aligned<f32>; 4],
    gap: &dyn Fn(&[f32]) -> Result<f64>,
    (demand, most_left): (&Demand, f64),
    team: &Team,
) -> Result<Report> {
    let product =
        |a: &[f32], b: &[f32]| Ok::<_, crate::Error>(dots([(a, b)].into_iter(), team)?[0]);
    let (mut report, len) = (Report::default(), step.len());
    team.fill(step, 0..len, 1, |_| 0.0)?;
    let (mut squares, mut first, mut last) = (product(residual, residual)?, 0.0, f64::INFINITY);
    let enough = if demand.wanted >= LEAST_LEFT {
        MARGIN * demand.wanted * gap(residual)?
    } else {
        f64::NAN
    };
    loop {
        let is_preconditioned = operator.precondition(residual, bent, team)?;
        let downhill: &[f32] = if is_preconditioned { bent } else { residual };
        let decrement = if is_preconditioned { product(residual, downhill)? } else { squares };
        first = if report.updates == 0 { decrement } else { first };
        let left = decrement / first;
        let patience_is_out = left <= most_left && report.spent >= PATIENCE * demand.round_cost;
        if !decrement.is_normal()
            || left <= LEAST_LEFT
            || patience_is_out
            || left <= demand.wanted && enough.is_finite() && gap(residual)? <= enough
        {
            return Ok(report);
        }
        let kept = (decrement / std::mem::replace(&mut last, decrement)) as f32;
        team.for_each(
            len,
            direction.chunks_mut(STATE_PIECE).zip(downhill.chunks(STATE_PIECE)),
            |(p, z)| {
                vectorised(
                    #[inline(always)]
                    || {
                        p.iter_mut()
                            .zip(z)
                            .for_each(|(p, z)| *p = z + if kept > 0.0 { kept * *p } else { 0.0 })
                    },
                );
            },
        )?;

        operator.apply_with(peers, direction, bent, team)?;
        let length = decrement / product(direction, bent)?;
        if !(length > 0.0 && length < LONGEST_STEP) {
            return Ok(Report { struggled: true, ..report });
        }
        let moved = step.chunks_mut(STATE_PIECE).zip(residual.chunks_mut(STATE_PIECE));
        let parts =
            team.map(2 * len, moved.zip((0..).step_by(STATE_PIECE)), |((step, residual), at)| {
                axpy(length as f32, &direction[at..], step);
                axpy(-length as f32, &bent[at..], residual);
                f64::from(dot(residual, residual))
            })?;
        squares = parts.iter().sum();
        report.updates += 1;
        report.spent += operator.cost();
        report.fall += 0.5 * length * decrement;
        report.struggled = report.updates >= MOST_ITERATIONS;
        if operator.note_iteration()
            || report.struggled
            || report.updates >= demand.allowed_iterations
        {
            return Ok(report);
        }
    }
}
