//! The proximal step of one block, inside convex upper bounds of its nonconvex constraints.

use crate::Result;
use crate::blocks::Block;
use crate::constraint::{self, Constraint};
use crate::penalty::{Penalty, Separable};

#[derive(Clone, Copy)]
pub struct Subproblem<'a> {
    pub penalty: &'a dyn Penalty,
    /// If given, the penalty is this convex one less a smooth convex function that is flat at the
    /// kinks, and that function is linearised.
    pub convex_part: Option<&'a Separable<'a>>,
    pub constraints: &'a [Box<dyn Constraint + 'a>],
}

impl Subproblem<'_> {
    /// Whether the step is the penalty's proximal map and nothing more.
    pub fn is_plain(&self) -> bool {
        self.constraints.is_empty() && self.convex_part.is_none()
    }

    pub fn is_cheap(&self) -> bool {
        self.constraints.is_empty() && self.penalty.separable().is_some()
    }

    pub fn is_convex(&self) -> bool {
        self.convex_part.is_some() || self.penalty.is_convex()
    }

    /// Replaces `point` by the minimiser of `gradient · u + ‖u - point‖² / (2 step) + penalty(u)`.
    /// What is not convex is bounded from above at the feasible values `base`.
    #[inline]
    pub fn step(
        &self,
        block: Block,
        base: &[f64],
        gradient: &[f64],
        step: f64,
        point: &mut [f64],
    ) -> Result<()> {
        point.iter_mut().zip(gradient).for_each(|(point, gradient)| *point -= step * gradient);
        if let Some(convex) = self.convex_part {
            let mut slopes = vec![0.0; base.len()];
            self.penalty.derivative(block, base, &mut slopes);
            for (k, slope) in slopes.into_iter().enumerate().filter(|(_, slope)| !slope.is_nan()) {
                point[k] -= step * (slope - convex.term(block.coordinates[k]).derivative(base[k]));
            }
        }
        let penalty = self.convex_part.map_or(self.penalty, |convex| convex);
        if self.constraints.is_empty() {
            penalty.prox(block, point, step);
            return Ok(());
        }
        constraint::prox_within(self.constraints, penalty, block, base, step, point)
    }

    /// Shortens a move until the constraints themselves hold. Their bounds ensure that already, but
    /// for rounding and for a Lipschitz constant that was given too small.
    #[inline]
    pub fn keep_feasible(&self, block: Block, from: &[f64], to: &mut [f64]) -> Result<()> {
        if self.constraints.is_empty() || from == to {
            return Ok(());
        }
        for _ in 0..30 {
            if constraint::violated(self.constraints, block, to, 0.0)?.is_none() {
                return Ok(());
            }
            to.iter_mut().zip(from).for_each(|(to, from)| *to = from + 0.5 * (*to - from));
        }
        to.copy_from_slice(from);
        Ok(())
    }
}
