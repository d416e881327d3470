//! The partial likelihood. Its exact Hessian makes every column dense, so a large sparse set gets
//! a bound instead: that of one risk set for all events.

use super::cache::{HessianCache, Needs, room};
use super::columns::{Columns, is_wide};
use super::{Costs, Modelled, Request, Smooth, reciprocal, scales};
use crate::Result;
use crate::auto::hessian::AnyModel;
use crate::auto::tuning::cost::{CURVED_ROW, SKETCH_SAVING};
use crate::auto::tuning::floor;
use crate::auto::tuning::form::DENSE_CONTRASTS;
use crate::certificate::{Live, Penalised};
use crate::loss::correction::Linearised;
use crate::loss::cox::{Contrasts, Cox, Hazards};
use crate::matrix::{Matrix, Order, Scaled, SurveyRequest, dense, survey};
use crate::memory::zeroed;
use crate::real::Real;
use crate::team::Team;

struct CoxSmooth<'a> {
    point: Hazards<'a>,
    columns: Columns,
    cache: HessianCache<'a>,
    /// The working set's contrasts, in either precision. Kept for their memory.
    single: Vec<f32>,
    double: Vec<f64>,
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
        Ok(Box::new(CoxSmooth { point, columns, cache, single, double }))
    }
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
        let Self { point, columns, cache, single, double } = self;
        let Request { coordinates, precise, damping } = request;
        let (matrix, scales) =
            (&*point.loss.matrix, scales(&columns.curvatures, coordinates, team)?);
        matrix.keep_near(coordinates, team)?;
        let factors = team.tabulate(&scales[..], 2, reciprocal)?;
        let least =
            |all: &[f64]| (damping * all.iter().sum::<f64>() / all.len() as f64).max(floor::ROW);
        let needs = |factor, room| Needs {
            factor,
            lasting: false,
            is_dual: false,
            precise,
            room,
            sketch: None,
        };
        let stored = team.sum(coordinates, 6, |j| matrix.column_len(j) as f64)?;
        let filled = (matrix.rows() * coordinates.len()) as f64;
        if filled <= DENSE_CONTRASTS.0 + DENSE_CONTRASTS.1 * stored {
            let contrasts = Contrasts::new(point, least(&point.curvatures));
            let held = if precise {
                *single = Vec::new();
                held(double, &contrasts, (coordinates, &factors), team)?
            } else {
                held(single, &contrasts, (coordinates, &factors), team)?
            };
            let factor = Scaled::whole(&*held);
            return cache.model(matrix, &needs(&factor, f64::INFINITY), scales, team);
        }
        let least = least(&point.expected);
        let curvatures = team.tabulate(&point.expected[..], 1, move |it| it.max(least))?;
        let (roots, mut centres) = (team.tabulate(&curvatures[..], 3, f64::sqrt)?, factors.clone());
        matrix.transpose_times(&curvatures, None, Some(coordinates), &mut centres, team)?;
        let total: f64 = curvatures.iter().sum();
        centres.iter_mut().for_each(|centre| *centre /= total);
        let columns = coordinates.to_vec();
        let factor = Scaled { matrix, row_scales: Some(&roots), columns, centres, factors };
        cache.model(matrix, &needs(&factor, room(matrix, team.buffer_budget())), scales, team)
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
