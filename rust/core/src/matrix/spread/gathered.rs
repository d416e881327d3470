//! The columns that the leading rank holds whole. They are fetched when one is first read, since a
//! Gram matrix of shards of rows needs none.

use super::Spread;
use super::message::{Task, numbers};
use crate::Result;
use crate::matrix::Matrix;
use crate::team::{Size, Team};
use std::sync::PoisonError;

/// Entries in one fetch, so that the messages take little memory beside the columns.
const FETCHED: usize = 1 << 18;

pub(super) struct Column {
    /// Empty if the matrix is dense.
    pub rows: Vec<u32>,
    pub values: Vec<f64>,
}

#[derive(Default)]
pub(super) struct Gathered {
    columns: Vec<Option<Box<Column>>>,
    /// Those that are held.
    held: Vec<usize>,
    /// The working set, which comes along with whichever column is missed first.
    expected: Vec<usize>,
}

impl Gathered {
    pub fn new(cols: usize) -> Self {
        Self { columns: std::iter::repeat_with(|| None).take(cols).collect(), ..Self::default() }
    }

    /// Forgets all the others.
    pub fn expect(&mut self, columns: &[usize]) {
        let kept = columns.iter().filter_map(|&j| Some((j, self.columns[j].take()?)));
        let kept = Vec::from_iter(kept);
        self.held.drain(..).for_each(|j| self.columns[j] = None);
        for (j, column) in kept {
            self.columns[j] = Some(column);
            self.held.push(j);
        }
        self.expected = columns.to_vec();
    }
}

impl Spread<'_> {
    /// Whether the leader's own shard has all of a column, which is then read in place.
    pub(super) fn is_own(&self, j: usize) -> bool {
        !self.layout.by_rows && self.parts[0].cols.contains(&j)
    }

    /// Calls `read` with those of `columns` that are not its own. After a failure, which raises the alarm, they are zero.
    pub(super) fn read(&self, columns: &[usize], mut read: impl FnMut(usize, &Column)) {
        let mut held = self.gathered.read().unwrap_or_else(PoisonError::into_inner);
        if columns.iter().any(|&j| held.columns[j].is_none() && !self.is_own(j)) {
            drop(held);
            self.gather(
                columns,
                &mut self.gathered.write().unwrap_or_else(PoisonError::into_inner),
            );
            held = self.gathered.read().unwrap_or_else(PoisonError::into_inner);
        }
        for (k, &j) in columns.iter().enumerate() {
            held.columns[j].as_deref().inspect(|column| read(k, column));
        }
    }

    fn gather(&self, wanted: &[usize], Gathered { columns, held, expected }: &mut Gathered) {
        let mut missing = std::mem::take(expected);
        missing.extend(wanted);
        missing.retain(|&j| columns[j].is_none() && !self.is_own(j));
        missing.sort_unstable();
        missing.dedup();
        held.extend(&missing);
        // Each fetch takes every so-manyth column, so that all the ranks have a part in it.
        let fetches = missing.iter().map(|&j| self.column_len(j)).sum::<usize>().div_ceil(FETCHED);
        for first in 0..fetches.max(1).min(missing.len()) {
            let batch = Vec::from_iter(missing.iter().skip(first).step_by(fetches.max(1)).copied());
            let found = self.fetch(&batch).unwrap_or_else(|error| {
                self.alarm.raise(error);
                let blank = |len| Column { rows: vec![0; len], values: vec![0.0; len] };
                batch.iter().map(|&j| blank(self.column_len(j))).collect()
            });
            batch.iter().zip(found).for_each(|(&j, column)| columns[j] = Some(Box::new(column)));
        }
    }

    fn fetch(&self, columns: &[usize]) -> Result<Vec<Column>> {
        let replies =
            self.ask((Task::Columns, 0, 0), &Team::new(Size::Exactly(1)), |part, send| {
                send([&numbers(part.among(columns).map(|(_, own)| own)), &[], &[], &[]])
            })?;
        let room = |&j: &usize| {
            let (len, is_sparse) = (self.column_len(j), usize::from(self.is_sparse()));
            Column { rows: Vec::with_capacity(is_sparse * len), values: Vec::with_capacity(len) }
        };
        let mut found = Vec::from_iter(columns.iter().map(room));
        for (part, reply) in self.parts.iter().zip(&replies) {
            let mut rest = &reply[..];
            for (k, _) in part.among(columns) {
                let mut take = |len: usize| rest.split_off(..len).unwrap_or_default();
                if !self.is_sparse() {
                    found[k].values.extend_from_slice(take(part.rows.len()));
                    continue;
                }
                let len = take(1).first().map_or(0, |&len| len as usize);
                let entries = take(2 * len).as_chunks::<2>().0;
                found[k]
                    .rows
                    .extend(entries.iter().map(|it| part.rows.start as u32 + it[0] as u32));
                found[k].values.extend(entries.iter().map(|it| it[1]));
            }
        }
        Ok(found)
    }
}
