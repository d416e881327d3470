//! A worker's own plain copy of the state, which it keeps near the truth through the posts.

use super::board::Post;
use crate::Result;
use crate::kernels::{axpy, vectorised};
use crate::memory::Aligned;
use crate::real::Real;
use crate::team::pieces;

/// Words moved at once between atomics and vector code: few enough to stay in the nearest cache.
const WORDS: usize = 256;

pub(super) struct Replica<T> {
    pub view: Aligned<T>,
    /// The start plus the others' changes as last read, so `view - base` is this worker's own.
    /// Until the first read it is the start itself, and is not written.
    base: Aligned<T>,
    has_read: bool,
    /// The editions last read.
    editions: Vec<u64>,
    /// All updates up to this count are in the view.
    pub complete_until: u64,
}

pub(super) const fn per_word<T>() -> usize {
    size_of::<u64>() / size_of::<T>()
}

impl<T: Real> Replica<T> {
    pub fn new(len: usize, workers: usize) -> Result<Self> {
        let (view, base) = (Aligned::zeroed(len)?, Aligned::zeroed(len)?);
        Ok(Self { view, base, has_read: false, editions: vec![0; workers], complete_until: 0 })
    }

    pub fn reset(&mut self, start: &[T]) {
        self.view.copy_from_slice(start);
        self.has_read = false;
        self.editions.fill(0);
        self.complete_until = 0;
    }

    /// Adds this worker's own changes, from entry `first` on, to `out`.
    pub fn add_own(&self, start: &[T], first: usize, out: &mut [T]) {
        let base = if self.has_read { &self.base } else { start };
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

    pub fn publish(&self, post: &Post, start: &[T], clock: u64) {
        for range in pieces(self.view.len() / per_word::<T>(), WORDS) {
            let words = &mut [0u64; WORDS][..range.len()];
            self.add_own(start, range.start * per_word::<T>(), bytemuck::cast_slice_mut(words));
            post.write(range.start, words);
        }
        post.publish(clock);
    }

    /// How many of the others have published since they were last read.
    pub fn news(&self, me: usize, posts: &[Post]) -> usize {
        (0..posts.len())
            .filter(|&other| other != me && posts[other].edition() != self.editions[other])
            .count()
    }

    pub fn catch_up(&mut self, me: usize, posts: &[Post], start: &[T]) {
        let others = || (0..posts.len()).filter(move |&other| other != me);
        others().for_each(|other| self.editions[other] = posts[other].edition());
        self.complete_until = others().map(|other| posts[other].clock()).min().unwrap_or(0);
        let (mut words, mut sum) = ([0u64; WORDS], [0u64; WORDS]);
        for range in pieces(start.len() / per_word::<T>(), WORDS) {
            let entries = range.start * per_word::<T>()..range.end * per_word::<T>();
            let sum: &mut [T] = bytemuck::cast_slice_mut(&mut sum[..range.len()]);
            sum.copy_from_slice(&start[entries.clone()]);
            for other in others().filter(|&other| self.editions[other] > 0) {
                posts[other].read(range.start, &mut words[..range.len()]);
                axpy(T::ONE, bytemuck::cast_slice(&words), sum);
            }
            let (view, base) = (&mut self.view[entries.clone()], &mut self.base[entries.clone()]);
            if !self.has_read {
                base.copy_from_slice(&start[entries]);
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
        self.has_read = true;
    }
}
