//! A following rank's part in a step: it copies or samples its own rows, and adds its share to each
//! product.

use super::dense::DenseRows;
use super::operator::{Features, Operator};
use super::sparse::SparseRows;
use crate::auto::smooth::Smooth;
use crate::loss::peers::{Announcement, Call, Peers};
use crate::matrix::spread::indices;
use crate::team::Team;
use crate::{Result, Rng};
use rand::SeedableRng;

/// What the steps of one solve share. The fields are those of [`super::NewtonCg`].
#[derive(Default)]
pub struct Follower {
    order: Vec<usize>,
    ridge: Vec<f64>,
    factors: Vec<f64>,
    dense: DenseRows,
    sparse: SparseRows,
}

impl Follower {
    /// From the announcement of an operator on. Returns the first one that is not about it.
    pub fn follow(
        &mut self,
        smooth: &dyn Smooth,
        peers: &Peers,
        heard: &Announcement,
        team: &Team,
    ) -> Result<Option<Announcement>> {
        let [damping, outputs, seed] = heard.options()?;
        let Some(hessian) = smooth.row_hessian(damping, team)? else { return peers.hear() };
        // Only the first step of a solve states its features.
        if !heard.vector.is_empty() {
            let (order, rest) = heard.vector.split_at(heard.vector.len() / 3);
            let (ridge, factors) = rest.split_at(order.len());
            let (order, ridge, factors) = (indices(order), ridge.into(), factors.into());
            *self = Self { order, ridge, factors, ..Self::default() };
        }
        let Self { order, ridge, factors, dense, sparse } = self;
        let features = Features { order, ridge, factors, outputs: outputs as usize, peers };
        if hessian.matrix.is_sparse() {
            return multiply(&mut sparse.operator(&hessian, &features, team)?, peers, team);
        }
        let rng = &mut Rng::seed_from_u64(seed as u64);
        let mut operator = dense.operator(&hessian, &features, rng, team)?;
        loop {
            match multiply(&mut operator, peers, team)? {
                Some(heard) if heard.call == Call::Covariance => {
                    let [output, rows_per_feature] = heard.options()?;
                    let output = (output >= 0.0).then_some(output as usize);
                    operator.sample.covariance(output, rows_per_feature, rng, team)?;
                }
                other => return Ok(other),
            }
        }
    }
}

/// Takes part in products, and returns the first announcement of anything else.
fn multiply(
    operator: &mut dyn Operator,
    peers: &Peers,
    team: &Team,
) -> Result<Option<Announcement>> {
    loop {
        match peers.hear()? {
            Some(heard) if heard.call == Call::Product => {
                let vector = Vec::from_iter(heard.vector.iter().map(|&it| it as f32));
                operator.apply_with(peers, &vector, &mut vec![0.0; vector.len()], team)?;
            }
            other => return Ok(other),
        }
    }
}
