//! A Cholesky factor of the system in some of its columns.

use super::System;
use crate::Result;
use crate::cholesky::Cholesky;
use crate::matrix::Scaled;

pub(super) struct Factor {
    /// The reciprocal roots of the diagonal.
    units: Vec<f64>,
    cholesky: Cholesky,
}

impl Factor {
    /// `squares` are the diagonal of `AᵀDA`, or bounds on it. `None` if that has overflowed.
    pub fn new(system: System, columns: &[usize], squares: &[f64]) -> Result<Option<Self>> {
        let (System { matrix, curvatures, ridges, team, .. }, size) = (system, columns.len());
        let roots = team.tabulate(curvatures, 3, f64::sqrt)?;
        let root = |squares: f64| if squares > 0.0 { squares.sqrt().recip() } else { 0.0 };
        let factors: Vec<f64> = columns.iter().map(|&j| root(squares[j] + ridges[j])).collect();
        let (columns, centres) = (columns.to_vec(), vec![0.0; size]);
        let scaled = Scaled { matrix, row_scales: Some(&roots), columns, centres, factors };
        let mut gram = scaled.gram::<f64>(size, team)?;
        for (k, (&j, &factor)) in scaled.columns.iter().zip(&scaled.factors).enumerate() {
            gram[k * size + k] += if factor > 0.0 { ridges[j] * factor * factor } else { 1.0 };
        }
        let mut units: Vec<f64> = (0..size).map(|k| root(gram[k * size + k])).collect();
        let entry = |i: usize, j: usize| gram[j * size + i] * units[i] * units[j];
        let cholesky = Cholesky::new(size, 4.0 * f64::EPSILON, entry)?;
        units.iter_mut().zip(&scaled.factors).for_each(|(unit, factor)| *unit *= factor);
        Ok(cholesky.map(|cholesky| Self { units, cholesky }))
    }

    pub fn solve(&self, right: &[f64]) -> Vec<f64> {
        let mut found: Vec<f64> = right.iter().zip(&self.units).map(|(b, unit)| b * unit).collect();
        self.cholesky.solve(&mut found);
        found.iter_mut().zip(&self.units).for_each(|(found, unit)| *found *= unit);
        found
    }
}
