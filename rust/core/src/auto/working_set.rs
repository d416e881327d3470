//! Which blocks a round works on: those that move, and those nearest to moving.

use super::smooth::{Costs, Modelled, most_columns};
use super::tuning::admission::{GROWTH, LEAST, PER_ROOT, REACH};
use super::tuning::pieces::RANKING_SAMPLE;
use super::tuning::ranks::WIDEST_SUMMED;
use super::tuning::reuse::SPARE;
use crate::blocks::Blocks;
use crate::certificate::{At, Penalised};
use crate::team::Team;
use crate::{Result, Rng};
use rand::seq::SliceRandom;
use std::cmp::Ordering;
use std::collections::HashSet;

pub struct WorkingSet {
    pub members: Vec<usize>,
    /// The members' coordinates, block after block.
    pub coordinates: Vec<usize>,
    /// Whether every block that wants to move is a member.
    pub complete: bool,
    /// How many members were held at a kink when they were chosen.
    pub admitted: usize,
}

impl WorkingSet {
    /// The first `count` blocks, of one coordinate each.
    pub fn of_first(count: usize) -> Self {
        let members = Vec::from_iter(0..count);
        Self { coordinates: members.clone(), members, complete: true, admitted: 0 }
    }

    /// Becomes the set of the `held` blocks, which ascend, if they include all that want to move.
    pub fn give_way_to(
        &mut self,
        held: &[usize],
        (terms, at): (&Penalised, At),
        team: &Team,
    ) -> Result<bool> {
        let is_other = |b: &usize| held.binary_search(b).is_err();
        let others = Vec::from_iter(self.members.iter().copied().filter(is_other));
        let rest = terms.slacks(&others, at, team)?.iter().all(|&slack| slack >= 0.0);
        if !(self.complete && rest) {
            return Ok(false);
        }
        self.members = held.to_vec();
        Ok(true)
    }

    /// Adds the blocks that are nearest to moving, so that its Hessian also serves a path's next alphas.
    pub fn widen(&mut self, at: (&Penalised, At), curvatures: &[f64], team: &Team) -> Result<()> {
        let is_other = |&b: &usize| curvatures[b] > 0.0 && self.members.binary_search(&b).is_err();
        let others = Vec::from_iter((0..curvatures.len()).filter(is_other));
        let count = (SPARE * self.members.len() as f64) as usize;
        let nearest = least(&distances(at, &others, curvatures, team)?, count, team)?;
        self.members.extend(nearest.into_iter().map(|k| others[k]));
        self.members.sort_unstable();
        Ok(())
    }

    /// Keeps as many members, drawn at random, as there is room for: on the leading rank, or on
    /// all if the set `is_spread`.
    pub fn fit_on_ranks(
        &mut self,
        (loss, blocks): (&dyn Modelled, &Blocks),
        is_spread: bool,
        rng: &mut Rng,
    ) {
        let matrix = loss.matrix();
        let width = |&b: &usize| blocks.coordinates(b).len();
        if loss.peers().exist() {
            // Several tasks share one Gram matrix.
            let columns = |&b: &usize| blocks.coordinates(b).filter(|&j| j < matrix.cols()).count();
            return self.keep_part(WIDEST_SUMMED, columns, rng);
        }
        let Some(spread) = matrix.as_spread() else { return };
        if loss.as_linear().is_some() && spread.sums_gram(self.members.iter().map(width).sum()) {
            return;
        }
        let entries = |&b: &usize| -> usize {
            blocks.coordinates(b).map(|j| matrix.column_len(j % matrix.cols())).sum()
        };
        let room = spread.room().saturating_mul(if is_spread { spread.ranks() } else { 1 });
        self.keep_part(room, entries, rng);
    }

    /// Keeps a random part of the members, whose sizes add up to at most `room`.
    fn keep_part(&mut self, room: usize, size: impl Fn(&usize) -> usize, rng: &mut Rng) {
        let fitting = |members: &[usize]| {
            let mut total = 0;
            let fits = |b: &&usize| {
                total += size(b);
                total <= room
            };
            members.iter().take_while(fits).count()
        };
        self.keep_fitting(fitting, rng);
    }

    /// `fitting` says how many of some members, from the first on, there is room for.
    fn keep_fitting(&mut self, fitting: impl Fn(&[usize]) -> usize, rng: &mut Rng) {
        let count = self.members.len();
        if fitting(&self.members) == count {
            return;
        }
        self.members.shuffle(rng);
        self.members.truncate(fitting(&self.members).max(1));
        self.members.sort_unstable();
        (self.complete, self.admitted) = (false, self.admitted * self.members.len() / count);
    }

    /// Keeps as many members, drawn at random, as memory allows of a matrix that is read in pieces.
    pub fn fit_in_memory(&mut self, (loss, blocks): (&dyn Modelled, &Blocks), rng: &mut Rng) {
        let matrix = loss.matrix();
        let Some(most) = most_columns(matrix, loss.copies_its_set()) else { return };
        // The coordinates of several outputs share a column.
        let fitting = |members: &[usize]| {
            let mut columns = HashSet::new();
            let fits = |&&b: &&usize| {
                columns.extend(blocks.coordinates(b).map(|j| j % matrix.cols()));
                columns.len() <= most
            };
            members.iter().take_while(fits).count()
        };
        if matrix.cols() > most {
            self.keep_fitting(fitting, rng);
        }
    }

    pub fn list_coordinates(&mut self, blocks: &Blocks) {
        self.coordinates.reserve(self.members.len());
        self.members.iter().for_each(|&b| self.coordinates.extend(blocks.coordinates(b)));
    }
}

/// Limits how many held blocks enter at once. Far from the answer most of them want to move, but
/// few still do once the first have.
pub struct Admission {
    least: usize,
    quota: usize,
    /// Up to this many are cheaper to admit together than over several rounds.
    affordable: usize,
}

impl Admission {
    pub fn new(blocks: &Blocks, costs: Costs) -> Self {
        let in_blocks =
            |coordinates: f64| coordinates * blocks.count() as f64 / blocks.dim() as f64;
        let least = in_blocks(costs.admitted.max(PER_ROOT * (blocks.dim() as f64).sqrt()))
            .max(LEAST) as usize;
        Self { least, quota: least, affordable: in_blocks(costs.affordable) as usize }
    }

    /// `live` blocks were not resting at the certificate, which found this `stationarity`.
    pub fn choose(
        &self,
        (terms, at): (&Penalised, At),
        curvatures: &[f64],
        (live, stationarity): (usize, f64),
        team: &Team,
    ) -> Result<WorkingSet> {
        // The gradient will change by about as much as the moving blocks are now off.
        let reach = REACH * stationarity / (live.max(1) as f64).sqrt();
        // At first nearly all may be within reach. A sample spares listing them.
        let step = curvatures.len() / RANKING_SAMPLE + 1;
        let mut nearer = None;
        if step > 1 {
            let blocks = (0..curvatures.len()).step_by(step).filter(|&b| curvatures[b] > 0.0);
            let mut sample = distances((terms, at), &Vec::from_iter(blocks), curvatures, team)?;
            let moving = step * sample.iter().filter(|&&it| it == f64::NEG_INFINITY).count();
            let most = (moving + self.quota_beside(moving)).max(self.affordable);
            nearer = likely_bound(&mut sample, most / step).filter(|&bound| bound < reach);
        }
        loop {
            let bound = nearer.unwrap_or(reach);
            let mut members = terms.select(at, curvatures, team, move |slack, _, curvature| {
                (curvature > 0.0) & (slack <= bound * curvature.sqrt())
            })?;
            let distances = &distances((terms, at), &members, curvatures, team)?[..];
            let below = |bound: f64| team.sum(distances, 1, move |it| f64::from(it < bound));
            let moving = below(f64::MIN)? as usize;
            let (wanting, mut quota) = (below(0.0)? as usize - moving, self.quota_beside(moving));
            if nearer.take().is_some() && members.len() <= self.affordable.max(moving + quota) {
                continue;
            }
            if moving + wanting <= self.affordable {
                quota = self.affordable - moving;
            }
            if members.len() - moving > quota {
                members =
                    least(distances, moving + quota, team)?.iter().map(|&k| members[k]).collect();
            }
            let (complete, admitted) = (wanting <= quota, members.len() - moving);
            return Ok(WorkingSet { members, coordinates: Vec::new(), complete, admitted });
        }
    }

    fn quota_beside(&self, moving: usize) -> usize {
        self.quota.max((moving as f64 * GROWTH) as usize)
    }

    /// Admits more next time if blocks were left out although most of those let in did move.
    pub fn learn(
        &mut self,
        set: &WorkingSet,
        answer: &[f64],
        before: &[f64],
        team: &Team,
    ) -> Result<()> {
        let moves = (&set.coordinates[..], answer);
        let stayed = team.sum(moves, 4, |(j, x)| f64::from(x == before[j]))? as usize;
        let stayed = stayed * set.members.len() / set.coordinates.len();
        let crowded = !set.complete && 2 * stayed < set.admitted;
        self.quota = if crowded { 2 * set.admitted } else { self.least.max(self.quota / 2) };
        Ok(())
    }
}

/// How far each of `blocks` is from moving, in units that make them comparable.
fn distances(
    (terms, at): (&Penalised, At),
    blocks: &[usize],
    curvatures: &[f64],
    team: &Team,
) -> Result<Vec<f64>> {
    let slacks = terms.slacks(blocks, at, team)?;
    team.tabulate((blocks, &slacks[..]), 6, |(b, slack)| slack / curvatures[b].sqrt())
}

/// A bound that nearly always has enough values below it, and few more, if those that are wanted
/// would be `expected` of this sample.
fn likely_bound(sample: &mut [f64], expected: usize) -> Option<f64> {
    let rank = expected + 4 * (expected.isqrt() + 1);
    (rank < sample.len()).then(|| *sample.select_nth_unstable_by(rank, f64::total_cmp).1)
}

/// The positions of the `count` least values, ascending. Of equal values, the first count as less.
pub fn least(values: &[f64], count: usize, team: &Team) -> Result<Vec<usize>> {
    let step = values.len() / RANKING_SAMPLE + 1;
    let mut sample = Vec::from_iter(values.iter().step_by(step).copied());
    let mut below = Vec::new();
    if step > 1
        && let Some(bound) = likely_bound(&mut sample, count / step)
    {
        below = team.filter(values, 1, move |value| value <= bound)?;
    }
    if below.len() < count {
        below = Vec::from_iter(0..values.len());
    }
    if count < below.len() {
        let mut ranked = team.tabulate(&below[..], 2, |k| values[k])?;
        let (less, &mut last, _) = ranked.select_nth_unstable_by(count, f64::total_cmp);
        let mut ties = less.iter().filter(|value| value.total_cmp(&last).is_eq()).count();
        below.retain(|&k| match values[k].total_cmp(&last) {
            Ordering::Equal => ties.checked_sub(1).map(|left| ties = left).is_some(),
            order => order.is_lt(),
        });
    }
    Ok(below)
}

#[test]
fn a_sample_of_the_blocks_does_not_change_which_are_admitted() {
    use crate::param::Param::Shared;
    let (team, count) = (Team::new(crate::team::Size::Exactly(2)), 9500);
    let bounds = (Shared(f64::NEG_INFINITY), Shared(f64::INFINITY));
    let penalty = crate::penalty::Separable {
        l1: Shared(1.0),
        l2: Shared(0.0),
        lower: bounds.0,
        upper: bounds.1,
    };
    let (blocks, curvatures) = (Blocks::of_size(count, 1).unwrap(), vec![4.0; count]);
    let x = Vec::from_iter((0..count).map(|j| f64::from(j % 500 == 1)));
    // Pulls on the sampled blocks that are typical, far too large, and far too small.
    for bias in [0.0, 5.0, -1.9] {
        let pull = |j: usize| {
            2.0 + (j * 7919 % count) as f64 / count as f64
                + if j.is_multiple_of(10) { bias } else { 0.0 }
        };
        let gradient = Vec::from_iter((0..count).map(pull));
        let admission = Admission { least: 1200, quota: 1200, affordable: 0 };
        let at = (&Penalised::of(&penalty, &blocks), (&x[..], &gradient[..]));
        let set = admission.choose(at, &curvatures, (count, 1e3), &team).unwrap();
        let mut expected = Vec::from_iter(0..count);
        expected.sort_by(|&a, &b| (x[b], pull(b)).partial_cmp(&(x[a], pull(a))).unwrap());
        expected.truncate(19 + 1200);
        expected.sort_unstable();
        assert_eq!((set.members, set.admitted, set.complete), (expected, 1200, false));
    }
}

#[test]
fn the_least_come_in_order_and_the_first_win_ties() {
    let team = Team::new(crate::team::Size::Exactly(2));
    let few = vec![3.0, f64::NEG_INFINITY, 2.0, 5.0, 2.0, -1.0];
    assert_eq!(
        [0, 3, 9].map(|count| least(&few, count, &team).unwrap()),
        [vec![], vec![1, 2, 5], vec![0, 1, 2, 3, 4, 5]]
    );
    // With a period of 10, the sample misleads.
    let many = |period: usize| Vec::from_iter((0..9500).map(|k| (k * 7 % period) as f64));
    for values in [few, many(10), many(1009), many(9500)] {
        for count in [0, 3, 9, 700, 2000, 9499] {
            let mut expected = Vec::from_iter(0..values.len());
            expected.sort_by(|&a, &b| values[a].total_cmp(&values[b]));
            expected.truncate(count);
            expected.sort_unstable();
            assert_eq!(least(&values, count, &team).unwrap(), expected);
        }
    }
}
