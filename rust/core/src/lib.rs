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
pub mod loss;
pub mod matrix;
pub mod memory;
pub mod method;
pub mod param;
pub mod penalty;
pub mod problem;
pub mod progress;
pub mod real;
pub mod shard;
pub mod team;

pub use error::{Error, Result};

/// The generator of every run. Its stream is the same on every platform.
pub type Rng = rand::rngs::Xoshiro256PlusPlus;

pub fn tune(name: &str, default: f64) -> f64 {
    static KNOBS: std::sync::OnceLock<Vec<(String, f64)>> = std::sync::OnceLock::new();
    let knobs = KNOBS.get_or_init(|| {
        std::env::var("TUNE")
            .unwrap_or_default()
            .split(',')
            .filter_map(|p| p.split_once('='))
            .map(|(k, v)| (k.to_string(), v.parse().unwrap()))
            .collect()
    });
    knobs.iter().find(|k| k.0 == name).map_or(default, |k| k.1)
}
