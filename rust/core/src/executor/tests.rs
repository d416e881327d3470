use super::law::Law;
use super::*;
use crate::Rng;
use crate::blocks::{Block, Blocks};
use crate::delays::Delays;
use crate::loss::{LeastSquares, Linear, Loss};
use crate::matrix;
use crate::method::{Context, Model, Proximal, Scale, Subproblem};
use crate::param::Param;
use crate::penalty::Ball;
use crate::team::{Size, Team};
use rand::{RngExt, SeedableRng};
use std::sync::atomic::{AtomicUsize, Ordering};
use std::time::{Duration, Instant};

const FREE: Pace = Pace::Free { max_delay: usize::MAX };

fn rule<'a>(loss: &'a dyn Loss, blocks: &'a Blocks, team: &'a Team) -> Proximal<'a> {
    let penalty = &Ball { radius: f64::INFINITY };
    let subproblem = Subproblem { penalty, convex_part: None, constraints: &[] };
    let (model, scale) = (Model::of(loss).unwrap(), Scale::Fixed(1.0));
    Proximal(Context { model, blocks, subproblem, scale, adaptive: None, team })
}

/// `-Σ x`. Its first gradient is not finished until so many others have begun.
struct Stalling {
    calls: AtomicUsize,
    until: usize,
}

impl Loss for Stalling {
    fn dim(&self) -> usize {
        50
    }

    fn evaluate(&self, x: &[f64], _: Option<&mut [f64]>, _: &Team) -> Result<f64> {
        Ok(-x.iter().sum::<f64>())
    }

    fn block_gradient(&self, _: Block, _: &[f64], out: &mut [f64], _: &mut Vec<f64>) -> Result<()> {
        let (is_first, since) = (self.calls.fetch_add(1, Ordering::AcqRel) == 0, Instant::now());
        while is_first && self.calls.load(Ordering::Acquire) <= self.until {
            assert!(since.elapsed() < Duration::from_secs(60), "the other worker was held up");
            std::thread::yield_now();
        }
        out.fill(-1.0);
        Ok(())
    }
}

fn stalled_epoch(until: usize, order: Order, pace: Pace) -> Delays {
    let (loss, team) = (Stalling { calls: 0.into(), until }, Team::new(Size::Exactly(2)));
    let blocks = Blocks::of_size(50, 1).unwrap();
    let rule = rule(&loss, &blocks, &team);
    let (mut view, mut delays) =
        (rule.0.model.view(vec![0.0; 50], &team).unwrap(), Delays::default());
    let mut threads = Threads::new(&rule, Schedule::new(order, 50, 2, 0), pace, &team);
    threads.epoch(&mut view, 1.0, &mut delays).unwrap();
    assert_eq!(view.x.iter().sum::<f64>(), 50.0);
    delays
}

fn largest_delay(delays: &Delays) -> u64 {
    delays.iter().last().unwrap().0
}

#[test]
fn two_workers_updates_overlap() {
    assert!(largest_delay(&stalled_epoch(1, Order::Partitioned, FREE)) >= 1);
    assert_eq!(largest_delay(&stalled_epoch(1, Order::Uniform, Pace::Lockstep)), 1);
}

#[test]
fn a_stalled_worker_does_not_stop_the_other() {
    assert!(largest_delay(&stalled_epoch(49, Order::Uniform, FREE)) >= 48);
    let capped = stalled_epoch(49, Order::Uniform, Pace::Free { max_delay: 5 });
    assert!(largest_delay(&capped) <= 5 && capped.dropped >= 1);
}

#[test]
fn the_maintained_residual_equals_a_recomputed_one() {
    let (rows, cols, mut rng) = (300, 200, Rng::seed_from_u64(1));
    let values: Vec<f64> = (0..rows * cols).map(|_| rng.random_range(-1.0..1.0)).collect();
    let loss = Linear {
        matrix: matrix::dense(&values, (rows, cols), matrix::Order::ByColumn).unwrap(),
        row_loss: Box::new(LeastSquares),
        targets: Param::Shared(1.0),
        weights: Param::Shared(1.0),
        offsets: None,
        linear: None,
        intercept: false,
    };
    let team = Team::new(Size::Exactly(4));
    // Of the blocks of 13, the last is too narrow to publish its change of the residual.
    for blocks in [1, 13].map(|size| Blocks::of_size(cols, size).unwrap()) {
        let rule = rule(&loss, &blocks, &team);
        let schedule = || Schedule::new(Order::Uniform, blocks.count(), 4, 0);
        let law = Law::trace(vec![5, 0, 9], Vec::new()).unwrap();
        let torn = Simulation { law, timing: None, is_consistent: false, max_delay: usize::MAX };
        let executors: [Box<dyn Executor>; 3] = [
            Box::new(Threads::new(&rule, schedule(), FREE, &team)),
            Box::new(Threads::new(&rule, schedule(), Pace::Lockstep, &team)),
            Box::new(Simulated::new(&rule, schedule(), torn, (0, 20), &team).unwrap()),
        ];
        for mut executor in executors {
            let mut view = rule.0.model.view(vec![0.0; cols], &team).unwrap();
            (0..20).for_each(|_| executor.epoch(&mut view, 1e-3, &mut Delays::default()).unwrap());
            let fresh = rule.0.model.view(view.x.clone(), &team).unwrap();
            assert!(view.x.iter().all(|&x| x != 0.0));
            assert!(view.image.iter().zip(&fresh.image).all(|(a, b)| (a - b).abs() < 1e-12));
        }
    }
}

#[test]
fn each_worker_keeps_its_own_slice() {
    let mut schedule = Schedule::new(Order::Partitioned, 11, 3, 0);
    for _ in 0..5 {
        schedule.advance();
        for (worker, slice) in [0..4, 4..8, 8..11].into_iter().enumerate() {
            let mut own: Vec<_> = schedule.blocks()[worker..].iter().copied().step_by(3).collect();
            own.sort_unstable();
            assert_eq!(own, slice.collect::<Vec<_>>());
        }
    }
}
