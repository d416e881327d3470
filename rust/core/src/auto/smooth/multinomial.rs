//! The multinomial loss, with the full Hessian that couples the classes.

use super::{Costs, Modelled, Request, Smooth, reciprocal, scales};
use crate::Result;
use crate::auto::hessian::{AnyModel, Hessian, Model, Softmax};
use crate::certificate::{Live, Penalised};
use crate::loss::correction::Linearised;
use crate::loss::multinomial::{Multinomial, Probabilities};
use crate::matrix::{Scaled, SurveyRequest, survey, usable};
use crate::penalty::{Penalty, Term};
use crate::team::Team;

struct MultinomialSmooth<'a> {
    point: Probabilities<'a>,
    curvatures: Vec<f64>,
    cache: Option<Box<dyn Hessian<f64>>>,
}

impl Modelled for Multinomial<'_> {
    fn smooth(&self, _: bool, team: &Team) -> Result<Box<dyn Smooth + '_>> {
        let (weights, centred) = (self.weights, self.intercept);
        let request = SurveyRequest { weights, centred, probe: None, sketch: false };
        let found = survey(&*self.matrix, &request, team)?;
        let bound = |&squares: &f64| 0.25 * usable(squares);
        let curvatures = found.squares.iter().map(bound).collect::<Vec<_>>().repeat(self.classes);
        let mut point = Probabilities::new(self)?;
        point.centres = centred.then_some(found.centres);
        Ok(Box::new(MultinomialSmooth { point, curvatures, cache: None }))
    }
}

impl Smooth for MultinomialSmooth<'_> {
    fn costs(&self) -> Costs {
        let (one, classes) = (Costs::of(&*self.point.loss.matrix), self.point.loss.classes as f64);
        Costs { pass: classes * one.pass, round: 2.0 * classes * one.round, ..one }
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
        out.iter_mut()
            .zip(&self.curvatures)
            .filter(|(_, c)| **c == 0.0)
            .for_each(|(g, _)| *g = 0.0);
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

    /// Adding one number to a feature's coefficient in every class changes no probability.
    fn rebalance(&self, x: &mut [f64], penalty: &dyn Penalty) {
        let Some(separable) = penalty.separable() else { return };
        let (features, classes) = (self.point.loss.matrix.cols(), self.point.loss.classes);
        let mut column = Vec::new();
        for j in 0..features {
            column.clear();
            column.extend((0..classes).map(|class| x[class * features + j]));
            let term = separable.term(j);
            if term.lower.is_infinite() && term.upper.is_infinite() {
                let shift = best_shift(&term, &mut column);
                (0..classes).for_each(|class| x[class * features + j] -= shift);
            }
        }
    }

    fn model(&mut self, request: Request, team: &Team) -> Result<AnyModel<'_>> {
        let (loss, features) = (self.point.loss, self.point.loss.matrix.cols());
        let mut columns: Vec<usize> = request.coordinates.iter().map(|c| c % features).collect();
        columns.sort_unstable();
        columns.dedup();
        let place = |c: &usize| (columns.partition_point(|&j| j < c % features), c / features);
        let places = request.coordinates.iter().map(place).collect();
        // The model has the intercepts as variables of its own, so centring only helps it converge.
        let centre = |&j: &usize| match &self.point.centres {
            Some(centres) if 2 * loss.matrix.column_len(j) > loss.matrix.rows() => centres[j],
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
        scales.extend(vec![1.0; if loss.intercept { loss.classes } else { 0 }]);
        self.cache = None;
        let hessian: Box<dyn Hessian<f64>> = match request.precise {
            true => Box::new(Softmax::<f64>::new(&self.point, &factor, places, team)?),
            false => Box::new(Softmax::<f32>::new(&self.point, &factor, places, team)?),
        };
        let hessian = &**self.cache.insert(hessian);
        Ok(AnyModel::Double(Model { hessian, scales, most_sweeps: f64::INFINITY }))
    }

    fn intercepts(&self, x: &[f64]) -> Vec<f64> {
        self.point.intercepts(x)
    }
}

/// The `t` nearest zero that minimises the sum of `term(value - t)`.
fn best_shift(term: &Term, values: &mut [f64]) -> f64 {
    values.sort_unstable_by(f64::total_cmp);
    let (count, mean) = (values.len(), values.iter().sum::<f64>() / values.len() as f64);
    if term.l1 == 0.0 {
        return mean;
    }
    if term.l2 == 0.0 {
        return 0.0f64.max(values[(count - 1) / 2]).min(values[count / 2]);
    }
    // With `below` values under t, the derivative vanishes at `root(below)`, which falls as it grows.
    let root = |below: usize| mean + term.l1 / term.l2 * (1.0 - 2.0 * below as f64 / count as f64);
    let below = (0..count).find(|&below| root(below) <= values[below]).unwrap_or(count);
    if below == 0 { root(0) } else { root(below).max(values[below - 1]) }
}
