//! A worker's own plain copy of the state, which it keeps near the truth through the posts.
//!
//! Many workers form groups. Each reads its own group's posts, and one digest of each other group's,
//! so an exchange costs about twice the root of their number.

use super::board::{Claim, Post};
use crate::Result;
use crate::auto::tuning::pieces::WORDS;
use crate::auto::tuning::sweeps::{LAST_EXCHANGE, LEAST_GROUP};
use crate::kernels::{axpy, vectorised};
use crate::memory::Aligned;
use crate::real::Real;
use crate::team::{Team, pieces};
use std::ops::Range;

/// Entries of the state that are exchanged together, and each worker's post for them.
pub(super) struct Tier {
    /// Whole cache lines.
    pub entries: Range<usize>,
    /// The work between a worker's publications.
    pub interval: f64,
    posts: Vec<Post>,
    /// Each group's sum, if there are several groups. Whichever member has the claim writes it.
    digests: Vec<(Post, Claim)>,
}

/// The workers in a group.
fn group_size(workers: usize) -> usize {
    // A digest is one more post to write, and is staler, so it has to save several.
    if workers < 3 * LEAST_GROUP { workers } else { workers.isqrt().max(LEAST_GROUP) }
}

/// One for each group, unless there is only one.
fn digest_count(workers: usize) -> usize {
    let groups = workers.div_ceil(group_size(workers));
    if groups > 1 { groups } else { 0 }
}

/// The posts that one of so many workers reads or writes in an exchange.
pub(super) fn posts_handled(workers: usize) -> usize {
    group_size(workers) + digest_count(workers)
}

impl Tier {
    pub fn new<T>(
        entries: Range<usize>,
        interval: f64,
        workers: usize,
        team: &Team,
    ) -> Result<Self> {
        let post = |_| Post::new(entries.len() / per_word::<T>());
        let mut posts =
            team.map(entries.len() * workers, 0..workers + digest_count(workers), post)?;
        let digests = posts.drain(workers..).map(|post| (post, Claim::new())).collect();
        Ok(Self { entries, interval, posts, digests })
    }

    /// Only between bursts.
    pub fn clear(&self) {
        self.posts.iter().chain(self.digests.iter().map(|it| &it.0)).for_each(Post::clear);
    }

    /// The posts of `me`'s group, its own among them, and the digest of those.
    fn group(&self, me: usize) -> (&[Post], Option<&(Post, Claim)>) {
        let size = group_size(self.posts.len());
        (self.posts.chunks(size).nth(me / size).unwrap_or_default(), self.digests.get(me / size))
    }

    /// The posts that hold each other worker's changes once.
    fn others(&self, me: usize) -> impl Iterator<Item = &Post> + Clone {
        let (members, digest) = self.group(me);
        let own = [Some(&self.posts[me]), digest.map(|it| &it.0)];
        let all = members.iter().chain(self.digests.iter().map(|it| &it.0));
        all.filter(move |&post| !own.into_iter().flatten().any(|own| std::ptr::eq(own, post)))
    }

    /// Sums the posts of `me`'s group anew, unless another member is doing so.
    fn digest<T: Real>(&self, me: usize) {
        let (members, Some((digest, claim))) = self.group(me) else { return };
        claim.try_with(|| {
            let clock = members.iter().map(Post::clock).min().unwrap_or(0);
            let written = Vec::from_iter(members.iter().filter(|post| post.edition() > 0));
            for range in pieces(self.entries.len() / per_word::<T>(), WORDS) {
                let sum = &mut [0u64; WORDS][..range.len()];
                add_posts::<T>(&written, range.start, bytemuck::cast_slice_mut(sum));
                digest.write(range.start, sum);
            }
            digest.publish(clock);
        });
    }
}

/// Adds to `sum` the posts' words from `first` on, at most [`WORDS`] of them.
fn add_posts<T: Real>(posts: &[&Post], first: usize, sum: &mut [T]) {
    let words = &mut [0u64; WORDS][..sum.len() / per_word::<T>()];
    for post in posts {
        post.read(first, words);
        axpy(T::ONE, bytemuck::cast_slice(words), sum);
    }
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
        for (t, tier @ Tier { entries, interval, posts, .. }) in tiers.iter().enumerate() {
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
            tier.digest::<T>(self.me);
            (self.readings[t].published, any) = (done, true);
        }
        any
    }

    /// Reads each tier that all the others have published anew, or some have and the rest are late.
    pub fn catch_up(&mut self, tiers: &[Tier], start: &[T], done: f64) {
        for (t, tier) in tiers.iter().enumerate() {
            let Reading { editions, read, .. } = &self.readings[t];
            let is_news =
                |(at, post): &(usize, &Post)| post.edition() != *editions.get(*at).unwrap_or(&0);
            let others = tier.others(self.me);
            let news = others.clone().enumerate().filter(is_news).count();
            if news == others.count() || news > 0 && done - read >= tier.interval {
                self.read(t, tier, start);
                self.readings[t].read = done;
            }
        }
    }

    fn read(&mut self, t: usize, tier @ Tier { entries, .. }: &Tier, start: &[T]) {
        let Reading { editions, complete_until, .. } = &mut self.readings[t];
        let is_first = editions.is_empty();
        editions.clear();
        editions.extend(tier.others(self.me).map(Post::edition));
        *complete_until = tier.others(self.me).map(Post::clock).min().unwrap_or(0);
        let written = tier.others(self.me).zip(&*editions).filter(|(_, edition)| **edition > 0);
        let (written, mut sum) = (Vec::from_iter(written.map(|it| it.0)), [0u64; WORDS]);
        for range in pieces(entries.len() / per_word::<T>(), WORDS) {
            let [first, end] =
                [range.start, range.end].map(|w| entries.start + w * per_word::<T>());
            let sum: &mut [T] = bytemuck::cast_slice_mut(&mut sum[..range.len()]);
            sum.copy_from_slice(&start[first..end]);
            add_posts(&written, range.start, sum);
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

#[test]
fn every_view_gets_every_change_once_and_many_workers_read_few_posts() {
    let (team, start) = (Team::new(crate::team::Size::Exactly(1)), vec![0.5; 3 * WORDS]);
    for (count, most_read) in [(2, 1), (11, 10), (13, 6), (64, 14)] {
        let tiers = [Tier::new::<f64>(0..start.len(), 1.0, count, &team).unwrap()];
        let mut replicas = Vec::from_iter((0..count).map(|me| Replica::new(me, &tiers).unwrap()));
        replicas.iter_mut().for_each(|replica| replica.reset(&start));
        let mut expected = start.clone();
        for turn in 1..4 {
            let done = f64::from(2 * turn);
            // The last worker is silent at first.
            for (me, replica) in replicas[..count - usize::from(turn == 1)].iter_mut().enumerate() {
                for vector in [&mut replica.view[..], &mut expected[..]] {
                    vector.iter_mut().enumerate().for_each(|(i, it)| *it += (i * me + 1) as f64);
                }
                assert!(replica.publish(&tiers, &start, (done, 9.0), 0));
            }
            for replica in &mut replicas {
                replica.catch_up(&tiers, &start, done);
                assert_eq!(replica.view[..], expected[..]);
            }
        }
        assert_eq!((0..count).map(|me| tiers[0].others(me).count()).max(), Some(most_read));
    }
}
