//! Losses whose samples see `x` through one product `aᵢ·x`.

use super::rows::{Rows, Sweep};
use super::{Estimator, FiniteSum};
use crate::Result;
use crate::loss::RowLoss;
use crate::loss::linear::weighted;
use crate::param::Param;

trait Terms: Send + Sync {
    fn rows(&self) -> &dyn Rows;
    /// The value and slope at `z` of row `i`'s term. The loss is the mean of the terms.
    fn term(&self, i: usize, z: f64) -> (f64, f64);
}

impl<L: Terms> FiniteSum for L {
    fn dim(&self) -> usize {
        self.rows().shape().1
    }

    fn samples(&self) -> usize {
        self.rows().shape().0
    }

    fn work(&self) -> usize {
        self.rows().stored()
    }

    fn estimator(&self) -> Result<Box<dyn Estimator + '_>> {
        Ok(Box::new(Swept { terms: self, sweep: self.rows().sweep()? }))
    }
}

struct Swept<'a, L> {
    terms: &'a L,
    sweep: Sweep<'a>,
}

impl<L: Terms> Estimator for Swept<'_, L> {
    fn estimate(&mut self, x: &[f64], samples: &[usize], gradient: &mut [f64]) -> Result<f64> {
        let (mut sum, share) = (0.0, 1.0 / samples.len() as f64);
        let mut factor = |i, z| {
            let (value, slope) = self.terms.term(i, z);
            sum += value;
            share * slope
        };
        (self.sweep)(x, samples, &mut factor, gradient);
        Ok(share * sum)
    }
}

/// (6.1): the mean of `|(aᵢ·x)² - bᵢ²|`.
pub struct PhaseRetrieval<'a> {
    pub rows: Box<dyn Rows + 'a>,
    pub magnitudes: &'a [f64],
}

impl PhaseRetrieval<'_> {
    #[inline(always)]
    pub fn residual(&self, i: usize, z: f64) -> f64 {
        (z - self.magnitudes[i]) * (z + self.magnitudes[i])
    }
}

impl Terms for PhaseRetrieval<'_> {
    fn rows(&self) -> &dyn Rows {
        &*self.rows
    }

    fn term(&self, i: usize, z: f64) -> (f64, f64) {
        let residual = self.residual(i, z);
        (residual.abs(), if residual == 0.0 { 0.0 } else { 2.0 * z * residual.signum() })
    }
}

/// The mean of `weightᵢ · row_loss(aᵢ·x + offsetᵢ, yᵢ)`.
pub struct RowSum<'a> {
    pub rows: Box<dyn Rows + 'a>,
    pub row_loss: Box<dyn RowLoss>,
    pub targets: Param<'a>,
    pub weights: Param<'a>,
    pub offsets: Option<&'a [f64]>,
}

impl Terms for RowSum<'_> {
    fn rows(&self) -> &dyn Rows {
        &*self.rows
    }

    fn term(&self, i: usize, z: f64) -> (f64, f64) {
        let z = self.offsets.map_or(z, |offsets| z + offsets[i]);
        let [value, slope, _] = self.row_loss.expand(z, self.targets.at(i));
        (weighted(self.weights.at(i), value), weighted(self.weights.at(i), slope))
    }
}
