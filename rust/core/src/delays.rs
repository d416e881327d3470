//! How many updates saw each delay.

use std::collections::BTreeMap;

/// Delays below this are counted in a table, and the rare long ones in a map.
const TABLE: usize = 4096;

#[derive(Clone, Default)]
pub struct Delays {
    short: Vec<u64>,
    long: BTreeMap<u64, u64>,
    /// Updates that were recomputed or discarded for being too stale.
    pub dropped: u64,
}

impl Delays {
    #[inline]
    pub fn record(&mut self, delay: u64, updates: u64) {
        if delay >= TABLE as u64 {
            *self.long.entry(delay).or_default() += updates;
            return;
        }
        if delay as usize >= self.short.len() {
            self.short.resize(delay as usize + 1, 0);
        }
        self.short[delay as usize] += updates;
    }

    /// Of a method whose every update sees the present point.
    pub fn none(updates: u64) -> Self {
        Self { short: vec![updates], ..Self::default() }
    }

    pub fn mean(&self) -> f64 {
        let (total, updates) = self.iter().fold((0.0, 0.0), |(total, updates), (delay, count)| {
            (total + delay as f64 * count as f64, updates + count as f64)
        });
        total / updates.max(1.0)
    }

    pub fn merge(&mut self, other: &Self) {
        other.iter().for_each(|(delay, updates)| self.record(delay, updates));
        self.dropped += other.dropped;
    }

    /// `(delay, updates)` for each delay that occurred, ascending.
    pub fn iter(&self) -> impl Iterator<Item = (u64, u64)> {
        let long = self.long.iter().map(|(&delay, &updates)| (delay, updates));
        (0..).zip(self.short.iter().copied()).chain(long).filter(|&(_, updates)| updates > 0)
    }
}
