//! A round on shards of columns whose working set stays where it is: when that is better than to
//! gather the set, and what the leader tells each rank.

mod shard;

pub use shard::sweep_shard;

use super::inner::{Experience, Goal, Local, Report, posts_in_a_sweep};
use super::smooth::{Factor, Modelled};
use super::tuning::cost::{DENSE_UPDATE, POST_TO_RANK, SPARSE_UPDATE, SUMS_OVER_RANKS};
use super::working_set::WorkingSet;
use crate::blocks::Blocks;
use crate::loss::Peers;
use crate::matrix::{Joint, OnRanks};
use crate::penalty::{Penalty, Separable, Term};
use crate::team::Team;
use crate::{Result, Rng};
use rand::RngExt;
use shard::{LISTS, Orders};

/// What rounds have shown of the ranks' columns.
pub(super) struct Coupling {
    learnt: Experience,
    /// Whether one rank alone, with fresh views and Newton steps, would have done better.
    pub is_strong: bool,
    /// Whether the last round was swept together.
    was_last: bool,
}

impl Coupling {
    pub const WEAK: Self = Self { learnt: Experience::NONE, is_strong: false, was_last: false };
}

pub(super) struct Across<'a> {
    spread: &'a dyn OnRanks,
}

impl<'a> Across<'a> {
    /// `None` unless `set` is better swept by the ranks that hold it.
    pub fn plan(
        (loss, penalty, blocks): (&'a dyn Modelled, &dyn Penalty, &Blocks),
        set: &WorkingSet,
        coupling: &mut Coupling,
        team: &Team,
    ) -> Option<Self> {
        let spread = loss.matrix().as_spread().filter(|it| it.has_whole_columns())?;
        // A dual's samples all share their commonest features, and do better a part at a time.
        let loss = penalty.separable().and(loss.as_linear()).filter(|it| it.linear.is_none())?;
        let (mut costs, mut entries) = (vec![0.0; spread.ranks()], 0);
        for j in set.members.iter().flat_map(|&b| blocks.coordinates(b)) {
            let len = spread.column_len(j);
            entries += len;
            costs[spread.owner(j)] += match spread.is_sparse() {
                true => SPARSE_UPDATE.of(len),
                false => DENSE_UPDATE.of(len * size_of::<f32>()),
            };
        }
        // A rank's threads share its sweep, but not its messages.
        let (threads, bytes) = (team.workers() as f64, spread.rows() * size_of::<f32>());
        let longest = costs.iter().copied().fold(0.0, f64::max) / threads;
        let posts = posts_in_a_sweep(longest, bytes, costs.len()) * (costs.len() - 1) as f64;
        let messages = posts * POST_TO_RANK.of(bytes) + SUMS_OVER_RANKS.of(bytes);
        let saves = costs.iter().sum::<f64>() / threads - longest >= messages;
        // Uncentred columns may share a direction, which every rank would correct at once.
        let pays = saves && loss.intercept && !coupling.is_strong;
        let can_gather = entries <= spread.room();
        // Strongly coupled columns take turns with a gathered part of them, which gets Newton steps.
        let sits_out = coupling.is_strong && coupling.was_last;
        coupling.was_last = pays || !can_gather && !sits_out;
        coupling.was_last.then_some(Self { spread })
    }

    /// As `inner::solve`. `factor` is of `coordinates`.
    pub fn solve(
        self,
        (coordinates, local, factor): (&[usize], Local, Factor),
        (goal, precise): (Goal, bool),
        coupling: &mut Coupling,
        rng: &mut Rng,
        team: &Team,
    ) -> Result<(Vec<f64>, Report)> {
        let (spread, length, seed) = (self.spread, local.length, rng.random());
        let learnt = std::mem::replace(&mut coupling.learnt, Experience::NONE);
        let orders = Orders { precise, length, seed, goal, learnt };
        let shared = local.penalty.separable().and_then(Separable::shared_term);
        let request = move |own: &[(usize, usize)]| {
            let Local { origin, gradient, terms, .. } = &local;
            let Factor { centres, factors, scales, roots } = &factor;
            let mut lists = Vec::with_capacity(LISTS * own.len());
            lists.extend(own.iter().map(|&(_, j)| j as f64));
            for all in [centres, factors, scales, origin, gradient] {
                lists.extend(own.iter().map(|&(k, _)| all[k]));
            }
            let each = || own.iter().filter_map(|&(k, _)| Some(terms.as_ref()?[k])).collect();
            let terms: Vec<Term> = shared.map_or_else(each, |term| vec![term]);
            let field = |at| terms.iter().map(move |it| [it.l1, it.l2, it.lower, it.upper][at]);
            let terms = (0..4).flat_map(field).collect();
            [orders.numbers(), lists, terms, roots.clone().unwrap_or_default()]
        };
        let (mut report, peers) = (Report::default(), &Peers::new(spread.link())?);
        let lead: Joint = &mut |own, sketch, request| {
            let answer;
            (answer, report, coupling.learnt) = shard::sweep((own, sketch), request, peers, team)?;
            Ok(answer)
        };
        let answer = spread.jointly(coordinates, Box::new(request), lead, team)?;
        coupling.is_strong |= report.is_coupled;
        Ok((answer, report))
    }
}
