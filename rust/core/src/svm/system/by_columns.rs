//! With few columns, all are factored. Conjugate gradients then only make up for rounding.

use super::{Solved, Solver, System};
use crate::Result;
use crate::kernels::{axpy, dot};
use crate::loss::correction::{Design, Factor};
use crate::memory::zeroed;

/// Beyond these, rounding is all that is left.
const MOST_ITERATIONS: u64 = 20;

pub(super) struct ByColumns<'a> {
    system: System<'a>,
    /// Those that do not stay out.
    columns: Vec<usize>,
    factor: Factor,
}

impl<'a> ByColumns<'a> {
    pub fn new(system: System<'a>) -> Result<Option<Self>> {
        let columns = system.team.filter(system.ridges, 1, f64::is_finite)?;
        let factor = system.factor(&columns, system.curvatures)?;
        Ok(factor.map(|factor| Self { system, columns, factor }))
    }

    fn precondition(&self, residual: &[f64]) -> Vec<f64> {
        let solved = self.factor.solve(self.columns.iter().map(|&j| residual[j]).collect());
        let mut found = vec![0.0; residual.len()];
        self.columns.iter().zip(solved).for_each(|(&j, value)| found[j] = value);
        found
    }
}

impl Solver for ByColumns<'_> {
    fn solve(&self, mut residual: Vec<f64>, enough: f64) -> Result<Solved> {
        let System { design: Design { matrix, .. }, curvatures, ridges, team, .. } = self.system;
        let (step, image) = (zeroed(matrix.cols())?, zeroed(matrix.rows())?);
        let (mut moved, mut bent) = (image.clone(), step.clone());
        let mut found = Solved { step, image, iterations: 0 };
        let mut direction = self.precondition(&residual);
        let mut size = dot(&residual, &direction);
        while found.iterations < MOST_ITERATIONS {
            found.iterations += 1;
            matrix.times(&direction, None, &mut moved, team)?;
            let pulls: Vec<f64> = moved.iter().zip(curvatures).map(|(z, d)| z * d).collect();
            let hold = |(&d, ridge): (&f64, &f64)| if d == 0.0 { 0.0 } else { d * ridge };
            let held: Vec<f64> = direction.iter().zip(ridges).map(hold).collect();
            let length = size / (dot(&direction, &held) + dot(&moved, &pulls));
            if !(length > 0.0 && length.is_finite()) {
                break;
            }
            axpy(length, &direction, &mut found.step);
            axpy(length, &moved, &mut found.image);
            matrix.transpose_times(&pulls, None, None, &mut bent, team)?;
            axpy(1.0, &held, &mut bent);
            axpy(-length, &bent, &mut residual);
            let (downhill, last) = (self.precondition(&residual), size);
            size = dot(&residual, &downhill);
            if size <= enough {
                break;
            }
            direction.iter_mut().zip(downhill).for_each(|(p, z)| *p = z + size / last * *p);
        }
        Ok(found)
    }
}
