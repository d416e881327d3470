//! The engine of pyasync: problems, methods, and the threads that run them.

pub mod auto;
pub mod blocks;
pub mod certificate;
pub mod cholesky;
pub mod constraint;
pub mod delays;
pub mod error;
pub mod executor;
pub mod factorization;
pub mod inertial;
pub mod kernels;
pub mod link;
pub mod loss;
pub mod matrix;
pub mod memory;
pub mod method;
pub mod param;
pub mod penalty;
mod pieces;
pub mod problem;
pub mod real;
mod rng;
pub mod run;
pub mod shard;
pub mod svm;
pub mod team;

pub use error::{Error, Result};
pub use rng::Rng;
