//! Losses: the part of the objective that couples the blocks.

pub mod correction;
mod factorization;
mod least_squares;
pub mod linear;
mod logistic;
pub mod multinomial;
mod quadratic;
mod squared_hinge;

pub use factorization::Factorization;
pub use least_squares::LeastSquares;
pub use linear::{Linear, RowLoss};
pub use logistic::Logistic;
pub use multinomial::Multinomial;
pub use quadratic::Quadratic;
pub use squared_hinge::SquaredHinge;

use crate::Result;
use crate::blocks::Block;
use crate::team::{Size, Team};

pub trait Loss: Send + Sync {
    fn dim(&self) -> usize;

    /// The value at `x`, computed afresh; and the gradient, if there is a place for it.
    fn evaluate(&self, x: &[f64], gradient: Option<&mut [f64]>, team: &Team) -> Result<f64>;

    /// What a method can exploit to update one block cheaply.
    fn structure(&self) -> Structure<'_> {
        Structure::General
    }

    /// Writes the gradient in one block of a `General` loss, working on this thread alone. `x` is
    /// the calling worker's own view of all the variables, and `scratch` its own to resize.
    fn block_gradient(
        &self,
        block: Block,
        x: &[f64],
        out: &mut [f64],
        scratch: &mut Vec<f64>,
    ) -> Result<()> {
        scratch.resize(x.len(), 0.0);
        self.evaluate(x, Some(scratch), &Team::new(Size::Exactly(1)))?;
        block.coordinates.iter().zip(out).for_each(|(&j, out)| *out = scratch[j]);
        Ok(())
    }

    /// A positive Lipschitz constant of a block's gradient in that block, with the others held at
    /// `x`, for a loss whose constants depend on `x` (Peng et al., section 6.3). Where there is
    /// one, a method's step is a multiple of its inverse.
    fn block_lipschitz(&self, _block: Block, _x: &[f64]) -> Option<f64> {
        None
    }
}

pub enum Structure<'a> {
    Linear(&'a Linear<'a>),
    Quadratic(&'a Quadratic<'a>),
    Multinomial(&'a Multinomial<'a>),
    General,
}
