//! A matrix whose rows or columns are shared out among ranks, as the leading rank sees it.
//!
//! The leader alone runs the engine, so no two ranks have to agree on anything. Each pass over the
//! data is one request to every rank, which all answer at once from their shards.

mod copies;
mod gathered;
mod message;
mod passes;
mod server;

pub use message::{DAMAGED, View, given};
pub use server::Server;

use super::{Footprint, Matrix, Order, OwnProducts, Survey, SurveyRequest};
use crate::memory::zeroed;
use crate::real::Real;
use crate::team::{Alarm, Team};
use crate::{Result, ensure};
use gathered::Gathered;
use message::{Task, numbers, pack};
use server::Joint;
use std::ops::Range;
use std::sync::{Arc, Mutex, PoisonError, RwLock};

/// Bytes for each entry of a working set, in the gathered columns and the Hessian's copy of them.
const GATHERED_BYTES: usize = 24;
/// Columns up to which the ranks' Gram matrices are cheaper to add up than their rows to gather.
const WIDEST_GRAM: usize = 2500;
/// Ranks copy a working set out of sparse rows if it has at most one in so many of the entries.
/// More are read about as quickly with their rows.
const KEPT_ONE_IN: usize = 6;
/// The requests that are under way at once take at most one in so many of a shard's bytes.
const SENT_ONE_IN: usize = 64;
/// Or else so many doubles.
const LEAST_SENT: usize = 1 << 17;

/// To the other ranks.
pub trait Link: Send + Sync {
    /// To the ranks from `first` on.
    fn send(&self, first: usize, requests: Vec<Vec<f64>>) -> Result<()>;
    /// Calls `read` with the reply of `rank`.
    fn receive(&self, rank: usize, read: &mut dyn FnMut(&[f64]) -> Result<()>) -> Result<()>;
    /// As `sum`, for floats of `size` bytes.
    fn sum_bytes(&self, values: &mut [u8], size: usize) -> Result<()>;
}

impl dyn Link + '_ {
    /// Replaces `values` by their sums over all the ranks, which get the same bits.
    pub fn sum<T: Real>(&self, values: &mut [T]) -> Result<()> {
        self.sum_bytes(bytemuck::cast_slice_mut(values), size_of::<T>())
    }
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
/// Makes the request for a rank.
type Builder<'b> = Box<dyn Fn(&Part, Packer) -> Result<Vec<f64>> + 'b>;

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

    pub fn link(&self) -> &dyn Link {
        &*self.link
    }

    pub fn has_whole_columns(&self) -> bool {
        !self.layout.by_rows
    }

    /// The first rank that has some of column `j`.
    pub fn owner(&self, j: usize) -> usize {
        self.parts.partition_point(|part| part.cols.end <= j)
    }

    /// Whether a survey can leave each rank with a sketch.
    pub fn sketches(&self) -> bool {
        !self.layout.by_rows && !self.is_sparse()
    }

    /// Whether shards may have to be scanned for their columns.
    fn may_be_sparse_rows(&self) -> bool {
        self.layout.by_rows && self.is_sparse()
    }

    /// The entries of a working set that the leader has room for.
    pub fn room(&self) -> usize {
        self.layout.room / GATHERED_BYTES
    }

    /// Has each rank answer the request that `build` makes for its part. Replies are `read` in turn,
    /// so that only one is held however many ranks there are.
    fn ask(
        &self,
        task: (Task, usize, usize),
        team: &Team,
        build: &dyn Fn(&Part, Packer) -> Result<Vec<f64>>,
        read: &mut dyn FnMut(&Part, &[f64]) -> Result<()>,
    ) -> Result<()> {
        self.ask_once(task, team, (Box::new(build), &mut |_, _| unreachable!()), read)
    }

    /// Has all the ranks do one job, whose part for the leader is `lead`. `build` is given the places
    /// of a rank's own in `columns` and in its shard. Each replies with a value for each of those.
    pub fn jointly(
        &self,
        columns: &[usize],
        build: impl Fn(&[(usize, usize)]) -> [Vec<f64>; 4],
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

    /// `build` is freed before the leader does its own part.
    fn ask_once(
        &self,
        (task, first, second): (Task, usize, usize),
        team: &Team,
        (build, lead): (Builder, Joint),
        read: &mut dyn FnMut(&Part, &[f64]) -> Result<()>,
    ) -> Result<()> {
        // After a failure, the others no longer listen.
        ensure!(!self.alarm.is_raised(), "another rank has failed");
        let header = [task as usize, first, second].map(|it| it as f64);
        let request = move |rank: usize| {
            let view = self.layout.view_of(rank).numbers();
            build(&self.parts[rank], &|[a, b, c, d]| pack(&[&view, &header, a, b, c, d]))
        };
        let _turn = self.turn.lock().unwrap_or_else(PoisonError::into_inner);
        let most = LEAST_SENT.max(self.footprint.given / (SENT_ONE_IN * size_of::<f64>()));
        let (mut wave, mut size) = (Vec::new(), 0);
        for rank in 1..self.ranks() {
            wave.push(request(rank)?);
            size += wave[wave.len() - 1].len();
            if size >= most || rank + 1 == self.ranks() {
                self.link.send(rank + 1 - wave.len(), std::mem::take(&mut wave))?;
                size = 0;
            }
        }
        let own = request(0)?;
        drop(request);
        let reply = self.own.answer(&own, lead, team)?;
        drop(own);
        read(&self.parts[0], &reply)?;
        drop(reply);
        let mut others = self.parts.iter().enumerate().skip(1);
        others.try_for_each(|(rank, part)| self.link.receive(rank, &mut |reply| read(part, reply)))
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

    fn own_products(&self) -> Option<&dyn OwnProducts> {
        Some(self)
    }

    fn column_len(&self, j: usize) -> usize {
        self.lengths.get(j).map_or_else(|| self.rows(), |&len| len as usize)
    }

    fn keep_near(&self, columns: &[usize], team: &Team) -> Result<()> {
        self.gathered.write().unwrap_or_else(PoisonError::into_inner).expect(columns);
        let stored = || columns.iter().map(|&j| self.column_len(j)).sum::<usize>();
        if !self.may_be_sparse_rows() || KEPT_ONE_IN * stored() > self.stored {
            return Ok(());
        }
        let columns = &numbers(columns.iter().copied());
        self.ask(
            (Task::Keep, 0, 0),
            team,
            &|_, send| send([columns, &[], &[], &[]]),
            &mut |_, _| Ok(()),
        )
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
