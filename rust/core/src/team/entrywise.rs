//! Passes that compute one thing for each entry, in parallel and with vector instructions.
//!
//! In each, `cost` is the work for one entry, in entries streamed. A pass is vectorised if all that
//! it reads comes from its source or is captured by value. Only its innermost loop is
//! compiled for each rule; the rest calls that through a reference.

use super::{Team, pieces};
use crate::Result;
use crate::kernels::{centred_sum, vectorised};
use crate::memory::reserved;
use std::mem::MaybeUninit;
use std::ops::Range;

/// Entries handed to a worker at once.
const PIECE: usize = 2048;
/// Entries whose results are held on the stack at once.
const BATCH: usize = 512;

/// A range of indices, a slice, or a tuple of these that is as long as its first.
pub trait Source: Sync {
    type Entry;
    fn size(&self) -> usize;
    /// Exactly one entry for each position in `range`, or a panic.
    fn part(&self, range: Range<usize>) -> impl Iterator<Item = Self::Entry>;
}

impl Source for Range<usize> {
    type Entry = usize;

    fn size(&self) -> usize {
        self.len()
    }

    #[inline(always)]
    fn part(&self, range: Range<usize>) -> impl Iterator<Item = usize> {
        self.start + range.start..self.start + range.end
    }
}

impl<T: Copy + Sync> Source for &[T] {
    type Entry = T;

    fn size(&self) -> usize {
        self.len()
    }

    #[inline(always)]
    fn part(&self, range: Range<usize>) -> impl Iterator<Item = T> {
        self[range].iter().copied()
    }
}

impl<A: Source, B: Source> Source for (A, B) {
    type Entry = (A::Entry, B::Entry);

    fn size(&self) -> usize {
        self.0.size()
    }

    #[inline(always)]
    fn part(&self, range: Range<usize>) -> impl Iterator<Item = Self::Entry> {
        self.0.part(range.clone()).zip(self.1.part(range))
    }
}

impl<A: Source, B: Source, C: Source> Source for (A, B, C) {
    type Entry = (A::Entry, B::Entry, C::Entry);

    fn size(&self) -> usize {
        self.0.size()
    }

    #[inline(always)]
    fn part(&self, range: Range<usize>) -> impl Iterator<Item = Self::Entry> {
        let pairs = self.0.part(range.clone()).zip(self.1.part(range.clone()));
        pairs.zip(self.2.part(range)).map(|((a, b), c)| (a, b, c))
    }
}

/// A function of one entry, cheap to copy.
pub trait Rule<S: Source, R>: Fn(S::Entry) -> R + Copy + Sync {}

impl<S: Source, R, F: Fn(S::Entry) -> R + Copy + Sync> Rule<S, R> for F {}

/// Fills a slice with the results from a position on.
type Writer<'a, R> = &'a (dyn Fn(&mut [R], usize) + Sync);

#[inline(never)]
fn write<S: Source, R>(out: &mut [R], source: &S, first: usize, rule: impl Rule<S, R>) {
    vectorised(
        #[inline(always)]
        move || {
            // A copy of its own, which no store can change.
            let (rule, entries) = (rule, source.part(first..first + out.len()));
            for (out, entry) in out.iter_mut().zip(entries) {
                *out = rule(entry);
            }
        },
    );
}

fn passing(range: Range<usize>, test: Writer<bool>) -> Vec<usize> {
    let mut found = Vec::new();
    for first in range.clone().step_by(BATCH) {
        let mut flags = [false; BATCH];
        test(&mut flags[..BATCH.min(range.end - first)], first);
        for (flags, first) in flags.as_chunks::<64>().0.iter().zip((first..).step_by(64)) {
            // The product gathers the low bit of each byte in the top byte.
            let byte = |flags: &[bool; 8]| {
                u64::from_le_bytes(flags.map(u8::from)).wrapping_mul(0x0102_0408_1020_4080) >> 56
            };
            let bytes = flags.as_chunks::<8>().0.iter().rev();
            let mut bits = bytes.fold(0, |bits, flags| bits << 8 | byte(flags));
            found.extend((0..bits.count_ones()).map(|_| {
                let position = first + bits.trailing_zeros() as usize;
                bits &= bits - 1;
                position
            }));
        }
    }
    found
}

impl Team {
    /// Sets each of `out` to `rule` of the entry at its position.
    pub fn fill<S: Source, R: Send>(
        &self,
        out: &mut [R],
        source: S,
        cost: usize,
        rule: impl Rule<S, R>,
    ) -> Result<()> {
        self.fill_by(out, cost, &|out, first| write(out, &source, first, rule))
    }

    #[inline(never)]
    fn fill_by<R: Send>(&self, out: &mut [R], cost: usize, write: Writer<R>) -> Result<()> {
        if out.len() <= PIECE {
            write(out, 0);
            return Ok(());
        }
        let piece = self.piece(out.len(), cost);
        self.for_each(cost * out.len(), out.chunks_mut(piece).enumerate(), |(at, out)| {
            write(out, at * piece);
        })
    }

    /// As `fill`, into a new vector.
    pub fn tabulate<S: Source, R: Send + Copy>(
        &self,
        source: S,
        cost: usize,
        rule: impl Rule<S, R>,
    ) -> Result<Vec<R>> {
        let (mut out, len) = (reserved(source.size())?, source.size());
        let spare = &mut out.spare_capacity_mut()[..len];
        self.fill(
            spare,
            source,
            cost,
            #[inline(always)]
            move |entry| MaybeUninit::new(rule(entry)),
        )?;
        // SAFETY: each `Source`, all of which are in this file, yields every entry asked of it, and
        // `fill` skips some only after a halt, which it reports as an error.
        unsafe { out.set_len(len) };
        Ok(out)
    }

    pub fn copy<T: Copy + Send + Sync>(&self, values: &[T]) -> Result<Vec<T>> {
        self.tabulate(values, 1, |value| value)
    }

    pub fn assign<T: Copy + Send + Sync>(&self, out: &mut [T], values: &[T]) -> Result<()> {
        self.fill(out, values, 2, |value| value)
    }

    /// The allocator would clear used memory on one thread.
    pub fn repeat<T: Copy + Send + Sync>(&self, value: T, len: usize) -> Result<Vec<T>> {
        self.tabulate(0..len, 1, move |_| value)
    }

    /// The positions of the entries that pass `test`, in order.
    pub fn filter<S: Source>(
        &self,
        source: S,
        cost: usize,
        test: impl Rule<S, bool>,
    ) -> Result<Vec<usize>> {
        self.filter_by(source.size(), cost, &|out, first| write(out, &source, first, test))
    }

    fn filter_by(&self, len: usize, cost: usize, test: Writer<bool>) -> Result<Vec<usize>> {
        let piece = self.piece(len, cost);
        if len <= piece {
            return Ok(passing(0..len, test));
        }
        Ok(self.map(cost * len, pieces(len, piece), |range| passing(range, test))?.concat())
    }

    pub fn sum<S: Source>(&self, source: S, cost: usize, term: impl Rule<S, f64>) -> Result<f64> {
        self.sum_by(source.size(), cost, &|out, first| write(out, &source, first, term))
    }

    fn sum_by(&self, len: usize, cost: usize, write: Writer<f64>) -> Result<f64> {
        let of_piece = |range: Range<usize>| {
            let mut terms = [0.0; BATCH];
            let of_batch = |first: usize| {
                let terms = &mut terms[..BATCH.min(range.end - first)];
                write(terms, first);
                centred_sum(terms, 0.0)
            };
            range.clone().step_by(BATCH).map(of_batch).sum::<f64>()
        };
        let piece = self.piece(len, cost);
        if len <= piece {
            return Ok(of_piece(0..len));
        }
        Ok(self.map(cost * len, pieces(len, piece), of_piece)?.iter().sum())
    }

    /// Several pieces for each worker, none so short that dealing it costs as much as it does.
    fn piece(&self, len: usize, cost: usize) -> usize {
        match self.workers_for(cost * len) {
            1 => 16 * PIECE,
            workers => (len / (8 * workers)).clamp(PIECE, 8 * PIECE).next_multiple_of(BATCH),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::team::Size;

    #[test]
    fn passes_equal_plain_loops() {
        for (workers, len) in [(1, 0), (1, 7), (1, 40_000), (3, PIECE + 1), (3, 3 * PIECE + 519)] {
            let (team, all) = (Team::new(Size::Exactly(workers)), 0..len);
            let tripled = team.tabulate(0..len, 1, |i| 3 * i).unwrap();
            assert!(tripled.iter().copied().eq(all.clone().map(|i| 3 * i)));
            let sum =
                team.sum((&tripled[..], 0..len, 5..len + 5), 1, |(a, b, c)| (a + b + c) as f64);
            assert_eq!(sum.unwrap(), all.clone().map(|i| 5 * i + 5).sum::<usize>() as f64);
            for step in [1, 3, 100] {
                let found = team.filter(0..len, 1, |i| i % step == 0).unwrap();
                assert!(found.into_iter().eq(all.clone().step_by(step)));
            }
        }
    }
}
