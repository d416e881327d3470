//! Bursts on real threads, with a Hessian that lets a test watch and hold up the workers.

use super::burst::Bursts;
use super::local::Local;
use super::model::{Inner, Step};
use super::staleness::Staleness;
use super::sweep::Sweeper;
use crate::Rng;
use crate::auto::hessian::{DenseColumns, Hessian, Model};
use crate::auto::working_set::WorkingSet;
use crate::blocks::Blocks;
use crate::delays::Delays;
use crate::executor::Executor;
use crate::matrix::{Order, Scaled, dense};
use crate::param::Param;
use crate::penalty::Separable;
use crate::team::{Size, Team};
use rand::{RngExt, SeedableRng};
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering::SeqCst};
use std::time::{Duration, Instant};

/// Enough for the state to be exchanged in two tiers.
const MANY_ROWS: usize = 12_300;
const COLS: usize = 2000;
const FREE: Executor = Executor::threads(false);
const MEETING: Executor = Executor {
    workers: usize::MAX,
    is_synchronous: true,
    is_consistent: false,
    max_delay: usize::MAX,
    simulation: None,
};

struct Watched<'a> {
    columns: DenseColumns<f64>,
    on_read: &'a (dyn Fn() + Sync),
}

impl Hessian<f64> for Watched<'_> {
    fn state_len(&self) -> usize {
        self.columns.state_len()
    }
    fn cost(&self, k: usize) -> f64 {
        self.columns.cost(k)
    }
    fn diagonal(&self, k: usize) -> f64 {
        self.columns.diagonal(k)
    }
    fn is_ranked(&self) -> bool {
        true
    }
    fn slope(&self, k: usize, state: &[f64]) -> f64 {
        (self.on_read)();
        self.columns.slope(k, state)
    }
    fn apply(&self, k: usize, delta: f64, state: &mut [f64]) {
        self.columns.apply(k, delta, state);
    }
}

/// Runs one burst, checks its state against `A x` from scratch, and returns its delays.
fn burst(
    workers: usize,
    executor: &Executor,
    sweeps: usize,
    on_read: &(dyn Fn() + Sync),
) -> Delays {
    burst_on(100, workers, executor, sweeps, on_read)
}

fn burst_on(
    rows: usize,
    workers: usize,
    executor: &Executor,
    sweeps: usize,
    on_read: &(dyn Fn() + Sync),
) -> Delays {
    let (team, mut rng) = (Team::new(Size::Exactly(workers)), Rng::seed_from_u64(1));
    let values: Vec<f64> = (0..rows * COLS).map(|_| rng.random_range(-1.0..1.0)).collect();
    let gradient: Vec<f64> = (0..COLS).map(|_| rng.random_range(-1.0..1.0)).collect();
    let (one, all): (_, Vec<usize>) = (Param::Shared(1.0), (0..COLS).collect());
    let matrix = dense(&values, (rows, COLS), Order::ByColumn).unwrap();
    let penalty =
        Separable { l1: Param::Shared(0.0), l2: one, lower: Param::Shared(-1.0), upper: one };
    let (blocks, set) = (Blocks::of_size(COLS, 1).unwrap(), WorkingSet::of_first(COLS));
    let (centres, factors) = (vec![0.0; COLS], vec![1.0; COLS]);
    let factor = Scaled { matrix: &*matrix, row_scales: None, columns: all, centres, factors };
    let columns = DenseColumns::default().updated(&factor, false, &team).unwrap();
    let model =
        Model { hessian: &Watched { columns, on_read }, scales: vec![1.0; COLS], most_sweeps: 0.0 };
    let inner = Inner::new(
        Local::new((&penalty, &blocks), &set, (&[0.0; COLS], &gradient), 1.0, &team).unwrap(),
        &model,
        &team,
    )
    .unwrap();

    let sweeper = Sweeper::new(&inner, &team).unwrap();
    let mut staleness = Staleness::UNTRIED;
    staleness.relaxation = 0.8;
    let mut bursts = Bursts::new(&sweeper, executor, &staleness, &mut rng).unwrap();
    let (mut step, start) = (Step::new(&inner).unwrap(), inner.origin().unwrap());
    let (tally, x) = bursts.make(sweeps, &staleness, &start, &mut step).unwrap();
    assert!(x.iter().all(|&x| x != 0.0), "a coordinate was never updated");
    for row in 0..rows {
        let recomputed: f64 = (0..COLS).map(|j| values[j * rows + row] * x[j]).sum();
        assert!((step.state[row] - recomputed).abs() < 1e-9, "an update was lost");
    }
    let delays = bursts.delays;
    assert_eq!(delays.iter().map(|(_, updates)| updates).sum::<u64>(), tally.updates);
    delays
}

/// Whether `condition` came true. The deadline only turns a hang into a failure.
fn wait_until(condition: impl Fn() -> bool) -> bool {
    let start = Instant::now();
    while !condition() && start.elapsed() < Duration::from_secs(60) {
        std::thread::yield_now();
    }
    condition()
}

#[test]
fn no_update_is_lost() {
    for workers in [1, 2, 3, 16] {
        burst(workers, &FREE, 4, &|| ());
        burst(workers, &MEETING, 4, &|| ());
    }
    burst_on(MANY_ROWS, 3, &FREE, 2, &|| ());
    burst_on(MANY_ROWS, 3, &MEETING, 2, &|| ());
}

#[test]
fn a_lone_worker_has_no_delay() {
    assert!(
        burst(4, &Executor { workers: 1, ..FREE }, 2, &|| ()).iter().all(|(delay, _)| delay == 0)
    );
}

#[test]
fn two_workers_are_inside_an_update_at_once() {
    let (entered, met) = (AtomicUsize::new(0), AtomicBool::new(false));
    let delays = burst(2, &FREE, 1, &|| {
        if entered.fetch_add(1, SeqCst) == 0 {
            met.store(wait_until(|| entered.load(SeqCst) > 200), SeqCst);
        }
    });
    assert!(met.load(SeqCst));
    assert!(delays.iter().any(|(delay, _)| delay > 0));
}

#[test]
fn a_stalled_worker_holds_up_only_its_own_chunk() {
    let (entered, passed) = (AtomicUsize::new(0), AtomicBool::new(false));
    burst(2, &FREE, 3, &|| {
        if entered.fetch_add(1, SeqCst) == 0 {
            passed.store(wait_until(|| entered.load(SeqCst) > 3 * COLS * 9 / 10), SeqCst);
        }
    });
    assert!(passed.load(SeqCst));
}
