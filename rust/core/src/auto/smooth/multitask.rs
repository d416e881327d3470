//! Least squares for several tasks. They share each pass over the data, and one Hessian.

use super::linear::LinearSmooth;
use super::{Costs, Modelled, Request, Smooth};
use crate::auto::hessian::AnyModel;
use crate::auto::tuning::cost::{PASS_PER_CLASS, ROUND};
use crate::certificate::{Live, Penalised};
use crate::loss::correction::Linearised;
use crate::loss::multitask::{Multitask, Residuals};
use crate::matrix::Matrix;
use crate::team::Team;
use crate::{Result, ensure};

struct MultitaskSmooth<'a> {
    point: Residuals<'a>,
    each: LinearSmooth<'a>,
    curvatures: Vec<f64>,
}

impl Modelled for Multitask<'_> {
    fn matrix(&self) -> &dyn Matrix {
        &*self.each.matrix
    }

    fn smooth(&self, _: bool, team: &Team) -> Result<Box<dyn Smooth + '_>> {
        let mut each = self.each.surveyed(false, team)?;
        each.cache.sharers = self.tasks - 1;
        let point = Residuals::new(self, each.point.centres.clone())?;
        let curvatures = each.curvatures().repeat(self.tasks);
        Ok(Box::new(MultitaskSmooth { point, each, curvatures }))
    }
}

impl Smooth for MultitaskSmooth<'_> {
    fn costs(&self) -> Costs {
        let (one, tasks) = (self.each.costs(), self.repeats() as f64);
        let pass = one.pass * (1.0 + PASS_PER_CLASS * tasks);
        let vectors = ROUND.of(self.point.loss.targets.len() + self.curvatures.len());
        Costs {
            pass,
            round: 2.0 * pass + vectors,
            per_member: one.per_member / tasks,
            affordable: tasks * one.affordable,
            admitted: tasks * one.admitted,
            ..one
        }
    }

    fn curvatures(&self) -> &[f64] {
        &self.curvatures
    }

    fn is_quadratic(&self) -> bool {
        true
    }

    fn move_to(&mut self, x: &[f64], team: &Team) -> Result<f64> {
        self.point.move_to(x, team)
    }

    fn gradient(&self, coordinates: Option<&[usize]>, out: &mut [f64], team: &Team) -> Result<()> {
        debug_assert!(coordinates.is_none(), "the whole gradient is exact, so none is sharpened");
        self.point.gradient(out, team)?;
        out.iter_mut().zip(&self.curvatures).filter(|it| *it.1 == 0.0).for_each(|it| *it.0 = 0.0);
        Ok(())
    }

    fn model(&mut self, request: Request, team: &Team) -> Result<AnyModel<'_>> {
        let (tasks, features) = (self.repeats(), self.each.curvatures().len());
        let columns = Vec::from_iter(request.coordinates.iter().step_by(tasks).copied());
        let wanted = columns.iter().flat_map(|j| (0..tasks).map(move |k| k * features + j));
        ensure!(wanted.eq(request.coordinates.iter().copied()), "a block must be one feature");
        self.each.model(Request { coordinates: &columns, ..request }, team)
    }

    fn repeats(&self) -> usize {
        self.point.loss.tasks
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

    fn intercepts(&self, x: &[f64]) -> Vec<f64> {
        self.point.intercepts(x)
    }
}
