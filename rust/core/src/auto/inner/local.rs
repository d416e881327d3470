//! A round's problem, over the working set's coordinates alone.

use crate::Result;
use crate::auto::working_set::WorkingSet;
use crate::blocks::{Block, Blocks};
use crate::certificate::curvature_column;
use crate::loss::peers::{ALONE, Peers};
use crate::penalty::{Penalty, Term};
use crate::team::Team;
use std::ops::Range;

pub struct Local<'a> {
    pub penalty: &'a dyn Penalty,
    blocks: &'a Blocks,
    members: &'a [usize],
    /// Where each block's coordinates start; unused if there are `terms`.
    starts: Vec<usize>,
    /// The penalty, if it is separable. Each coordinate then counts as a block.
    pub terms: Option<Vec<Term>>,
    /// The point at which the model was made, and the loss's gradient there.
    pub origin: Vec<f64>,
    pub gradient: Vec<f64>,
    /// The likely length of the step. States are relative to it, so that none overflows.
    pub length: f64,
    /// The ranks that hold the rest of the coordinates. Each has the whole state. All make the same
    /// solve, and decide only by sums over them, so that they also make the same exchanges.
    pub peers: &'a Peers,
    /// On a path: the steps between its last answers, oldest first.
    pub earlier_steps: Vec<Vec<f64>>,
}

impl<'a> Local<'a> {
    pub fn new(
        (penalty, blocks): (&'a dyn Penalty, &'a Blocks),
        set: &'a WorkingSet,
        at: (&[f64], &[f64]),
        length: f64,
        team: &Team,
    ) -> Result<Self> {
        let coordinates = &set.coordinates[..];
        let pick = |vector: &[f64]| team.tabulate(coordinates, 4, |j| vector[j]);
        let terms = penalty.separable().map(|all| team.tabulate(coordinates, 8, |j| all.term(j)));
        let terms = terms.transpose()?;
        let mut starts = vec![0];
        for &b in set.members.iter().take_while(|_| terms.is_none()) {
            starts.push(starts[starts.len() - 1] + blocks.get(b).coordinates.len());
        }
        let (origin, gradient) = (pick(at.0)?, pick(at.1)?);
        let (members, peers, earlier_steps) = (&set.members, &ALONE, Vec::new());
        Ok(Self {
            penalty,
            blocks,
            members,
            starts,
            terms,
            origin,
            gradient,
            length,
            peers,
            earlier_steps,
        })
    }

    /// Appends free coordinates, at which the gradient vanishes, until there are `len`. Each is a
    /// block of its own.
    pub fn extend_to(&mut self, len: usize) {
        if self.terms.is_none() {
            self.starts.extend(self.origin.len() + 1..=len);
        }
        self.origin.resize(len, 0.0);
        self.gradient.resize(len, 0.0);
        self.terms.iter_mut().for_each(|terms| terms.resize(len, Term::FREE));
    }

    pub fn block_count(&self) -> usize {
        self.terms.as_ref().map_or(self.starts.len() - 1, Vec::len)
    }

    pub fn span(&self, b: usize) -> Range<usize> {
        if self.terms.is_some() { b..b + 1 } else { self.starts[b]..self.starts[b + 1] }
    }

    /// `None` for an appended coordinate, which has no penalty.
    pub fn block(&self, b: usize) -> Option<Block<'_>> {
        self.members.get(b).map(|&member| self.blocks.get(member))
    }

    /// Whether a kink holds block `b` at its values `x`, whatever the length of a step.
    pub fn rests(&self, b: usize, x: &[f64], gradient: &[f64]) -> bool {
        let is_held = |block| self.penalty.slack(block, x, gradient) > 0.0;
        self.penalty.is_convex() && self.block(b).is_some_and(is_held)
    }

    fn each_block(&self) -> impl Iterator<Item = (Block<'_>, Range<usize>)> {
        (0..self.members.len()).map(|b| (self.blocks.get(self.members[b]), self.span(b)))
    }

    /// Where the appended coordinates start, if there are no `terms`.
    fn first_free(&self) -> usize {
        self.starts[self.members.len()]
    }

    /// The change of the penalty and of the model's linear part.
    pub fn change(&self, from: &[f64], to: &[f64], team: &Team) -> Result<f64> {
        let gradient = &self.gradient[..];
        let linear = |k: usize| gradient[k] * (to[k] - from[k]);
        if let Some(terms) = self.terms.as_deref() {
            return team.sum((terms, gradient, (from, to)), 3, |(term, gradient, (from, to))| {
                gradient * (to - from) + term.change(from, to)
            });
        }
        let of_block = |b: usize| {
            let span = self.span(b);
            let change = |block| self.penalty.change(block, &from[span.clone()], &to[span.clone()]);
            self.block(b).map_or(0.0, change) + span.map(linear).sum::<f64>()
        };
        team.sum(0..self.block_count(), 4 * to.len() / self.block_count(), of_block)
    }

    /// As [`Penalty::derivative`].
    pub fn derivative(&self, x: &[f64], out: &mut [f64], team: &Team) -> Result<()> {
        if let Some(terms) = self.terms.as_deref() {
            return team.fill(out, (terms, x), 3, |(term, x)| {
                if term.holds(x) { f64::NAN } else { term.derivative(x) }
            });
        }
        for (block, span) in self.each_block() {
            self.penalty.derivative(block, &x[span.clone()], &mut out[span]);
        }
        out[self.first_free()..].fill(0.0);
        Ok(())
    }

    pub fn has_kinks(&self) -> bool {
        !self.terms.as_ref().is_some_and(|terms| terms.iter().all(Term::is_smooth))
    }

    /// How far rounding can move the model: a point on a curved boundary is only ever near it.
    pub fn noise(&self) -> f64 {
        let sizes =
            self.origin.iter().zip(&self.gradient).map(|(x, gradient)| (x * gradient).abs());
        if self.terms.is_some() { 0.0 } else { 4.0 * f64::EPSILON * sizes.sum::<f64>() }
    }

    pub fn is_curved(&self) -> bool {
        self.terms.as_ref().is_none_or(|terms| terms.iter().any(|term| term.l2 > 0.0))
    }

    /// As [`Penalty::curvature`].
    pub fn curvature(&self, x: &[f64], direction: &[f64], out: &mut [f64]) {
        if let Some(terms) = &self.terms {
            return (0..out.len()).for_each(|k| out[k] = terms[k].l2 * direction[k]);
        }
        for (block, span) in self.each_block() {
            self.penalty.curvature(
                block,
                &x[span.clone()],
                &direction[span.clone()],
                &mut out[span],
            );
        }
        out[self.first_free()..].fill(0.0);
    }

    /// Adds the penalty's second derivatives in the first of `rows`, which ascend, and each of them.
    /// In a block, the diagonal gains `damping` times the ratio of the slope's norm to the block's.
    pub fn add_curvature(&self, x: &[f64], rows: &[usize], damping: f64, out: &mut [f64]) {
        let k = rows[0];
        if let Some(terms) = &self.terms {
            return out[0] += terms[k].l2;
        }
        let (b, span) = self.home(k);
        let Some(block) = self.block(b) else { return };
        let mut bent = curvature_column(self.penalty, block, &x[span.clone()], k - span.start);
        for (row, out) in rows.iter().zip(&mut *out).take_while(|(row, _)| span.contains(row)) {
            *out += bent[row - span.start];
        }
        self.penalty.derivative(block, &x[span.clone()], &mut bent);
        let squares = |values: &[f64]| values.iter().map(|it| (it * it).max(0.0)).sum::<f64>();
        let ratio = (squares(&bent) / squares(&x[span])).sqrt();
        out[0] += if ratio.is_finite() { damping * ratio } else { 0.0 };
    }

    /// The interval around `x` in which coordinate `k` alone meets no kink.
    pub fn smooth_piece(&self, k: usize, x: f64) -> (f64, f64) {
        let Some(terms) = &self.terms else {
            let l1 = f64::from(
                self.block(self.home(k).0)
                    .is_some_and(|it| self.penalty.has_kinked_coordinates(it)),
            );
            let kinked = Term { l1, ..Term::FREE };
            return kinked.smooth_piece(x);
        };
        terms[k].smooth_piece(x)
    }

    /// The block of coordinate `k`, and its span.
    fn home(&self, k: usize) -> (usize, Range<usize>) {
        let b = self.starts.partition_point(|&start| start <= k) - 1;
        (b, self.span(b))
    }

    /// `aim`, stopped as by [`Penalty::clip`].
    pub fn clipped(&self, from: &[f64], aim: &[f64], team: &Team) -> Result<Vec<f64>> {
        if let Some(terms) = self.terms.as_deref() {
            return team.tabulate((terms, from, aim), 3, |(term, from, aim)| {
                let (low, high) = term.smooth_piece(from);
                if aim == from { from } else { aim.max(low).min(high) }
            });
        }
        let mut to = aim.to_vec();
        for (block, span) in self.each_block() {
            self.penalty.clip(block, &from[span.clone()], &mut to[span]);
        }
        Ok(to)
    }
}
