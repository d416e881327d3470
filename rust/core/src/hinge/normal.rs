//! The Newton system of an interior-point step, `(I + AᵀDA) d = b`, by conjugate gradients.
//!
//! The preconditioner is exact in the longest columns, as many as are affordable, and diagonal in
//! the rest. Where that is all of them, the iterations only refine a Cholesky solve.

use crate::Result;
use crate::cholesky::Cholesky;
use crate::kernels::{axpy, dot};
use crate::matrix::{Matrix, Scaled, SurveyRequest};
use crate::memory::zeroed;
use crate::param::Param;
use crate::team::Team;

/// Beyond this, a factorisation takes too much memory, and too long to interrupt.
const MOST_FACTORED: usize = 2000;
/// Multiplications that a factor may cost for each stored entry: about a hundred passes.
const FACTOR_BUDGET: f64 = 10_000.0;
/// Multiplications that are not worth saving: a tenth of a second.
const FREE_PRODUCTS: f64 = 4e9;
/// Iterations beyond which rounding is all that is left: with a whole factor, and without.
const MOST_REFINEMENTS: u64 = 20;
const MOST_ITERATIONS: u64 = 1000;

/// How many of the matrix's columns are factored.
pub fn factored(matrix: &dyn Matrix) -> usize {
    let (rows, budget) = (matrix.rows(), FREE_PRODUCTS + FACTOR_BUDGET * matrix.stored() as f64);
    ((budget / rows as f64).sqrt() as usize).min(MOST_FACTORED).min(matrix.cols())
}

pub struct Normal<'a> {
    matrix: &'a dyn Matrix,
    curvatures: &'a [f64],
    /// The reciprocal roots of the diagonal.
    units: Vec<f64>,
    /// Every column, the factored ones first.
    order: Vec<usize>,
    cholesky: Cholesky,
    team: &'a Team,
}

pub struct Solved {
    pub step: Vec<f64>,
    /// The matrix times `step`.
    pub image: Vec<f64>,
    pub iterations: u64,
}

impl<'a> Normal<'a> {
    /// `None` if the system has overflowed.
    pub fn new(
        matrix: &'a dyn Matrix,
        curvatures: &'a [f64],
        team: &'a Team,
    ) -> Result<Option<Self>> {
        let weights = Param::Each(curvatures);
        let request = SurveyRequest { weights, centred: false, probe: None, sketch: false };
        let squares = matrix.measure(&request, team)?.squares;
        let units = team.tabulate(&squares[..], 6, |squares| (1.0 + squares).sqrt().recip())?;
        let (mut order, size) = ((0..matrix.cols()).collect::<Vec<_>>(), factored(matrix));
        order.select_nth_unstable_by(size - 1, |&a, &b| units[a].total_cmp(&units[b]));
        order[..size].sort_unstable();
        let (columns, roots) = (order[..size].to_vec(), team.tabulate(curvatures, 3, f64::sqrt)?);
        let factors: Vec<f64> = columns.iter().map(|&j| units[j]).collect();
        let centres = vec![0.0; size];
        let factor = Scaled { matrix, row_scales: Some(&roots), columns, centres, factors };
        let gram = factor.gram::<f64>(size, team)?;
        let entry = |i: usize, j: usize| {
            gram[j * size + i] + if i == j { factor.factors[j].powi(2) } else { 0.0 }
        };
        let cholesky = Cholesky::new(size, 4.0 * f64::EPSILON, entry)?;
        Ok(cholesky.map(|cholesky| Self { matrix, curvatures, units, order, cholesky, team }))
    }

    fn preconditioned(&self, residual: &[f64]) -> Vec<f64> {
        let mut out: Vec<f64> = residual.iter().zip(&self.units).map(|(r, u)| r * u).collect();
        let factored = &self.order[..self.cholesky.size()];
        let mut part: Vec<f64> = factored.iter().map(|&j| out[j]).collect();
        self.cholesky.solve(&mut part);
        factored.iter().zip(part).for_each(|(&j, value)| out[j] = value);
        out.iter_mut().zip(&self.units).for_each(|(out, unit)| *out *= unit);
        out
    }

    /// Iterates until what the residual would add to the gap is about `enough`.
    pub fn solve(&self, mut residual: Vec<f64>, enough: f64) -> Result<Solved> {
        let Self { matrix, team, .. } = *self;
        let (step, image) = (zeroed(matrix.cols())?, zeroed(matrix.rows())?);
        let (mut moved, mut bent) = (image.clone(), step.clone());
        let mut found = Solved { step, image, iterations: 0 };
        let rest = &self.order[self.cholesky.size()..];
        let mut direction = self.preconditioned(&residual);
        let mut size = dot(&residual, &direction);
        while found.iterations < if rest.is_empty() { MOST_REFINEMENTS } else { MOST_ITERATIONS } {
            found.iterations += 1;
            matrix.times(&direction, None, &mut moved, team)?;
            let pulls = team.tabulate((&moved[..], self.curvatures), 2, |(z, d)| z * d)?;
            let length = size / (dot(&direction, &direction) + dot(&moved, &pulls));
            if !(length > 0.0 && length.is_finite()) {
                break;
            }
            axpy(length, &direction, &mut found.step);
            axpy(length, &moved, &mut found.image);
            matrix.transpose_times(&pulls, None, None, &mut bent, team)?;
            axpy(1.0, &direction, &mut bent);
            axpy(-length, &bent, &mut residual);
            let (downhill, last) = (self.preconditioned(&residual), size);
            size = dot(&residual, &downhill);
            if size + rest.iter().map(|&j| residual[j] * residual[j]).sum::<f64>() <= enough {
                break;
            }
            direction.iter_mut().zip(downhill).for_each(|(p, z)| *p = z + size / last * *p);
        }
        Ok(found)
    }
}
