//! A number that is either shared by all rows, coordinates or blocks, or given for each.

use crate::{Result, ensure};
use std::ops::Range;

#[derive(Clone, Copy)]
pub enum Param<'a> {
    Shared(f64),
    Each(&'a [f64]),
}

impl<'a> Param<'a> {
    #[inline(always)]
    pub fn at(&self, index: usize) -> f64 {
        match self {
            Self::Shared(value) => *value,
            Self::Each(values) => values[index],
        }
    }

    pub fn each(&self) -> Option<&'a [f64]> {
        match self {
            Self::Shared(_) => None,
            Self::Each(values) => Some(values),
        }
    }

    /// The values in `range`, of which there are at most `LEN`, and maybe more after them.
    #[inline(always)]
    pub fn slice<'s, const LEN: usize>(
        &'s self,
        range: Range<usize>,
        scratch: &'s mut Option<[f64; LEN]>,
    ) -> &'s [f64] {
        match self {
            Self::Shared(value) => scratch.insert([*value; LEN]),
            Self::Each(values) => &values[range],
        }
    }

    pub fn sum(&self, len: usize) -> f64 {
        self.each().map_or_else(|| self.at(0) * len as f64, |values| values.iter().sum())
    }

    pub fn check_len(&self, name: &str, len: usize) -> Result<()> {
        let found = self.each().map_or(len, <[f64]>::len);
        ensure!(found == len, "{name} has {found} entries, but {len} are needed");
        Ok(())
    }
}
