//! A working set's columns for the leader's Hessian. The ranks scale and round their own parts, so
//! the leader only lays them side by side.

use super::message::{DAMAGED, Task, numbers};
use super::passes::within;
use super::{KEPT_ONE_IN, Packer, Part, Spread};
use crate::matrix::{Matrix, Scaled};
use crate::memory::zeroed;
use crate::real::Real;
use crate::team::{Team, pieces};
use crate::{Error, Result};
use bytemuck::{cast_slice, cast_slice_mut};

/// Bytes of values for one request: enough to hide its latency, and little beside the columns.
const FETCHED: usize = 1 << 20;
/// The same for each row, if the rows' scales have to go along.
const FETCHED_PER_ROW: usize = 32;
/// Requests for all of a matrix, if each makes the ranks scan their rows.
const MOST_SCANS: usize = 12;
/// Of a shard, the columns that a worker takes at once, and the rows of dense ones.
const TILE: (usize, usize) = (32, 2048);

/// One rank's part of a column.
pub struct Piece<'r, T> {
    pub first_row: usize,
    /// Counted from `first_row`; empty if the matrix is dense.
    pub rows: &'r [u32],
    pub values: &'r [T],
}

/// The doubles that hold `len` values.
fn words<T>(len: usize) -> usize {
    (len * size_of::<T>()).div_ceil(size_of::<f64>())
}

impl Spread<'_> {
    /// Calls `each` with every piece of every column of `factor`. Sparse ones are not centred.
    pub fn copy<T: Real>(
        &self,
        factor: &Scaled,
        team: &Team,
        mut each: impl FnMut(usize, Piece<T>) -> Option<()>,
    ) -> Result<()> {
        let stored: usize = factor.columns.iter().map(|&j| self.column_len(j)).sum();
        let scales = factor.row_scales.map_or(0, <[f64]>::len);
        let mut requests =
            (stored * size_of::<T>()).div_ceil(FETCHED.max(FETCHED_PER_ROW * scales));
        if self.may_be_sparse_rows() && KEPT_ONE_IN * stored > self.stored {
            requests = requests.min((MOST_SCANS * stored).div_ceil(self.stored));
        }
        // Each request takes every so-manyth column, so that all the ranks have a part in it.
        for first in 0..requests.min(factor.columns.len()) {
            let batch =
                factor.select(&Vec::from_iter((first..factor.columns.len()).step_by(requests)));
            let request = |part: &Part, send: Packer| {
                let own = || part.among(&batch.columns);
                let pick = |all: &[f64]| Vec::from_iter(own().map(|(k, _)| all[k]));
                let (columns, scales) =
                    (numbers(own().map(|it| it.1)), within(batch.row_scales, &part.rows));
                send([&columns, &pick(&batch.centres), &pick(&batch.factors), scales])
            };
            let mut lay_out = |part: &Part, reply: &[f64]| {
                let count = part.among(&batch.columns).count();
                let (lengths, rest) =
                    reply.split_at_checked(count * usize::from(self.is_sparse()))?;
                let stored = lengths.iter().sum::<f64>() as usize;
                let (rows, values) = rest.split_at_checked(words::<u32>(stored))?;
                let (mut rows, mut values): (&[u32], &[T]) = (cast_slice(rows), cast_slice(values));
                part.among(&batch.columns).enumerate().try_for_each(|(at, (k, _))| {
                    let len = lengths.get(at).map(|&len| len as usize);
                    let rows = rows.split_off(..len.unwrap_or(0))?;
                    let values = values.split_off(..len.unwrap_or(part.rows.len()))?;
                    each(first + k * requests, Piece { first_row: part.rows.start, rows, values })
                })
            };
            self.ask((Task::Copy, 0, size_of::<T>()), team, &request, &mut |part, reply| {
                lay_out(part, reply).ok_or_else(|| Error::Invalid(DAMAGED.into()))
            })?;
        }
        Ok(())
    }
}

/// A rank's answer: the columns end to end. Sparse ones come after their lengths and their rows.
pub(super) fn answer<T: Real>(factor: &Scaled, team: &Team) -> Result<Vec<f64>> {
    let Scaled { matrix, columns, .. } = factor;
    let (height, firsts) = (matrix.rows(), (0..).step_by(TILE.0));
    let lengths = Vec::from_iter(columns.iter().map(|&j| matrix.column_len(j)));
    let stored = lengths.iter().sum();
    if !matrix.is_sparse() {
        let mut reply = zeroed(words::<T>(stored))?;
        let tiles = cast_slice_mut::<_, T>(&mut reply)[..stored].chunks_mut(TILE.0 * height);
        team.for_each(stored, tiles.zip(firsts), |(tile, first)| {
            for rows in pieces(height, TILE.1) {
                let parts = tile.chunks_mut(height).map(|column| &mut column[rows.clone()]);
                factor.fill(first, rows.clone(), &mut Vec::from_iter(parts));
            }
        })?;
        return Ok(reply);
    }
    matrix.keep_near(columns, team)?;
    let mut reply = zeroed(lengths.len() + words::<u32>(stored) + words::<T>(stored))?;
    let (head, rest) = reply.split_at_mut(lengths.len());
    head.copy_from_slice(&numbers(lengths.iter().copied()));
    let (rows, values) = rest.split_at_mut(words::<u32>(stored));
    let (mut rows, mut values): (&mut [u32], &mut [T]) =
        (cast_slice_mut(rows), cast_slice_mut(values));
    let tiles = pieces(lengths.len(), TILE.0).filter_map(|range| {
        let stored = ..lengths[range.clone()].iter().sum();
        Some((range, rows.split_off_mut(stored)?, values.split_off_mut(stored)?))
    });
    team.for_each(3 * stored, tiles, |(range, mut rows, mut values)| {
        let mut scratch = Default::default();
        for k in range {
            let out = rows.split_off_mut(..lengths[k]).zip(values.split_off_mut(..lengths[k]));
            factor.fill_sparse(k, &mut scratch, out.expect("room was made for every column"));
        }
    })?;
    Ok(reply)
}
