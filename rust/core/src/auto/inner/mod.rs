//! The inner solve: bursts of coordinate updates, with extrapolation or a Newton step between them.

mod block;
mod burst;
mod class_round;
mod class_update;
mod conjugate;
mod extrapolate;
mod goal;
mod inverse;
mod local;
mod model;
mod newton;
mod newton_schedule;
mod partial_newton;
mod plan;
mod round;
mod staleness;
mod sweep;
#[cfg(test)]
mod tests;

pub use goal::{Goal, Report};
pub use local::Local;
pub use plan::posts_in_a_sweep;
pub use round::{Experience, solve, solve_by_class};
