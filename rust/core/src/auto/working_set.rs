//! Which blocks a round works on: those that move, and those nearest to moving.

use super::smooth::{Costs, Modelled};
use super::tuning::admission::{GROWTH, LEAST, PER_ROOT, REACH};
use super::tuning::pieces::RANKING_SAMPLE;
use crate::blocks::Blocks;
use crate::certificate::Live;
use crate::team::Team;
use crate::{Result, Rng};
use rand::seq::SliceRandom;
use std::cmp::Ordering;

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
    /// Keeps as many members, drawn at random, as the leading rank has room to gather.
    pub fn fit_on_one_rank(&mut self, loss: &dyn Modelled, blocks: &Blocks, rng: &mut Rng) {
        let (matrix, count) = (loss.matrix(), self.members.len());
        let Some(spread) = matrix.as_spread() else { return };
        let entries = |&b: &usize| -> usize {
            blocks.get(b).coordinates.iter().map(|j| matrix.column_len(j % matrix.cols())).sum()
        };
        let width = self.members.iter().map(|&b| blocks.get(b).coordinates.len()).sum();
        let is_summed = loss.as_linear().is_some() && spread.sums_gram(width);
        if is_summed || self.members.iter().map(entries).sum::<usize>() <= spread.room() {
            return;
        }
        self.members.shuffle(rng);
        let mut total = 0;
        let fitting = self.members.iter().take_while(|b| {
            total += entries(b);
            total <= spread.room()
        });
        self.members.truncate(fitting.count().max(1));
        self.members.sort_unstable();
        (self.complete, self.admitted) = (false, self.admitted * self.members.len() / count);
    }

    pub fn list_coordinates(&mut self, blocks: &Blocks) {
        if blocks.are_coordinates() {
            return self.coordinates.clone_from(&self.members);
        }
        self.coordinates.extend(self.members.iter().flat_map(|&b| blocks.get(b).coordinates));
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

    pub fn choose(
        &self,
        live: &Live,
        curvatures: &[f64],
        stationarity: f64,
        team: &Team,
    ) -> Result<WorkingSet> {
        // The gradient will change by about as much as the moving blocks are now off.
        let reach = REACH * stationarity / (live.count().max(1) as f64).sqrt();
        let slacks = &live.slacks()[..];
        let mut members = team.filter((slacks, curvatures), 2, move |(slack, curvature)| {
            let near = (slack <= 0.0) | (slack * slack < reach * reach * curvature);
            (curvature > 0.0) & near
        })?;
        let below = |bound: f64| team.sum(&members[..], 3, move |b| f64::from(slacks[b] < bound));
        let moving = below(f64::MIN)? as usize;
        let wanting = below(0.0)? as usize - moving;
        let mut quota = self.quota.max((moving as f64 * GROWTH) as usize);
        if moving + wanting <= self.affordable {
            quota = self.affordable - moving;
        }
        if members.len() - moving > quota {
            let distances = team.tabulate(&members[..], 6, |b| slacks[b] / curvatures[b].sqrt())?;
            members =
                least(&distances, moving + quota, team)?.iter().map(|&k| members[k]).collect();
        }
        let admitted = members.len() - moving;
        Ok(WorkingSet { members, coordinates: Vec::new(), complete: wanting <= quota, admitted })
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

/// The positions of the `count` least values, ascending. Of equal values, the first count as less.
pub fn least(values: &[f64], count: usize, team: &Team) -> Result<Vec<usize>> {
    // A sample gives a bound that nearly always has enough below it, and few more.
    let step = values.len() / RANKING_SAMPLE + 1;
    let mut sample = Vec::from_iter(values.iter().step_by(step).copied());
    let expected = count / step;
    let rank = expected + 4 * (expected.isqrt() + 1);
    let mut below = Vec::new();
    if step > 1 && rank < sample.len() {
        let bound = *sample.select_nth_unstable_by(rank, f64::total_cmp).1;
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
