//! Nonconvex constraints `c(x_i) ≤ 0` on each block (Cannelli et al., section 5).

mod outside_ball;
mod within;

pub use outside_ball::OutsideBall;
pub use within::prox_within;

use crate::Result;
use crate::blocks::Block;

/// `c = kept + linearised`. Its convex upper bound at `y` is `kept`, plus the tangent of
/// `linearised` at `y`, plus `½ curvature ‖u - y‖²`. Each part returns its value, and writes its
/// gradient if there is a place for it.
pub trait Constraint: Send + Sync {
    fn name(&self) -> &str;

    fn linearised(&self, block: Block, x: &[f64], gradient: Option<&mut [f64]>) -> Result<f64>;

    /// A convex part; `None` if there is none.
    fn kept(
        &self,
        _block: Block,
        _x: &[f64],
        _gradient: Option<&mut [f64]>,
    ) -> Result<Option<f64>> {
        Ok(None)
    }

    /// 0 where `linearised` is concave, and else a Lipschitz constant of its gradient.
    fn curvature(&self) -> f64 {
        0.0
    }
}

/// The name and value of the first constraint that is above `allowed` at `x`, or not a number.
pub fn violated<'a>(
    constraints: &'a [Box<dyn Constraint + 'a>],
    block: Block,
    x: &[f64],
    allowed: f64,
) -> Result<Option<(&'a str, f64)>> {
    for constraint in constraints {
        let kept = constraint.kept(block, x, None)?.unwrap_or(0.0);
        let value = kept + constraint.linearised(block, x, None)?;
        if value > allowed || value.is_nan() {
            return Ok(Some((constraint.name(), value)));
        }
    }
    Ok(None)
}
