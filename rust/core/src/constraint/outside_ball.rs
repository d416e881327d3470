//! `1 - ‖x_i - centre_i‖² / radius² ≤ 0`.

use super::Constraint;
use crate::Result;
use crate::blocks::Block;
use crate::param::Param;

pub struct OutsideBall<'a> {
    pub radius: f64,
    /// For each coordinate.
    pub centre: Param<'a>,
}

impl Constraint for OutsideBall<'_> {
    fn name(&self) -> &str {
        "OutsideBall"
    }

    fn linearised(&self, block: Block, x: &[f64], gradient: Option<&mut [f64]>) -> Result<f64> {
        let offsets =
            block.coordinates.iter().zip(x).map(|(&j, x)| (x - self.centre.at(j)) / self.radius);
        for (gradient, offset) in gradient.into_iter().flatten().zip(offsets.clone()) {
            *gradient = -2.0 * offset / self.radius;
        }
        Ok(1.0 - offsets.map(|offset| offset * offset).sum::<f64>())
    }
}
