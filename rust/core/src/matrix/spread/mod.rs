//! A matrix whose rows or columns are shared out among ranks, as the leading rank sees it.
//!
//! The leader alone runs the engine, so no two ranks have to agree on anything. Each pass over the
//! data is one request to every rank, which all answer at once from their shards.

mod copies;
mod gathered;
mod message;
mod passes;
mod server;

pub use message::View;
pub use server::Server;

use super::{Footprint, Matrix, Order, Survey, SurveyRequest};
use crate::memory::zeroed;
use crate::team::{Alarm, Team};
use crate::{Result, ensure};
use gathered::Gathered;
use message::{Task, pack};
use std::ops::Range;
use std::sync::{Arc, Mutex, PoisonError, RwLock};

/// Bytes for each entry of a working set, in the gathered columns and the Hessian's copy of them.
const GATHERED_BYTES: usize = 24;
/// Columns up to which the ranks' Gram matrices are cheaper to add up than their rows to gather.
const WIDEST_GRAM: usize = 2500;

/// To the ranks other than the leader, in their order.
pub trait Link: Send + Sync {
    fn send(&self, requests: Vec<Vec<f64>>) -> Result<()>;
    /// Calls `read` with the reply of `rank`.
    fn receive(&self, rank: usize, read: &mut dyn FnMut(&[f64]) -> Result<()>) -> Result<()>;
}

pub struct Layout {
    pub view: View,
    /// Whether the matrix in that view is split by rows, and how many rows or columns each rank has.
    pub by_rows: bool,
    pub sizes: Vec<usize>,
    /// The bytes that the leader has for a working set.
    pub room: usize,
}

impl Layout {
    /// A constant along the split is the last rank's alone.
    pub fn view_of(&self, rank: usize) -> View {
        let is_last = rank + 1 == self.sizes.len();
        View {
            constant_column: self.view.constant_column.filter(|_| self.by_rows || is_last),
            constant_row: self.view.constant_row.filter(|_| !self.by_rows || is_last),
            ..self.view
        }
    }
}

/// One rank's place in the whole.
struct Part {
    rows: Range<usize>,
    cols: Range<usize>,
}

impl Part {
    /// For those of `columns` that it has, the place in `columns` and in the shard.
    fn among(&self, columns: &[usize]) -> impl Iterator<Item = (usize, usize)> {
        let own = columns.iter().enumerate().filter(|(_, j)| self.cols.contains(j));
        own.map(|(k, j)| (k, j - self.cols.start))
    }
}

pub struct Spread<'a> {
    layout: Layout,
    parts: Vec<Part>,
    own: Server<'a>,
    /// Held from a request to its last reply.
    turn: Mutex<()>,
    link: Box<dyn Link>,
    /// Of each column; empty if the matrix is dense.
    lengths: Vec<u32>,
    has_full_column: bool,
    stored: usize,
    footprint: Footprint,
    gathered: RwLock<Gathered>,
    alarm: Arc<Alarm>,
}

/// Makes a request of its four vectors.
type Packer<'p> = &'p dyn Fn([&[f64]; 4]) -> Result<Vec<f64>>;

impl<'a> Spread<'a> {
    /// `own` is the leader's shard, in its view.
    pub fn new(
        own: Box<dyn Matrix + 'a>,
        layout: Layout,
        link: Box<dyn Link>,
        team: &Team,
    ) -> Result<Self> {
        let (mut parts, mut start) = (Vec::new(), 0);
        for (rank, size) in layout.sizes.iter().enumerate() {
            let View { constant_column, constant_row, .. } = layout.view_of(rank);
            let constant = if layout.by_rows { constant_row } else { constant_column };
            let span = start..start + size + usize::from(constant.is_some());
            start = span.end;
            parts.push(match layout.by_rows {
                true => Part { rows: span, cols: 0..own.cols() },
                false => Part { rows: 0..own.rows(), cols: span },
            });
        }
        let Some(Part { rows, cols }) = parts.last() else { unreachable!("the leader is a rank") };
        let (rows, cols, is_sparse) = (rows.end, cols.end, own.is_sparse());
        ensure!(u32::try_from(rows).is_ok(), "the ranks' shards must have under 2^32 rows in all");
        let mut whole = Self {
            footprint: own.footprint(),
            own: Server::new(own),
            turn: Mutex::default(),
            gathered: RwLock::default(),
            alarm: team.alarm(),
            lengths: Vec::new(),
            has_full_column: true,
            stored: rows.saturating_mul(cols),
            layout,
            parts,
            link,
        };
        if is_sparse {
            let mut lengths = zeroed::<u32>(cols)?;
            whole.ask(
                (Task::Lengths, 0, 0),
                team,
                &|_, send| send([&[]; 4]),
                &mut |part, reply| {
                    let sums = lengths[part.cols.clone()].iter_mut();
                    sums.zip(reply).for_each(|(sum, &len)| *sum += len as u32);
                    Ok(())
                },
            )?;
            whole.lengths = lengths;
            whole.stored = whole.lengths.iter().map(|&len| len as usize).sum();
            whole.has_full_column = whole.lengths.contains(&(rows as u32));
        }
        Ok(whole)
    }

    /// Whether the Gram matrix of so many columns is best added up from the ranks' own.
    pub fn sums_gram(&self, width: usize) -> bool {
        self.layout.by_rows && !self.is_sparse() && width <= WIDEST_GRAM
    }

    pub fn ranks(&self) -> usize {
        self.parts.len()
    }

    /// Whether a survey can leave each rank with a sketch.
    pub fn sketches(&self) -> bool {
        !self.layout.by_rows && !self.is_sparse()
    }

    /// The entries of a working set that the leader has room for.
    pub fn room(&self) -> usize {
        self.layout.room / GATHERED_BYTES
    }

    /// Has each rank answer the request that `build` makes for its part. Replies are `read` in turn,
    /// so that only one is held however many ranks there are.
    fn ask(
        &self,
        (task, first, second): (Task, usize, usize),
        team: &Team,
        build: &dyn Fn(&Part, Packer) -> Result<Vec<f64>>,
        read: &mut dyn FnMut(&Part, &[f64]) -> Result<()>,
    ) -> Result<()> {
        // After a failure, the others no longer listen.
        ensure!(!self.alarm.is_raised(), "another rank has failed");
        let header = [task as usize, first, second].map(|it| it as f64);
        let request = |(rank, part)| {
            let view = self.layout.view_of(rank).numbers();
            build(part, &|[a, b, c, d]| pack(&[&view, &header, a, b, c, d]))
        };
        let mut requests =
            self.parts.iter().enumerate().map(request).collect::<Result<Vec<_>>>()?;
        let _turn = self.turn.lock().unwrap_or_else(PoisonError::into_inner);
        self.link.send(requests.split_off(1))?;
        read(&self.parts[0], &self.own.answer(&requests[0], team)?)?;
        let mut others = self.parts.iter().enumerate().skip(1);
        others.try_for_each(|(rank, part)| self.link.receive(rank, &mut |reply| read(part, reply)))
    }

    /// Calls `each` with the row and the value of each stored entry of a column.
    fn entries(&self, j: usize, mut each: impl FnMut(usize, f64)) {
        let (mut rows, mut values) = (Vec::new(), Vec::new());
        self.column_entries(j, &mut rows, &mut values);
        rows.into_iter().zip(values).for_each(|(row, value)| each(row, value));
    }
}

impl Matrix for Spread<'_> {
    fn rows(&self) -> usize {
        self.parts[self.parts.len() - 1].rows.end
    }

    fn cols(&self) -> usize {
        self.parts[self.parts.len() - 1].cols.end
    }

    fn stored(&self) -> usize {
        self.stored
    }

    fn footprint(&self) -> Footprint {
        Footprint { ..self.footprint }
    }

    fn is_sparse(&self) -> bool {
        !self.lengths.is_empty()
    }

    fn order(&self) -> Order {
        Order::ByColumn
    }

    fn as_spread(&self) -> Option<&Spread<'_>> {
        Some(self)
    }

    fn column_len(&self, j: usize) -> usize {
        self.lengths.get(j).map_or_else(|| self.rows(), |&len| len as usize)
    }

    fn keep_near(&self, columns: &[usize], _: &Team) -> Result<()> {
        self.gathered.write().unwrap_or_else(PoisonError::into_inner).expect(columns);
        Ok(())
    }

    fn shifted_dot(&self, j: usize, shift: f64, vector: &[f64]) -> f64 {
        let mut sum = 0.0;
        self.entries(j, |row, value| sum += (value - shift) * vector[row]);
        sum
    }

    fn shifted_axpy(
        &self,
        j: usize,
        shift: f64,
        factor: f64,
        weights: Option<&[f64]>,
        out: &mut [f64],
    ) {
        let weight = |row: usize| weights.map_or(1.0, |weights| weights[row]);
        self.entries(j, |row, value| out[row] += factor * weight(row) * (value - shift));
    }

    fn column_entries(&self, j: usize, rows: &mut Vec<usize>, values: &mut Vec<f64>) {
        if self.is_own(j) {
            return self.own.matrix.column_entries(j, rows, values);
        }
        self.read(&[j], |_, column| {
            rows.clear();
            match self.is_sparse() {
                true => rows.extend(column.rows.iter().map(|&row| row as usize)),
                false => rows.extend(0..self.rows()),
            }
            values.clone_from(&column.values);
        });
    }

    fn visit(&self, columns: &[usize], rows: Range<usize>, each: &mut dyn FnMut(usize, &[f64])) {
        let (places, own): (Vec<usize>, Vec<usize>) =
            columns.iter().enumerate().filter(|it| self.is_own(*it.1)).unzip();
        if !own.is_empty() {
            self.own.matrix.visit(&own, rows.clone(), &mut |k, values| each(places[k], values));
        }
        let mut filled = vec![0.0; if self.is_sparse() { rows.len() } else { 0 }];
        self.read(columns, |k, column| {
            if !self.is_sparse() {
                return each(k, &column.values[rows.clone()]);
            }
            filled.fill(0.0);
            let entries = column.rows.iter().map(|&row| row as usize).zip(&column.values);
            let inside = entries.filter(|(row, _)| rows.contains(row));
            inside.for_each(|(row, &value)| filled[row - rows.start] = value);
            each(k, &filled);
        });
    }

    fn times(
        &self,
        x: &[f64],
        centres: Option<&[f64]>,
        out: &mut [f64],
        team: &Team,
    ) -> Result<()> {
        self.several_times((x, 1), centres, out, team)
    }

    fn transpose_times(
        &self,
        vector: &[f64],
        centres: Option<&[f64]>,
        columns: Option<&[usize]>,
        out: &mut [f64],
        team: &Team,
    ) -> Result<()> {
        self.several_transposed((vector, 1), (centres, columns), out, team)
    }

    fn measure(&self, request: &SurveyRequest, team: &Team) -> Result<Survey> {
        self.survey(request, team)
    }
}
