//! The partial likelihood. Its exact Hessian makes every column dense, so a large sparse set gets
//! a bound instead: that of one risk set for each period of time, or for all events. With entry
//! times, the exact Hessian is formed and factored, and the bound is always that for all events.

use super::by_rows::{Set, Weighing};
use super::cache::{HessianCache, Needs, room};
use super::columns::{Columns, is_wide};
use super::{Costs, Held, Modelled, Request, Smooth, reciprocal, scales};
use crate::Result;
use crate::auto::hessian::AnyModel;
use crate::auto::row_hessian::RowHessian;
use crate::auto::tuning::cost::{CONTRAST, COVARIANCE, CURVED_ROW, SKETCH_SAVING};
use crate::auto::tuning::floor;
use crate::auto::tuning::form::{DENSE_CONTRASTS, PERIODS, TALL};
use crate::auto::tuning::round::MOST_DAMPING;
use crate::certificate::{Live, Penalised};
use crate::cholesky::Cholesky;
use crate::kernels::axpy;
use crate::loss::Peers;
use crate::loss::correction::Linearised;
use crate::loss::cox::{Contrasts, Covariances, Cox, Hazards, Information, Periods};
use crate::matrix::{Matrix, Order, Scaled, SurveyRequest, dense, survey};
use crate::memory::zeroed;
use crate::real::Real;
use crate::team::Team;

/// With entry times, the widest set that gets its exact Hessian, whose factor takes the cube of the
/// width in every round.
const MOST_FACTORED: usize = 2000;
/// The ridge that covers the rounding of that Hessian, in units of its precision's epsilon.
const RIDGE: f64 = 16.0;

struct CoxSmooth<'a> {
    point: Hazards<'a>,
    columns: Columns,
    cache: HessianCache<'a>,
    /// The working set's contrasts, in either precision. Kept for their memory.
    single: Vec<f32>,
    double: Vec<f64>,
    /// What the last model's columns took, before the cache had them.
    preparing_cost: f64,
}

impl Modelled for Cox<'_> {
    fn matrix(&self) -> &dyn Matrix {
        &*self.matrix
    }

    fn smooth(&self, selects: bool, team: &Team) -> Result<Box<dyn Smooth + '_>> {
        let (matrix, weights, mut point) = (&*self.matrix, self.weights, Hazards::new(self)?);
        point.move_to(&zeroed(matrix.cols())?, team)?;
        let (probe, sketch) = (Some(&point.slopes[..]), selects && is_wide(matrix));
        let mut found =
            survey(matrix, &SurveyRequest { weights, centred: true, probe, sketch }, team)?;
        point.centres = Some(std::mem::take(&mut found.centres));
        let events = point.expected.iter().sum::<f64>() / weights.sum(matrix.rows());
        let (columns, (cache, single, double)) =
            (Columns::new(matrix, (found, sketch), events, team)?, Default::default());
        Ok(Box::new(CoxSmooth { point, columns, cache, single, double, preparing_cost: 0.0 }))
    }
}

/// Whether `width` columns with `stored` entries among them may be made dense.
fn has_room_for_contrasts(matrix: &dyn Matrix, width: usize, stored: f64) -> bool {
    let entries = matrix.rows() as f64 * width as f64;
    // They are held once, and copied once more.
    let bytes = 2.0 * entries * size_of::<f64>() as f64;
    entries <= DENSE_CONTRASTS.0 + DENSE_CONTRASTS.1 * stored
        && matrix.memory_limit().is_none_or(|limit| bytes <= limit.bytes as f64)
}

/// The least that the model allows any of these `curvatures`.
fn least(curvatures: &[f64], damping: f64) -> f64 {
    (damping * curvatures.iter().sum::<f64>() / curvatures.len() as f64).max(floor::ROW)
}

fn floored(curvatures: &[f64], damping: f64, team: &Team) -> Result<Vec<f64>> {
    let least = least(curvatures, damping);
    team.tabulate(curvatures, 1, move |it| it.max(least))
}

/// The contrasts of some columns, each times its factor, as a matrix held in `values`.
fn held<'v, T: Real>(
    values: &'v mut Vec<T>,
    contrasts: &Contrasts,
    columns: (&[usize], &[f64]),
    team: &Team,
) -> Result<Box<dyn Matrix + 'v>> {
    let shape = (contrasts.height(), columns.0.len());
    let len = shape.0 * shape.1;
    if values.len() < len {
        *values = Vec::new();
        *values = zeroed(2 * len)?; // Unused pages are free.
    }
    contrasts.of_columns(columns, &mut values[..len], team)?;
    dense(&values[..len], shape, Order::ByColumn)
}

/// A square matrix, by column, whose Gram matrix is `information` but for its `rounding`.
/// `None` if rounding has left no such matrix.
fn square_root(information: &Information, rounding: f64, team: &Team) -> Result<Option<Vec<f64>>> {
    let norms = Vec::from_iter(information.sizes.iter().map(|size| size.sqrt()));
    let (width, units) = (norms.len(), Vec::from_iter(norms.iter().copied().map(reciprocal)));
    let entry = |i: usize, j: usize| information.matrix[j * width + i] * units[i] * units[j];
    let Some(factor) = Cholesky::on(team, width, RIDGE * rounding, entry)? else { return Ok(None) };
    let transposed = |at: usize| {
        let (column, row) = (at / width, at % width);
        if row <= column { factor.below(row)[column - row] * norms[column] } else { 0.0 }
    };
    team.tabulate(0..width * width, 8, transposed).map(Some)
}

impl Smooth for CoxSmooth<'_> {
    fn costs(&self) -> Costs {
        let matrix = &*self.point.loss.matrix;
        let mut costs = Costs::of(matrix);
        costs.round += CURVED_ROW * matrix.rows() as f64;
        costs.round -= self.columns.sketch.as_ref().map_or(0.0, |_| SKETCH_SAVING * costs.pass);
        Costs { per_member: 2.0 * costs.per_member, ..costs }
    }

    fn curvatures(&self) -> &[f64] {
        &self.columns.curvatures
    }

    fn is_quadratic(&self) -> bool {
        false
    }

    fn move_to(&mut self, x: &[f64], team: &Team) -> Result<f64> {
        self.columns.note_point(x);
        self.point.move_to(x, team)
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
        self.columns.flat.iter().for_each(|&j| out[j] = 0.0);
        Ok(())
    }

    fn model(&mut self, request: Request, team: &Team) -> Result<AnyModel<'_>> {
        let Self { point, columns, cache, single, double, preparing_cost } = self;
        let Request { coordinates, precise, damping, .. } = request;
        let (matrix, scales) =
            (&*point.loss.matrix, scales(&columns.curvatures, coordinates, team)?);
        matrix.keep_near(coordinates, team)?;
        let factors = team.tabulate(&scales[..], 2, reciprocal)?;
        let needs = |factor, room| Needs {
            factor,
            lasting: false,
            lifetime: request.lifetime,
            is_dual: false,
            precise,
            room,
            sketch: None,
        };
        let stored = team.sum(coordinates, 6, |j| matrix.column_len(j) as f64)?;
        let may_be_exact = has_room_for_contrasts(matrix, coordinates.len(), stored);
        let set = Set { matrix, request, room: room(matrix, team.buffer_budget()) };
        let (covariances, width) = (Covariances::new(point), coordinates.len());
        let entries = (matrix.rows() * width) as f64;
        *preparing_cost = 0.0;
        if let Some(exact) = covariances.as_ref().filter(|_| may_be_exact && width <= MOST_FACTORED)
        {
            let (columns, least) = ((coordinates, &factors[..]), least(&point.expected, damping));
            let root = if precise {
                *single = Vec::new();
                square_root(&exact.information(columns, least, double, team)?, f64::EPSILON, team)?
            } else {
                square_root(
                    &exact.information(columns, least, single, team)?,
                    f32::EPSILON.into(),
                    team,
                )?
            };
            if let Some(root) = root {
                *preparing_cost = entries * COVARIANCE.of(width);
                let root = dense(&root, (width, width), Order::ByColumn)?;
                let factor = Scaled::whole(&*root);
                return cache.model(matrix, &needs(&factor, f64::INFINITY), scales, team);
            }
        }
        let is_nested = covariances.is_none();
        let may_be_exact = may_be_exact && is_nested;
        if !(precise && may_be_exact) && cache.goes_by_rows(set, team)? {
            let periods = if is_nested { Periods::new(point, PERIODS)? } else { None };
            if periods.is_some() || !may_be_exact {
                let curvatures = &floored(&point.expected, damping, team)?;
                let (centres, periods) = (point.centres.as_deref(), periods.as_ref());
                return cache.model_by_rows(
                    set,
                    Weighing { curvatures, centres, periods, peers: &Peers::NONE },
                    scales,
                    team,
                );
            }
        }
        if may_be_exact {
            *preparing_cost = entries * CONTRAST;
            let contrasts = Contrasts::new(point, least(&point.curvatures, damping));
            let held = if precise {
                *single = Vec::new();
                held(double, &contrasts, (coordinates, &factors), team)?
            } else {
                held(single, &contrasts, (coordinates, &factors), team)?
            };
            let factor = Scaled::whole(&*held);
            return cache.model(matrix, &needs(&factor, f64::INFINITY), scales, team);
        }
        let curvatures = floored(&point.expected, damping, team)?;
        let (roots, mut centres) = (team.tabulate(&curvatures[..], 3, f64::sqrt)?, factors.clone());
        matrix.transpose_times(&curvatures, None, Some(coordinates), &mut centres, team)?;
        let total: f64 = curvatures.iter().sum();
        centres.iter_mut().for_each(|centre| *centre /= total);
        let columns = coordinates.to_vec();
        let factor = Scaled { matrix, row_scales: Some(&roots), columns, centres, factors };
        cache.model(matrix, &needs(&factor, set.room), scales, team)
    }

    fn held(&self) -> Option<Held<'_>> {
        let hessian = self.cache.held(&*self.point.loss.matrix)?;
        // At any point, the model expects as many events as there are.
        Some(Held { hessian, cost: self.preparing_cost + hessian.forming_cost(), weight: 1.0 })
    }

    fn row_matrix(&self) -> Option<&dyn Matrix> {
        let matrix = &*self.point.loss.matrix;
        let is_held = has_room_for_contrasts(matrix, matrix.cols(), matrix.stored() as f64);
        (!is_held).then_some(matrix)
    }

    fn has_close_model(&self) -> bool {
        self.row_matrix().is_none_or(|matrix| matrix.rows() >= TALL * matrix.cols())
    }

    fn row_hessian(&self, damping: f64, team: &Team) -> Result<Option<RowHessian<'_>>> {
        let point = &self.point;
        let covariances = Covariances::new(point);
        let contrasts = Contrasts::new(point, least(&point.curvatures, damping));
        // Contrasts are damped join by join. Covariances have no joins, so there the rows are.
        let least = if covariances.is_some() { least(&point.expected, damping) } else { 0.0 };
        // An event that the model does not expect has a slope, and no curvature to stop its row. It
        // gets as much as holds it to a move of 1 at first, and less after each whole step.
        let per_reach = (damping / MOST_DAMPING).sqrt();
        let rows = (&point.slopes[..], &point.expected[..]);
        let extra = team.tabulate(rows, 2, move |(slope, expected)| {
            (per_reach * slope.abs() - expected).max(least)
        })?;
        let mut curvatures = floored(&point.expected, damping, team)?;
        axpy(1.0, &extra, &mut curvatures);
        let add_bent = move |moves: &[f64], out: &mut [f64]| {
            match &covariances {
                Some(covariances) => covariances.bend(moves, out),
                None => contrasts.add_transposed(&contrasts.times(moves), out),
            }
            out.iter_mut().zip(moves).zip(&extra).for_each(|((out, moved), it)| *out += moved * it);
        };
        Ok(Some(RowHessian {
            matrix: &*point.loss.matrix,
            centres: point.centres.as_deref(),
            curvatures,
            coupling: None,
            across_rows: Some(Box::new(add_bent)),
        }))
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
}
