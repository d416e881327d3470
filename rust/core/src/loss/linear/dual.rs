//! The duality gap of a linear loss, as a sum of nonnegative Fenchel-Young terms.
//!
//! The dual point is the vector of slopes, made orthogonal to the unpenalised columns and scaled
//! into the domain of the penalty's conjugate.

use super::Point;
use super::point::ROWS_PER_PIECE;
use crate::Result;
use crate::certificate::{Live, Penalised};
use crate::cholesky::Cholesky;
use crate::kernels::{centred_squares, dot};
use crate::memory::zeroed;
use crate::penalty::Duality;
use crate::team::{Team, pieces};

/// With more unpenalised columns than this, projecting them out costs more than the solve.
const MOST_FREE: usize = 1000;

impl Point<'_> {
    /// The gap at `x`, the point last moved to, or `None` if this problem has none.
    pub fn gap(
        &self,
        terms: &Penalised,
        live: &Live,
        (x, gradient): (&[f64], &[f64]),
        team: &Team,
    ) -> Result<Option<f64>> {
        let gap = match (&terms.duality, self.loss.linear) {
            (Duality::None, _) | (Duality::Scaled { .. }, Some(_)) => return Ok(None),
            (Duality::Scaled { free }, _) if free.len() > MOST_FREE => return Ok(None),
            (Duality::Finite, Some(_)) => terms.fenchel_gap(live, (x, gradient), 1.0, team)?,
            (Duality::Scaled { free }, _) if !free.is_empty() => {
                self.gap_with_free(terms, free, x, team)?
            }
            _ => terms.best_gap(live, (x, gradient), team, |scale| match scale {
                1.0 => Ok(0.0),
                _ => self.rows_gap(&self.slopes, scale, team),
            })?,
        };
        // The dual point 0 is always feasible, and far from the optimum it may be the better one.
        let at_zero = match self.loss.linear.is_none() && (gap > self.value || gap.is_nan()) {
            true => self.value + terms.fenchel_gap(live, (x, gradient), 0.0, team)?,
            false => gap,
        };
        Ok(Some(if gap.is_nan() { at_zero } else { gap.min(at_zero) }.max(0.0)))
    }

    pub(crate) fn rows_gap(&self, duals: &[f64], scale: f64, team: &Team) -> Result<f64> {
        let items = pieces(duals.len(), ROWS_PER_PIECE);
        let gap = |range| self.loss.row_loss.gap_of_rows(self.rows(range), duals, scale);
        Ok(team.map(self.row_work(), items, gap)?.iter().sum())
    }

    fn gap_with_free(
        &self,
        terms: &Penalised,
        free: &[usize],
        x: &[f64],
        team: &Team,
    ) -> Result<f64> {
        let Some(duals) = self.orthogonal_slopes(free, team)? else { return Ok(f64::INFINITY) };
        let mut gradient = zeroed(x.len())?;
        let centres = self.centres.as_deref();
        self.loss.matrix.transpose_times(&duals, centres, None, &mut gradient, team)?;
        free.iter().for_each(|&j| gradient[j] = 0.0);
        let live = terms.scan((x, &gradient), team)?;
        let rows_gap = |scale| self.rows_gap(&duals, scale, team);
        terms.best_gap(&live, (x, &gradient), team, rows_gap)
    }

    /// The slopes after a linearised Newton step on the free coordinates, which zeroes their gradient.
    fn orthogonal_slopes(&self, free: &[usize], team: &Team) -> Result<Option<Vec<f64>>> {
        let (matrix, size) = (&*self.loss.matrix, free.len());
        let roots: Vec<f64> = self.curvatures.iter().map(|curvature| curvature.sqrt()).collect();
        let factor = self.hessian_factor(free, &self.curvatures, Some(&roots), team)?;
        let gram = factor.gram::<f64>(size, team)?;
        let total: f64 = self.curvatures.iter().sum();
        let unit = |k: usize| match gram[k * size + k] {
            squares if squares <= total * (1e-14 * factor.centres[k]).powi(2) => 0.0,
            squares => squares.sqrt().recip(),
        };
        let units: Vec<f64> = (0..size).map(unit).collect();
        let entry = |i: usize, j: usize| gram[j * size + i] * units[i] * units[j];
        let Some(cholesky) = Cholesky::new(size, 1e-14, entry)? else { return Ok(None) };

        let (mut centres, mut step) = (zeroed(matrix.cols())?, zeroed(matrix.cols())?);
        free.iter().zip(&factor.centres).for_each(|(&j, &centre)| centres[j] = centre);
        let (mut duals, mut moved) = (self.slopes.clone(), zeroed(matrix.rows())?);
        let mut left = vec![0.0; size];
        // The repeats remove what the ridge and rounding left.
        for _ in 0..3 {
            matrix.transpose_times(&duals, Some(&centres), Some(free), &mut left, team)?;
            left.iter_mut().zip(&units).for_each(|(left, unit)| *left *= unit);
            cholesky.solve(&mut left);
            (0..size).for_each(|k| step[free[k]] = -left[k] * units[k]);
            matrix.times(&step, Some(&centres), &mut moved, team)?;
            (0..duals.len()).for_each(|i| duals[i] += self.curvatures[i] * moved[i]);
        }
        // Rows that a free column separates end at zero, which a linearised step just overshoots.
        for (dual, slope) in duals.iter_mut().zip(&self.slopes) {
            *dual = if dual.abs() <= 1e-3 * slope.abs() { 0.0 } else { *dual };
        }
        // Nearly dependent columns, or curvatures that underflow, defeat the projection.
        matrix.transpose_times(&duals, Some(&centres), Some(free), &mut left, team)?;
        let (mut orthogonal, size) = (true, dot(&self.slopes, &self.slopes).sqrt());
        matrix.visit(free, 0..matrix.rows(), &mut |k, column| {
            let norm = centred_squares(column, factor.centres[k], None).sqrt();
            orthogonal &= left[k].abs() <= 1e-13 * norm * size;
        });
        Ok(orthogonal.then_some(duals))
    }
}
