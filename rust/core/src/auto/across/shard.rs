//! One rank's part in such a round: the inner solve of one machine, on its own columns of the set.

use crate::auto::hessian::{DenseColumns, Hessian, Model, SketchedColumns, SparseColumns};
use crate::auto::inner::{self, Experience, Goal, Local, Report};
use crate::auto::working_set::WorkingSet;
use crate::blocks::Blocks;
use crate::executor::Executor;
use crate::link::DAMAGED;
use crate::loss::Peers;
use crate::matrix::spread::given;
use crate::matrix::{Matrix, Scaled, Sketch};
use crate::param::Param;
use crate::penalty::Separable;
use crate::real::Real;
use crate::team::Team;
use crate::{Error, Result, Rng};
use rand::SeedableRng;
use std::sync::Arc;

/// Those that go with the coordinates: columns, centres, factors, scales, origin and gradient.
pub(super) const LISTS: usize = 6;

/// What is the same for every rank.
pub(super) struct Orders {
    pub precise: bool,
    /// As in [`Local`].
    pub length: f64,
    pub seed: u32,
    pub goal: Goal,
    pub learnt: Experience,
}

impl Orders {
    pub fn numbers(&self) -> Vec<f64> {
        let Self { precise, length, seed, goal, learnt } = self;
        let (staleness, prefers_conjugate) = learnt.numbers();
        let flags = [*precise, prefers_conjugate, goal.quadratic, goal.complete].map(f64::from);
        let limits = [goal.wanted, goal.round_cost, goal.free_work, goal.allowed_updates as f64];
        [&flags[..], &staleness, &limits, &[goal.caution, *length, f64::from(*seed)]].concat()
    }

    fn of(numbers: &[f64]) -> Option<Self> {
        let (&[flags, staleness, limits], &[caution, length, seed]) = numbers.as_chunks::<4>()
        else {
            return None;
        };
        let [precise, prefers_conjugate, quadratic, complete] = flags.map(|it| it > 0.0);
        let [wanted, round_cost, free_work, updates] = limits;
        let goal = Goal {
            wanted,
            quadratic,
            complete,
            caution,
            round_cost,
            allowed_updates: updates as u64,
            free_work,
            // Credit is for Newton steps, which ranks do not take.
            credit: 0.0,
        };
        let learnt = Experience::of(staleness, prefers_conjugate);
        Some(Self { precise, length, seed: seed as u32, goal, learnt })
    }
}

/// A rank's columns of the whole matrix, and any sketch of them.
pub type Shard<'a> = (&'a dyn Matrix, Option<&'a Arc<Sketch>>);

/// For a rank that does not lead. Returns the new values of its coordinates.
pub fn sweep_shard(
    shard: Shard,
    request: [&[f64]; 4],
    peers: &Peers,
    team: &Team,
) -> Result<Vec<f64>> {
    Ok(sweep(shard, request, peers, team)?.0)
}

/// `terms` are the four fields of the penalty, each for all the coordinates or for every one.
pub(super) fn sweep(
    (matrix, sketch): Shard,
    [orders, lists, terms, roots]: [&[f64]; 4],
    peers: &Peers,
    team: &Team,
) -> Result<(Vec<f64>, Report, Experience)> {
    let orders = Orders::of(orders).ok_or_else(|| Error::Invalid(DAMAGED.into()))?;
    let [columns, centres, factors, scales, origin, gradient] = evenly::<LISTS>(lists);
    let [l1, l2, lower, upper] = evenly(terms).map(|each| match each {
        [shared] => Param::Shared(*shared),
        each => Param::Each(each),
    });
    let (penalty, blocks) =
        (Separable { l1, l2, lower, upper }, Blocks::of_size(matrix.cols(), 1)?);
    let set = WorkingSet::of_first(columns.len());
    let mut local = Local::new((&penalty, &blocks), &set, (origin, gradient), orders.length, team)?;
    local.peers = peers;
    let columns = columns.iter().map(|&j| j as usize).collect();
    let (centres, factors) = (centres.into(), factors.into());
    let factor = Scaled { matrix, row_scales: given(roots), columns, centres, factors };

    // A state must mean the same on every rank, so all take the same form.
    let sketch = sketch.filter(|_| roots.is_empty() && !orders.precise);
    let is_any_without = peers.sum(f64::from(sketch.is_none()))? > 0.0;
    let problem = (local, scales, orders);
    match sketch.filter(|_| !is_any_without) {
        Some(sketch) => solve(&SketchedColumns::new(sketch.clone(), &factor), problem, team),
        None if problem.2.precise => solve(&*copied::<f64>(factor, team)?, problem, team),
        None => solve(&*copied::<f32>(factor, team)?, problem, team),
    }
}

fn copied<T: Real>(factor: Scaled, team: &Team) -> Result<Box<dyn Hessian<T>>> {
    Ok(match factor.matrix.is_sparse() {
        true => Box::new(SparseColumns::default().refilled(&factor, team)?),
        false => Box::new(DenseColumns::default().updated(&factor, false, team)?),
    })
}

fn solve<T: Real>(
    hessian: &dyn Hessian<T>,
    (local, scales, Orders { seed, goal, mut learnt, .. }): (Local, &[f64], Orders),
    team: &Team,
) -> Result<(Vec<f64>, Report, Experience)> {
    let model = Model { hessian, scales: scales.into(), most_sweeps: f64::INFINITY };
    let (rng, on) = (&mut Rng::seed_from_u64(seed.into()), (&Executor::threads(false), team));
    let (answer, report) = inner::solve(local, model, goal, &mut learnt, rng, on)?;
    Ok((answer, report, learnt))
}

fn evenly<const N: usize>(values: &[f64]) -> [&[f64]; N] {
    std::array::from_fn(|k| &values[k * values.len() / N..][..values.len() / N])
}
