//! The fast path: certificate, working set, asynchronous inner solve, again.
//!
//! Each round minimises the penalty plus a quadratic model of the loss over a working set. The
//! model's gradient is exact, but its Hessian may be single precision: the next round's gradient
//! corrects what that leaves. A round is kept only if the true objective falls.

mod across;
mod course;
mod follow;
mod hessian;
mod inner;
mod iterate;
mod newton_cg;
mod reuse;
mod rounds;
mod row_hessian;
mod smooth;
mod solve;
mod step;
mod trail;
mod tuning;
mod working_set;

use crate::blocks::Blocks;
use crate::executor::Executor;
use crate::loss::peers::Call;
use crate::penalty::Penalty;
use crate::team::Team;
use crate::{Result, Rng};
use across::Coupling;
pub use across::sweep_shard;
pub use follow::follow;
use inner::Experience;
use iterate::Iterate;
use rand::SeedableRng;
use reuse::Reuse;
pub use smooth::Modelled;
pub use solve::Solution;
use trail::Trail;
use tuning::round::{ALWAYS_PRECISE, MOST_DAMPING, PROBED_BLOCKS};

/// Solves for one loss under one penalty after another, reusing what it has learnt of the loss.
pub struct Solver<'a> {
    loss: &'a dyn Modelled,
    blocks: &'a Blocks,
    executor: &'a Executor,
    team: &'a Team,
    iterate: Iterate<'a>,
    /// The default start of the last solve, if there are to be more.
    origin: Option<Origin>,
    learnt: Experience,
    reuse: Reuse,
    trail: Trail,
    coupling: Coupling,
    rng: Rng,
    /// Whether the Hessian has to be held in double precision.
    precise: bool,
    damping: f64,
    /// The epochs in which the gap must fall tenfold, on average, or the solve gives up.
    pub patience: Option<u64>,
    /// Whether a gap may come from corrected slopes, where the plain ones give a poor one.
    pub corrects_gap: bool,
    /// How many solves there are to be.
    pub solves: usize,
}

struct Origin {
    x: Vec<f64>,
    loss: f64,
    gradient: Vec<f64>,
    is_exact: bool,
    has_gap: bool,
}

impl<'a> Solver<'a> {
    /// `penalty` is only a sign of the penalties to come.
    pub fn new(
        loss: &'a dyn Modelled,
        penalty: &dyn Penalty,
        blocks: &'a Blocks,
        executor: &'a Executor,
        seed: u64,
        team: &'a Team,
    ) -> Result<Self> {
        let selects = blocks.iter().take(PROBED_BLOCKS).any(|block| {
            let zeros = vec![0.0; block.coordinates.len()];
            penalty.slack(block, &zeros, &zeros) > 0.0
        });
        loss.peers().announce(Call::Open, &[], &[])?;
        // Ranks that keep their rows need no sketch, since they add up Gram matrices.
        let smooth = loss.smooth(selects && !loss.peers().exist(), team)?;
        let precise = smooth.costs().pass < ALWAYS_PRECISE;
        let iterate = Iterate::new(smooth, loss.peers(), blocks, team)?;
        let (learnt, rng) = (Experience::NONE, Rng::seed_from_u64(seed));
        Ok(Self {
            loss,
            blocks,
            executor,
            team,
            iterate,
            origin: None,
            learnt,
            reuse: Reuse::default(),
            trail: Trail::default(),
            coupling: Coupling::WEAK,
            rng,
            precise,
            damping: MOST_DAMPING,
            patience: None,
            corrects_gap: true,
            solves: 1,
        })
    }
}
