//! One row, solved exactly: the least `½‖Ry - d‖² + pᵀy` over `y ≥ 0`, by Lawson and Hanson's method.
//!
//! The free columns of `R` are held as `QT`, with `Q` orthonormal and `T` triangular. No Gram matrix
//! is formed, so columns that differ only in their ninth digit are still told apart.

use crate::Result;
use crate::kernels::vectorised;
use crate::memory::{padded, zeroed};
use crate::team::Team;

/// Columns that may enter, for each one there is. Only rounding can make the method cycle.
const ENTRIES_PER_COLUMN: usize = 5;
/// At a rank of thousands one row takes seconds, so a halt is noticed at each multiple of this.
const COLUMNS_PER_HALT_CHECK: usize = 64;
/// Twice is enough, unless all that is left after the first time is rounding.
const PROJECTIONS: usize = 3;
const LANES: usize = 8;

/// For short vectors of whole cache lines, where the kernels' dispatch would cost more than the sum.
#[inline(always)]
fn dot(a: &[f64], b: &[f64]) -> f64 {
    let mut sums = [0.0; LANES];
    for (a, b) in a.as_chunks::<LANES>().0.iter().zip(b.as_chunks::<LANES>().0) {
        sums = std::array::from_fn(|l| sums[l] + a[l] * b[l]);
    }
    let halves: [f64; LANES / 2] = std::array::from_fn(|l| sums[l] + sums[l + LANES / 2]);
    (halves[0] + halves[2]) + (halves[1] + halves[3])
}

#[inline(always)]
fn axpy(factor: f64, vector: &[f64], out: &mut [f64]) {
    for (out, vector) in
        out.as_chunks_mut::<LANES>().0.iter_mut().zip(vector.as_chunks::<LANES>().0)
    {
        *out = std::array::from_fn(|l| out[l] + factor * vector[l]);
    }
}

/// Takes from `vector` its `parts` along the orthonormal `basis`, and returns the length of the rest.
#[inline(always)]
fn orthogonalise(basis: &[f64], vector: &mut [f64], parts: &mut [f64]) -> f64 {
    parts.fill(0.0);
    let mut squares = dot(vector, vector);
    for _ in 0..PROJECTIONS {
        // A band's products do not wait for each other.
        for (units, parts) in basis.chunks(LANES * vector.len()).zip(parts.chunks_mut(LANES)) {
            let (units, mut along) = (units.chunks_exact(vector.len()), [0.0; LANES]);
            for (unit, along) in units.clone().zip(&mut along) {
                *along = dot(unit, vector);
            }
            for ((unit, along), part) in units.zip(along).zip(parts) {
                axpy(-along, unit, vector);
                *part += along;
            }
        }
        let before = std::mem::replace(&mut squares, dot(vector, vector));
        // Where most has cancelled, the rounding errors along the basis are no longer small.
        if squares >= before / 16.0 {
            break;
        }
    }
    squares.sqrt()
}

/// Turns column `at` of `q`, whose columns are `len` long, into a unit vector orthogonal to those
/// before it. Writes the matching column of the triangular factor. `len` is whole cache lines.
#[inline(always)]
pub fn extend_basis(q: &mut [f64], len: usize, at: usize, triangle: &mut [f64]) {
    let (basis, rest) = q.split_at_mut(at * len);
    let length = orthogonalise(basis, &mut rest[..len], triangle).max(f64::MIN_POSITIVE);
    rest[..len].iter_mut().for_each(|entry| *entry *= length.recip());
    triangle[at] = length;
}

/// All vectors and columns are padded with zeros to `width`.
pub struct ActiveSet<'a> {
    /// `R`: upper triangular, with independent columns of length 1.
    columns: &'a [f64],
    team: &'a Team,
    width: usize,
    /// The columns that are not held at zero, in the order of `q` and `t`.
    free: Vec<usize>,
    /// Those that are free, or have just been tried in vain.
    barred: Vec<bool>,
    q: Vec<f64>,
    t: Vec<f64>,
    /// The minimiser over the free columns if they had no bounds, and `d - Ry` there.
    aim: Vec<f64>,
    residual: Vec<f64>,
    /// `T⁻ᵀp`.
    pull: Vec<f64>,
    target: Vec<f64>,
    prices: Vec<f64>,
}

impl<'a> ActiveSet<'a> {
    pub fn new(columns: &'a [f64], rank: usize, team: &'a Team) -> Result<Self> {
        let width = padded::<f64>(rank);
        let [aim, residual, pull, target, prices] = [(); 5].map(|()| vec![0.0; width]);
        let (q, t) = (zeroed(rank * width)?, zeroed(rank * width)?);
        let (free, barred) = (Vec::new(), vec![false; rank]);
        Ok(Self { columns, team, width, free, barred, q, t, aim, residual, pull, target, prices })
    }

    /// Moves `y` to the minimiser of the problem whose gradient at `y` is `1 + excess` times as
    /// large. Returns the fall of the objective's tangent, which bounds what any move could gain;
    /// or `None` if the minimiser was not reached.
    pub fn step(&mut self, y: &mut [f64], d: &[f64], p: &[f64], excess: f64) -> Option<f64> {
        vectorised(
            #[inline(always)]
            || {
                let (mut before, mut moved) = (d.to_vec(), vec![0.0; self.width]);
                let start = y.to_vec();
                for (column, y) in self.columns.chunks_exact(self.width).zip(&*y) {
                    axpy(-y, column, &mut before);
                }
                self.target.copy_from_slice(d);
                axpy(excess, &before, &mut self.target);
                self.prices.iter_mut().zip(p).for_each(|(out, p)| *out = (1.0 + excess) * p);
                let solved = self.solve(y);
                let mut paid = 0.0;
                for (j, column) in self.columns.chunks_exact(self.width).enumerate() {
                    axpy(y[j] - start[j], column, &mut moved);
                    paid += p[j] * (y[j] - start[j]);
                }
                solved.then_some(dot(&before, &moved) - paid)
            },
        )
    }

    #[inline(always)]
    fn solve(&mut self, y: &mut [f64]) -> bool {
        if !self.factor(y) {
            return false;
        }
        self.minimise();
        for entered in 1..=ENTRIES_PER_COLUMN * y.len() {
            while self.advance(y) {
                self.minimise();
                if self.halted_at(self.free.len()) {
                    return false;
                }
            }
            if !self.admit() {
                return true;
            }
            if self.halted_at(entered) {
                break;
            }
        }
        false
    }

    /// Frees the columns where `y` is positive, and no others. Returns `false` if halted.
    #[inline(always)]
    fn factor(&mut self, y: &[f64]) -> bool {
        self.free.clear();
        // `R` is its own triangle, so if most columns are free it is cheaper to take the rest out.
        let from_all = 2 * y.iter().filter(|&&y| y > 0.0).count() > y.len();
        if from_all {
            self.free.extend(0..y.len());
            self.t.copy_from_slice(self.columns);
            self.q.fill(0.0);
            self.q.iter_mut().step_by(self.width + 1).for_each(|entry| *entry = 1.0);
        }
        for j in (0..y.len()).rev() {
            match (from_all, y[j] > 0.0) {
                (true, false) => self.hold(j),
                (false, true) => self.release(j),
                _ => (),
            }
            if self.halted_at(j) {
                return false;
            }
        }
        true
    }

    fn halted_at(&self, count: usize) -> bool {
        (count + 1).is_multiple_of(COLUMNS_PER_HALT_CHECK) && self.team.halted()
    }

    #[inline(always)]
    fn release(&mut self, j: usize) {
        let (at, width) = (self.free.len(), self.width);
        self.q[at * width..][..width].copy_from_slice(&self.columns[j * width..][..width]);
        extend_basis(&mut self.q, width, at, &mut self.t[at * width..][..width]);
        self.free.push(j);
    }

    /// Removes the free column at a position, and rotates `t` back into a triangle.
    #[inline(always)]
    fn hold(&mut self, at: usize) {
        let width = self.width;
        self.free.remove(at);
        let count = self.free.len();
        self.t.copy_within((at + 1) * width..(count + 1) * width, at * width);
        for i in at..count {
            let (a, b) = (self.t[i * width + i], self.t[i * width + i + 1]);
            let length = (a * a + b * b).sqrt();
            let (cos, sin) = (a / length, b / length);
            let rotated = |a: f64, b: f64| (cos * a + sin * b, cos * b - sin * a);
            for column in self.t[i * width..count * width].chunks_exact_mut(width) {
                (column[i], column[i + 1]) = rotated(column[i], column[i + 1]);
            }
            let (first, second) = self.q[i * width..][..2 * width].split_at_mut(width);
            for (a, b) in
                first.as_chunks_mut::<LANES>().0.iter_mut().zip(second.as_chunks_mut::<LANES>().0)
            {
                let pairs: [_; LANES] = std::array::from_fn(|l| rotated(a[l], b[l]));
                (*a, *b) = (pairs.map(|pair| pair.0), pairs.map(|pair| pair.1));
            }
        }
    }

    /// Finds `aim` and `residual`.
    #[inline(always)]
    fn minimise(&mut self) {
        let Self { free, q, t, aim, residual, pull, target, prices, width, .. } = self;
        let (q, t) = (&q[..free.len() * *width], t[..free.len() * *width].chunks_exact(*width));
        residual.copy_from_slice(target);
        orthogonalise(q, residual, aim);
        if free.iter().any(|&j| prices[j] > 0.0) {
            pull.fill(0.0);
            for (i, (column, unit)) in t.clone().zip(q.chunks_exact(*width)).enumerate() {
                pull[i] = (prices[free[i]] - dot(column, pull)) / column[i];
                aim[i] -= pull[i];
                axpy(pull[i], unit, residual);
            }
        }
        for (i, column) in t.enumerate().rev() {
            let value = aim[i] / column[i];
            aim[..i].iter_mut().zip(column).for_each(|(aim, entry)| *aim -= value * entry);
            aim[i] = value;
        }
    }

    /// Moves `y` towards `aim`. Returns whether a column reached zero on the way, and is now held.
    #[inline(always)]
    fn advance(&mut self, y: &mut [f64]) -> bool {
        let moves = || self.free.iter().zip(&self.aim);
        let blocked = moves().enumerate().filter(|(_, (_, aim))| **aim < 0.0);
        let shares = blocked.map(|(at, (&j, aim))| (y[j] / (y[j] - aim), at));
        let Some((share, at)) = shares.min_by(|a, b| a.0.total_cmp(&b.0)) else {
            moves().for_each(|(&j, &aim)| y[j] = aim);
            return false;
        };
        moves().for_each(|(&j, aim)| y[j] = (y[j] + share * (aim - y[j])).max(0.0));
        y[self.free[at]] = 0.0;
        self.hold(at);
        true
    }

    /// Frees the steepest held column that gains more than rounding, if there is one.
    #[inline(always)]
    fn admit(&mut self) -> bool {
        self.barred.fill(false);
        self.free.iter().for_each(|&j| self.barred[j] = true);
        let rounding = f64::EPSILON * dot(&self.target, &self.target).sqrt();
        loop {
            let mut steepest = (0.0, None);
            for (j, column) in self.columns.chunks_exact(self.width).enumerate() {
                if !self.barred[j] {
                    let slope = dot(column, &self.residual) - self.prices[j];
                    steepest = if slope > steepest.0 { (slope, Some(j)) } else { steepest };
                }
            }
            let (Some(j), at) = (steepest.1, self.free.len()) else { return false };
            self.release(j);
            self.minimise();
            if self.aim[at] * self.t[at * self.width + at] > rounding {
                return true;
            }
            self.barred[j] = true;
            self.free.pop();
            self.minimise();
            if self.team.halted() {
                return false;
            }
        }
    }
}
