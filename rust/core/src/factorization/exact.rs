//! Half an epoch in which every row is solved exactly, for factors too ill-conditioned for sweeps.
//!
//! The held factor is written as `QR`. The data's product with `Q` then leaves each row a problem
//! of the size of the rank, with all the digits that a Gram matrix would lose.

use super::active_set::{ActiveSet, extend_basis};
use super::data::Data;
use super::units::normaliser;
use super::{TILE, Terms};
use crate::Result;
use crate::kernels::{axpy, centred_reach, centred_sum, dot, vectorised};
use crate::loss::Factorization;
use crate::memory::{Aligned, padded, zeroed};
use crate::team::{Team, pieces};
use std::ops::Range;

/// Added below each unit component, as if by a ridge: no more than rounding, but enough to keep
/// the components independent however many there are.
const INDEPENDENCE: f64 = 16.0 * f64::EPSILON;

/// Enough for `best_trade` to be exact but for rounding.
const TRADE_TURNS: usize = 36;

/// Sums over rows.
#[derive(Clone, Copy, Default)]
pub struct Solved {
    /// At least what the best move of these rows could have gained, in the scaled problem.
    pub fall: f64,
    pub unsettled: usize,
}

/// The held factor with the other's ridge below it, each component scaled to length 1, as `QR`.
struct Basis {
    /// By column, each `stride` long, of which the first `len` entries meet the data.
    q: Vec<f64>,
    stride: usize,
    len: usize,
    r: Vec<f64>,
    /// What turns each entry of a row into its weight on the unit component; 0 if that is zero.
    units: Vec<f64>,
    /// The L1 term of each such weight.
    prices: Vec<f64>,
}

impl Basis {
    fn new(held: &[f64], len: usize, terms: Terms, scale: f64, team: &Team) -> Result<Self> {
        let rank = held.len() / len;
        let (stride, width) = (padded::<f64>(len + rank), padded::<f64>(rank));
        let (mut q, mut r) = (zeroed(stride * rank)?, zeroed(width * rank)?);
        let (mut units, mut prices) = (vec![0.0; rank], vec![0.0; rank]);
        for (j, component) in held.chunks(len).enumerate() {
            let column = &mut q[j * stride..][..stride];
            column[..len].copy_from_slice(component);
            column[len + j] = terms.l2.sqrt();
            let moderate = normaliser(centred_reach(column, 0.0));
            column.iter_mut().for_each(|entry| *entry *= moderate);
            let length = dot(column, column).sqrt();
            if length > 0.0 {
                column.iter_mut().for_each(|entry| *entry /= length);
                units[j] = length * (scale / moderate);
                prices[j] = terms.l1 * scale * moderate / length;
            }
            column[len + j] = column[len + j].max(INDEPENDENCE);
            vectorised(
                #[inline(always)]
                || extend_basis(&mut q, stride, j, &mut r[j * width..][..width]),
            );
            team.check()?;
        }
        Ok(Self { q, stride, len, r, units, prices })
    }

    /// Copies some rows of `Q`, and pads them with rows of zeros.
    fn write_rows(&self, rows: Range<usize>, out: &mut [f64]) {
        out.fill(0.0);
        for (i, out) in rows.zip(out.chunks_mut(padded::<f64>(self.units.len()))) {
            out.iter_mut().zip(self.q.chunks(self.stride)).for_each(|(out, q)| *out = q[i]);
        }
    }
}

/// `TILE` rows of the factor that moves, as a piece of each component.
type Rows<'a> = Vec<&'a mut [f64]>;

/// A worker's means of solving rows.
struct RowSolver<'a> {
    basis: &'a Basis,
    method: ActiveSet<'a>,
    excess: f64,
    /// As in a sweep, an entry that nothing depends on stays, so that its component can come back.
    keeps_idle: bool,
    solved: Solved,
}

impl RowSolver<'_> {
    /// Solves the rows whose bit is set in `chosen`, given their products with `Q`.
    fn solve(&mut self, mut rows: Rows, products: &[f64], chosen: u64) {
        let Basis { units, prices, .. } = self.basis;
        let mut y = vec![0.0; units.len()];
        let products = products.chunks(padded::<f64>(units.len())).take(rows[0].len());
        for (l, d) in products.enumerate().filter(|(l, _)| chosen >> l & 1 == 1) {
            y.iter_mut().zip(&rows).zip(units).for_each(|((y, x), unit)| *y = x[l] * unit);
            match self.method.step(&mut y, d, prices, self.excess) {
                Some(fall) => self.solved.fall += fall,
                None => self.solved.unsettled += 1,
            }
            for ((x, y), &unit) in rows.iter_mut().zip(&y).zip(units) {
                if unit > 0.0 {
                    x[l] = y / unit;
                } else if !self.keeps_idle {
                    x[l] = 0.0;
                }
            }
        }
    }
}

fn tiles(factor: &mut [f64], len: usize) -> impl Iterator<Item = (usize, Rows<'_>)> {
    let mut components: Vec<_> = factor.chunks_mut(len).map(|it| it.chunks_mut(TILE)).collect();
    std::iter::from_fn(move || components.iter_mut().map(Iterator::next).collect()).enumerate()
}

fn total<'a>(solvers: impl Iterator<Item = RowSolver<'a>>) -> Solved {
    solvers.fold(Solved::default(), |all, RowSolver { solved, .. }| Solved {
        fall: all.fall + solved.fall,
        unsettled: all.unsettled + solved.unsettled,
    })
}

/// The `s` with the least `a·s + b·s²/2 + c/s + d/(2s²)`. Not a normal number if there is none.
fn best_trade([(a, b), (c, d)]: [(f64, f64); 2]) -> f64 {
    // The logarithm of the ratio has a slope of 2 to 4, so each turn leaves a third of the error.
    (0..TRADE_TURNS).fold(1.0, |s: f64, _| s * ((c + d / s) / s / (s * (a + b * s))).cbrt())
}

/// Works on the caller's own `x`. Both factors are nonnegative.
#[derive(Clone, Copy)]
pub struct Exact<'a> {
    pub loss: &'a Factorization<'a>,
    pub data: &'a Data<'a, f64>,
    /// Of the long factor and the short one.
    pub terms: [Terms; 2],
    pub team: &'a Team,
}

impl Exact<'_> {
    /// For moving the factor on `side`.
    fn basis(&self, x: &[f64], side: usize) -> Result<Basis> {
        let (held, len) = (&x[self.loss.spans()[1 - side].clone()], self.loss.lengths()[1 - side]);
        Basis::new(held, len, self.terms[side], self.data.survey.scale, self.team)
    }

    /// The entries of `count` padded rows, rounded up to whole tiles.
    fn entries(&self, count: usize) -> usize {
        count.next_multiple_of(TILE) * padded::<f64>(self.loss.rank())
    }

    fn workers(&self) -> usize {
        let (matrix, rank) = (self.data.matrix, self.loss.rank());
        let tile = if matrix.is_sparse() { 0 } else { matrix.rows() * TILE };
        let own = self.entries(matrix.rows() + 2 * rank) + tile;
        let work = (matrix.stored() / 8 + (matrix.cols() * rank).saturating_mul(rank))
            .saturating_mul(rank);
        self.team.allow_buffers(matrix.footprint().spare());
        self.team.workers_holding(own * size_of::<f64>(), work)
    }

    fn solver<'b>(&'b self, basis: &'b Basis, side: usize, excess: f64) -> Result<RowSolver<'b>> {
        let method = ActiveSet::new(&basis.r, self.loss.rank(), self.team)?;
        let keeps_idle = self.terms[side].l1 == 0.0;
        Ok(RowSolver { basis, method, excess, keeps_idle, solved: Solved::default() })
    }

    /// Trades size between the two factors of each component, to the least penalty. Steps on one
    /// factor at a time take thousands of epochs over this, since the other pins the product.
    pub fn balance(&self, x: &mut [f64]) {
        let (spans, lengths) = (self.loss.spans(), self.loss.lengths());
        for j in 0..self.loss.rank() {
            let column = |side: usize| {
                let start = spans[side].start + j * lengths[side];
                start..start + lengths[side]
            };
            let pulls = [0, 1].map(|side| {
                let (values, Terms { l1, l2, .. }) = (&x[column(side)], self.terms[side]);
                (l1 * centred_sum(values, 0.0), l2 * dot(values, values))
            });
            let factor = best_trade(pulls);
            if factor.is_normal() {
                x[column(0)].iter_mut().for_each(|entry| *entry *= factor);
                x[column(1)].iter_mut().for_each(|entry| *entry /= factor);
            }
        }
    }

    /// Steps the rows of the long factor whose bit is set in `chosen(tile)`.
    pub fn move_long(
        &self,
        x: &mut [f64],
        excess: f64,
        chosen: impl Fn(usize) -> u64 + Sync,
    ) -> Result<Solved> {
        let basis = self.basis(x, 0)?;
        let mut short = Aligned::zeroed(self.entries(basis.len))?;
        basis.write_rows(0..basis.len, &mut short);
        let worker = |_| {
            let products = Aligned::zeroed(self.entries(TILE))?;
            Ok((self.solver(&basis, 0, excess)?, self.data.buffer()?, products))
        };
        let mut workers = (0..self.workers()).map(worker).collect::<Result<Vec<_>>>()?;
        let tiles = tiles(&mut x[self.loss.spans()[0].clone()], self.loss.lengths()[0]);
        let tiles = tiles.filter(|(index, _)| chosen(*index) != 0);
        self.team.deal(&mut workers, tiles, |(solver, buffer, products), (index, rows)| {
            self.data.tile(index, None, buffer).times_short(&short, products);
            solver.solve(rows, products, chosen(index));
        })?;
        Ok(total(workers.into_iter().map(|worker| worker.0)))
    }

    pub fn move_short(&self, x: &mut [f64], excess: f64) -> Result<Solved> {
        let (basis, short) = (self.basis(x, 1)?, self.loss.lengths()[1]);
        let products = self.times_long(&basis)?;
        let solvers = (0..self.workers()).map(|_| self.solver(&basis, 1, excess));
        let mut solvers = solvers.collect::<Result<Vec<_>>>()?;
        let tiles = tiles(&mut x[self.loss.spans()[1].clone()], short);
        self.team.deal(&mut solvers, tiles, |solver, (index, rows)| {
            solver.solve(rows, &products[self.entries(index * TILE)..], u64::MAX);
        })?;
        Ok(total(solvers.into_iter()))
    }

    /// The data's product with the `Q` of the long factor.
    fn times_long(&self, basis: &Basis) -> Result<Aligned<f64>> {
        let worker = |_| {
            let share = Aligned::zeroed(self.entries(self.loss.lengths()[1]))?;
            Ok((share, self.data.buffer()?, Aligned::zeroed(self.entries(TILE))?))
        };
        let mut workers = (0..self.workers()).map(worker).collect::<Result<Vec<_>>>()?;
        let tiles = pieces(basis.len, TILE).enumerate();
        self.team.deal(&mut workers, tiles, |(share, buffer, rows), (index, range)| {
            basis.write_rows(range, rows);
            self.data.tile(index, None, buffer).add_times_long(rows, share);
        })?;
        let (mut sum, ..) = workers.pop().expect("there is at least one worker");
        workers.iter().for_each(|(share, ..)| axpy(1.0, share, &mut sum));
        Ok(sum)
    }
}
