//! Losses: the part of the objective that couples the blocks.

mod least_squares;
pub mod linear;
mod logistic;
mod quadratic;
mod squared_hinge;

pub use least_squares::LeastSquares;
pub use linear::{Linear, RowLoss};
pub use logistic::Logistic;
pub use quadratic::Quadratic;
pub use squared_hinge::SquaredHinge;

use crate::Result;
use crate::team::Team;

pub trait Loss: Send + Sync {
    fn dim(&self) -> usize;

    /// The value at `x`, computed afresh; and the gradient, if there is a place for it.
    fn evaluate(&self, x: &[f64], gradient: Option<&mut [f64]>, team: &Team) -> Result<f64>;

    /// What a method can exploit to update one block cheaply.
    fn structure(&self) -> Structure<'_> {
        Structure::General
    }
}

pub enum Structure<'a> {
    Linear(&'a Linear<'a>),
    Quadratic(&'a Quadratic<'a>),
    General,
}
