//! One solve of a [`Solver`]: it chooses the starting point, runs the rounds, and collects the answer.

use super::iterate::Iterate;
use super::rounds::Rounds;
use super::tuning::course::FAR;
use super::tuning::round::{MOST_DAMPING, PATH_DAMPING};
use super::{Origin, Solver};
use crate::Result;
use crate::certificate::{Certificate, Penalised};
use crate::loss::peers::Call;
use crate::param::Param;
use crate::penalty::{Duality, Penalty};
use crate::problem::Problem;
use crate::run::{Options, Outcome, drive};

pub struct Solution {
    pub outcome: Outcome,
    /// One for each output of the loss, if it has intercepts.
    pub intercepts: Vec<f64>,
    /// The matrix times `x`, for a dual problem.
    pub image: Option<Vec<f64>>,
    /// Whether any round was one of Newton-CG, whose Hessian may come from a sample of the rows.
    pub used_newton_cg: bool,
}

impl Solver<'_> {
    /// Starts from `x0` if there is one, and else from the point of the domain nearest zero.
    pub fn solve(
        &mut self,
        penalty: &dyn Penalty,
        x0: Option<&[f64]>,
        options: Options,
    ) -> Result<Solution> {
        let problem = Problem { loss: self.loss, penalty, blocks: self.blocks };
        let terms = problem.penalised().scaled(self.iterate.smooth.curvatures());
        let is_dual = self.iterate.smooth.is_dual();
        let start = problem.projected(|_| 0.0, self.team)?;
        // A dual's objective is 0 at zero, where its gap is the primal objective.
        let gap_unused = options.relative_to_objective && !is_dual && x0.is_some();
        let reference = self.reference(&problem, &terms, start, gap_unused)?;
        x0.map_or(Ok(()), |x0| problem.check_point(x0))?;
        let curvatures = self.iterate.smooth.curvatures();
        let start = x0.map(|x0| {
            problem.projected(|j| if curvatures[j] == 0.0 { 0.0 } else { x0[j] }, self.team)
        });
        let bounded = self.iterate.begin(&problem, start.transpose()?, self.team)?;
        let objective = self.iterate.objective(&problem, self.team)?;
        let far = reference.objective > 0.0 && objective > FAR * reference.objective;
        if x0.is_some()
            && options.max_epochs > 0
            && (far && penalty.is_convex() || !objective.is_finite())
        {
            return self.solve(penalty, None, options);
        }

        self.damping = self.damping.max(if x0.is_some() { PATH_DAMPING } else { MOST_DAMPING });
        if self.solves > 1 && x0.is_some() {
            self.iterate.peers.announce(Call::NoteAnswer, &[], &[])?;
            self.iterate.smooth.note_answer(self.team)?;
            self.trail.note_answer(self.team.copy(&self.iterate.x)?);
        }
        self.reuse.begin_solve();
        let mut rounds = Rounds::new(self, (problem, terms), reference, bounded)?;
        let outcome = drive(&mut rounds, options)?;
        let used_newton_cg = rounds.used_newton_cg;
        drop(rounds);
        let smooth = &self.iterate.smooth;
        let image = smooth.image().map(|image| self.team.copy(image)).transpose()?;
        Ok(Solution {
            intercepts: smooth.intercepts(&outcome.answer.x),
            outcome,
            image,
            used_newton_cg,
        })
    }

    /// Returns the certificate of the default start. The iterate moves there, unless the gap at that
    /// point is not needed. Along a path, only the penalty's part of the certificate is recomputed.
    fn reference(
        &mut self,
        problem: &Problem,
        terms: &Penalised,
        start: Vec<f64>,
        gap_unused: bool,
    ) -> Result<Certificate> {
        let known = self.origin.as_ref().filter(|origin| origin.x == start);
        if let Some(origin) = known
            && (gap_unused && origin.has_gap)
            && !matches!(terms.duality, Duality::None)
        {
            let at = (&start[..], &origin.gradient[..]);
            let live = terms.scan(at, self.team)?;
            let stationarity =
                terms.stationarity(&live, at, Param::Each(self.iterate.curvatures()), self.team)?;
            let objective = origin.loss + problem.penalty_value(&start, self.team)?;
            return Ok(Certificate { objective, gap: Some(f64::INFINITY), stationarity });
        }
        self.iterate.move_to(start, self.team)?;
        if let Some(origin) = known.filter(|origin| origin.is_exact) {
            self.iterate.recall_gradient(self.team.copy(&origin.gradient)?);
        }
        let found = self.iterate.certify(problem, terms, self.team)?.0;
        crate::ensure!(
            found.is_finite(),
            "the objective overflows float64 at the starting point: the data are too large"
        );
        let Iterate { x, loss, gradient, .. } = &self.iterate;
        let (has_gap, is_exact) = (found.gap.is_some(), self.iterate.is_exact());
        if self.solves > 1 {
            let (x, gradient) = (self.team.copy(x)?, self.team.copy(gradient)?);
            self.origin = Some(Origin { x, loss: *loss, gradient, is_exact, has_gap });
        }
        Ok(found)
    }
}
