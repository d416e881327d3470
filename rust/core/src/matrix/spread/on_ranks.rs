//! What a solver can ask of the ranks that hold a spread matrix, beyond the passes of any matrix.

use super::message::{Task, numbers, unpack};
use super::passes::within;
use super::{Packer, Part, Spread};
use crate::Result;
use crate::kernels::axpy;
use crate::link::Link;
use crate::matrix::{Joint, JointRequest, Matrix, OnRanks, Piece, Selection};
use crate::memory::zeroed;
use crate::team::Team;
use std::sync::Arc;

/// Bytes for each entry of a working set, in the gathered columns and the Hessian's copy of them.
const GATHERED_BYTES: usize = 24;
/// Columns up to which the ranks' Gram matrices are cheaper to add up than their rows to gather.
const WIDEST_GRAM: usize = 2500;

impl OnRanks for Spread<'_> {
    fn sums_gram(&self, width: usize) -> bool {
        self.layout.by_rows && !self.is_sparse() && width <= WIDEST_GRAM
    }

    fn ranks(&self) -> usize {
        self.parts.len()
    }

    fn link(&self) -> Arc<dyn Link> {
        self.link.clone()
    }

    fn has_whole_columns(&self) -> bool {
        !self.layout.by_rows
    }

    fn owner(&self, j: usize) -> usize {
        self.parts.partition_point(|part| part.cols.end <= j)
    }

    fn sketches(&self) -> bool {
        !self.layout.by_rows && !self.is_sparse()
    }

    fn room(&self) -> usize {
        self.layout.room / GATHERED_BYTES
    }

    fn jointly(
        &self,
        columns: &[usize],
        build: JointRequest,
        lead: Joint,
        team: &Team,
    ) -> Result<Vec<f64>> {
        let request = move |part: &Part, send: Packer| {
            send(build(&Vec::from_iter(part.among(columns))).each_ref().map(Vec::as_slice))
        };
        let mut found = zeroed(columns.len())?;
        self.ask_once((Task::Joint, 0, 0), team, (Box::new(request), lead), &mut |part, reply| {
            part.among(columns).zip(reply).for_each(|((k, _), &value)| found[k] = value);
            Ok(())
        })?;
        Ok(found)
    }

    fn estimate(
        &self,
        (vector, centres): (&[f64], Option<&[f64]>),
        (out, errors): (&mut [f64], &mut Vec<f64>),
        team: &Team,
    ) -> Result<()> {
        let request =
            |part: &Part, send: Packer| send([vector, within(centres, &part.cols), &[], &[]]);
        self.ask((Task::Estimate, 0, 0), team, &request, &mut |Part { cols, .. }, reply| {
            let [products, own] = unpack(reply)?;
            out[cols.clone()].copy_from_slice(products);
            if !own.is_empty() {
                errors.resize(out.len(), 0.0);
                errors[cols.clone()].copy_from_slice(own);
            }
            Ok(())
        })
    }

    fn copy(
        &self,
        selection: Selection,
        size: usize,
        team: &Team,
        each: &mut dyn FnMut(usize, Piece<u8>) -> Option<()>,
    ) -> Result<()> {
        self.request_copies(selection, size, team, each)
    }

    fn gram(
        &self,
        selection: Selection,
        leading: usize,
        size: usize,
        team: &Team,
    ) -> Result<Vec<f64>> {
        let Selection { columns, centres, factors, row_scales } = selection;
        let columns = numbers(columns.iter().copied());
        let request = |part: &Part, send: Packer| {
            send([&columns, centres, factors, within(row_scales, &part.rows)])
        };
        let mut sum = zeroed(leading * columns.len())?;
        self.ask((Task::Gram, leading, size), team, &request, &mut |_, reply| {
            axpy(1.0, reply, &mut sum);
            Ok(())
        })?;
        Ok(sum)
    }
}
