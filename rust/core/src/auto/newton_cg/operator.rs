//! What conjugate gradients need of the Hessian, however its data are stored.

use crate::Result;
use crate::loss::peers::{Call, Peers};
use crate::team::Team;

/// The Hessian of loss and penalty, in units that give it a diagonal near 1.
pub(super) trait Operator: Sync {
    /// For each row of a vector, the factor that converts it to the problem's own units.
    fn units(&self) -> &[f64];
    fn width(&self) -> usize;
    /// Rough nanoseconds for a product.
    fn cost(&self) -> f64;
    /// Writes the product with this rank's rows. The ridge is part of the first rank's.
    fn apply(&mut self, vector: &[f32], out: &mut [f32], team: &Team) -> Result<()>;
    /// Writes the preconditioned `residual`. Returns false if there is no preconditioner.
    fn precondition(&self, _residual: &[f32], _out: &mut [f32], _: &Team) -> Result<bool> {
        Ok(false)
    }
    /// The centre of the column that goes with a vector's row, minus what the operator itself
    /// subtracts from that column.
    fn centre(&self, _row: usize) -> f64 {
        0.0
    }
    /// Counts an iteration, and returns whether a new preconditioner would by now save time.
    fn note_iteration(&mut self) -> bool {
        false
    }
}

impl dyn Operator + '_ {
    /// As [`Operator::apply`], with the rows of all the ranks.
    pub fn apply_with(
        &mut self,
        peers: &Peers,
        vector: &[f32],
        out: &mut [f32],
        team: &Team,
    ) -> Result<()> {
        if peers.exist() && !peers.follows() {
            let doubles = Vec::from_iter(vector.iter().map(|&it| f64::from(it)));
            peers.announce(Call::Product, &[], &doubles)?;
        }
        self.apply(vector, out, team)?;
        peers.add_up(out)
    }
}

/// The parts of [`super::NewtonCg`] that operators read.
pub(super) struct Features<'a> {
    pub order: &'a [usize],
    pub ridge: &'a [f64],
    pub factors: &'a [f64],
    pub outputs: usize,
    pub peers: &'a Peers,
}
