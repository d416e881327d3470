//! `½‖w‖² + Σ costᵢ · max(0, 1 - yᵢ aᵢ·w)`, by a primal-dual interior-point method.
//!
//! It takes a few dozen Newton steps whatever the columns' units or the costs are, so it serves
//! where coordinate descent on the dual stalls.

mod normal;
mod point;

use crate::Result;
use crate::blocks::Blocks;
use crate::certificate::{Certificate, Penalised};
use crate::delays::Delays;
use crate::kernels::dot;
use crate::loss::correction::{Linearised, MOST_CORRECTED, corrected_gap, stiffest};
use crate::matrix::{Matrix, column_squares};
use crate::memory::zeroed;
use crate::param::Param;
use crate::penalty::{Duality, Separable};
use crate::progress::{Options, Outcome, Progress, Status};
use crate::team::Team;
use point::Point;

/// Steps without a better gap after which rounding is taken to be the limit.
const STALLED: u32 = 15;
/// Steps past `tol`. Each gains about two digits there, and pins down weights that the gap does not.
const FINISHING: u32 = 3;

pub struct Hinge<'a> {
    pub matrix: &'a dyn Matrix,
    pub signs: Param<'a>,
    pub costs: Param<'a>,
}

/// An epoch is a pass over the data and back. The answer is the best point met.
pub fn solve(loss: &Hinge, options: Options, team: &Team) -> Result<Outcome> {
    let blocks = &Blocks::of_size(loss.matrix.cols(), 1)?;
    let [l1, l2, lower, upper] = [0.0, 1.0, f64::NEG_INFINITY, f64::INFINITY].map(Param::Shared);
    let penalty = &Separable { l1, l2, lower, upper };
    let terms = Penalised { penalty, blocks, duality: Duality::Finite };
    let (squares, mut point) = (column_squares(loss.matrix, team)?, Point::new(loss)?);
    // The loss has kinks, so the root of the gap stands in for stationarity.
    let certificate = |objective: f64, bound: f64| {
        let gap = (objective - bound).max(0.0);
        Certificate { objective, gap: Some(gap), stationarity: gap.sqrt() }
    };
    let (mut w, mut objective, mut bound) = (point.w.clone(), point.loss(), 0.0);
    let mut progress = Progress::new(options, certificate(objective, bound));
    let (mut epochs, mut idle, mut finishing) = (0, 0, 0);
    let status = loop {
        let found = certificate(objective, bound);
        let status = progress.record(epochs, found, &w)?;
        finishing += u32::from(status == Some(Status::Converged));
        let finishes = (1..=FINISHING).contains(&finishing) && epochs < options.max_epochs;
        let ending = status.unwrap_or_else(|| progress.stalled(&found));
        if status.is_some() && !finishes || idle >= STALLED {
            break ending;
        }
        let Some(iterations) = point.advance(team)? else { break ending };
        epochs = options.max_epochs.min(epochs + iterations);
        let reached = point.loss() + 0.5 * dot(&point.w, &point.w);
        let gap = gap(&point, (&terms, &squares), progress.target(&found), team)?;
        if reached < objective {
            (objective, w) = (reached, point.w.clone());
        }
        bound = bound.max(reached - gap);
        idle = if objective - bound < 0.99 * found.measure() { 0 } else { idle + 1 };
    };
    let mut delays = Delays::default();
    delays.record(0, epochs.max(1));
    Ok(progress.finish(status, w, certificate(objective, bound), delays))
}

/// Corrected only where the rows' part is within `target`, and the columns' is what keeps it above.
fn gap(
    point: &Point,
    (terms, squares): (&Penalised, &[f64]),
    target: f64,
    team: &Team,
) -> Result<f64> {
    let (matrix, slopes) = (point.design().matrix, point.slopes()?);
    let mut gradient = zeroed(point.w.len())?;
    matrix.transpose_times(&slopes, None, None, &mut gradient, team)?;
    let (at, of_rows) = ((&point.w[..], &gradient[..]), point.rows_gap(&slopes, 1.0, team)?);
    let live = terms.scan(at, team)?;
    let of_columns = terms.fenchel_gap(&live, at, 1.0, team)?;
    if of_rows > target || of_columns <= of_rows {
        return Ok(of_rows + of_columns);
    }
    let most = normal::factored(matrix).min(MOST_CORRECTED);
    let chosen = stiffest(terms, &live, (&point.w, squares), most)?;
    Ok(corrected_gap(point, (terms, &live), &point.w, &chosen, team)?.min(of_rows + of_columns))
}
