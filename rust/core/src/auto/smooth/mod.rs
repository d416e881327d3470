//! What the outer loop needs of a loss. Costs are rough nanoseconds on one core; only ratios matter.

mod by_rows;
mod cache;
mod columns;
mod cox;
mod linear;
mod multinomial;
mod multitask;
mod quadratic;
mod twins;

pub use cache::{has_room_for_rows, most_columns};

use super::hessian::{AnyModel, Hessian};
use super::row_hessian::RowHessian;
use super::tuning::admission::SPARSE_SHARE;
use super::tuning::cost::{DENSE_PASS, ROUND, SET_PASSES, SPARSE_PASS, TRIFLING};
use crate::certificate::{Live, Penalised};
use crate::loss::Loss;
use crate::loss::correction::Linearised;
use crate::matrix::{Matrix, OnRanks};
use crate::penalty::Penalty;
use crate::team::Team;
use crate::{Result, Rng};

#[derive(Clone, Copy)]
pub struct Costs {
    /// One exact pass over the data.
    pub pass: f64,
    /// All of a round but its inner solve.
    pub round: f64,
    /// The same for a round of conjugate gradients, which has no working set.
    pub smooth_round: f64,
    /// What each coordinate of the working set adds to a round.
    pub per_member: f64,
    /// The coordinates of a working set that costs no more than a few rounds to set up and solve.
    pub affordable: f64,
    /// How many coordinates it costs little to admit in one round, if that is many.
    pub admitted: f64,
}

impl Costs {
    /// Whether the exact answer costs less than the call from Python.
    pub fn is_trifling(&self) -> bool {
        self.pass < TRIFLING
    }

    fn of(matrix: &dyn Matrix) -> Self {
        let per_entry = if matrix.is_sparse() { SPARSE_PASS } else { DENSE_PASS };
        let pass = per_entry * matrix.stored() as f64;
        let round = pass + ROUND.of(matrix.rows() + matrix.cols());
        let per_member = SET_PASSES * pass / matrix.cols() as f64;
        let smooth_round = round + SET_PASSES * pass;
        let dense = Self { pass, round, smooth_round, per_member, affordable: 0.0, admitted: 0.0 };
        // Ranks share the passes that a large set saves, but one of them has to sweep it.
        let admitted =
            SPARSE_SHARE * (matrix.cols() / matrix.as_spread().map_or(1, OnRanks::ranks)) as f64;
        match matrix.is_sparse() {
            // A sparse set tends to hold the long columns, and so much of the matrix.
            true => Self { round: smooth_round, admitted, ..dense },
            false => dense,
        }
    }
}

#[derive(Clone, Copy)]
pub struct Request<'a> {
    pub coordinates: &'a [usize],
    pub precise: bool,
    /// The least curvature that the model gives a row, over the mean.
    pub damping: f64,
    /// The share by which a row's curvature in the model may be out of date.
    pub drift: f64,
    /// How many alphas of a path the Hessian is likely to serve, if it is worth keeping.
    pub lifetime: f64,
    /// Whether the penalty is a sum over single coordinates.
    pub is_separable: bool,
}

/// With a working set's columns, a [`crate::matrix::Scaled`] whose Gram matrix is the Hessian of a
/// [`super::hessian::Model`] with these `scales`.
pub struct Factor {
    pub roots: Option<Vec<f64>>,
    pub centres: Vec<f64>,
    pub factors: Vec<f64>,
    pub scales: Vec<f64>,
}

/// The Hessian of the last model, for a later round on the same coordinates.
pub struct Held<'a> {
    /// In the units of [`scales`].
    pub hessian: &'a dyn Hessian<f32>,
    /// What it took to form.
    pub cost: f64,
    /// The rows' total curvature at the present point.
    pub weight: f64,
}

/// All but `move_to` speak of the point last moved to.
pub trait Smooth: Sync {
    fn costs(&self) -> Costs;
    /// For each coordinate, a bound on the second derivative, or where none holds its likely size.
    fn curvatures(&self) -> &[f64];
    /// Whether the quadratic model is the loss itself.
    fn is_quadratic(&self) -> bool;
    /// Returns the loss at `x`, computed afresh.
    fn move_to(&mut self, x: &[f64], team: &Team) -> Result<f64>;
    /// The exact gradient in the given coordinates, or in all.
    fn gradient(&self, coordinates: Option<&[usize]>, out: &mut [f64], team: &Team) -> Result<()>;
    fn model(&mut self, request: Request, team: &Team) -> Result<AnyModel<'_>>;

    /// `None` where an old Hessian would save nothing, or cannot be had.
    fn held(&self) -> Option<Held<'_>> {
        None
    }

    /// A hint that the point is the answer for one alpha of a path, and the start for the next.
    fn note_answer(&mut self, _: &Team) -> Result<()> {
        Ok(())
    }

    /// In place of `model`, for ranks that each make their part of it.
    fn factor(&mut self, _: Request, _: &Team) -> Result<Factor> {
        unreachable!("only a linear loss is swept across ranks")
    }

    /// The model is of one coordinate from each block of this many, and the others' is the same.
    fn repeats(&self) -> usize {
        1
    }

    /// What is affine in the point and would spare `move_with` a pass over the data, if anything.
    fn predictions(&self) -> &[f64] {
        &[]
    }

    /// As `move_to`, given the `predictions` there.
    fn move_with(&mut self, x: &[f64], _predictions: Vec<f64>, team: &Team) -> Result<f64> {
        self.move_to(x, team)
    }

    /// The matrix of `row_hessian`, if that is to be preferred under a ridge.
    fn row_matrix(&self) -> Option<&dyn Matrix> {
        None
    }

    /// Whether a `model` of all the coordinates has nearly the loss's Hessian. If not, it is no cure
    /// for Newton-CG's slow rounds.
    fn has_close_model(&self) -> bool {
        true
    }

    /// `damping` is as in a [`Request`].
    fn row_hessian(&self, _damping: f64, _: &Team) -> Result<Option<RowHessian<'_>>> {
        Ok(None)
    }

    /// Moves where the next search for the centred columns' intercepts starts.
    fn move_intercepts(&mut self, _moves: &[f64]) {}

    /// The whole gradient, with a bound on each entry's error; no bounds if it is exact. `out` may
    /// come empty.
    fn estimate_gradient(
        &mut self,
        out: &mut Vec<f64>,
        errors: &mut Vec<f64>,
        team: &Team,
    ) -> Result<()> {
        errors.clear();
        self.gradient(None, sized(out, self.curvatures().len(), team)?, team)
    }

    /// The constant derivative in a coordinate of curvature 0.
    fn flat_slope(&self, _coordinate: usize) -> f64 {
        0.0
    }

    fn gap(&self, _: &Penalised, _: &Live, _at: (&[f64], &[f64]), _: &Team) -> Result<Option<f64>> {
        Ok(None)
    }

    /// The rows, if a step on some columns can correct their dual point.
    fn linearised(&self) -> Option<&dyn Linearised> {
        None
    }

    /// Puts the working set's blocks, which come in ascending order, in the order to sweep them in.
    fn arrange(&self, _members: &mut [usize], _rng: &mut Rng) {}

    /// Lowers the penalty along directions in which the loss is constant.
    fn rebalance(&self, _x: &mut [f64], _penalty: &dyn Penalty, _: &Team) -> Result<()> {
        Ok(())
    }

    fn intercepts(&self, _x: &[f64]) -> Vec<f64> {
        Vec::new()
    }

    fn is_dual(&self) -> bool {
        false
    }

    fn image(&self) -> Option<&[f64]> {
        None
    }
}

/// A loss that `Auto`'s working sets apply to. Each kind of loss has a file beside this one.
pub trait Modelled: Loss {
    /// Coordinate `j` is in its column `j` modulo their number.
    fn matrix(&self) -> &dyn Matrix;

    /// Whether a model always holds a copy of the working set's columns.
    fn copies_its_set(&self) -> bool {
        false
    }
    /// `selects` says that most coordinates are likely to stay at zero.
    fn smooth(&self, selects: bool, team: &Team) -> Result<Box<dyn Smooth + '_>>;
}

/// `vector`, made anew unless it has `len` entries.
fn sized<'v>(vector: &'v mut Vec<f64>, len: usize, team: &Team) -> Result<&'v mut [f64]> {
    if vector.len() != len {
        *vector = team.repeat(0.0, len)?;
    }
    Ok(vector)
}

/// The unit of each coordinate in which its curvature is at most 1.
pub fn scales(curvatures: &[f64], coordinates: &[usize], team: &Team) -> Result<Vec<f64>> {
    team.tabulate(coordinates, 5, |j| curvatures[j].sqrt())
}

#[inline(always)]
pub fn reciprocal(scale: f64) -> f64 {
    if scale > 0.0 { scale.recip() } else { 0.0 }
}
