//! The multinomial loss, with the full Hessian that couples the classes.

use super::cache::room;
use super::twins::Twins;
use super::{Costs, Modelled, Request, Smooth, reciprocal, scales};
use crate::Result;
use crate::auto::hessian::{AnyModel, ByClass, Hessian, Model, Softmax};
use crate::auto::row_hessian::{Coupling, RowHessian};
use crate::auto::tuning::cost::{PASS_PER_CLASS, ROUND};
use crate::auto::tuning::floor;
use crate::auto::tuning::form::STATES;
use crate::auto::tuning::pieces::STATE_PIECE;
use crate::auto::tuning::round::MOST_DAMPING;
use crate::certificate::{Live, Penalised};
use crate::kernels::axpy;
use crate::loss::correction::Linearised;
use crate::loss::multinomial::{Multinomial, Probabilities};
use crate::matrix::{Matrix, Scaled, SurveyRequest, is_filled, usable};
use crate::penalty::{Penalty, Term};
use crate::team::{Team, pieces};
use std::sync::OnceLock;

struct MultinomialSmooth<'a> {
    point: Probabilities<'a>,
    curvatures: Vec<f64>,
    flat: Vec<usize>,
    /// Whether the penalty has kinks.
    selects: bool,
    twins: OnceLock<Twins>,
    cache: Option<Box<dyn Hessian<f64>>>,
}

impl Modelled for Multinomial<'_> {
    fn matrix(&self) -> &dyn Matrix {
        &*self.matrix
    }

    fn copies_its_set(&self) -> bool {
        true
    }

    fn smooth(&self, selects: bool, team: &Team) -> Result<Box<dyn Smooth + '_>> {
        let (weights, centred) = (self.weights, self.intercept);
        let request = SurveyRequest { weights, centred, probe: None, sketch: false };
        let found = self.peers.survey(&*self.matrix, &request, team)?;
        let bound = |&squares: &f64| 0.25 * usable(squares);
        let curvatures = found.squares.iter().map(bound).collect::<Vec<_>>().repeat(self.classes);
        let mut point = Probabilities::new(self)?;
        point.centres = centred.then_some(found.centres);
        let flat = team.filter(&curvatures[..], 1, |curvature| curvature == 0.0)?;
        Ok(Box::new(MultinomialSmooth {
            point,
            curvatures,
            flat,
            selects,
            twins: OnceLock::new(),
            cache: None,
        }))
    }
}

impl MultinomialSmooth<'_> {
    /// Whether the classes take turns. Only a state with every class's scores allows the Newton steps
    /// that `precise` calls for, but that may not fit.
    fn goes_by_class(&self, precise: bool, team: &Team) -> bool {
        let (matrix, classes) = (&*self.point.loss.matrix, self.point.loss.classes);
        let states = STATES * size_of::<f64>() * (classes + 1) * matrix.rows();
        let has_room = || states as f64 <= room(matrix, team.buffer_budget());
        self.selects && matrix.is_sparse() && !(precise && has_room())
    }
}

impl Smooth for MultinomialSmooth<'_> {
    fn costs(&self) -> Costs {
        let (one, classes) = (Costs::of(&*self.point.loss.matrix), self.point.loss.classes as f64);
        let matrix = &*self.point.loss.matrix;
        let vectors = ROUND.of(self.point.loss.classes * (matrix.rows() + matrix.cols()));
        let smooth_round = vectors + one.smooth_round * (1.0 + PASS_PER_CLASS * classes);
        let is_by_class = self.selects && matrix.is_sparse();
        let round = if is_by_class { smooth_round } else { 2.0 * classes * one.round };
        Costs { pass: classes * one.pass, round, smooth_round, ..one }
    }

    fn curvatures(&self) -> &[f64] {
        &self.curvatures
    }

    fn is_quadratic(&self) -> bool {
        false
    }

    fn move_to(&mut self, x: &[f64], team: &Team) -> Result<f64> {
        self.point.move_to(x, team)
    }

    fn gradient(&self, coordinates: Option<&[usize]>, out: &mut [f64], team: &Team) -> Result<()> {
        debug_assert!(coordinates.is_none(), "the whole gradient is exact, so none is sharpened");
        self.point.gradient(out, team)?;
        self.flat.iter().for_each(|&j| out[j] = 0.0);
        Ok(())
    }

    fn gap(
        &self,
        terms: &Penalised,
        live: &Live,
        at: (&[f64], &[f64]),
        team: &Team,
    ) -> Result<Option<f64>> {
        self.point.gap(terms, live, at, team)
    }

    fn linearised(&self) -> Option<&dyn Linearised> {
        Some(&self.point)
    }

    /// No probability changes if one number is added to a feature's coefficient in every class, or
    /// if copies of a column share theirs differently.
    fn rebalance(&self, x: &mut [f64], penalty: &dyn Penalty, team: &Team) -> Result<()> {
        let Some(separable) = penalty.separable() else { return Ok(()) };
        let (features, classes) = (self.point.loss.matrix.cols(), self.point.loss.classes);
        let (matrix, has_ridge) = (&*self.point.loss.matrix, separable.term(0).l2 > 0.0);
        if self.selects && has_ridge && matrix.as_spread().is_none() {
            let twins =
                self.twins.get_or_init(|| Twins::find(matrix, &self.curvatures[..features]));
            (0..classes).for_each(|class| twins.even_out(x, class * features, separable));
        }
        let shifts = team
            .map(2 * x.len(), pieces(features, STATE_PIECE), |range| {
                let mut column = vec![0.0; classes];
                let of_feature = |j: usize| {
                    column
                        .iter_mut()
                        .enumerate()
                        .for_each(|(class, out)| *out = x[class * features + j]);
                    let term = separable.term(j);
                    let is_unbounded = term.lower.is_infinite() && term.upper.is_infinite();
                    if is_unbounded { best_shift(&term, &mut column) } else { 0.0 }
                };
                Vec::from_iter(range.map(of_feature))
            })?
            .concat();
        team.for_each(x.len(), x.chunks_mut(features), |x| axpy(-1.0, &shifts, x))
    }

    fn model(&mut self, request: Request, team: &Team) -> Result<AnyModel<'_>> {
        let (loss, features) = (self.point.loss, self.point.loss.matrix.cols());
        crate::ensure!(
            !loss.peers.exist(),
            "only under a ridge can ranks keep the rows of many classes"
        );
        let mut columns: Vec<usize> = request.coordinates.iter().map(|c| c % features).collect();
        columns.sort_unstable();
        columns.dedup();
        loss.matrix.keep_near(&columns, team)?;
        let place = |c: &usize| (columns.partition_point(|&j| j < c % features), c / features);
        let places = Vec::from_iter(request.coordinates.iter().map(place));
        // The model has the intercepts as variables of its own, so centring only helps it converge.
        let centre = |&j: &usize| match &self.point.centres {
            Some(centres) if is_filled(&*loss.matrix, j) => centres[j],
            _ => 0.0,
        };
        let factor = Scaled {
            matrix: &*loss.matrix,
            row_scales: None,
            centres: columns.iter().map(centre).collect(),
            factors: scales(&self.curvatures, &columns, team)?
                .into_iter()
                .map(reciprocal)
                .collect(),
            columns,
        };
        let mut scales = scales(&self.curvatures, request.coordinates, team)?;
        self.cache = None;
        let least = least_chance(request.damping);
        // A group of coefficients spans the classes, so they cannot take turns.
        if request.is_separable && self.goes_by_class(request.precise, team) {
            let (point, set) = ((&mut self.point, least), (&places[..], scales));
            return Ok(match request.precise {
                true => AnyModel::DoubleByClass(ByClass::new(point, &factor, set, team)?),
                false => AnyModel::SingleByClass(ByClass::new(point, &factor, set, team)?),
            });
        }
        scales.extend(vec![1.0; if loss.intercept { loss.classes } else { 0 }]);
        let hessian: Box<dyn Hessian<f64>> = match request.precise {
            true => Box::new(Softmax::<f64>::new((&self.point, least), &factor, places, team)?),
            false => Box::new(Softmax::<f32>::new((&self.point, least), &factor, places, team)?),
        };
        let hessian = &**self.cache.insert(hessian);
        Ok(AnyModel::Double(Model { hessian, scales, most_sweeps: f64::INFINITY }))
    }

    fn row_matrix(&self) -> Option<&dyn Matrix> {
        Some(&*self.point.loss.matrix)
    }

    /// A working set's model has every row's probabilities, and those stay with the peers.
    fn has_close_model(&self) -> bool {
        !self.point.loss.peers.exist()
    }

    fn row_hessian(&self, damping: f64, team: &Team) -> Result<Option<RowHessian<'_>>> {
        let (point, least) = (&self.point, least_chance(damping));
        let (matrix, classes) = (&*point.loss.matrix, point.loss.classes);
        let curvatures = team.tabulate(0..matrix.rows(), 3 * classes, |row| {
            let (kept, label) = (1.0 - point.mixed(row, least), point.loss.labels[row]);
            let wrong = kept * point.others(row, label);
            let spread =
                |(k, p): (usize, &f64)| if k == label { 0.0 } else { kept * p * (1.0 - kept * p) };
            let trace = wrong * (1.0 - wrong)
                + point.of_row(row).iter().enumerate().map(spread).sum::<f64>();
            // One direction of each row has no curvature.
            point.loss.weights.at(row) * trace.max(floor::ROW) / (classes - 1).max(1) as f64
        })?;
        Ok(Some(RowHessian {
            matrix,
            centres: point.centres.as_deref(),
            curvatures,
            coupling: Some(Box::new(Mixed { point, least })),
            across_rows: None,
        }))
    }

    fn move_intercepts(&mut self, moves: &[f64]) {
        axpy(1.0, moves, &mut self.point.offsets);
    }

    fn intercepts(&self, x: &[f64]) -> Vec<f64> {
        self.point.intercepts(x)
    }
}

/// The least chance that the model gives a row's own class. It falls with the damping.
fn least_chance(damping: f64) -> f64 {
    (floor::FIRST_CHANCE * (damping / MOST_DAMPING).powf(floor::CHANCE_POWER)).max(floor::CHANCE)
}

/// The probabilities, with as much certainty mixed in as raises each label's to about `least`.
struct Mixed<'a> {
    point: &'a Probabilities<'a>,
    least: f64,
}

impl Coupling for Mixed<'_> {
    fn curvature(&self, row: usize, class: usize) -> f64 {
        let Self { point, least } = *self;
        let (mixed, is_own) = (point.mixed(row, least), class == point.loss.labels[row]);
        let (own, others) = if is_own { (mixed, 0.0) } else { (0.0, mixed) };
        let chance = (1.0 - mixed) * point.of_row(row)[class] + own;
        point.loss.weights.at(row) * chance * ((1.0 - mixed) * point.others(row, class) + others)
    }

    fn bend(&self, row: usize, factor: f64, moves: &mut [f32]) {
        let (point, label) = (self.point, self.point.loss.labels[row]);
        let (chances, own) = (point.of_row(row), f64::from(moves[label]));
        let kept = 1.0 - point.mixed(row, self.least);
        // Against the label's own move, nothing cancels in a confident row.
        let lead = |moved: f32| f64::from(moved) - own;
        let mean =
            kept * chances.iter().zip(&*moves).map(|(p, &moved)| p * lead(moved)).sum::<f64>();
        let weight = factor * point.loss.weights.at(row);
        for (moved, p) in moves.iter_mut().zip(chances) {
            *moved = (weight * kept * p * (lead(*moved) - mean)) as f32;
        }
        moves[label] -= (weight * (1.0 - kept) * mean) as f32;
    }
}

/// The `t` nearest zero that minimises the sum of `term(value - t)`.
fn best_shift(term: &Term, values: &mut [f64]) -> f64 {
    let (count, mean) = (values.len(), values.iter().sum::<f64>() / values.len() as f64);
    if term.l1 == 0.0 {
        return mean;
    }
    values.sort_unstable_by(f64::total_cmp);
    if term.l2 == 0.0 {
        return 0.0f64.max(values[(count - 1) / 2]).min(values[count / 2]);
    }
    // With `below` values under t, the derivative vanishes at `root(below)`, which falls as it grows.
    let root = |below: usize| mean + term.l1 / term.l2 * (1.0 - 2.0 * below as f64 / count as f64);
    let below = (0..count).find(|&below| root(below) <= values[below]).unwrap_or(count);
    if below == 0 { root(0) } else { root(below).max(values[below - 1]) }
}
