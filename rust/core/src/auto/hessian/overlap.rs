//! A few rows and columns of a sparse `H = BᵀB - m mᵀ`, from the rows of `B` in which columns meet.

use crate::Result;
use crate::auto::tuning::cost::{LINKING, MEETING};
use crate::auto::tuning::partial_newton::MOST_WORKERS;
use crate::kernels::axpy;
use crate::memory::zeroed;
use crate::team::{Team, pieces};
use std::ops::Range;

pub trait SparseFactor: Sync {
    fn height(&self) -> usize;
    fn column_len(&self, k: usize) -> usize;
    fn mean(&self, k: usize) -> f64;
    /// Appends the entries of column `k` of `B` that lie in `rows`.
    fn entries_in(&self, k: usize, rows: Range<usize>, out: &mut Vec<(usize, f64)>);
}

/// An entry of `B`, and the one before it in its row. Links count from 1, and 0 ends a row.
#[derive(Clone, Copy)]
struct Link {
    value: f64,
    column: u32,
    previous: u32,
}

/// Rough nanoseconds for the submatrix of columns with `entries` entries among them.
pub fn submatrix_cost(factor: &dyn SparseFactor, entries: usize) -> f64 {
    let per_row = entries as f64 / factor.height().max(1) as f64;
    entries as f64 * (LINKING + MEETING * per_row)
}

/// Entry `(i, j)` of the square in `coordinates` is at `j * size + i`, for `i >= j`.
pub fn submatrix(
    factor: &dyn SparseFactor,
    coordinates: &[usize],
    team: &Team,
) -> Result<Vec<f64>> {
    let (size, height) = (coordinates.len(), factor.height());
    let entries: usize = coordinates.iter().map(|&k| factor.column_len(k)).sum();
    assert!(u32::try_from(entries).is_ok(), "the columns are too long to link");
    let bands = team.workers_holding(size * size * size_of::<f64>(), 4 * entries).min(MOST_WORKERS);
    let of_band = |rows: Range<usize>| {
        let (mut lower, mut last) = (zeroed(size * size)?, zeroed::<u32>(rows.len())?);
        let (mut links, mut found) = (Vec::<Link>::with_capacity(entries), Vec::new());
        for (j, sums) in lower.chunks_mut(size).enumerate().rev() {
            found.clear();
            factor.entries_in(coordinates[j], rows.clone(), &mut found);
            let mut squares = 0.0;
            for &(row, value) in &found {
                let mut at = std::mem::replace(&mut last[row - rows.start], links.len() as u32 + 1);
                links.push(Link { value, column: j as u32, previous: at });
                squares += value * value;
                while at > 0 {
                    let link = links[at as usize - 1];
                    sums[link.column as usize] += value * link.value;
                    at = link.previous;
                }
            }
            sums[j] = squares;
        }
        Ok(lower)
    };
    let parts = team.map(4 * entries, pieces(height.max(1), height.div_ceil(bands)), of_band)?;
    let mut parts = parts.into_iter().collect::<Result<Vec<Vec<f64>>>>()?;
    let mut lower = parts.pop().expect("there is at least one band");
    let means: Vec<f64> = coordinates.iter().map(|&k| factor.mean(k)).collect();
    for (j, column) in lower.chunks_mut(size).enumerate() {
        parts.iter().for_each(|part| axpy(1.0, &part[j * size + j..], &mut column[j..]));
        if means[j] != 0.0 {
            axpy(-means[j], &means[j..], &mut column[j..]);
        }
    }
    Ok(lower)
}
