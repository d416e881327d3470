//! A support vector machine, by a primal-dual interior-point method.
//!
//! It takes a few dozen Newton steps whatever the columns' units or the costs are, so it serves
//! where coordinate descent stalls: above all near a hard margin.

mod cone;
mod point;
mod system;

use crate::Result;
use crate::blocks::Blocks;
use crate::certificate::{Certificate, Penalised};
use crate::delays::Delays;
use crate::loss::correction::{Linearised, MOST_CORRECTED, corrected_gap, stiffest};
use crate::loss::{RowLoss, SquaredHinge};
use crate::matrix::{Matrix, column_squares};
use crate::memory::zeroed;
use crate::param::Param;
use crate::penalty::Separable;
use crate::progress::{Options, Outcome, Progress, Status};
use crate::team::Team;
use point::Point;

/// Steps without progress after which rounding is taken to be the limit.
const STALLED: u32 = 15;
/// The share of the gap, or of the complementarity, that is no progress.
const SAME: f64 = 0.99;
/// Steps past `tol`. Each gains about two digits there, and pins down weights that the gap does not.
const FINISHING: u32 = 3;

/// `Σ costᵢ · max(0, 1 - signᵢ aᵢ·w)`, or the squares of those hinges, plus the penalty.
#[derive(Clone, Copy)]
pub struct Machine<'a> {
    pub matrix: &'a dyn Matrix,
    pub signs: Param<'a>,
    pub costs: Param<'a>,
    pub squared: bool,
    /// Its only bounds are those that hold a weight at zero.
    pub penalty: &'a Separable<'a>,
}

impl Machine<'_> {
    fn drops(&self, j: usize) -> bool {
        self.penalty.lower.at(j) == self.penalty.upper.at(j)
    }

    /// As [`RowLoss::fenchel_gap`].
    fn fenchel_gap(&self, z: f64, y: f64, dual: f64) -> f64 {
        match (1.0 - y * z, -y * dual) {
            _ if self.squared => SquaredHinge.fenchel_gap(z, y, dual),
            // `alpha` and `1 - alpha` are held apart, so the first may round to just above 1.
            (_, alpha) if !(0.0..=1.0 + 64.0 * f64::EPSILON).contains(&alpha) => f64::INFINITY,
            (deficit, alpha) if deficit > 0.0 => (1.0 - alpha).abs() * deficit,
            (deficit, alpha) => -alpha * deficit,
        }
    }
}

/// An epoch is a pass over the data and back. The answer is the best point met.
pub fn solve(machine: &Machine, options: Options, team: &Team) -> Result<Outcome> {
    let blocks = &Blocks::of_size(machine.matrix.cols(), 1)?;
    let terms = Penalised::of(machine.penalty, blocks);
    let (squares, mut point) = (column_squares(machine.matrix, team)?, Point::new(machine)?);
    // The loss may have kinks, so the root of the gap stands in for stationarity.
    let certificate = |objective: f64, bound: f64| {
        let gap = (objective - bound).max(0.0);
        Certificate { objective, gap: Some(gap), stationarity: gap.sqrt() }
    };
    let (mut x, mut objective, mut bound) = (point.x.clone(), point.objective(), 0.0);
    let mut progress = Progress::new(options, certificate(objective, bound));
    let (mut epochs, mut idle, mut finishing) = (0, 0, 0);
    let status = loop {
        let found = certificate(objective, bound);
        let status = progress.record(epochs, found, &x)?;
        finishing += u32::from(status == Some(Status::Converged));
        let finishes = (1..=FINISHING).contains(&finishing) && epochs < options.max_epochs;
        let ending = status.unwrap_or_else(|| progress.stalled(&found));
        if status.is_some() && !finishes || idle >= STALLED {
            break ending;
        }
        let (slack, target) = (point.slack(), progress.target(&found));
        let Some(iterations) = point.advance(team)? else { break ending };
        epochs = options.max_epochs.min(epochs + iterations);
        let reached = point.objective();
        let gap = gap(&point, (&terms, &squares), target, team)?;
        if reached < objective {
            (objective, x) = (reached, point.x.clone());
        }
        bound = bound.max(reached - gap);
        let closes_in = slack > target && point.slack() < SAME * slack;
        idle = if closes_in || objective - bound < SAME * found.measure() { 0 } else { idle + 1 };
    };
    let mut delays = Delays::default();
    delays.record(0, epochs.max(1));
    Ok(progress.finish(status, x, certificate(objective, bound), delays))
}

/// Corrected only where the rows' part is within `target`, and the columns' is the larger.
fn gap(
    point: &Point,
    (terms, squares): (&Penalised, &[f64]),
    target: f64,
    team: &Team,
) -> Result<f64> {
    let (matrix, slopes) = (point.design().matrix, point.slopes()?);
    let mut gradient = zeroed(point.x.len())?;
    matrix.transpose_times(&slopes, None, None, &mut gradient, team)?;
    let (at, rows_gap) =
        ((&point.x[..], &gradient[..]), |scale| point.rows_gap(&slopes, scale, team));
    let (live, of_rows) = (terms.scan(at, team)?, rows_gap(1.0)?);
    let plain = terms.best_gap(&live, at, team, rows_gap)?;
    if of_rows > target || plain <= 2.0 * of_rows || terms.duality.free().len() > MOST_CORRECTED {
        return Ok(plain);
    }
    let most = system::affordable(matrix).min(MOST_CORRECTED);
    let chosen = stiffest(terms, &live, (&point.x, squares), most)?;
    Ok(corrected_gap(point, (terms, &live), &point.x, &chosen, team)?.min(plain))
}
