//! The current point, with its loss, gradient and certificate, each computed once.

use super::smooth::Smooth;
use super::tuning::cost::CORRECTION_PRODUCT;
use super::tuning::pieces::STATE_PIECE;
use crate::Result;
use crate::blocks::{Block, Blocks};
use crate::certificate::{Certificate, Live, Penalised};
use crate::loss::correction::{MOST_CORRECTED, corrected_gap, stiffest};
use crate::loss::peers::{Call, Peers};
use crate::memory::zeroed;
use crate::param::Param;
use crate::problem::Problem;
use crate::team::Team;

pub struct Iterate<'a> {
    pub smooth: Box<dyn Smooth + 'a>,
    pub peers: &'a Peers,
    pub x: Vec<f64>,
    pub loss: f64,
    /// After `certify`, exact in every block that is not provably resting at zero. A round may take
    /// it.
    pub gradient: Vec<f64>,
    /// Bounds on the errors of `gradient`; empty if it is exact throughout.
    errors: Vec<f64>,
    gradient_is_current: bool,
    blocks: &'a Blocks,
    /// As [`Self::curvatures`], unless the blocks are the coordinates.
    by_block: Option<Vec<f64>>,
    flat_blocks: Vec<usize>,
}

impl<'a> Iterate<'a> {
    pub fn new(
        smooth: Box<dyn Smooth + 'a>,
        peers: &'a Peers,
        blocks: &'a Blocks,
        team: &Team,
    ) -> Result<Self> {
        let each = smooth.curvatures();
        let by_block = summed_by_block(blocks, each, team)?;
        Ok(Self {
            flat_blocks: team
                .filter(by_block.as_deref().unwrap_or(each), 1, |curvature| curvature == 0.0)?,
            x: Vec::new(),
            loss: 0.0,
            gradient: Vec::new(),
            errors: Vec::new(),
            gradient_is_current: false,
            smooth,
            peers,
            blocks,
            by_block,
        })
    }

    /// Each block's bound on the loss's curvature; 0 where the loss is linear in the block.
    pub fn curvatures(&self) -> &[f64] {
        self.by_block.as_deref().unwrap_or(self.smooth.curvatures())
    }

    pub fn objective(&self, problem: &Problem, team: &Team) -> Result<f64> {
        Ok(self.loss + problem.penalty_value(&self.x, team)?)
    }

    /// The norm of `x` in the loss's curvatures.
    pub fn length(&self) -> f64 {
        self.x.iter().zip(self.smooth.curvatures()).map(|(x, c)| c * x * x).sum::<f64>().sqrt()
    }

    pub fn move_to(&mut self, x: Vec<f64>, team: &Team) -> Result<()> {
        let differs = |(new, old): (&[f64], &[f64])| {
            new.iter().zip(old).fold(false, |any, (new, old)| any | (new != old))
        };
        if x.len() != self.x.len() || x.chunks(256).zip(self.x.chunks(256)).any(differs) {
            self.peers.announce(Call::Move, &[], &x)?;
            self.loss = self.smooth.move_to(&x, team)?;
            (self.x, self.gradient_is_current) = (x, false);
        }
        Ok(())
    }

    /// Moves to `factor` times as far from `start`, where the loss had `predictions`. Returns the
    /// point that it left.
    pub fn stretch(
        &mut self,
        (mut start, mut predictions): (Vec<f64>, Vec<f64>),
        factor: f64,
        team: &Team,
    ) -> Result<Vec<f64>> {
        approach(&mut start, &self.x, factor, team)?;
        self.peers.announce(Call::Stretch, &[factor], &start)?;
        approach(&mut predictions, self.smooth.predictions(), factor, team)?;
        self.loss = self.smooth.move_with(&start, predictions, team)?;
        self.gradient_is_current = false;
        Ok(std::mem::replace(&mut self.x, start))
    }

    /// As [`Smooth::move_intercepts`].
    pub fn move_intercepts(&mut self, moves: &[f64]) -> Result<()> {
        self.peers.announce(Call::MoveIntercepts, &[], moves)?;
        self.smooth.move_intercepts(moves);
        Ok(())
    }

    /// Whether `gradient` has no errors.
    pub fn is_exact(&self) -> bool {
        self.errors.is_empty()
    }

    /// Takes the exact gradient at `x` as known.
    pub fn recall_gradient(&mut self, gradient: Vec<f64>) {
        (self.gradient, self.errors, self.gradient_is_current) = (gradient, Vec::new(), true);
    }

    /// Moves to `start`, or else stays, but with each block in which the loss is linear at its
    /// optimum, once and for all. Returns whether every one of them has an optimum.
    pub fn begin(
        &mut self,
        problem: &Problem,
        mut start: Option<Vec<f64>>,
        team: &Team,
    ) -> Result<bool> {
        const ENDLESS: f64 = 1e150;
        let (mut coordinates, mut values, mut is_bounded) = (Vec::new(), Vec::new(), true);
        for &index in &self.flat_blocks {
            coordinates.clear();
            coordinates.extend(self.blocks.coordinates(index));
            values.clear();
            values.extend(coordinates.iter().map(|&j| 0.0 - ENDLESS * self.smooth.flat_slope(j)));
            let block = Block { index, coordinates: &coordinates };
            problem.penalty.prox(block, &mut values, ENDLESS);
            is_bounded = values.iter().all(|value| value.abs() < ENDLESS.sqrt());
            if !is_bounded {
                break;
            }
            if start.is_none() && coordinates.iter().zip(&values).any(|(&j, &it)| it != self.x[j]) {
                start = Some(team.copy(&self.x)?);
            }
            start.iter_mut().for_each(|x| block.scatter(&values, x));
        }
        start.map_or(Ok(()), |x| self.move_to(x, team))?;
        Ok(is_bounded)
    }

    pub fn certify(
        &mut self,
        problem: &Problem,
        terms: &Penalised,
        team: &Team,
    ) -> Result<(Certificate, Live)> {
        if !self.gradient_is_current {
            self.peers.announce(Call::Gradient, &[], &[])?;
            self.smooth.estimate_gradient(&mut self.gradient, &mut self.errors, team)?;
            self.gradient_is_current = true;
        }
        if !self.errors.is_empty() {
            self.sharpen(terms, team)?;
        }
        let live = terms.scan((&self.x, &self.gradient), team)?;
        let at = (self.x.as_slice(), self.gradient.as_slice());
        let found = Certificate {
            objective: self.objective(problem, team)?,
            gap: self.smooth.gap(terms, &live, at, team)?,
            stationarity: terms.stationarity(&live, at, Param::Each(self.curvatures()), team)?,
        };
        Ok((found, live))
    }

    /// A gap from slopes corrected in the stiffest columns, as many as `budget` nanoseconds pay for.
    pub fn corrected_gap(
        &self,
        (terms, live): (&Penalised, &Live),
        budget: f64,
        team: &Team,
    ) -> Result<f64> {
        let Some(rows) = self.smooth.linearised() else { return Ok(f64::INFINITY) };
        let matrix = rows.design().matrix;
        let entries = budget / (CORRECTION_PRODUCT * matrix.rows() as f64);
        let most = (entries.sqrt() as usize).min(MOST_CORRECTED);
        let columns = (matrix.cols(), (entries / rows.gram_count() as f64).sqrt() as usize);
        let chosen = stiffest(terms, live, (&self.x, self.smooth.curvatures()), most, columns)?;
        corrected_gap(rows, (terms, live), &self.x, &chosen, team)
    }

    /// Computes the gradient exactly wherever its error could matter.
    fn sharpen(&mut self, terms: &Penalised, team: &Team) -> Result<()> {
        let (blocks, each) = (self.blocks, &self.errors[..]);
        let errors = summed_by_block(blocks, each, team)?;
        let matters =
            |slack: f64, is_zero: bool, error: f64| (error > 0.0) & !((slack > error) & is_zero);
        let at = (&self.x[..], &self.gradient[..]);
        let doubtful = terms.select(at, errors.as_deref().unwrap_or(each), team, matters)?;
        let doubtful = Vec::from_iter(doubtful.into_iter().flat_map(|b| blocks.coordinates(b)));
        let mut exact = zeroed(doubtful.len())?;
        self.smooth.gradient(Some(&doubtful), &mut exact, team)?;
        for (&j, exact) in doubtful.iter().zip(exact) {
            (self.gradient[j], self.errors[j]) = (exact, 0.0);
        }
        Ok(())
    }
}

/// Moves `from` by `factor` times its way to `to`.
pub fn approach(from: &mut [f64], to: &[f64], factor: f64, team: &Team) -> Result<()> {
    let items = from.chunks_mut(STATE_PIECE).zip(to.chunks(STATE_PIECE));
    team.for_each(to.len(), items, |(from, to)| {
        from.iter_mut().zip(to).for_each(|(from, to)| *from += factor * (to - *from));
    })
}

/// `None` if the blocks are the coordinates.
fn summed_by_block(blocks: &Blocks, each: &[f64], team: &Team) -> Result<Option<Vec<f64>>> {
    let of_block = |b: usize| blocks.coordinates(b).map(|j| each[j]).sum();
    (!blocks.are_coordinates()).then(|| team.tabulate(0..blocks.count(), 4, of_block)).transpose()
}
