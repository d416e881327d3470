//! A matrix whose rows or columns are shared out among ranks, as the leading rank sees it.
//!
//! The leader runs the outer loop of a solve, and the other ranks act on its requests. Each pass
//! over the data is one request to every rank, which all answer at once from their shards. A request
//! may also start a job that the ranks do together: in `auto::across`, each sweeps its own columns.

mod copies;
mod fetch;
mod gathered;
mod message;
mod on_ranks;
mod packed;
mod passes;
mod server;
mod whole;

pub use message::{View, given, indices, numbers, pack, unpack};
pub use server::Server;

use super::{Footprint, Joint, Matrix};
use crate::link::Link;
use crate::memory::zeroed;
use crate::team::{Alarm, Team};
use crate::{Result, ensure};
use gathered::Gathered;
use message::Task;
use std::ops::Range;
use std::sync::{Arc, Mutex, PoisonError, RwLock};

/// Ranks copy a working set out of sparse rows if it has at most one in so many of the entries.
/// More are read about as quickly with their rows.
const KEPT_ONE_IN: usize = 6;
/// The requests that are under way at once take at most one in so many of a shard's bytes.
const SENT_ONE_IN: usize = 64;
/// Or else so many doubles.
const LEAST_SENT: usize = 1 << 17;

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
    link: Arc<dyn Link>,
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
        link: Arc<dyn Link>,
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

    /// Whether shards may have to be scanned for their columns.
    fn may_be_sparse_rows(&self) -> bool {
        self.layout.by_rows && self.is_sparse()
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
        self.ask_once(task, team, (Box::new(build), &mut |_, _, _| unreachable!()), read)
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
        for rank in 1..self.parts.len() {
            wave.push(request(rank)?);
            size += wave[wave.len() - 1].len();
            if size >= most || rank + 1 == self.parts.len() {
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
