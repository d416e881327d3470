//! Losses that can be estimated from a minibatch of their samples.

mod bilinear;
mod dense;
mod row_losses;
mod rows;

pub use bilinear::Bilinear;
pub use dense::DenseRows;
pub use row_losses::{PhaseRetrieval, RowSum};
pub use rows::{Rows, SparseRows};

use crate::Result;
use crate::kernels::axpy;
use crate::loss::Loss;
use crate::memory::zeroed;
use crate::team::{Size, Team, pieces};

/// A pass is cut into at most this many parts, whatever the team, so its sum has the same bits.
const PARTS: usize = 16;
/// The room that the parts' gradients may take together.
const PARTIAL_ENTRIES: usize = 1 << 24;
/// Entries that pay for a part of their own.
const WORK_PER_PART: usize = 1 << 18;
/// Entries read between two looks at whether the run was interrupted.
const WORK_PER_CALL: usize = 1 << 22;

pub trait FiniteSum: Send + Sync {
    fn dim(&self) -> usize;
    fn samples(&self) -> usize;
    /// The entries that a pass over all samples reads.
    fn work(&self) -> usize;
    /// One worker's estimator, with its own scratch.
    fn estimator(&self) -> Result<Box<dyn Estimator + '_>>;
}

pub trait Estimator: Send {
    /// The loss and a subgradient, unbiased if `samples` (at least one) are drawn uniformly.
    fn estimate(&mut self, x: &[f64], samples: &[usize], gradient: &mut [f64]) -> Result<f64>;
}

/// A finite sum over all of its samples.
pub struct Whole<'a>(pub Box<dyn FiniteSum + 'a>);

impl Loss for Whole<'_> {
    fn dim(&self) -> usize {
        self.0.dim()
    }

    fn evaluate(&self, x: &[f64], mut gradient: Option<&mut [f64]>, team: &Team) -> Result<f64> {
        let (samples, work) = (self.0.samples(), self.0.work());
        let most = (PARTIAL_ENTRIES / x.len().max(1)).clamp(2, PARTS);
        let per_part = samples.div_ceil((work / WORK_PER_PART.max(8 * x.len())).clamp(1, most));
        let per_call = samples.div_ceil(work.div_ceil(WORK_PER_CALL.max(8 * x.len())).max(1));
        let parts = team.map(work, pieces(samples, per_part), |part| -> Result<_> {
            let (mut estimator, part) = (self.0.estimator()?, part.collect::<Vec<_>>());
            let (mut value, mut sum, mut one) = (0.0, zeroed(x.len())?, zeroed(x.len())?);
            for some in part.chunks(per_call).take_while(|_| !team.halted()) {
                let share = some.len() as f64 / samples as f64;
                value += share * estimator.estimate(x, some, &mut one)?;
                axpy(share, &one, &mut sum);
            }
            Ok((value, sum))
        })?;
        gradient.iter_mut().for_each(|gradient| gradient.fill(0.0));
        parts.into_iter().try_fold(0.0, |total, part| {
            let (value, sum) = part?;
            gradient.iter_mut().for_each(|gradient| axpy(1.0, &sum, gradient));
            Ok(total + value)
        })
    }
}

/// Any loss as a sum of one sample, so that its estimate is exact.
pub struct Exact<'a>(pub &'a dyn Loss);

impl FiniteSum for Exact<'_> {
    fn dim(&self) -> usize {
        self.0.dim()
    }

    fn samples(&self) -> usize {
        1
    }

    fn work(&self) -> usize {
        self.0.dim()
    }

    fn estimator(&self) -> Result<Box<dyn Estimator + '_>> {
        Ok(Box::new((self.0, Team::new(Size::Exactly(1)))))
    }
}

impl Estimator for (&dyn Loss, Team) {
    fn estimate(&mut self, x: &[f64], _: &[usize], gradient: &mut [f64]) -> Result<f64> {
        self.0.evaluate(x, Some(gradient), &self.1)
    }
}
