//! A proximal step inside the constraints' convex upper bounds: subproblem (15) of Cannelli et al.
//!
//! Under half-spaces and balls, the minimiser for given multipliers is one proximal map, so only
//! the multipliers are searched for. A kept convex part is approached by a sequence of balls.

use super::Constraint;
use crate::Result;
use crate::blocks::Block;
use crate::kernels::{axpy, dot};
use crate::penalty::Penalty;

/// `value + slope · d + ½ curvature ‖d‖² ≤ 0`, where `d` is the move from a common centre.
struct Ball {
    value: f64,
    slope: Vec<f64>,
    curvature: f64,
    multiplier: f64,
}

/// `min penalty(u) + ‖u - target‖² / (2 step)` inside the balls.
struct Program<'a> {
    penalty: &'a dyn Penalty,
    block: Block<'a>,
    target: Vec<f64>,
    step: f64,
    centre: Vec<f64>,
    balls: Vec<Ball>,
}

fn difference(a: &[f64], b: &[f64]) -> Vec<f64> {
    a.iter().zip(b).map(|(a, b)| a - b).collect()
}

/// Replaces `point` by its proximal map inside the bounds at the feasible `base`.
pub fn prox_within(
    constraints: &[Box<dyn Constraint + '_>],
    penalty: &dyn Penalty,
    block: Block,
    base: &[f64],
    step: f64,
    point: &mut [f64],
) -> Result<()> {
    // The tangents of the linearised parts at `base`, and of the kept parts at the centre.
    let mut tangents = Vec::new();
    for constraint in constraints {
        let mut slope = vec![0.0; base.len()];
        tangents.push((constraint.linearised(block, base, Some(&mut slope))?, slope));
    }
    let kept_at = |x: &[f64]| {
        let tangent = |constraint: &dyn Constraint| {
            let mut slope = vec![0.0; x.len()];
            Ok((constraint.kept(block, x, Some(&mut slope))?, slope))
        };
        constraints.iter().map(|constraint| tangent(&**constraint)).collect::<Result<Vec<_>>>()
    };
    let (mut kept, mut kept_curvatures) = (kept_at(base)?, vec![0.0; constraints.len()]);
    let (target, centre) = (point.to_vec(), base.to_vec());
    let mut program = Program { penalty, block, target, step, centre, balls: Vec::new() };
    for _ in 0..100 {
        let shift = difference(&program.centre, base);
        let ball = |k: usize| {
            let ((value, tangent), (kept_value, kept_slope)) = (&tangents[k], &kept[k]);
            let (curvature, mut slope) = (constraints[k].curvature(), kept_slope.clone());
            axpy(1.0, tangent, &mut slope);
            axpy(curvature, &shift, &mut slope);
            let rise = dot(tangent, &shift) + 0.5 * curvature * dot(&shift, &shift);
            // Aiming a little inside keeps rounding from leaving the answer outside.
            let size: f64 = slope.iter().zip(&program.centre).map(|(s, x)| (s * x).abs()).sum();
            let margin = 4.0 * f64::EPSILON * (size + value.abs());
            let value = value + kept_value.unwrap_or(0.0) + rise + margin;
            Ball { value, slope, curvature: curvature + kept_curvatures[k], multiplier: 0.0 }
        };
        program.balls = (0..constraints.len()).map(ball).collect();
        program.solve(point);

        let moved = difference(point, &program.centre);
        let square = dot(&moved, &moved);
        let unfinished = square > 1e-14 * dot(&shift, &shift) + 1e-26 * dot(point, point);
        if !unfinished || kept.iter().all(|(value, _)| value.is_none()) {
            break;
        }
        let (ahead, mut bounded) = (kept_at(point)?, true);
        for ((curvature, here), ahead) in kept_curvatures.iter_mut().zip(&kept).zip(&ahead) {
            let seen = dot(&difference(&ahead.1, &here.1), &moved) / square;
            if seen > *curvature {
                (*curvature, bounded) = ((1.01 * seen).max(1.5 * *curvature), false);
            }
        }
        if bounded {
            kept = ahead;
            program.centre.copy_from_slice(point);
        }
    }
    Ok(())
}

impl Program<'_> {
    /// Ascends the dual, one multiplier at a time.
    fn solve(&mut self, point: &mut [f64]) {
        for _ in 0..if self.balls.len() == 1 { 1 } else { 500 } {
            let mut settled = true;
            for k in 0..self.balls.len() {
                let before = self.balls[k].multiplier;
                self.settle(k, point);
                settled &= (self.balls[k].multiplier - before).abs() <= 1e-15 * before;
            }
            if settled {
                break;
            }
        }
    }

    /// Writes the Lagrangian's minimiser for this multiplier of ball `k`, and returns its excess.
    fn excess(&mut self, k: usize, multiplier: f64, point: &mut [f64]) -> f64 {
        self.balls[k].multiplier = multiplier;
        let added: f64 = self.balls.iter().map(|ball| ball.multiplier * ball.curvature).sum();
        let step = self.step / (1.0 + self.step * added);
        for ((point, centre), target) in point.iter_mut().zip(&self.centre).zip(&self.target) {
            *point = centre + (target - centre) * (step / self.step);
        }
        self.balls.iter().for_each(|ball| axpy(-step * ball.multiplier, &ball.slope, point));
        self.penalty.prox(self.block, point, step);
        let (ball, moved) = (&self.balls[k], difference(point, &self.centre));
        ball.value + dot(&ball.slope, &moved) + 0.5 * ball.curvature * dot(&moved, &moved)
    }

    /// Finds the least multiplier at which ball `k` holds, by the Illinois method.
    fn settle(&mut self, k: usize, point: &mut [f64]) {
        let mut low = (0.0, self.excess(k, 0.0, point));
        if low.1 <= 0.0 || low.1.is_nan() {
            return;
        }
        let mut normal = self.balls[k].slope.clone();
        axpy(self.balls[k].curvature, &difference(point, &self.centre), &mut normal);
        let guess = low.1 / (self.step * dot(&normal, &normal));
        if !guess.is_finite() {
            return point.copy_from_slice(&self.centre);
        }
        let mut high = (guess, self.excess(k, guess, point));
        for _ in 0..60 {
            if high.1 <= 0.0 {
                break;
            }
            (low, high) = (high, (4.0 * high.0, self.excess(k, 4.0 * high.0, point)));
        }
        let mut last_side = 0;
        for _ in 0..100 {
            if high.1 >= 0.0 || high.0 - low.0 <= 4.0 * f64::EPSILON * high.0 {
                break;
            }
            let secant = low.0 + (high.0 - low.0) * low.1 / (low.1 - high.1);
            let inside = low.0 < secant && secant < high.0;
            let multiplier = if inside { secant } else { 0.5 * (low.0 + high.0) };
            let found = (multiplier, self.excess(k, multiplier, point));
            let (side, moved, other) =
                if found.1 > 0.0 { (1, &mut low, &mut high) } else { (-1, &mut high, &mut low) };
            *moved = found;
            if std::mem::replace(&mut last_side, side) == side {
                other.1 *= 0.5;
            }
        }
        self.excess(k, high.0, point);
    }
}
