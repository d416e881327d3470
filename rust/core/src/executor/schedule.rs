//! Which blocks an epoch updates. The seed alone decides, so all executors draw the same.

use crate::{Error, Result, Rng};
use rand::distr::weighted::WeightedIndex;
use rand::seq::SliceRandom;
use rand::{RngExt, SeedableRng};

#[derive(Clone, Copy, PartialEq)]
pub enum Order {
    /// Independent draws.
    Uniform,
    Shuffled,
    Cyclic,
    /// Each worker owns consecutive blocks, goes through them in order, and then reshuffles them
    /// every epoch (Liu and Wright, section 5).
    Partitioned,
}

pub struct Schedule {
    order: Order,
    owners: usize,
    rng: Rng,
    blocks: Vec<usize>,
    /// When partitioned: the owners' slices, one after another.
    owned: Vec<usize>,
    /// Of independent draws that are not equally likely.
    chances: Option<WeightedIndex<f64>>,
}

impl Schedule {
    pub fn new(order: Order, blocks: usize, owners: usize, seed: u64) -> Self {
        let owned = (0..if order == Order::Partitioned { blocks } else { 0 }).collect();
        let (owners, rng) = (owners.clamp(1, blocks), Rng::seed_from_u64(seed));
        Self { order, owners, rng, blocks: (0..blocks).collect(), owned, chances: None }
    }

    /// Independent draws in proportion to `weights`, one for each block (C2 of Cannelli et al.).
    pub fn weighted(weights: &[f64], seed: u64) -> Result<Self> {
        let chances = WeightedIndex::new(weights).map_err(|it| Error::Invalid(it.to_string()))?;
        Ok(Self { chances: Some(chances), ..Self::new(Order::Uniform, weights.len(), 1, seed) })
    }

    /// These blocks in every epoch.
    pub fn listed(blocks: Vec<usize>) -> Self {
        Self { blocks, ..Self::new(Order::Cyclic, 1, 1, 0) }
    }

    /// If so, the positions `w`, `w + owners`, ... hold the blocks of worker `w`.
    pub fn is_partitioned(&self) -> bool {
        self.order == Order::Partitioned
    }

    pub fn blocks(&self) -> &[usize] {
        &self.blocks
    }

    /// Draws the next epoch.
    pub fn advance(&mut self) {
        let (count, rng) = (self.blocks.len(), &mut self.rng);
        match self.order {
            Order::Uniform => match &self.chances {
                Some(chances) => self.blocks.fill_with(|| rng.sample(chances)),
                None => self.blocks.fill_with(|| rng.random_range(0..count)),
            },
            Order::Shuffled => self.blocks.shuffle(rng),
            Order::Cyclic => {}
            Order::Partitioned => {
                let mut first = 0;
                for owner in 0..self.owners {
                    let slice = &mut self.owned[first..][..(count - owner).div_ceil(self.owners)];
                    let positions = self.blocks[owner..].iter_mut().step_by(self.owners);
                    positions.zip(&*slice).for_each(|(position, &block)| *position = block);
                    slice.shuffle(rng);
                    first += slice.len();
                }
            }
        }
    }
}
