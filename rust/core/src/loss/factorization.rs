//! `½‖Z - WH‖²`, where `x` holds the columns of `W` and then the rows of `H`.

use super::Loss;
use crate::blocks::Block;
use crate::factorization::{self, Survey};
use crate::kernels::{axpy, centred_copy, dot};
use crate::matrix::Matrix;
use crate::team::{Size, Team, pieces};
use crate::{Result, ensure};
use std::ops::Range;
use std::sync::OnceLock;

/// Keeps a step finite where a component vanishes (Peng et al., section 6.3).
const LEAST_LIPSCHITZ: f64 = 0.001;
/// The share of `‖Z‖²` below which a loss from Gram matrices has lost too many digits.
const CANCELLED: f64 = 1e-6;

pub struct Factorization<'a> {
    matrix: Box<dyn Matrix + 'a>,
    /// Whether `matrix` is `Zᵀ`, so that its columns go with the rows of `W`.
    transposed: bool,
    rank: usize,
    survey: OnceLock<Survey>,
}

impl<'a> Factorization<'a> {
    pub fn new(matrix: Box<dyn Matrix + 'a>, transposed: bool, rank: usize) -> Result<Self> {
        ensure!(rank > 0, "the rank must be at least 1");
        let fits = (matrix.rows() + matrix.cols()).checked_mul(rank).is_some();
        ensure!(fits, "the rank {rank} is too large");
        Ok(Self { matrix, transposed, rank, survey: OnceLock::new() })
    }

    pub fn matrix(&self) -> &dyn Matrix {
        &*self.matrix
    }

    pub fn rank(&self) -> usize {
        self.rank
    }

    /// Of a column of the long factor, which goes with the matrix's columns, and of the short one.
    pub fn lengths(&self) -> [usize; 2] {
        [self.matrix.cols(), self.matrix.rows()]
    }

    /// Reorders a pair for `W` and `H` into one for the long factor and the short, or back.
    pub fn long_first<T>(&self, [first, second]: [T; 2]) -> [T; 2] {
        if self.transposed { [first, second] } else { [second, first] }
    }

    /// Where the long factor and the short one lie in `x`.
    pub fn spans(&self) -> [Range<usize>; 2] {
        let split = self.long_first(self.lengths())[0] * self.rank;
        self.long_first([0..split, split..self.dim()])
    }

    /// Where a column of a factor lies in `x`.
    fn column(&self, side: usize, component: usize) -> Range<usize> {
        let len = self.lengths()[side];
        let start = self.spans()[side].start + component * len;
        start..start + len
    }

    /// The factor and the component of each run of a block's coordinates within one column.
    fn runs<'b>(&'b self, block: Block<'b>) -> impl Iterator<Item = (usize, usize, &'b [usize])> {
        let mut rest = block.coordinates;
        std::iter::from_fn(move || {
            let first = *rest.first()?;
            let side = usize::from(!self.spans()[0].contains(&first));
            let component = (first - self.spans()[side].start) / self.lengths()[side];
            let column = self.column(side, component);
            let run;
            (run, rest) = rest.split_at(rest.iter().take_while(|j| column.contains(j)).count());
            Some((side, component, run))
        })
    }

    fn survey(&self, team: &Team) -> Result<Survey> {
        if let Some(&survey) = self.survey.get() {
            return Ok(survey);
        }
        let survey = Survey::new(self.matrix(), true, team)?;
        Ok(*self.survey.get_or_init(|| survey))
    }

    /// `value`, or where it has cancelled against `squares` and `Z` is dense, the loss from the
    /// residual itself. All three are of `scale · Z`.
    pub(crate) fn refined(
        &self,
        value: f64,
        squares: f64,
        scale: f64,
        x: &[f64],
        team: &Team,
    ) -> Result<f64> {
        if self.matrix.is_sparse() || value >= CANCELLED * squares {
            return Ok(value);
        }
        let [long, short] = self.lengths();
        let parts = team.map(self.matrix.stored() * self.rank, pieces(long, 16), |columns| {
            let (mut sum, mut residual, first) = (0.0, vec![0.0; short], columns.start);
            self.matrix.visit(&Vec::from_iter(columns), 0..short, &mut |k, values| {
                centred_copy(values, 0.0, scale, &mut residual);
                for j in 0..self.rank {
                    let weight = scale * x[self.column(0, j).start + first + k];
                    axpy(-weight, &x[self.column(1, j)], &mut residual);
                }
                sum += dot(&residual, &residual);
            });
            sum
        })?;
        Ok(0.5 * parts.iter().sum::<f64>())
    }
}

impl Loss for Factorization<'_> {
    fn dim(&self) -> usize {
        (self.matrix.rows() + self.matrix.cols()) * self.rank
    }

    fn evaluate(&self, x: &[f64], gradient: Option<&mut [f64]>, team: &Team) -> Result<f64> {
        let survey = self.survey(team)?;
        let value = factorization::evaluate(self, survey, x, gradient, team)?;
        self.refined(value, survey.norm().powi(2), 1.0, x, team)
    }

    fn block_gradient(
        &self,
        block: Block,
        x: &[f64],
        out: &mut [f64],
        scratch: &mut Vec<f64>,
    ) -> Result<()> {
        let (alone, mut out) = (Team::new(Size::Exactly(1)), out.iter_mut());
        for (side, component, run) in self.runs(block) {
            let (column, partner) =
                (self.column(side, component), &x[self.column(1 - side, component)]);
            scratch.resize(column.len(), 0.0);
            match side {
                0 => self.matrix.transpose_times(partner, None, None, scratch, &alone)?,
                _ => self.matrix.times(partner, None, scratch, &alone)?,
            }
            for j in 0..self.rank {
                let overlap = dot(&x[self.column(1 - side, j)], partner);
                axpy(-overlap, &x[self.column(side, j)], scratch);
            }
            run.iter().zip(&mut out).for_each(|(j, out)| *out = -scratch[j - column.start]);
        }
        Ok(())
    }

    fn block_lipschitz(&self, block: Block, x: &[f64]) -> Option<f64> {
        let squares = |side, j| dot(&x[self.column(side, j)], &x[self.column(side, j)]);
        let mut columns: Vec<_> = self.runs(block).map(|(side, j, _)| (side, j)).collect();
        columns.sort_unstable();
        columns.dedup();
        let mut constant: f64 = columns.iter().map(|&(side, j)| squares(1 - side, j)).sum();
        // Across both factors no constant holds everywhere; this bounds the Hessian at `x`.
        if columns.iter().any(|&(side, j)| side == 0 && columns.binary_search(&(1, j)).is_ok()) {
            constant += self.survey(&Team::new(Size::Exactly(1))).ok()?.norm();
            constant += (0..self.rank).map(|j| (squares(0, j) * squares(1, j)).sqrt()).sum::<f64>();
        }
        Some(constant.max(LEAST_LIPSCHITZ))
    }
}
