//! The partial likelihood's duality gap. Its conjugate has no closed form, so two bounds stand in.

use super::{Contrasts, Hazards};
use crate::Result;
use crate::certificate::{Live, Penalised};
use crate::kernels::{centred_reach, dot};
use crate::loss::correction::{Chosen, Design, Linearised, gap_of_slopes};
use crate::matrix::{Order, Scaled, dense};
use crate::memory::zeroed;
use crate::team::Team;

impl Hazards<'_> {
    pub fn gap(
        &self,
        terms: &Penalised,
        live: &Live,
        at: (&[f64], &[f64]),
        team: &Team,
    ) -> Result<Option<f64>> {
        let rows_gap = |scale| self.rows_gap(&self.slopes, scale, team);
        gap_of_slopes((self, self.height()), (terms, live), at, team, rows_gap)
    }

    /// Bounds the loss's excess over its infimum.
    fn height(&self) -> f64 {
        let least = self.least.get_or_init(|| self.loss.factor * self.loss.sets.least());
        (self.value - least).max(0.0)
    }
}

impl Linearised for Hazards<'_> {
    /// Adding a number to every prediction changes nothing, as if an intercept took it away.
    fn design(&self) -> Design<'_> {
        let (matrix, weights) = (&*self.loss.matrix, self.loss.weights);
        Design { matrix, weights, outputs: 1, intercept: true, sizes: &self.sizes }
    }

    fn slopes(&self) -> Result<Vec<f64>> {
        Ok(self.slopes.clone())
    }

    fn hessian(&self, &Chosen { ref columns, team, .. }: &Chosen) -> Result<Vec<f64>> {
        let (contrasts, width) = (Contrasts::new(self, 0.0), columns.len());
        // The last column stays zero: it is that intercept's.
        let (shape, ones) = ((contrasts.height(), width + 1), vec![1.0; width]);
        let mut values = zeroed::<f64>(shape.0 * shape.1)?;
        if width > 0 {
            contrasts.of_columns((columns, &ones), &mut values[..shape.0 * width], team)?;
        }
        let matrix = dense(&values, shape, Order::ByColumn)?;
        let lower = Scaled::whole(&*matrix).gram::<f64>(shape.1, team)?;
        let entry = |at: usize| (at / shape.1, at % shape.1);
        Ok((0..lower.len()).map(entry).map(|(i, j)| lower[i.min(j) * shape.1 + i.max(j)]).collect())
    }

    fn bend(&self, moves: &[f64], duals: &mut [f64]) {
        let contrasts = Contrasts::new(self, 0.0);
        contrasts.add_transposed(&contrasts.times(moves), duals);
    }

    /// The conjugate is convex, and at 0 it is minus the infimum.
    fn rows_gap(&self, _: &[f64], scale: f64, _: &Team) -> Result<f64> {
        Ok((1.0 - scale) * self.height())
    }

    /// Moves that differ by at most 1 leave each risk set's bent probabilities nonnegative. Their
    /// divergence is at most χ², which is the moves' variance there.
    fn coupled_gap(&self, moves: &[f64]) -> Option<f64> {
        let contrasts = Contrasts::new(self, 0.0).times(moves);
        let is_small = centred_reach(moves, 0.0) <= 0.5;
        Some(if is_small { dot(&contrasts, &contrasts) } else { f64::INFINITY })
    }
}
