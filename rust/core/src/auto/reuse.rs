//! Whether a round keeps the Hessian of an earlier one.
//!
//! The gradient is exact in every round, so an old Hessian costs only more rounds. It is kept until
//! those have cost as much as a new one, which wastes at most that much however fast it ages.

use super::hessian::{AnyModel, Model};
use super::smooth::{Held, Request, Smooth, scales};
use super::tuning::reuse::{MOST_ERROR, MOST_LIFETIME, WASTE};
use crate::Result;
use crate::team::Team;

#[derive(Default)]
pub struct Reuse {
    /// The working set of the Hessian that the loss holds.
    members: Vec<usize>,
    /// The rows' total curvature when it was formed.
    weight: f64,
    /// What a round with it costs, and the work that such rounds may still waste.
    round_cost: f64,
    credit: f64,
    /// Whether the last round of this solve kept it.
    was_kept: bool,
    /// Whether it can be kept, and is worth that since it cost more than a round.
    is_dear: bool,
    /// The solves that have begun since it was formed.
    age: f64,
    /// The age at which the last kept one went out of date, unless another has since outlived it.
    lifetime: Option<f64>,
}

impl Reuse {
    /// Hears that the last round, if any, was the last of its solve.
    pub fn begin_solve(&mut self) {
        (self.was_kept, self.age) = (false, self.age + 1.0);
    }

    /// At the start of a round: the working set of a Hessian that is still worth keeping.
    pub fn offer(&mut self) -> Option<&[usize]> {
        if std::mem::take(&mut self.was_kept) {
            self.credit -= self.round_cost * WASTE;
        }
        (self.is_dear && self.credit > 0.0).then_some(&self.members)
    }

    /// Whether the next Hessian too is likely to be kept.
    pub fn is_likely(&self) -> bool {
        self.is_dear
    }

    /// As [`Request::lifetime`]. On a coarse grid, a Hessian is out of date after one alpha.
    pub fn lifetime(&self) -> f64 {
        self.lifetime.unwrap_or(MOST_LIFETIME).clamp(1.0, MOST_LIFETIME)
    }

    /// A new model, unless the round `reuses` the offered one. That one follows the rows' total
    /// curvature, which is the part of their change that costs nothing.
    pub fn model<'s>(
        &mut self,
        smooth: &'s mut dyn Smooth,
        request: Request,
        reuses: bool,
        team: &Team,
    ) -> Result<AnyModel<'s>> {
        if !reuses {
            return smooth.model(request, team);
        }
        let Held { hessian, weight, .. } = smooth.held().expect("only a held Hessian is offered");
        let root = Some((weight / self.weight).sqrt()).filter(|it| it.is_normal()).unwrap_or(1.0);
        let mut scales = scales(smooth.curvatures(), request.coordinates, team)?;
        scales.iter_mut().for_each(|scale| *scale *= root);
        self.was_kept = true;
        Ok(AnyModel::Single(Model { hessian, scales, most_sweeps: f64::INFINITY }))
    }

    /// Hears of a round's model, before the point moves on.
    pub fn note_model(&mut self, smooth: &dyn Smooth, members: &[usize], width: usize) {
        if self.was_kept {
            return;
        }
        let (costs, share) = (smooth.costs(), width as f64 / smooth.curvatures().len() as f64);
        self.round_cost = costs.round + share * costs.pass;
        let held = smooth.held().filter(|held| held.cost >= self.round_cost);
        (self.is_dear, self.age) = (held.is_some(), 0.0);
        if let Some(Held { weight, cost, .. }) = held {
            (self.members, self.weight, self.credit) = (members.to_vec(), weight, cost);
        }
    }

    /// Hears what share of the model's fall the objective's was.
    pub fn note_gain(&mut self, share: f64) {
        // The third derivative takes a sixth of its size from the fall, and a half from the next
        // Hessian. So one that was new at the start of the step is thrice as far off at its end.
        let error = (share - 1.0).abs() * if self.was_kept { 1.0 } else { 3.0 };
        if error > MOST_ERROR || error.is_nan() {
            self.credit = 0.0;
            self.lifetime = self.is_dear.then_some(self.age).or(self.lifetime);
        } else if self.was_kept {
            self.lifetime.take_if(|lifetime| self.age > *lifetime);
        }
    }
}
