//! With many columns, conjugate gradients run on `u = D A d`, where a diagonal preconditioner is as
//! good however extreme `D` grows. Only the stiff columns `S` stay, and the rest `R` are eliminated:
//!
//! ```text
//! (D⁻¹ + A_R E⁻¹ A_Rᵀ) u - A_S d_S = A_R E⁻¹ b_R
//!               A_Sᵀ u + E d_S     = b_S
//! ```
//!
//! The preconditioner keeps only the diagonal of the first matrix, so the second equation always holds.

use super::{Solved, Solver, System, affordable};
use crate::Result;
use crate::kernels::{axpy, dot};
use crate::loss::correction::{Design, Factor};
use crate::memory::zeroed;

/// A column is stiff if the loss outweighs its ridge by this much more than the median's.
const STIFF: f64 = 100.0;
/// The share of its diagonal entry that stands in for a ridge of zero.
const LEAST_RIDGE: f64 = 1e-12;
const MOST_ITERATIONS: u64 = 500;
/// Columns that other ranks send in one message, and after which the solve can be interrupted.
const READ_TOGETHER: usize = 256;

pub(super) struct ByRows<'a> {
    system: System<'a>,
    stiff: Vec<usize>,
    /// `E⁻¹`, but 0 in the stiff columns.
    yields: Vec<f64>,
    /// The reciprocals of the first matrix's diagonal.
    weights: Vec<f64>,
    factor: Factor,
}

impl<'a> ByRows<'a> {
    pub fn new(system: System<'a>, squares: &[f64]) -> Result<Option<Self>> {
        let System { design: Design { matrix, .. }, curvatures, ridges, team, .. } = system;
        let stiff = stiff_columns(squares, ridges, affordable(matrix.rows(), matrix.stored()));
        let give = |(&squares, &ridge): (&f64, &f64)| match (ridge, squares) {
            (0.0, 0.0) => 0.0,
            (0.0, _) => (LEAST_RIDGE * squares).recip(),
            _ => ridge.recip(),
        };
        let mut yields: Vec<f64> = squares.iter().zip(ridges).map(give).collect();
        stiff.iter().for_each(|&j| yields[j] = 0.0);
        let mut weights: Vec<f64> = curvatures.iter().map(|curvature| curvature.recip()).collect();
        let (mut rows, mut values) = (Vec::new(), Vec::new());
        let yielding = (0..matrix.cols()).filter(|&j| squares[j] > 0.0 && yields[j] > 0.0);
        for columns in Vec::from_iter(yielding).chunks(READ_TOGETHER) {
            if matrix.as_spread().is_some() {
                matrix.keep_near(columns, team)?;
            }
            for &j in columns {
                matrix.column_entries(j, &mut rows, &mut values);
                rows.iter()
                    .zip(&values)
                    .for_each(|(&i, value)| weights[i] += yields[j] * value * value);
            }
            team.check()?;
        }
        weights.iter_mut().for_each(|weight| *weight = weight.recip());
        let factor = system.factor(&stiff, &weights)?;
        Ok(factor.map(|factor| Self { system, stiff, yields, weights, factor }))
    }

    /// The matrix times `x`, less the stiff columns times `of_stiff`. `x` is 0 in those.
    fn times(&self, mut x: Vec<f64>, of_stiff: &[f64]) -> Result<Vec<f64>> {
        self.stiff.iter().zip(of_stiff).for_each(|(&j, d)| x[j] = -d);
        let mut out = zeroed(self.weights.len())?;
        self.system.design.matrix.times(&x, None, &mut out, self.system.team)?;
        Ok(out)
    }

    /// `E⁻¹ (right + A_Rᵀ u)`.
    fn yielded(&self, u: &[f64], right: impl Fn(usize) -> f64) -> Result<Vec<f64>> {
        let mut out = zeroed(self.yields.len())?;
        self.system.design.matrix.transpose_times(u, None, None, &mut out, self.system.team)?;
        (0..out.len()).for_each(|j| out[j] = self.yields[j] * (right(j) + out[j]));
        Ok(out)
    }

    fn image(&self, u: &[f64]) -> Vec<f64> {
        let of_row =
            |(u, &curvature): (&f64, &f64)| if curvature > 0.0 { u / curvature } else { 0.0 };
        u.iter().zip(self.system.curvatures).map(of_row).collect()
    }

    /// The first equation's left side.
    fn apply(&self, u: &[f64], of_stiff: &[f64]) -> Result<Vec<f64>> {
        let mut out = self.times(self.yielded(u, |_| 0.0)?, of_stiff)?;
        axpy(1.0, &self.image(u), &mut out);
        Ok(out)
    }

    /// `u` and `d_S` for these residuals of the two equations, and the cost of what `d_S` leaves.
    fn precondition(
        &self,
        first: &[f64],
        second: impl Fn(usize) -> f64,
    ) -> Result<(Vec<f64>, Vec<f64>, f64)> {
        let System { design: Design { matrix, weights: costs, .. }, team, .. } = self.system;
        let weighted = |rows: &[f64]| rows.iter().zip(&self.weights).map(|(r, w)| r * w).collect();
        let (pulls, mut right): (Vec<f64>, _) = (weighted(first), vec![0.0; self.stiff.len()]);
        matrix.transpose_times(&pulls, None, Some(&self.stiff), &mut right, team)?;
        right.iter_mut().zip(&self.stiff).for_each(|(right, &j)| *right = second(j) - *right);
        let of_stiff = self.factor.solve(right);
        let mut left = self.times(zeroed(self.yields.len())?, &of_stiff)?;
        left.iter_mut().zip(first).for_each(|(left, first)| *left = first - *left);
        let cost = left.iter().enumerate().map(|(i, left)| costs.at(i) * left.abs()).sum();
        Ok((weighted(&left), of_stiff, cost))
    }
}

impl Solver for ByRows<'_> {
    fn solve(&self, right: Vec<f64>, enough: f64) -> Result<Solved> {
        let yielded = right.iter().zip(&self.yields).map(|(b, give)| b * give).collect();
        let mut residual = self.times(yielded, &[])?;
        // From no pull of the other columns, since a diagonal can misjudge theirs by far.
        let (mut u, mut of_stiff, _) =
            self.precondition(&vec![0.0; residual.len()], |j| right[j])?;
        axpy(-1.0, &self.apply(&u, &of_stiff)?, &mut residual);
        let mut direction = (vec![0.0; u.len()], vec![0.0; of_stiff.len()]);
        let (mut size, mut iterations) = (f64::INFINITY, 1);
        loop {
            let (down, stiff_down, cost) = self.precondition(&residual, |_| 0.0)?;
            let last = std::mem::replace(&mut size, dot(&residual, &down));
            if cost <= enough || iterations >= MOST_ITERATIONS || size.is_nan() || size <= 0.0 {
                axpy(1.0, &stiff_down, &mut of_stiff);
                break;
            }
            let steps =
                direction.0.iter_mut().zip(down).chain(direction.1.iter_mut().zip(stiff_down));
            steps.for_each(|(p, z)| *p = z + size / last * *p);
            let bent = self.apply(&direction.0, &direction.1)?;
            let length = size / dot(&direction.0, &bent);
            axpy(length, &direction.0, &mut u);
            axpy(length, &direction.1, &mut of_stiff);
            axpy(-length, &bent, &mut residual);
            iterations += 1;
        }
        let mut step = self.yielded(&u, |j| -right[j])?;
        step.iter_mut().for_each(|step| *step = -*step);
        self.stiff.iter().zip(of_stiff).for_each(|(&j, d)| step[j] = d);
        Ok(Solved { step, image: self.image(&u), iterations })
    }
}

/// At most `most`, ascending.
fn stiff_columns(squares: &[f64], ridges: &[f64], most: usize) -> Vec<usize> {
    let stiffness = |j: usize| if squares[j] > 0.0 { squares[j] / ridges[j] } else { 0.0 };
    let mut order: Vec<usize> = (0..squares.len()).collect();
    order.sort_unstable_by(|&a, &b| stiffness(b).total_cmp(&stiffness(a)));
    let median = stiffness(order[order.partition_point(|&j| stiffness(j) > 0.0) / 2]);
    order.truncate(order.partition_point(|&j| stiffness(j) >= STIFF * median).min(most).max(1));
    order.retain(|&j| ridges[j].is_finite());
    order.sort_unstable();
    order
}
