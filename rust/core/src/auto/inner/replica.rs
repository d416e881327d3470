//! A worker's own plain copy of the state, which it keeps near the truth through the posts.

use super::board::Post;
use crate::Result;
use crate::auto::tuning::pieces::WORDS;
use crate::auto::tuning::sweeps::LAST_EXCHANGE;
use crate::kernels::{axpy, vectorised};
use crate::memory::Aligned;
use crate::real::Real;
use crate::team::pieces;
use std::ops::Range;

/// Entries of the state that are exchanged together, and each worker's post for them.
pub(super) struct Tier {
    /// Whole cache lines.
    pub entries: Range<usize>,
    /// The work between a worker's publications.
    pub interval: f64,
    pub posts: Vec<Post>,
}

pub(super) struct Replica<T> {
    pub view: Aligned<T>,
    /// The start plus the others' changes as last read, so `view - base` is this worker's own.
    /// Until a tier's first read it is the start itself, and is not written.
    base: Aligned<T>,
    /// One for each tier.
    readings: Vec<Reading>,
    me: usize,
}

#[derive(Clone, Default)]
struct Reading {
    /// The editions last read; none before the first read.
    editions: Vec<u64>,
    /// All updates up to this count are in the view.
    complete_until: u64,
    /// The work that this worker had done when it last read, and last published.
    read: f64,
    published: f64,
}

pub(super) const fn per_word<T>() -> usize {
    size_of::<u64>() / size_of::<T>()
}

impl<T: Real> Replica<T> {
    pub fn new(me: usize, tiers: &[Tier]) -> Result<Self> {
        let len = tiers.last().map_or(0, |tier| tier.entries.end);
        let (view, base) = (Aligned::zeroed(len)?, Aligned::zeroed(len)?);
        Ok(Self { view, base, readings: vec![Reading::default(); tiers.len()], me })
    }

    pub fn reset(&mut self, start: &[T]) {
        self.view.copy_from_slice(start);
        self.readings.fill(Reading::default());
    }

    /// All updates up to this count are in the view.
    pub fn complete_until(&self) -> u64 {
        self.readings.iter().map(|reading| reading.complete_until).min().unwrap_or(0)
    }

    /// Adds this worker's own changes, from entry `first` of tier `t` on, to `out`.
    pub fn add_own(&self, t: usize, start: &[T], first: usize, out: &mut [T]) {
        let base = if self.readings[t].editions.is_empty() { start } else { &self.base };
        vectorised(
            #[inline(always)]
            || {
                for ((out, &view), &base) in
                    out.iter_mut().zip(&self.view[first..]).zip(&base[first..])
                {
                    *out += view - base;
                }
            },
        );
    }

    /// Publishes the tiers that are due, with `done` of this worker's work behind it and `ahead`
    /// to come. Returns whether any was.
    pub fn publish(
        &mut self,
        tiers: &[Tier],
        start: &[T],
        (done, ahead): (f64, f64),
        clock: u64,
    ) -> bool {
        let mut any = false;
        for (t, Tier { entries, interval, posts }) in tiers.iter().enumerate() {
            if done - self.readings[t].published < *interval || ahead < LAST_EXCHANGE * interval {
                continue;
            }
            for range in pieces(entries.len() / per_word::<T>(), WORDS) {
                let words = &mut [0u64; WORDS][..range.len()];
                let first = entries.start + range.start * per_word::<T>();
                self.add_own(t, start, first, bytemuck::cast_slice_mut(words));
                posts[self.me].write(range.start, words);
            }
            posts[self.me].publish(clock);
            (self.readings[t].published, any) = (done, true);
        }
        any
    }

    /// Reads each tier that all the others have published anew, or some have and the rest are late.
    pub fn catch_up(&mut self, tiers: &[Tier], start: &[T], done: f64) {
        for (t, tier) in tiers.iter().enumerate() {
            let Reading { editions, read, .. } = &self.readings[t];
            let is_news = |&other: &usize| {
                other != self.me
                    && tier.posts[other].edition() != editions.get(other).copied().unwrap_or(0)
            };
            let news = (0..tier.posts.len()).filter(is_news).count();
            if news + 1 == tier.posts.len() || news > 0 && done - read >= tier.interval {
                self.read(t, tier, start);
                self.readings[t].read = done;
            }
        }
    }

    fn read(&mut self, t: usize, Tier { entries, posts, .. }: &Tier, start: &[T]) {
        let Reading { editions, complete_until, .. } = &mut self.readings[t];
        let is_first = editions.is_empty();
        let others = || (0..posts.len()).filter(|&other| other != self.me);
        editions.resize(posts.len(), 0);
        others().for_each(|other| editions[other] = posts[other].edition());
        *complete_until = others().map(|other| posts[other].clock()).min().unwrap_or(0);
        let (mut words, mut sum) = ([0u64; WORDS], [0u64; WORDS]);
        for range in pieces(entries.len() / per_word::<T>(), WORDS) {
            let [first, end] =
                [range.start, range.end].map(|w| entries.start + w * per_word::<T>());
            let sum: &mut [T] = bytemuck::cast_slice_mut(&mut sum[..range.len()]);
            sum.copy_from_slice(&start[first..end]);
            for other in others().filter(|&other| editions[other] > 0) {
                posts[other].read(range.start, &mut words[..range.len()]);
                axpy(T::ONE, bytemuck::cast_slice(&words), sum);
            }
            let (view, base) = (&mut self.view[first..end], &mut self.base[first..end]);
            if is_first {
                base.copy_from_slice(&start[first..end]);
            }
            vectorised(
                #[inline(always)]
                || {
                    for ((view, base), &sum) in view.iter_mut().zip(base).zip(&*sum) {
                        *view += sum - *base;
                        *base = sum;
                    }
                },
            );
        }
    }
}
