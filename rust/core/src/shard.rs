//! What a rank computes on its own columns, and on the predictions that all ranks have added up.

use crate::blocks::Blocks;
use crate::certificate::{Certificate, Penalised};
use crate::kernels::axpy;
use crate::loss::correction::Linearised;
use crate::loss::linear::Point;
use crate::loss::{Linear, Loss};
use crate::matrix::Matrix;
use crate::memory::zeroed;
use crate::param::Param;
use crate::penalty::{Penalty, Separable};
use crate::problem::Problem;
use crate::team::Team;
use crate::{Error, Result};

pub fn linear(loss: &dyn Loss) -> Result<&Linear<'_>> {
    let refusal = || Error::Invalid("columns can be shared out only for a linear loss".into());
    loss.as_linear().ok_or_else(refusal)
}

/// The rows at given predictions, which are the one column of `loss`'s matrix, and their value.
pub fn expand<'a>(loss: &'a dyn Loss, team: &Team) -> Result<(Point<'a>, f64)> {
    crate::ensure!(loss.dim() == 1, "the predictions must be one column");
    let mut point = Point::new(linear(loss)?)?;
    let value = point.move_to(&[1.0], team)?;
    Ok((point, value))
}

/// A vector for the rows, and the whole matrix's transpose times it.
pub type Dual<'a> = (&'a [f64], &'a [f64]);

/// As [`Problem::certify`], for a matrix that no one holds: `loss` is as in [`expand`].
///
/// Unpenalised columns have a gap only given `orthogonal`, a dual point that is orthogonal to them.
pub fn certify(
    (loss, penalty, blocks): (&dyn Loss, &dyn Penalty, &Blocks),
    at @ (x, _): (&[f64], &[f64]),
    orthogonal: Option<Dual>,
    curvatures: Param,
    team: &Team,
) -> Result<Certificate> {
    let problem = Problem { loss, penalty, blocks };
    let ((point, value), terms) = (expand(loss, team)?, Penalised::new(&problem));
    let live = terms.scan(at, team)?;
    let has_free = !terms.duality.free().is_empty();
    let gap = match orthogonal {
        _ if !has_free => point.gap(&terms, &live, at, team)?,
        None => None,
        Some((duals, gradient)) => {
            let (at, rows_gap) = ((x, gradient), |scale| point.rows_gap(duals, scale, team));
            let gap = terms.best_gap(&terms.scan(at, team)?, at, team, rows_gap)?;
            Some(terms.or_gap_of_zero(gap, value, &live, at, team)?)
        }
    };
    let stationarity = terms.stationarity(&live, at, curvatures, team)?;
    Ok(Certificate { objective: value + problem.penalty_value(x, team)?, gap, stationarity })
}

/// The quadratic model of a linear loss that `Auto`'s ranks minimise together in one round.
pub struct Round<'a> {
    pub matrix: &'a dyn Matrix,
    pub penalty: &'a Separable<'a>,
    pub row_curvatures: Param<'a>,
    /// The columns' means under `row_curvatures` if there is an intercept, and else zeros.
    pub centres: &'a [f64],
    /// The columns' sums of squares about `centres`, under `row_curvatures`.
    pub squares: &'a [f64],
    /// How many times a worker counts its own changes, since it cannot see the others' yet.
    pub caution: f64,
}

impl Round<'_> {
    /// Minimises along each of `columns` once, from `x` and the model's `slopes` there. Returns
    /// the new values of `columns`, the change of the predictions, and the threads that ran.
    pub fn sweep(
        &self,
        columns: &[usize],
        x: &[f64],
        slopes: &[f64],
        team: &Team,
    ) -> Result<(Vec<f64>, Vec<f64>, usize)> {
        let work = columns.iter().map(|&j| self.matrix.column_len(j)).sum();
        let shares = columns.chunks(columns.len().div_ceil(team.workers_for(work)).max(1));
        let found = team.map(work, shares, |share| self.descend(share, x, slopes))?;
        let (mut values, mut change, threads) = (Vec::new(), zeroed(slopes.len())?, found.len());
        for share in found {
            let (own_values, own_change) = share?;
            values.extend(own_values);
            axpy(1.0, &own_change, &mut change);
        }
        Ok((values, change, threads))
    }

    fn descend(
        &self,
        columns: &[usize],
        x: &[f64],
        slopes: &[f64],
    ) -> Result<(Vec<f64>, Vec<f64>)> {
        let (mut slopes, mut change) = (slopes.to_vec(), zeroed(slopes.len())?);
        let (mut sum, weight) = (slopes.iter().sum::<f64>(), self.row_curvatures.sum(slopes.len()));
        let (mut rows, mut entries) = (Vec::new(), Vec::new());
        let update = |&j: &usize| {
            let step = 1.0 / (self.caution * self.squares[j]);
            if !step.is_finite() {
                return x[j];
            }
            let gradient = self.matrix.column_dot(j, &slopes) - self.centres[j] * sum;
            let next = self.penalty.term(j).prox(x[j] - step * gradient, step);
            if next != x[j] {
                self.matrix.column_axpy(j, next - x[j], &mut change);
                let counted = self.caution * (next - x[j]);
                sum += counted * self.centres[j] * weight;
                match self.row_curvatures {
                    Param::Shared(each) => self.matrix.column_axpy(j, counted * each, &mut slopes),
                    Param::Each(each) => {
                        self.matrix.column_entries(j, &mut rows, &mut entries);
                        for (&i, entry) in rows.iter().zip(&entries) {
                            slopes[i] += counted * each[i] * entry;
                        }
                    }
                }
            }
            next
        };
        let values = columns.iter().map(update).collect();
        Ok((values, change))
    }
}
