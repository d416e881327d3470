//! What a rank does while another solves a loss of which it holds some rows: see
//! [`crate::loss::peers`].

use super::iterate::approach;
use super::newton_cg;
use super::smooth::{Modelled, Request, Smooth};
use crate::link::DAMAGED;
use crate::loss::correction::Duals;
use crate::loss::peers::{Announcement, Call, Peers};
use crate::matrix::spread::indices;
use crate::memory::zeroed;
use crate::team::Team;
use crate::{Error, Result};

/// Makes each call that the first rank announces, on this rank's `loss`, until there is no more.
pub fn follow(loss: &dyn Modelled, team: &Team) -> Result<()> {
    let (peers, mut smooth) = (loss.peers(), None);
    let mut kept = newton_cg::Follower::default();
    // The rows' predictions before the last Newton step, in case that step is stretched.
    let mut predictions = Vec::new();
    let mut next = peers.hear()?;
    while let Some(heard) = next {
        next = match (heard.call, &mut smooth) {
            (Call::Evaluate, _) => {
                let has_gradient = heard.options::<1>()?[0] > 0.0;
                let mut gradient = has_gradient.then(|| zeroed(loss.dim())).transpose()?;
                loss.evaluate(&heard.vector, gradient.as_deref_mut(), team)?;
                peers.hear()?
            }
            (Call::Open, smooth) => {
                *smooth = Some(loss.smooth(false, team)?);
                peers.hear()?
            }
            (Call::Operator, Some(smooth)) => {
                predictions = team.copy(smooth.predictions())?;
                kept.follow(&**smooth, peers, &heard, team)?
            }
            (Call::Stretch, Some(smooth)) => {
                let [factor] = heard.options()?;
                approach(&mut predictions, smooth.predictions(), factor, team)?;
                smooth.move_with(&heard.vector, std::mem::take(&mut predictions), team)?;
                peers.hear()?
            }
            (_, Some(smooth)) => answer(&mut **smooth, peers, &heard, team)?,
            (_, None) => return Err(damaged()),
        };
    }
    Ok(())
}

/// Returns the next announcement.
fn answer(
    smooth: &mut dyn Smooth,
    peers: &Peers,
    heard: &Announcement,
    team: &Team,
) -> Result<Option<Announcement>> {
    match heard.call {
        Call::Move => drop(smooth.move_to(&heard.vector, team)?),
        Call::MoveIntercepts => smooth.move_intercepts(&heard.vector),
        Call::NoteAnswer => smooth.note_answer(team)?,
        Call::Gradient => smooth.estimate_gradient(&mut Vec::new(), &mut Vec::new(), team)?,
        Call::Model => {
            let [precise, damping, drift] = heard.options()?;
            let (precise, coordinates) = (precise > 0.0, &indices(&heard.vector));
            smooth.model(
                Request { coordinates, precise, damping, drift, lifetime: 1.0, is_separable: true },
                team,
            )?;
        }
        Call::ScaledGap => {
            let [scale] = heard.options()?;
            smooth.linearised().ok_or_else(damaged)?.scaled_gap(scale, team)?;
        }
        Call::Duals => {
            let rows = smooth.linearised().ok_or_else(damaged)?;
            return Duals::new(rows, &indices(&heard.vector), team)?.follow();
        }
        _ => return Err(damaged()),
    }
    peers.hear()
}

fn damaged() -> Error {
    Error::Invalid(DAMAGED.into())
}
