//! AsyFLEXA (Cannelli et al.): a block minimises a strongly convex surrogate, (3), and moves the
//! fraction `step` of the way there, (4).

use super::context::Descent;
use super::{Context, Proposal, Rule, View};
use crate::Result;
use crate::blocks::Block;
use crate::delays::Turn;
use crate::kernels::axpy;
use crate::loss::Loss;

const INNER_STEPS: usize = 1000;
/// The surrogate is solved until its proximal gradient is this share of what it was.
const INNER_TOL: f64 = 1e-10;

/// The surrogates of section 2. Each has `β‖u - x_i‖²` added.
#[derive(Clone, Copy)]
pub enum Surrogate<'a> {
    ProxLinear,
    SecondOrder,
    /// The loss itself in this block. If `subtracted` is given, the loss is a convex function less
    /// that one, which is linearised: the surrogate for a difference of convex functions.
    Partial {
        subtracted: Option<&'a dyn Loss>,
    },
}

pub struct Flexa<'a> {
    pub context: Context<'a>,
    pub surrogate: Surrogate<'a>,
    /// `2β` is the first number, plus the second times the block's Lipschitz constant.
    pub convexity: (f64, f64),
}

impl Flexa<'_> {
    /// Moves `descent` from the block's values to the surrogate's minimiser.
    fn minimise(
        &self,
        block: Block,
        view: &mut View,
        convexity: f64,
        mut descent: Descent,
    ) -> Result<Vec<f64>> {
        let Context { model, subproblem, team, .. } = &self.context;
        let (base, base_gradient) = (descent.point.clone(), descent.gradient.clone());
        let (mut scratch, mut subtracted_at_base) = (Vec::new(), vec![0.0; base.len()]);
        let mut subtracted_here = subtracted_at_base.clone();
        if let Surrogate::Partial { subtracted: Some(loss) } = self.surrogate {
            loss.block_gradient(block, &view.x, &mut subtracted_at_base, &mut scratch)?;
        }
        let mut gradient_at = |point: &[f64], out: &mut Vec<f64>| {
            let shift: Vec<f64> = point.iter().zip(&base).map(|(u, x)| u - x).collect();
            if let Surrogate::Partial { subtracted } = self.surrogate {
                model.set(block, point.iter().copied(), view);
                model.gradient(block, view, out)?;
                if let Some(loss) = subtracted {
                    loss.block_gradient(block, &view.x, &mut subtracted_here, &mut scratch)?;
                    axpy(-1.0, &subtracted_at_base, &mut subtracted_here);
                    axpy(1.0, &subtracted_here, out);
                }
            } else {
                model.hessian_times(block, view, &shift, out)?;
                axpy(1.0, &base_gradient, out);
            }
            axpy(convexity, &shift, out);
            Ok(())
        };
        let mut first = None;
        for _ in 0..INNER_STEPS {
            let length = descent.step(subproblem, block, &base, &mut gradient_at)?;
            descent.curvature = descent.curvature.max(convexity);
            let unfinished = length > INNER_TOL * *first.get_or_insert(length);
            if !unfinished || team.halted() {
                break;
            }
        }
        model.set(block, base.iter().copied(), view);
        Ok(descent.point)
    }
}

impl Rule for Flexa<'_> {
    fn context(&self) -> &Context<'_> {
        &self.context
    }

    fn propose(&self, block: Block, view: &mut View, step: f64, out: &mut Proposal) -> Result<()> {
        let [mut base, mut gradient] = std::mem::take(&mut view.spare);
        block.gather(&view.x, &mut base);
        self.context.model.gradient(block, view, &mut gradient)?;
        let lipschitz = self.context.lipschitz(block, view, &gradient)?;
        let convexity = self.convexity.0 + self.convexity.1 * lipschitz;
        out.step = step;
        if let Surrogate::ProxLinear = self.surrogate {
            out.vector.clone_from(&base);
            self.context.subproblem.step(
                block,
                &base,
                &gradient,
                1.0 / convexity,
                &mut out.vector,
            )?;
        } else {
            let descent = Descent::new(base.clone(), gradient.clone(), lipschitz + convexity);
            out.vector = self.minimise(block, view, convexity, descent)?;
        }
        view.spare = [base, gradient];
        Ok(())
    }

    fn apply(
        &self,
        block: Block,
        (proposal, turn): (&Proposal, Turn),
        newest: &[f64],
        next: &mut [f64],
    ) -> Result<()> {
        let step = self.context.adapted(proposal.step, turn)?;
        for (next, &target) in next.iter_mut().zip(&proposal.vector) {
            // Rounding could carry a full step past a bound.
            *next = if step == 1.0 { target } else { *next + step * (target - *next) };
        }
        self.context.subproblem.keep_feasible(block, newest, next)
    }

    /// Assumption C3.
    fn needs_newest_block(&self) -> bool {
        true
    }
}
