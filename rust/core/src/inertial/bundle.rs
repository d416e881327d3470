//! An estimate of the Moreau envelope's gradient from a loss's values and subgradients alone.
//!
//! A proximal bundle method replaces the loss in `prox_λφ(x)` by the maximum of its cuts, which are
//! its linearisations at earlier checks and at trial points. Cuts from both sides of a kink cancel,
//! so the step vanishes there. The dual has one weight for each cut, and the weights sum to 1.

use super::Update;
use super::moreau::{stationarity, step_of};
use crate::Result;
use crate::certificate::Certificate;
use crate::kernels::{axpy, dot};
use crate::memory::zeroed;
use crate::problem::Problem;
use crate::team::Team;

/// The cuts hold about this many entries in all, within the limits on their number.
const ENTRIES: usize = 1 << 18;
const FEWEST_CUTS: usize = 4;
const MOST_CUTS: usize = 64;
/// A trial ends the search if its cut lifts the model by less than this share of `‖step‖² / λ`.
const RESOLVED: f64 = 1e-3;
/// The dual is solved until its gap is this share of `‖step‖² / λ`.
const DUAL_GAP: f64 = 1e-4;
/// Proximal maps for one solve of the dual: before a trial, and in a check that makes none.
const ROUNDS: (usize, usize) = (8, 1);
/// Exchanges of weight for each cut between two proximal maps.
const EXCHANGES: usize = 4;

struct Cut {
    slope: Vec<f64>,
    /// How far the cut lies below the loss at the centre.
    error: f64,
    /// A bound on the distance from the centre to where the cut was made.
    distance: f64,
    weight: f64,
}

pub struct Bundle {
    lambda: f64,
    convex: bool,
    /// The last point checked, and the loss there.
    centre: (Vec<f64>, f64),
    cuts: Vec<Cut>,
    /// The products of the cuts' slopes.
    gram: Vec<Vec<f64>>,
}

impl Bundle {
    pub fn new(lambda: f64, convex: bool) -> Self {
        Self { lambda, convex, centre: (Vec::new(), 0.0), cuts: Vec::new(), gram: Vec::new() }
    }

    /// Evaluates the loss at `x`, and at up to `trials` other points of the penalty's domain.
    pub fn certify(
        &mut self,
        problem: Problem,
        x: &[f64],
        trials: u64,
        team: &Team,
    ) -> Result<Certificate> {
        let mut slope = zeroed(x.len())?;
        let loss = problem.loss.evaluate(x, Some(&mut slope), team)?;
        let objective = loss + problem.penalty_value(x, team)?;
        if !(loss + dot(&slope, &slope)).is_finite() {
            return Ok(Certificate { objective, gap: None, stationarity: f64::NAN });
        }
        self.move_to(x, loss);
        self.add(Cut { slope, error: 0.0, distance: 0.0, weight: 0.0 });

        let mut update = Update::new(problem.penalty, problem.blocks);
        let (mut step, rounds) = (zeroed(x.len())?, if trials > 0 { ROUNDS.0 } else { ROUNDS.1 });
        let mut length = self.solve(&mut update, rounds, &mut step)?;
        for _ in 0..trials {
            team.check()?;
            let (mut trial, mut slope) = (x.to_vec(), zeroed(x.len())?);
            axpy(1.0, &step, &mut trial);
            update.prox(&mut trial, 0.0);
            let value = problem.loss.evaluate(&trial, Some(&mut slope), team)?;
            if !(value + dot(&slope, &slope)).is_finite() {
                break;
            }
            let (error, squares) = (loss - value + dot(&slope, &step), dot(&step, &step));
            let cut = Cut { slope, error, distance: squares.sqrt(), weight: 0.0 };
            let model = largest(self.cuts.iter().map(|cut| self.height(cut, &step)));
            if self.height(&cut, &step) - model <= RESOLVED * squares / self.lambda {
                break;
            }
            self.add(cut);
            length = self.solve(&mut update, rounds, &mut step)?;
        }
        let stationarity = stationarity(length * length, x, self.lambda);
        Ok(Certificate { objective, gap: None, stationarity })
    }

    /// A cut's value after `step`, less the loss at the centre. A nonconvex loss may dip below its
    /// cuts, so they are lowered with their distance, and a far one cannot fake a kink.
    fn height(&self, cut: &Cut, step: &[f64]) -> f64 {
        let far = if self.convex { 0.0 } else { cut.distance.powi(2) / (8.0 * self.lambda) };
        dot(&cut.slope, step) - cut.error.abs().max(far)
    }

    fn move_to(&mut self, x: &[f64], loss: f64) {
        let (mut back, before) = std::mem::replace(&mut self.centre, (x.to_vec(), loss));
        if self.cuts.is_empty() {
            return;
        }
        axpy(-1.0, x, &mut back);
        let moved = dot(&back, &back).sqrt();
        for cut in &mut self.cuts {
            cut.error += loss - before + dot(&cut.slope, &back);
            cut.distance += moved;
        }
    }

    fn add(&mut self, mut cut: Cut) {
        if self.cuts.is_empty() {
            cut.weight = 1.0;
        } else if self.cuts.len() >= (ENTRIES / cut.slope.len()).clamp(FEWEST_CUTS, MOST_CUTS) {
            self.make_room();
        }
        self.push(cut);
    }

    /// Drops the oldest idle cut, or else merges the two lightest, which keeps the dual's value.
    fn make_room(&mut self) {
        let first = self.take_lightest();
        if first.weight > 0.0 {
            let mut cut = self.take_lightest();
            cut.weight += first.weight;
            let share = first.weight / cut.weight;
            let mix = |own: &mut f64, other: f64| *own += share * (other - *own);
            cut.slope.iter_mut().zip(first.slope).for_each(|(own, other)| mix(own, other));
            cut.error = cut.error.abs();
            mix(&mut cut.error, first.error.abs());
            mix(&mut cut.distance, first.distance);
            self.push(cut);
        }
    }

    fn push(&mut self, cut: Cut) {
        let mut products: Vec<_> = self.cuts.iter().map(|c| dot(&c.slope, &cut.slope)).collect();
        self.gram.iter_mut().zip(&products).for_each(|(row, &product)| row.push(product));
        products.push(dot(&cut.slope, &cut.slope));
        self.gram.push(products);
        self.cuts.push(cut);
    }

    fn take_lightest(&mut self) -> Cut {
        let at = first_largest(self.cuts.iter().map(|cut| -cut.weight));
        self.gram.remove(at);
        for row in &mut self.gram {
            row.remove(at);
        }
        self.cuts.remove(at)
    }

    /// Writes the model's proximal step, and returns its length.
    fn solve(&mut self, update: &mut Update, mut rounds: usize, step: &mut [f64]) -> Result<f64> {
        let mut shift = zeroed(step.len())?;
        loop {
            shift.fill(0.0);
            for cut in self.cuts.iter().filter(|cut| cut.weight > 0.0) {
                axpy(-self.lambda * cut.weight, &cut.slope, &mut shift);
            }
            step_of(update, self.lambda, &self.centre.0, &shift, step);
            let mut heights: Vec<_> = self.cuts.iter().map(|cut| self.height(cut, step)).collect();
            let top = largest(heights.iter().copied());
            let gap: f64 = self.cuts.iter().zip(&heights).map(|(c, h)| c.weight * (top - h)).sum();
            let squares = dot(step, step);
            if gap <= DUAL_GAP * squares / self.lambda {
                return Ok(squares.sqrt());
            }
            if rounds == 0 {
                // Unfinished weights may cancel by chance; closing their gap takes this much step.
                let steepest = largest(self.gram.iter().enumerate().map(|(i, row)| row[i])).sqrt();
                return Ok(squares.sqrt().max(gap / steepest.max(f64::MIN_POSITIVE)));
            }
            rounds -= 1;
            for _ in 0..EXCHANGES * heights.len() {
                if !self.exchange(&mut heights) {
                    break;
                }
            }
        }
    }

    /// Moves weight to the highest cut from the one that gains most, if any does. The heights move
    /// as they would without a penalty, which can only flatten the dual, so this is an ascent.
    fn exchange(&mut self, heights: &mut [f64]) -> bool {
        let (to, gram) = (first_largest(heights.iter().copied()), &self.gram);
        let (mut best, mut from, mut amount) = (0.0, to, 0.0);
        for (j, cut) in self.cuts.iter().enumerate().filter(|(_, cut)| cut.weight > 0.0) {
            let curvature = self.lambda * (gram[to][to] - 2.0 * gram[to][j] + gram[j][j]).max(0.0);
            let rise = heights[to] - heights[j];
            let moved = (rise / curvature).min(cut.weight);
            let gain = moved * (rise - 0.5 * curvature * moved);
            if gain > best {
                (best, from, amount) = (gain, j, moved);
            }
        }
        self.cuts[from].weight -= amount;
        self.cuts[to].weight += amount;
        for ((height, up), down) in heights.iter_mut().zip(&gram[to]).zip(&gram[from]) {
            *height -= self.lambda * amount * (up - down);
        }
        best > 0.0
    }
}

fn largest(values: impl Iterator<Item = f64>) -> f64 {
    values.fold(f64::NEG_INFINITY, f64::max)
}

fn first_largest(values: impl Iterator<Item = f64>) -> usize {
    let keep = |best: (usize, f64), next: (usize, f64)| if next.1 > best.1 { next } else { best };
    values.enumerate().fold((0, f64::NEG_INFINITY), keep).0
}
