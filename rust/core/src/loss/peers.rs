//! The other ranks, where a loss's rows are shared out among several.
//!
//! Each rank has the loss of its own rows. The first runs the solve, and announces each piece of work
//! on the rows before it does it. The others do the same on theirs (`auto::follow`), and all add up
//! what they found. So only things of the model's size travel. On one machine all this does nothing.

use crate::kernels::centred_sum;
use crate::link::{DAMAGED, Link};
use crate::matrix::spread::{pack, unpack};
use crate::matrix::{Matrix, Survey, SurveyRequest, survey};
use crate::real::Real;
use crate::team::Team;
use crate::{Error, Result};
use std::sync::Arc;

/// Entries up to which vectors share a message. Beyond, the copy costs more than the messages saved.
const LONGEST_JOINED: usize = 1 << 14;

/// The peers of a loss that has all its rows.
pub static ALONE: Peers = Peers::NONE;

pub struct Peers {
    link: Option<Arc<dyn Link>>,
    /// This rank's number, and how many there are with it.
    pub rank: usize,
    pub ranks: usize,
}

/// Work on the rows. The function that announces each says which vectors go with it.
#[derive(Clone, Copy, PartialEq)]
pub enum Call {
    Evaluate,
    Open,
    Move,
    Stretch,
    MoveIntercepts,
    NoteAnswer,
    Gradient,
    Model,
    ScaledGap,
    // These begin and carry on a correction of the dual point.
    Duals,
    DualsHessian,
    DualsProducts,
    BendDuals,
    FinishDuals,
    DualsGap,
    // These begin and carry on a step of Newton-CG.
    Operator,
    Covariance,
    Product,
}

impl Call {
    const ALL: [Self; 18] = [
        Self::Evaluate,
        Self::Open,
        Self::Move,
        Self::Stretch,
        Self::MoveIntercepts,
        Self::NoteAnswer,
        Self::Gradient,
        Self::Model,
        Self::ScaledGap,
        Self::Duals,
        Self::DualsHessian,
        Self::DualsProducts,
        Self::BendDuals,
        Self::FinishDuals,
        Self::DualsGap,
        Self::Operator,
        Self::Covariance,
        Self::Product,
    ];
}

/// A call, with a few numbers that say how, and a vector of the model's size.
pub struct Announcement {
    pub call: Call,
    options: Vec<f64>,
    pub vector: Vec<f64>,
}

impl Announcement {
    pub fn options<const N: usize>(&self) -> Result<[f64; N]> {
        self.options[..].try_into().map_err(|_| Error::Invalid(DAMAGED.into()))
    }
}

impl Peers {
    pub const NONE: Self = Self { link: None, rank: 0, ranks: 1 };

    pub fn new(link: Arc<dyn Link>) -> Result<Self> {
        let (rank, ranks) = link.place()?;
        Ok(Self { link: Some(link), rank, ranks })
    }

    pub fn link(&self) -> Option<&dyn Link> {
        self.link.as_deref()
    }

    pub fn exist(&self) -> bool {
        self.link.is_some()
    }

    /// Whether this rank acts on another's announcements.
    pub fn follows(&self) -> bool {
        self.rank > 0
    }

    /// Has the followers make the same call. On a follower itself it does nothing.
    pub fn announce(&self, call: Call, options: &[f64], vector: &[f64]) -> Result<()> {
        let Some(link) = self.link.as_ref().filter(|_| !self.follows()) else { return Ok(()) };
        let message = pack(&[&[call as usize as f64], options, vector])?;
        link.send(1, vec![message; self.ranks - 1])
    }

    /// Waits for the first rank's next announcement. There is none once its solve has ended.
    pub fn hear(&self) -> Result<Option<Announcement>> {
        let (Some(link), mut heard) = (&self.link, None) else { return Ok(None) };
        link.receive(0, &mut |message| {
            if message.is_empty() {
                return Ok(());
            }
            let [call, options, vector] = unpack(message)?;
            let call = call.first().and_then(|&it| Call::ALL.get(it as usize));
            let call = *call.ok_or_else(|| Error::Invalid(DAMAGED.into()))?;
            heard = Some(Announcement { call, options: options.into(), vector: vector.into() });
            Ok(())
        })?;
        Ok(heard)
    }

    /// Replaces `values` by their sums over the ranks, which all get the same bits. So all can
    /// decide by them, and still make the same calls.
    pub fn add_up<T: Real>(&self, values: &mut [T]) -> Result<()> {
        self.link.as_ref().filter(|_| !values.is_empty()).map_or(Ok(()), |link| link.sum(values))
    }

    pub fn sums<const N: usize>(&self, mut values: [f64; N]) -> Result<[f64; N]> {
        self.add_up(&mut values).map(|()| values)
    }

    pub fn sum(&self, value: f64) -> Result<f64> {
        Ok(self.sums([value])?[0])
    }

    /// The greatest of the ranks' values.
    pub fn greatest(&self, value: f64) -> Result<f64> {
        let mut each = vec![0.0; self.ranks];
        each[self.rank] = value;
        self.add_up(&mut each)?;
        Ok(each.into_iter().fold(value, f64::max))
    }

    /// Replaces `values` by the first rank's.
    pub fn agree(&self, values: &mut [f64]) -> Result<()> {
        self.amend(&mut [values], |_| Ok(()))
    }

    /// Gives the first rank's `vectors` to all, with whatever each rank's `add` adds to them.
    pub fn amend<T: Real>(
        &self,
        vectors: &mut [&mut [T]],
        add: impl FnOnce(&mut [&mut [T]]) -> Result<()>,
    ) -> Result<()> {
        if self.follows() {
            vectors.iter_mut().for_each(|vector| vector.fill(T::ZERO));
        }
        add(vectors)?;
        if !self.exist() || vectors.iter().any(|vector| vector.len() > LONGEST_JOINED) {
            return vectors.iter_mut().try_for_each(|vector| self.add_up(vector));
        }
        let mut sums = vectors.concat();
        self.add_up(&mut sums)?;
        let mut rest = &sums[..];
        for vector in vectors {
            vector.copy_from_slice(rest.split_off(..vector.len()).unwrap_or_default());
        }
        Ok(())
    }

    /// As [`survey`], of all the ranks' rows.
    pub fn survey(
        &self,
        matrix: &dyn Matrix,
        request: &SurveyRequest,
        team: &Team,
    ) -> Result<Survey> {
        if !self.exist() {
            return survey(matrix, request, team);
        }
        let weight = request.weights.sum(matrix.rows());
        let centred = request.centred && weight > 0.0;
        let own = survey(matrix, &SurveyRequest { centred, ..*request }, team)?;
        let mut centres = Vec::from_iter(own.centres.iter().map(|centre| weight * centre));
        centres.push(weight);
        self.add_up(&mut centres)?;
        let total = centres.pop().unwrap_or_default();
        centres.iter_mut().for_each(|centre| *centre /= total);

        // Each rank moves its sums from its own means to the common ones, so nothing cancels.
        let (cols, probed) = (centres.len(), centred_sum(request.probe.unwrap_or_default(), 0.0));
        let shifts = Vec::from_iter(own.centres.iter().zip(&centres).map(|(own, all)| own - all));
        let mut sums = Vec::from_iter(shifts.iter().map(|shift| weight * shift));
        sums.extend(own.squares.iter().zip(&shifts).map(|(it, shift)| it + weight * shift * shift));
        sums.extend(own.products.iter().zip(&shifts).map(|(it, shift)| it + probed * shift));
        self.add_up(&mut sums)?;
        let (products, mut squares) = (sums.split_off(2 * cols), sums.split_off(cols));
        for ((squares, centre), left) in squares.iter_mut().zip(&mut centres).zip(sums) {
            // This takes out the rounding of the mean, which is all that a constant column has.
            *centre += left / total;
            *squares -= left * left / total;
            if *squares <= total * (4.0 * f64::EPSILON * *centre).powi(2) {
                *squares = 0.0;
            }
        }
        Ok(Survey { centres, squares, products, sketch: None })
    }
}
