//! Linear losses: the Hessian is held as the working set's columns, or as their Gram matrix.

use super::by_rows::{Set, Weighing, suits_ranks};
use super::cache::{HessianCache, Needs, room};
use super::columns::{Columns, is_wide};
use super::{Costs, Factor, Held, Modelled, Request, Smooth, reciprocal, scales};
use crate::auto::hessian::AnyModel;
use crate::auto::row_hessian::RowHessian;
use crate::auto::tuning::admission::AFFORDABLE_ROUNDS;
use crate::auto::tuning::cost::{CURVED_ROW, GRAM_PRODUCT, SKETCH_SAVING};
use crate::auto::tuning::floor;
use crate::auto::tuning::form::{LEAN_VECTORS, NEIGHBOURS};
use crate::auto::tuning::ranks::WIDEST_SUMMED;
use crate::auto::tuning::round::{MOST_DAMPING, MOST_TREND};
use crate::certificate::{Live, Penalised};
use crate::kernels::centred_sum;
use crate::loss::Linear;
use crate::loss::correction::Linearised;
use crate::loss::linear::{Floor, Point};
use crate::matrix::{Matrix, Scaled, Sketch, SurveyRequest};
use crate::memory::{give_back, zeroed};
use crate::team::Team;
use crate::{Result, Rng};
use rand::seq::SliceRandom;

pub(super) struct LinearSmooth<'a> {
    pub point: Point<'a>,
    columns: Columns,
    pub cache: HessianCache<'a>,
    /// Whether the point's vectors and the Hessian may take turns in memory. Beside a sparse shard,
    /// the whole problem's vectors are most of what the leading rank holds.
    is_lean: bool,
    /// Whether they did in the last round. A large Hessian is too dear to allocate anew.
    took_turns: bool,
    /// The rows' curvatures at a path's last answer; and, until the point moves on from that, at the
    /// answer before.
    at_last_answer: Vec<f64>,
    at_earlier_answer: Vec<f64>,
}

impl Modelled for Linear<'_> {
    fn matrix(&self) -> &dyn Matrix {
        &*self.matrix
    }

    fn smooth(&self, selects: bool, team: &Team) -> Result<Box<dyn Smooth + '_>> {
        Ok(Box::new(self.surveyed(selects, team)?))
    }
}

impl Linear<'_> {
    pub(super) fn surveyed(&self, selects: bool, team: &Team) -> Result<LinearSmooth<'_>> {
        let matrix = &*self.matrix;
        let mut point = Point::new(self)?;
        point.move_to(&zeroed(matrix.cols())?, team)?;
        let sketch = selects && is_wide(matrix) && self.linear.is_none();
        let request = SurveyRequest {
            weights: self.weights,
            centred: self.intercept,
            probe: Some(&point.slopes),
            sketch,
        };
        let mut found = self.peers.survey(matrix, &request, team)?;
        let is_lean = selects && matrix.is_sparse() && matrix.as_spread().is_some();
        // Such centres keep no digits, and a working set can find its own.
        let total = self.weights.sum(matrix.rows());
        let is_near_zero = |(centre, &squares): (&f64, &f64)| total * centre * centre <= squares;
        let is_spared = is_lean && found.centres.iter().zip(&found.squares).all(is_near_zero);
        point.centres =
            Some(std::mem::take(&mut found.centres)).filter(|_| self.intercept && !is_spared);
        let bound = match self.row_loss.max_curvature() {
            // It only sets the coordinates' units: the exact objective checks each step.
            f64::INFINITY => {
                Some(mean_curvature(&point, team)?).filter(|it| it.is_normal()).unwrap_or(1.0)
            }
            bound => bound,
        };
        if let Some(linear) = self.linear {
            crate::kernels::axpy(1.0, linear, &mut found.products);
        }
        let columns = Columns::new(matrix, (found, sketch), bound, team)?;
        Ok(LinearSmooth {
            point,
            columns,
            cache: HessianCache::default(),
            is_lean,
            took_turns: false,
            at_last_answer: Vec::new(),
            at_earlier_answer: Vec::new(),
        })
    }
}

/// The rows' second derivatives, on average.
fn mean_curvature(point: &Point, team: &Team) -> Result<f64> {
    let sum = team.sum(&point.curvatures[..], 1, |curvature| curvature)?;
    let [sum, weight] =
        point.loss.peers.sums([sum, point.loss.weights.sum(point.curvatures.len())])?;
    Ok(sum / weight)
}

impl LinearSmooth<'_> {
    fn floored_curvatures(&self, damping: f64, team: &Team) -> Result<Vec<f64>> {
        let least = (damping * mean_curvature(&self.point, team)?).max(floor::ROW);
        let floor = Floor { least, caution: damping / MOST_DAMPING };
        let floored = self.point.floored_curvatures(floor, team)?;
        if self.at_earlier_answer.is_empty() {
            return Ok(floored);
        }
        // The curvatures halfway to the next answer would make a Newton step exact to second order.
        // They are foreseen from the path's last step.
        let rows = (&floored[..], &self.point.curvatures[..], &self.at_earlier_answer[..]);
        team.tabulate(rows, 4, |(floored, last, earlier)| {
            let trend = if earlier > 0.0 { last / earlier } else { 1.0 };
            floored * trend.clamp(MOST_TREND.recip(), MOST_TREND).sqrt()
        })
    }

    fn hessian_factor(&self, request: Request, team: &Team) -> Result<Factor> {
        let (lasting, columns) = (self.is_quadratic(), request.coordinates);
        self.point.loss.matrix.keep_near(columns, team)?;
        let uniform = lasting && self.point.loss.weights.each().is_none();
        let floored =
            if lasting { Vec::new() } else { self.floored_curvatures(request.damping, team)? };
        let rows = if lasting { &self.point.curvatures } else { &floored };
        let roots = (!uniform).then(|| team.tabulate(&rows[..], 3, f64::sqrt)).transpose()?;
        let centres = self.point.hessian_centres(columns, rows, team)?;
        let scales = scales(&self.columns.curvatures, columns, team)?;
        let root = if uniform { rows[0].sqrt() } else { 1.0 };
        let factors = team.tabulate(&scales[..], 2, move |scale| root * reciprocal(scale))?;
        Ok(Factor { roots, centres, factors, scales })
    }
}

impl Smooth for LinearSmooth<'_> {
    fn costs(&self) -> Costs {
        let matrix = &*self.point.loss.matrix;
        let mut costs = Costs::of(matrix);
        if self.is_dual() && matrix.is_sparse() {
            // Every sample has to be visited before the weights mean anything.
            costs.affordable = f64::INFINITY;
        } else if self.columns.is_sketched {
            costs.round -= SKETCH_SAVING * costs.pass;
        } else if self.is_quadratic() && !matrix.is_sparse() {
            let per_entry = GRAM_PRODUCT * matrix.rows() as f64 / 2.0;
            costs.affordable = (AFFORDABLE_ROUNDS * costs.round / per_entry).sqrt();
        }
        if !self.is_quadratic() {
            costs.round += CURVED_ROW * matrix.rows() as f64;
        }
        costs
    }

    fn curvatures(&self) -> &[f64] {
        &self.columns.curvatures
    }

    fn is_quadratic(&self) -> bool {
        self.point.loss.row_loss.is_quadratic()
    }

    fn move_to(&mut self, x: &[f64], team: &Team) -> Result<f64> {
        if std::mem::take(&mut self.took_turns) {
            self.cache.clear();
            give_back();
        }
        self.columns.note_point(x);
        self.at_earlier_answer = Vec::new();
        self.point.move_to(x, team)
    }

    fn note_answer(&mut self, team: &Team) -> Result<()> {
        if !self.is_quadratic() && !self.is_lean {
            let last = team.copy(&self.point.curvatures)?;
            self.at_earlier_answer = std::mem::replace(&mut self.at_last_answer, last);
        }
        Ok(())
    }

    fn predictions(&self) -> &[f64] {
        &self.point.predictions
    }

    fn move_with(&mut self, x: &[f64], predictions: Vec<f64>, team: &Team) -> Result<f64> {
        self.columns.note_point(x);
        self.at_earlier_answer = Vec::new();
        self.point.predictions = predictions;
        self.point.follow_predictions(x, team)
    }

    fn gradient(&self, coordinates: Option<&[usize]>, out: &mut [f64], team: &Team) -> Result<()> {
        self.point.gradient(coordinates, out, team)
    }

    fn estimate_gradient(
        &mut self,
        out: &mut Vec<f64>,
        errors: &mut Vec<f64>,
        team: &Team,
    ) -> Result<()> {
        let exact = |out: &mut [f64]| self.point.gradient(None, out, team);
        let rows =
            (&*self.point.loss.matrix, &self.point.slopes[..], self.point.centres.as_deref());
        self.columns.estimate_gradient(rows, (out, errors), team, exact)?;
        self.columns.flat.iter().for_each(|&j| out[j] = self.flat_slope(j));
        Ok(())
    }

    fn flat_slope(&self, coordinate: usize) -> f64 {
        self.point.loss.linear.map_or(0.0, |linear| linear[coordinate])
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
        (!self.is_dual()).then_some(&self.point)
    }

    fn arrange(&self, members: &mut [usize], rng: &mut Rng) {
        // A dual's variables are samples, which often come sorted by class.
        if self.is_dual() {
            members.as_chunks_mut::<NEIGHBOURS>().0.shuffle(rng);
        }
    }

    fn model(&mut self, request: Request, team: &Team) -> Result<AnyModel<'_>> {
        let (matrix, lasting) = (&*self.point.loss.matrix, self.is_quadratic());
        let kept = self.columns.sketch.as_deref().map_or(0, Sketch::bytes) + team.buffer_budget();
        let room = room(matrix, kept);
        let set = Set { matrix, request, room };
        let peers = &self.point.loss.peers;
        let goes_by_rows = match peers.exist() {
            true => suits_ranks(matrix, peers)?,
            false => self.cache.goes_by_rows(set, team)?,
        };
        if goes_by_rows {
            let floored = (!lasting).then(|| self.floored_curvatures(request.damping, team));
            let floored = floored.transpose()?;
            let curvatures = floored.as_ref().unwrap_or(&self.point.curvatures);
            let centres = self.point.centres.as_deref();
            let weighing = Weighing { curvatures, centres, periods: None, peers };
            let scales = scales(&self.columns.curvatures, request.coordinates, team)?;
            return self.cache.model_by_rows(set, weighing, scales, team);
        }
        let Factor { roots, centres, factors, scales } = self.hessian_factor(request, team)?;
        let (row_scales, columns) = (roots.as_deref(), team.copy(request.coordinates)?);
        let factor = Scaled { matrix, row_scales, columns, centres, factors };
        let (is_dual, Request { precise, lifetime, .. }) = (self.is_dual(), request);
        let sketch = self.columns.sketch.as_ref().filter(|_| roots.is_none() && !precise);
        let needs = Needs { factor: &factor, lasting, lifetime, is_dual, precise, room, sketch };
        if peers.exist() {
            return self.cache.summed_model(&needs, peers, scales, team);
        }
        let stored = || request.coordinates.iter().map(|&j| matrix.column_len(j)).sum::<usize>();
        self.took_turns =
            self.is_lean && stored() <= LEAN_VECTORS * (matrix.rows() + matrix.cols());
        self.took_turns.then(give_back);
        let model = self.cache.model(matrix, &needs, scales, team);
        if self.took_turns {
            drop(roots);
            self.point.forget();
            give_back();
        }
        model
    }

    fn held(&self) -> Option<Held<'_>> {
        let Point { loss, curvatures, .. } = &self.point;
        let may_age = !self.is_quadratic() && !self.is_dual() && !loss.peers.exist();
        let hessian = self.cache.held(&*loss.matrix).filter(|_| may_age)?;
        Some(Held { hessian, cost: hessian.forming_cost(), weight: centred_sum(curvatures, 0.0) })
    }

    fn factor(&mut self, request: Request, team: &Team) -> Result<Factor> {
        self.cache.clear();
        self.hessian_factor(request, team)
    }

    fn row_matrix(&self) -> Option<&dyn Matrix> {
        // A quadratic's one Hessian is worth holding whole, and so is one that the ranks add up.
        let matrix = &*self.point.loss.matrix;
        let is_summed = matrix.as_spread().is_some_and(|spread| spread.sums_gram(matrix.cols()));
        let is_held_whole = self.is_quadratic() && self.has_close_model();
        (!is_held_whole && !is_summed).then_some(matrix)
    }

    fn has_close_model(&self) -> bool {
        !self.point.loss.peers.exist() || self.columns.curvatures.len() <= WIDEST_SUMMED
    }

    fn row_hessian(&self, damping: f64, team: &Team) -> Result<Option<RowHessian<'_>>> {
        let (matrix, centres) = (&*self.point.loss.matrix, self.point.centres.as_deref());
        let curvatures = self.floored_curvatures(damping, team)?;
        Ok(Some(RowHessian { matrix, centres, curvatures, coupling: None, across_rows: None }))
    }

    fn move_intercepts(&mut self, moves: &[f64]) {
        self.point.shift += moves[0];
    }

    fn intercepts(&self, x: &[f64]) -> Vec<f64> {
        self.point.loss.intercept.then(|| self.point.intercept(x)).into_iter().collect()
    }

    fn is_dual(&self) -> bool {
        self.point.loss.linear.is_some()
    }

    fn image(&self) -> Option<&[f64]> {
        self.is_dual().then_some(&self.point.predictions)
    }
}
