//! Executors: who applies the updates, and how stale their view is.

pub mod law;
