//! A sparse column against the rows of a thin matrix, which is stored row by row.
//!
//! These are for use inside [`super::vectorised`]. A row is worked on in strips of fixed length,
//! which stay in registers.

use crate::real::Real;

/// A thin matrix is one entry wide, or a multiple of this.
const STEP: usize = 4;

/// The width of a thin matrix with room for `count` columns.
pub fn thin_width(count: usize) -> usize {
    if count == 1 { 1 } else { count.next_multiple_of(STEP) }
}

/// Runs the statements for each strip of a row, with its start and its length.
macro_rules! strips {
    ($width:expr, |$first:ident, $LEN:ident| $body:block) => {
        for $first in (0..$width).step_by(4 * STEP) {
            match $width - $first {
                1 => {
                    const $LEN: usize = 1;
                    $body
                }
                4 => {
                    const $LEN: usize = 4;
                    $body
                }
                8 => {
                    const $LEN: usize = 8;
                    $body
                }
                12 => {
                    const $LEN: usize = 12;
                    $body
                }
                _ => {
                    const $LEN: usize = 16;
                    $body
                }
            }
        }
    };
}

pub trait Entries<T>: Iterator<Item = (usize, T)> + Clone {}

impl<T, I: Iterator<Item = (usize, T)> + Clone> Entries<T> for I {}

#[inline(always)]
fn strip<T: Copy, const LEN: usize>(values: &[T], first: usize) -> [T; LEN] {
    *values[first..].first_chunk().expect("a strip lies within its row")
}

/// `out` = the sum of the rows of `thin`, each times its entry.
#[inline(always)]
pub fn gather<T: Real>(entries: impl Entries<T>, thin: &[T], out: &mut [T]) {
    let width = out.len();
    strips!(width, |first, LEN| {
        let mut sums = [T::ZERO; LEN];
        for (row, value) in entries.clone() {
            let row: [T; LEN] = strip(thin, row * width + first);
            sums = std::array::from_fn(|k| sums[k] + value * row[k]);
        }
        out[first..first + LEN].copy_from_slice(&sums);
    });
}

/// Adds `factors`, times each entry, to that entry's row of `thin`.
#[inline(always)]
pub fn scatter<T: Real>(entries: impl Entries<T>, factors: &[T], thin: &mut [T]) {
    let width = factors.len();
    strips!(width, |first, LEN| {
        let factors: [T; LEN] = strip(factors, first);
        for (row, value) in entries.clone() {
            let at = row * width + first;
            let old: [T; LEN] = strip(thin, at);
            let new: [T; LEN] = std::array::from_fn(|k| old[k] + value * factors[k]);
            thin[at..at + LEN].copy_from_slice(&new);
        }
    });
}
