//! `½ xᵀQx + cᵀx`, for symmetric `Q`.

use super::Loss;
use crate::kernels::{axpy, dot};
use crate::matrix::Matrix;
use crate::memory::zeroed;
use crate::team::Team;
use crate::{Result, ensure};

pub struct Quadratic<'a> {
    pub matrix: Box<dyn Matrix + 'a>,
    pub linear: &'a [f64],
}

impl<'a> Quadratic<'a> {
    pub fn new(matrix: Box<dyn Matrix + 'a>, linear: &'a [f64]) -> Result<Self> {
        let (rows, cols, len) = (matrix.rows(), matrix.cols(), linear.len());
        ensure!(
            rows == cols && cols == len,
            "Q has shape ({rows}, {cols}), but c has {len} entries"
        );
        Ok(Self { matrix, linear })
    }
}

impl Loss for Quadratic<'_> {
    fn dim(&self) -> usize {
        self.linear.len()
    }

    fn evaluate(&self, x: &[f64], gradient: Option<&mut [f64]>, team: &Team) -> Result<f64> {
        let Some(gradient) = gradient else {
            return self.evaluate(x, Some(&mut zeroed(x.len())?), team);
        };
        self.matrix.times(x, None, gradient, team)?;
        let value = 0.5 * dot(x, gradient) + dot(x, self.linear);
        axpy(1.0, self.linear, gradient);
        Ok(value)
    }

    fn as_quadratic(&self) -> Option<&Quadratic<'_>> {
        Some(self)
    }
}
