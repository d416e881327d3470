//! The Hessian of sparse columns as their Gram matrix, which is taken by rows and carried from one
//! round and one alpha to the next.

use super::{Request, reciprocal};
use crate::Result;
use crate::auto::hessian::{Gram, Model};
use crate::auto::tuning::cost::{GRAM_HANDLING, GRAM_UPDATE, LINKING, ROW_PRODUCT, SPARSE_UPDATE};
use crate::auto::tuning::form::{FORECAST, LASTING_FORECAST, STATE_BYTES, TALL};
use crate::loss::Peers;
use crate::loss::cox::Periods;
use crate::matrix::{Matrix, Order, RunningGram, is_filled};
use crate::real::Real;
use crate::team::Team;

/// A working set, and the bytes that its Hessian may take.
#[derive(Clone, Copy)]
pub(super) struct Set<'a> {
    pub matrix: &'a dyn Matrix,
    pub request: Request<'a>,
    pub room: f64,
}

/// The loss's Hessian in the rows' predictions.
pub(super) struct Weighing<'a> {
    pub curvatures: &'a [f64],
    /// Roughly every column's mean, if they are to be centred.
    pub centres: Option<&'a [f64]>,
    /// If given, they are centred in each of these, and not only once.
    pub periods: Option<&'a Periods>,
    /// The ranks that hold the rest of the rows.
    pub peers: &'a Peers,
}

#[derive(Default)]
pub(super) struct ByRows<T> {
    running: Option<RunningGram<T>>,
    /// The working set's rows and columns of it.
    picked: Gram<T>,
}

/// Whether all the ranks that share the rows of a `matrix` can hold a running Gram matrix.
pub(super) fn suits_ranks(matrix: &dyn Matrix, peers: &Peers) -> Result<bool> {
    let is_too_large = RunningGram::<f64>::bytes(matrix, 0) == usize::MAX;
    Ok(matrix.is_sparse() && peers.sum(f64::from(is_too_large))? == 0.0)
}

impl<T: Real> ByRows<T> {
    /// Whether it fits, and the sweeps of `outputs` outputs are likely to repay it.
    pub fn pays(&self, set: Set, outputs: usize, team: &Team) -> Result<bool> {
        let (matrix, columns) = (set.matrix, set.request.coordinates);
        let has_columns = matrix.order() == Order::ByColumn && matrix.as_spread().is_none();
        if !matrix.is_sparse() || !has_columns || !Self::fits(set, columns.len()) {
            return Ok(false);
        }
        let (stored, width) =
            (team.sum(columns, 6, |j| matrix.column_len(j) as f64)?, columns.len());
        let saving =
            SPARSE_UPDATE.of(stored as usize / width) - GRAM_UPDATE.of(width * size_of::<T>());
        let products = stored * (1.0 + stored / matrix.rows() as f64) / 2.0;
        let copying = if self.running.is_some() { 0.0 } else { LINKING * matrix.stored() as f64 };
        let cost = copying + ROW_PRODUCT * products + GRAM_HANDLING * (width * width) as f64;
        let sweeps = if matrix.rows() >= TALL * width { LASTING_FORECAST } else { FORECAST };
        Ok(cost <= sweeps * (outputs * width) as f64 * saving)
    }

    /// Whether there is room for the set's matrix, and for `joined` columns in the running one.
    fn fits(Set { matrix, request, room }: Set, joined: usize) -> bool {
        let picked = size_of::<T>() * request.coordinates.len().pow(2);
        let bytes = RunningGram::<T>::bytes(matrix, joined).saturating_add(picked);
        bytes as f64 <= room + STATE_BYTES * matrix.rows() as f64
    }

    /// A column's entry of `scales` must be the same in every round.
    pub fn model(
        &mut self,
        set: Set,
        weighing: Weighing,
        scales: Vec<f64>,
        team: &Team,
    ) -> Result<Model<'_, T>> {
        let (matrix, columns) = (set.matrix, set.request.coordinates);
        // Columns that have left the set stay for as long as there is room.
        self.running.take_if(|running| {
            let joining = columns.iter().filter(|&&j| running.place(j).is_none()).count();
            !Self::fits(set, running.width() + joining)
        });
        let running = match &mut self.running {
            Some(running) => running,
            none => none.insert(RunningGram::new(matrix)?),
        };
        let place = |(&j, &scale): (&usize, &f64)| {
            let centre = weighing.centres.map_or(0.0, |centres| centres[j]);
            running.place(j).unwrap_or_else(|| running.join(matrix, j, centre, reciprocal(scale)))
        };
        let places = Vec::from_iter(columns.iter().zip(&scales).map(place));
        let products = running.update(weighing.curvatures, set.request.drift, team)?;

        let (mut picked, mut cost) = (std::mem::take(&mut self.picked), ROW_PRODUCT * products);
        let has_changed = weighing.peers.sum(products)? > 0.0 || !picked.is_of(columns);
        if has_changed || weighing.periods.is_some() {
            let means = means(running, &places, &weighing, team)?;
            picked = picked.of_running(running, (columns, &places), &means, team)?;
            if weighing.peers.exist() {
                let apart = apart_from_peers(running, set, (&places, &scales), &weighing)?;
                picked.add_up(&apart, weighing.peers, team)?;
            }
            cost += GRAM_HANDLING * places.len().pow(2) as f64;
        }
        self.picked = picked.costing(cost);
        Ok(Model { hessian: &self.picked, scales, most_sweeps: f64::INFINITY })
    }
}

/// This rank's means less those of all the ranks, times the root of its weight. The scatter about the
/// common means is the sum of the ranks' own, and of these vectors' outer products.
fn apart_from_peers<T: Real>(
    running: &RunningGram<T>,
    Set { matrix, request, .. }: Set,
    (places, scales): (&[usize], &[f64]),
    weighing: &Weighing,
) -> Result<Vec<f64>> {
    let Some(centres) = weighing.centres else { return Ok(Vec::new()) };
    let weight = running.total();
    // Ranks differ in which columns they have filled, and so already centred.
    let sum = |(k, &j): (usize, &usize)| {
        let centre = if is_filled(matrix, j) { 0.0 } else { centres[j] * reciprocal(scales[k]) };
        running.sum(places[k]) - weight * centre
    };
    let own = Vec::from_iter(request.coordinates.iter().enumerate().map(sum));
    let mut all = [&own[..], &[weight]].concat();
    weighing.peers.add_up(&mut all)?;
    let (share, per_root) = (weight * reciprocal(all[own.len()]), reciprocal(weight.sqrt()));
    Ok(own.iter().zip(all).map(|(own, all)| (own - share * all) * per_root).collect())
}

/// The means that the columns are centred on, each times the root of its weight. They are taken under
/// the weights that `running` holds, so that the matrix stays semidefinite however old those are.
fn means<T: Real>(
    running: &RunningGram<T>,
    places: &[usize],
    weighing: &Weighing,
    team: &Team,
) -> Result<Vec<Vec<f64>>> {
    let Some(periods) = weighing.periods else {
        let per_root = reciprocal(running.total().sqrt());
        let mean = || places.iter().map(|&place| running.sum(place) * per_root).collect();
        return Ok(Vec::from_iter(weighing.centres.is_some().then(mean)));
    };
    let sums = running.binned_sums((&periods.of_rows, periods.count()), team)?;
    let sums = |period: usize, place: usize| {
        sums.as_chunks::<2>().0[period * (running.width() + 1) + place]
    };
    let mut per_roots = vec![0.0; periods.count()];
    periods.gather(
        |period| sums(period, running.width()),
        |period, weight| per_roots[period] = reciprocal(weight.sqrt()),
    );
    let mut means = vec![vec![0.0; places.len()]; periods.count()];
    for (k, &place) in places.iter().enumerate() {
        periods.gather(
            |period| sums(period, place),
            |period, sum| means[period][k] = sum * per_roots[period],
        );
    }
    Ok(means)
}
