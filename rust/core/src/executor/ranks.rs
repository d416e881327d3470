//! Workers on several ranks. Each rank has blocks of its own, and a replica of the whole state.
//!
//! As a thread does in `shared/replicas.rs`, a rank posts the sum of its changes so far, and takes in
//! the others' posts when it finds them. It works for a time, and not for a fixed number of updates:
//! a run ends once all ranks together have done its work, so a fast rank makes up for a slow one.
//! Only then does any rank wait, for the last post of each of the others.

use super::rule::{Point, Tally, Workers};
use super::shared::rounded;
use crate::delays::Delays;
use crate::kernels::{axpy, vectorised};
use crate::link::{DAMAGED, Link};
use crate::memory::Aligned;
use crate::real::Real;
use crate::{Result, ensure};
use std::ops::Range;

/// The multiples of a run's epochs that a rank makes of its own blocks, at least and at most. With
/// fewer, a rank that is always late would leave its blocks behind. More would gain little, since the
/// error is by then in the others' blocks.
const OWN_EPOCHS: (f64, f64) = (0.25, 2.0);
/// How often between two of its own posts a rank looks for the others'.
const LOOKS_PER_POST: u64 = 2;
/// The share of a run by which a rank stops early or late, to stop after whole epochs of its blocks. The
/// steps of such runs are more alike, which extrapolation needs.
const SLACK: f64 = 0.25;

/// How one rank divides its work.
#[derive(Clone, Copy)]
pub struct Stint {
    /// What an epoch of its blocks costs, as a share of the dearest rank's.
    pub length: f64,
    /// The posts that the dearest rank makes in an epoch. With none, ranks meet only at a run's end.
    pub posts: f64,
}

/// What a post says besides the changes. Time is in runs of the dearest rank's blocks.
#[derive(Clone, Copy, Default)]
struct Notice {
    time: f64,
    tally: Tally,
    /// Summed over its updates: the other ranks' updates that each saw, less its own rank's that it missed.
    seen: f64,
    is_last: bool,
}

const NOTICE_LEN: usize = 6;

pub struct OverRanks<'a, T> {
    /// None if this rank has no block.
    own: Option<Box<dyn Workers<T> + 'a>>,
    link: &'a dyn Link,
    rank: usize,
    stint: Stint,
    /// The slices in an epoch of its blocks, and how many it has made. A run goes on where the last
    /// one stopped, so all blocks come equally often.
    slices: u64,
    made: u64,
    /// The state at which the run began, and that plus the others' changes as last heard.
    start: Aligned<T>,
    base: Aligned<T>,
    /// Each rank's latest post in this run.
    posts: Vec<(Notice, Aligned<T>)>,
}

impl<'a, T: Real> OverRanks<'a, T> {
    pub fn new(
        own: Option<Box<dyn Workers<T> + 'a>>,
        link: &'a dyn Link,
        stint: Stint,
        state_len: usize,
    ) -> Result<Self> {
        let (rank, ranks) = link.place()?;
        let state = || Aligned::zeroed(state_len);
        Ok(Self {
            own,
            link,
            rank,
            stint,
            slices: (LOOKS_PER_POST as f64 * stint.posts * stint.length).ceil().max(1.0) as u64,
            made: 0,
            start: state()?,
            base: state()?,
            posts: (0..ranks).map(|_| Ok((Notice::default(), state()?))).collect::<Result<_>>()?,
        })
    }

    /// Updates this rank's blocks until all the ranks have made `epochs` among them.
    fn work(&mut self, epochs: f64, step: f64, at: &mut Point<T>) -> Result<Notice> {
        let (mut notice, first, mut heard) = (Notice::default(), self.made, 0);
        while let Some(own) = &mut self.own {
            let [from, to] = [self.made, self.made + 1].map(|it| it as f64 / self.slices as f64);
            let mut among_threads = Delays::default();
            notice.tally += own.run(from..to, step, at, &mut among_threads)?;
            for (delay, updates) in among_threads.iter() {
                notice.seen += (heard as f64 - delay as f64) * updates as f64;
            }
            self.made += 1;
            let share = (self.made - first) as f64 / self.slices as f64 / epochs;
            notice.time = share * self.stint.length;

            heard += self.listen(&mut at.state)?;
            if share >= OWN_EPOCHS.1 {
                break;
            }
            self.posts[self.rank].0 = notice;
            let is_whole = self.made.is_multiple_of(self.slices);
            let enough = if is_whole { 1.0 - SLACK } else { 1.0 + SLACK };
            if share >= OWN_EPOCHS.0 && self.mean_time() >= enough
                || self.stint.posts == 0.0 && share >= 1.0
            {
                return Ok(notice);
            }
            if (self.made - first).is_multiple_of(LOOKS_PER_POST) && self.stint.posts > 0.0 {
                self.post(notice, &at.state)?;
            }
        }
        // A rank with few blocks or none does not ask the others to make up for it.
        Ok(Notice { time: notice.time.max(1.0), ..notice })
    }

    fn mean_time(&self) -> f64 {
        self.posts.iter().map(|post| post.0.time).sum::<f64>() / self.posts.len() as f64
    }

    fn post(&mut self, notice: Notice, view: &[T]) -> Result<()> {
        let (own, changes) = &mut self.posts[self.rank];
        *own = notice;
        changes.copy_from_slice(view);
        axpy(T::of(-1.0), &self.base, changes);
        let Notice { time, tally: Tally { updates, cost, decrement }, seen, is_last } = notice;
        let header: [f64; NOTICE_LEN] =
            [time, updates as f64, cost, decrement, seen, is_last.into()];
        self.link.post([&header, bytemuck::cast_slice(changes)].concat(), is_last)
    }

    /// Takes in the posts that have arrived, and returns how many updates were news.
    fn listen(&mut self, view: &mut [T]) -> Result<u64> {
        let mut news = 0;
        for (rank, (notice, changes)) in self.posts.iter_mut().enumerate() {
            let before = notice.tally.updates;
            // Whatever follows a rank's last post is not for this run.
            let mut is_there_more = rank != self.rank;
            while is_there_more && !notice.is_last {
                is_there_more = self.link.glance(rank, &mut |message| {
                    let latest;
                    (*notice, latest) = opened(message, changes.len())?;
                    replace(changes, latest, [view, &mut self.base]);
                    Ok(())
                })?;
            }
            news += notice.tally.updates - before;
        }
        Ok(news)
    }

    /// Waits for each rank's last post. All ranks add them up in the same order, to the same bits.
    fn end(&mut self, state: &mut [T], delays: &mut Delays) -> Result<Tally> {
        let mut total = Tally::default();
        state.copy_from_slice(&self.start);
        for (rank, (notice, changes)) in self.posts.iter_mut().enumerate() {
            while !notice.is_last {
                self.link.receive(rank, &mut |message| {
                    let latest;
                    (*notice, latest) = opened(message, changes.len())?;
                    changes.copy_from_slice(latest);
                    Ok(())
                })?;
            }
            axpy(T::ONE, changes, state);
            total += notice.tally;
            changes.fill(T::ZERO);
        }
        for (notice, _) in &mut self.posts {
            let Notice { tally: Tally { updates, .. }, seen, .. } = std::mem::take(notice);
            if updates > 0 {
                // At a steady pace, half of the others' updates come before this rank's mean one.
                let mean = (total.updates - updates) as f64 / 2.0 - seen / updates as f64;
                delays.record(rounded(mean.max(0.0).round() as u64), updates);
            }
        }
        Ok(total)
    }
}

/// A point has this rank's variables, and the state of all. The tally is of all too.
impl<T: Real> Workers<T> for OverRanks<'_, T> {
    fn run(
        &mut self,
        epochs: Range<f64>,
        step: f64,
        at: &mut Point<T>,
        delays: &mut Delays,
    ) -> Result<Tally> {
        self.start.copy_from_slice(&at.state);
        self.base.copy_from_slice(&at.state);
        let notice = self.work(epochs.end - epochs.start, step, at)?;
        self.post(Notice { is_last: true, ..notice }, &at.state)?;
        self.end(&mut at.state, delays)
    }
}

fn opened<T: Real>(message: &[f64], state_len: usize) -> Result<(Notice, &[T])> {
    let (header, changes) = message.split_first_chunk::<NOTICE_LEN>().unzip();
    let changes: &[T] = bytemuck::cast_slice(changes.unwrap_or_default());
    ensure!(changes.len() == state_len, "{DAMAGED}");
    let [time, updates, cost, decrement, seen, is_last] = header.copied().unwrap_or_default();
    let tally = Tally { updates: updates as u64, cost, decrement };
    Ok((Notice { time, tally, seen, is_last: is_last > 0.0 }, changes))
}

/// Replaces a rank's `earlier` changes by its `latest`, also in the two states that hold them.
fn replace<T: Real>(earlier: &mut [T], latest: &[T], [view, base]: [&mut [T]; 2]) {
    vectorised(
        #[inline(always)]
        || {
            for ((earlier, &latest), (view, base)) in
                earlier.iter_mut().zip(latest).zip(view.iter_mut().zip(base))
            {
                let news = latest - std::mem::replace(earlier, latest);
                *view += news;
                *base += news;
            }
        },
    );
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::link::Reader;
    use std::sync::mpsc::{Receiver, Sender, channel};
    use std::sync::{Barrier, Mutex};

    const BLOCKS: f64 = 800.0;

    /// One of two ranks' ends. The first rank wakes the second once it has to wait for it.
    struct Pipe<'a> {
        rank: usize,
        outbox: Sender<Vec<f64>>,
        inbox: Mutex<Receiver<Vec<f64>>>,
        wakes: Mutex<Option<&'a Barrier>>,
    }

    impl Link for Pipe<'_> {
        fn place(&self) -> Result<(usize, usize)> {
            Ok((self.rank, 2))
        }

        fn post(&self, message: Vec<f64>, _: bool) -> Result<()> {
            self.outbox.send(message).unwrap();
            Ok(())
        }

        fn receive(&self, _: usize, read: Reader) -> Result<()> {
            self.wakes.lock().unwrap().take().map(Barrier::wait);
            read(&self.inbox.lock().unwrap().recv().unwrap())
        }

        fn glance(&self, _: usize, read: Reader) -> Result<bool> {
            let message = self.inbox.lock().unwrap().try_recv();
            message.map_or(Ok(false), |message| read(&message).map(|()| true))
        }

        fn send(&self, _: usize, _: Vec<Vec<f64>>) -> Result<()> {
            unreachable!("a run only posts")
        }

        fn sum_bytes(&self, _: &mut [u8], _: usize) -> Result<()> {
            unreachable!("a run only posts")
        }
    }

    /// Each update adds one to its rank's entry of the state. `x` is the last view of the other's.
    struct Counter<'a> {
        rank: usize,
        sleeps: Option<&'a Barrier>,
    }

    impl Workers for Counter<'_> {
        fn run(
            &mut self,
            epochs: Range<f64>,
            _: f64,
            at: &mut Point,
            delays: &mut Delays,
        ) -> Result<Tally> {
            self.sleeps.take().map(Barrier::wait);
            let updates = BLOCKS * (epochs.end - epochs.start);
            at.state[self.rank] += updates;
            at.x[0] = at.state[1 - self.rank];
            delays.record(0, updates as u64);
            Ok(Tally { updates: updates as u64, cost: updates, decrement: 0.0 })
        }
    }

    #[test]
    fn a_rank_makes_up_for_a_paused_one_and_both_end_in_one_state() {
        let (pause, (to_first, of_first), (to_second, of_second)) =
            (&Barrier::new(2), channel(), channel());
        let pipe = |rank, outbox, inbox| {
            let wakes = Mutex::new((rank == 0).then_some(pause));
            Pipe { rank, outbox, inbox: Mutex::new(inbox), wakes }
        };
        let run = |link: &Pipe| {
            let counter = Counter { rank: link.rank, sleeps: (link.rank == 1).then_some(pause) };
            let stint = Stint { length: 1.0, posts: 4.0 };
            let mut workers = OverRanks::new(Some(Box::new(counter)), link, stint, 8).unwrap();
            let mut at = Point { x: vec![0.0], state: Aligned::zeroed(8).unwrap() };
            let mut delays = Delays::default();
            let tally = workers.run(0.0..1.0, 1.0, &mut at, &mut delays).unwrap();
            (at.state[..2].to_vec(), tally.updates, at.x[0], delays)
        };
        let pipes = [pipe(0, to_second, of_first), pipe(1, to_first, of_second)];
        let [first, second] = std::thread::scope(|scope| {
            pipes.each_ref().map(|pipe| scope.spawn(move || run(pipe))).map(|it| it.join().unwrap())
        });

        // The first makes two epochs alone. The second then hears of them, and stops at half an epoch.
        let made = [2.0 * BLOCKS, 0.5 * BLOCKS];
        for (state, updates, ..) in [&first, &second] {
            assert_eq!((&state[..], *updates), (&made[..], 2000));
        }
        assert_eq!([first.2, second.2], [0.0, made[0]]);
        assert_eq!(first.3.iter().map(|(_, updates)| updates).sum::<u64>(), 2000);
    }
}
