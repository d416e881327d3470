//! A working set's columns for the leader's Hessian. The ranks scale and round their own parts, so
//! the leader only lays them side by side.

use super::message::{Task, numbers};
use super::packed::words;
use super::passes::within;
use super::{KEPT_ONE_IN, Packer, Part, Spread};
use crate::link::DAMAGED;
use crate::matrix::{Matrix, Piece, Selection};
use crate::team::Team;
use crate::{Error, Result};
use bytemuck::cast_slice;

/// Bytes of values for one request: enough to hide its latency, and little beside the columns.
const FETCHED: usize = 1 << 20;
/// The same for each row, if the rows' scales have to go along.
const FETCHED_PER_ROW: usize = 32;
/// Requests for all of a matrix, if each makes the ranks scan their rows.
const MOST_SCANS: usize = 12;

impl Spread<'_> {
    /// Does the work of [`crate::matrix::OnRanks::copy`], in requests of a bounded size.
    pub(super) fn request_copies(
        &self,
        selection: Selection,
        size: usize,
        team: &Team,
        each: &mut dyn FnMut(usize, Piece<u8>) -> Option<()>,
    ) -> Result<()> {
        let stored: usize = selection.columns.iter().map(|&j| self.column_len(j)).sum();
        let scales = selection.row_scales.map_or(0, <[f64]>::len);
        let mut requests = (stored * size).div_ceil(FETCHED.max(FETCHED_PER_ROW * scales));
        if self.may_be_sparse_rows() && KEPT_ONE_IN * stored > self.stored {
            requests = requests.min((MOST_SCANS * stored).div_ceil(self.stored));
        }
        // The columns are dealt out to the requests in turn, so that all ranks have a part in each.
        for first in 0..requests.min(selection.columns.len()) {
            let places = Vec::from_iter((first..selection.columns.len()).step_by(requests));
            let batch = Vec::from_iter(places.iter().map(|&k| selection.columns[k]));
            let request = |part: &Part, send: Packer| {
                let own = || part.among(&batch);
                let pick = |all: &[f64]| Vec::from_iter(own().map(|(k, _)| all[places[k]]));
                let (columns, scales) =
                    (numbers(own().map(|it| it.1)), within(selection.row_scales, &part.rows));
                send([&columns, &pick(selection.centres), &pick(selection.factors), scales])
            };
            let mut lay_out = |part: &Part, reply: &[f64]| {
                let count = part.among(&batch).count();
                let (lengths, rest) =
                    reply.split_at_checked(count * usize::from(self.is_sparse()))?;
                let stored = lengths.iter().sum::<f64>() as usize;
                let (rows, values) = rest.split_at_checked(words::<u32>(stored))?;
                let (mut rows, mut values): (&[u32], &[u8]) =
                    (cast_slice(rows), cast_slice(values));
                part.among(&batch).enumerate().try_for_each(|(at, (k, _))| {
                    let len = lengths.get(at).map(|&len| len as usize);
                    let rows = rows.split_off(..len.unwrap_or(0))?;
                    let values =
                        values.split_off(..len.unwrap_or(part.rows.len()).checked_mul(size)?)?;
                    each(places[k], Piece { first_row: part.rows.start, rows, values })
                })
            };
            self.ask((Task::Copy, 0, size), team, &request, &mut |part, reply| {
                lay_out(part, reply).ok_or_else(|| Error::Invalid(DAMAGED.into()))
            })?;
        }
        Ok(())
    }
}
