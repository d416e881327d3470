//! Dense blocks of rows that lie apart in memory, such as a Dask worker's chunks, as one matrix.

use super::{Footprint, Matrix, Order, Survey, SurveyRequest};
use crate::kernels::{axpy, centred_sum};
use crate::memory::zeroed;
use crate::param::Param;
use crate::team::{Team, pieces};
use crate::{Result, ensure};
use std::ops::Range;

/// The columns that are put together at once from several blocks, and the rows in each step of that.
const TILE: (usize, usize) = (16, 1024);

pub struct Stacked<'a> {
    blocks: Vec<Box<dyn Matrix + 'a>>,
    /// Each block's first row, and then the number of rows.
    starts: Vec<usize>,
}

impl<'a> Stacked<'a> {
    /// The dense `blocks`, one below another.
    pub fn of(mut blocks: Vec<Box<dyn Matrix + 'a>>) -> Result<Box<dyn Matrix + 'a>> {
        let fit = blocks.iter().all(|block| !block.is_sparse() && block.cols() == blocks[0].cols());
        ensure!(fit && !blocks.is_empty(), "the blocks of rows do not form one dense matrix");
        if blocks.len() == 1 {
            return Ok(blocks.remove(0));
        }
        let mut starts = vec![0];
        for (k, block) in blocks.iter().enumerate() {
            starts.push(starts[k] + block.rows());
        }
        Ok(Box::new(Self { blocks, starts }))
    }

    /// The number of the block that has `row`.
    fn holder(&self, row: usize) -> usize {
        self.starts[1..self.blocks.len()].partition_point(|&start| start <= row)
    }

    /// The blocks, each with the rows that it has.
    fn each(&self) -> impl Iterator<Item = (&dyn Matrix, Range<usize>)> {
        let spans = self.starts.windows(2).map(|ends| ends[0]..ends[1]);
        self.blocks.iter().map(|block| &**block as &dyn Matrix).zip(spans)
    }
}

impl Matrix for Stacked<'_> {
    fn rows(&self) -> usize {
        self.starts[self.blocks.len()]
    }

    fn cols(&self) -> usize {
        self.blocks[0].cols()
    }

    fn stored(&self) -> usize {
        self.rows() * self.cols()
    }

    fn footprint(&self) -> Footprint {
        let given = self.blocks.iter().map(|block| block.footprint().given).sum();
        Footprint { given, copied: 0 }
    }

    fn is_sparse(&self) -> bool {
        false
    }

    fn order(&self) -> Order {
        // A block of one row counts as stored by column, whatever the others are.
        let by_row = self.blocks.iter().any(|block| block.order() == Order::ByRow);
        if by_row { Order::ByRow } else { Order::ByColumn }
    }

    fn column_len(&self, _: usize) -> usize {
        self.rows()
    }

    fn keep_near(&self, columns: &[usize], team: &Team) -> Result<()> {
        self.blocks.iter().try_for_each(|block| block.keep_near(columns, team))
    }

    fn shifted_dot(&self, j: usize, shift: f64, vector: &[f64]) -> f64 {
        self.each().map(|(block, rows)| block.shifted_dot(j, shift, &vector[rows])).sum()
    }

    fn shifted_axpy(
        &self,
        j: usize,
        shift: f64,
        factor: f64,
        weights: Option<&[f64]>,
        out: &mut [f64],
    ) {
        for (block, rows) in self.each() {
            let weights = weights.map(|all| &all[rows.clone()]);
            block.shifted_axpy(j, shift, factor, weights, &mut out[rows]);
        }
    }

    fn column_entries(&self, j: usize, rows: &mut Vec<usize>, values: &mut Vec<f64>) {
        let mut own = Vec::new();
        values.clear();
        for block in &self.blocks {
            block.column_entries(j, rows, &mut own);
            values.extend_from_slice(&own);
        }
        rows.clear();
        rows.extend(0..self.rows());
    }

    fn visit(&self, columns: &[usize], rows: Range<usize>, each: &mut dyn FnMut(usize, &[f64])) {
        let holder = self.holder(rows.start);
        if rows.end <= self.starts[holder + 1] {
            let top = self.starts[holder];
            return self.blocks[holder].visit(columns, rows.start - top..rows.end - top, each);
        }
        let width = if self.order() == Order::ByRow { TILE.0 } else { 1 };
        let mut tile = vec![0.0; width.min(columns.len()) * rows.len()];
        for (first, columns) in (0..).step_by(width).zip(columns.chunks(width)) {
            let blocks = self.each().skip(holder).take_while(|(_, own)| own.start < rows.end);
            for (block, own) in blocks {
                let shared = rows.start.max(own.start)..rows.end.min(own.end);
                for band in pieces(shared.len(), TILE.1) {
                    let top = shared.start + band.start;
                    let inside = top - own.start..top - own.start + band.len();
                    block.visit(columns, inside, &mut |k, values| {
                        let place = k * rows.len() + top - rows.start;
                        tile[place..place + band.len()].copy_from_slice(values);
                    });
                }
            }
            (first..)
                .zip(tile.chunks(rows.len()))
                .take(columns.len())
                .for_each(|(k, it)| each(k, it));
        }
    }

    fn visit_rows(&self, rows: &[usize], each: &mut dyn FnMut(usize, &[f64])) {
        let (mut done, mut inside) = (0, Vec::new());
        while let Some(&next) = rows.get(done) {
            let holder = self.holder(next);
            let own = self.starts[holder]..self.starts[holder + 1];
            let later = rows[done + 1..].iter().take_while(|row| own.contains(row));
            inside.clear();
            inside.push(next - own.start);
            inside.extend(later.map(|row| row - own.start));
            self.blocks[holder].visit_rows(&inside, &mut |k, values| each(done + k, values));
            done += inside.len();
        }
    }

    fn times(
        &self,
        x: &[f64],
        centres: Option<&[f64]>,
        out: &mut [f64],
        team: &Team,
    ) -> Result<()> {
        self.each().try_for_each(|(block, rows)| block.times(x, centres, &mut out[rows], team))
    }

    fn transpose_times(
        &self,
        vector: &[f64],
        centres: Option<&[f64]>,
        columns: Option<&[usize]>,
        out: &mut [f64],
        team: &Team,
    ) -> Result<()> {
        let mut own = zeroed(out.len())?;
        out.fill(0.0);
        for (block, rows) in self.each() {
            block.transpose_times(&vector[rows], centres, columns, &mut own, team)?;
            axpy(1.0, &own, out);
        }
        Ok(())
    }

    /// Each block is measured about its own means, and then joins those before it.
    fn measure(&self, request: &SurveyRequest, team: &Team) -> Result<Survey> {
        let mut whole = Survey::blank(self.cols(), team)?;
        let (mut so_far, mut weightless) = ((0.0, 0.0), Vec::new());
        for (block, rows) in self.each() {
            let weights = request
                .weights
                .each()
                .map_or(request.weights, |all| Param::Each(&all[rows.clone()]));
            let (weight, probe) = (weights.sum(rows.len()), request.probe.map(|all| &all[rows]));
            let centred = request.centred && weight > 0.0;
            let own =
                block.measure(&SurveyRequest { weights, centred, probe, sketch: false }, team)?;
            if request.centred && !centred {
                // Even without weight, these show an entry that is not finite.
                axpy(1.0, &own.squares, &mut whole.squares);
                weightless.extend(probe.map(|probe| (block, probe)));
            } else {
                let sums = (weight, centred_sum(probe.unwrap_or_default(), 0.0));
                whole.join([&own.centres, &own.squares, &own.products], sums, &mut so_far);
            }
        }
        // These have no means of their own, so their products wait for those of the whole.
        let mut own = zeroed(self.cols())?;
        for (block, probe) in weightless {
            block.transpose_times(probe, Some(&whole.centres), None, &mut own, team)?;
            axpy(1.0, &own, &mut whole.products);
        }
        Ok(whole)
    }
}
