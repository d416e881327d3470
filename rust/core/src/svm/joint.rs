//! A start for every class against the rest, on sparse data: dual coordinate descent (Hsieh et al.)
//! on up to sixteen classes at once.
//!
//! Their weights for one feature fill one cache line, so a sample costs as much for all as for one.
//! Workers take different classes, and share nothing. Each class is certified, and finished if it
//! has to be, by `Auto`.

use crate::kernels::vectorised;
use crate::matrix::Matrix;
use crate::memory::{Aligned, prefetch, zeroed};
use crate::param::Param;
use crate::team::Team;
use crate::{Result, Rng};
use rand::SeedableRng;
use rand::seq::SliceRandom;

const LANES: usize = 16;
/// The share of `tol` that is aimed at, since a gap that is summed during a sweep is rough.
const MARGIN: f64 = 0.5;
/// A gap over the objective below which single precision cannot be trusted.
const LEAST_GAP: f64 = 1e-6;
/// Sweeps in which the gap must halve, or `Auto`'s extrapolation and Newton steps are faster.
const PATIENCE: u64 = 12;
/// How many samples before its turn one is asked for from memory.
const AHEAD: usize = 4;
/// Samples between two looks at the interrupt flag.
const HALT_CHECK: usize = 4096;

type Lanes = [f32; LANES];

pub struct OneAgainstRest<'a> {
    /// A column for each sample.
    pub samples: &'a dyn Matrix,
    pub labels: &'a [usize],
    /// What multiplies each sample's loss, and for each class a factor on that in its own problem.
    pub costs: Param<'a>,
    pub own: &'a [f64],
    pub squared: bool,
}

impl OneAgainstRest<'_> {
    /// Each class's signed dual variables, one class after the other, and the most sweeps taken.
    pub fn start(
        &self,
        (tol, most): (f64, u64),
        seed: u64,
        team: &Team,
    ) -> Result<(Vec<f32>, u64)> {
        let (count, classes) = (self.samples.cols(), self.own.len());
        let bytes = size_of::<Lanes>() * (count + self.samples.rows());
        let work = self.samples.stored() * LANES;
        let workers = team.workers_holding(bytes, work).min(classes);
        let together = classes.div_ceil(classes.div_ceil(LANES).next_multiple_of(workers));
        let (mut duals, mut sweeps) = (zeroed(classes * count)?, vec![0; classes]);
        let items = duals.chunks_mut(together * count).zip(&mut sweeps).enumerate();
        team.share(work, &mut vec![(); workers], items, |(), (strip, (duals, sweeps))| {
            let target = (MARGIN * tol).max(LEAST_GAP);
            let found = self.descend(strip * together, duals, (target, most, seed), team);
            found.map(|found| *sweeps = found).unwrap_or_else(|error| team.alarm().raise(error));
        })?;
        Ok((duals, sweeps.into_iter().max().unwrap_or(0)))
    }

    /// For as many classes from `first` on as `out` has room for. Returns the sweeps.
    fn descend(
        &self,
        first: usize,
        out: &mut [f32],
        (target, most, seed): (f64, u64, u64),
        team: &Team,
    ) -> Result<u64> {
        let (count, rng) = (self.samples.cols(), &mut Rng::seed_from_u64(seed));
        let mut weights = Aligned::zeroed(self.samples.rows() * LANES)?;
        let (mut duals, mut order) = (Aligned::zeroed(count * LANES)?, Vec::from_iter(0..count));
        let (duals, used) = (duals.as_chunks_mut::<LANES>().0, out.len() / count);
        let (mut sweeps, mut mark) = (0, (f64::INFINITY, 0));
        while sweeps < most && sweeps < mark.1 + PATIENCE && mark.0 > target && !team.halted() {
            order.shuffle(rng);
            let [gaps, objectives] =
                self.sweep((first, used), &order, weights.as_chunks_mut().0, duals, team);
            sweeps += 1;
            let gap = (0..used).map(|k| gaps[k] / objectives[k]).fold(0.0, f64::max);
            if gap <= target.max(0.5 * mark.0) {
                mark = (gap, sweeps);
            }
        }
        for (k, out) in out.chunks_mut(count).enumerate() {
            for ((out, dual), &label) in out.iter_mut().zip(&*duals).zip(self.labels) {
                *out = if label == first + k { dual[k] } else { -dual[k] };
            }
        }
        Ok(sweeps)
    }

    /// Returns each class's gap and objective, from each sample as it was before its update.
    fn sweep(
        &self,
        (first, used): (usize, usize),
        order: &[usize],
        weights: &mut [Lanes],
        duals: &mut [Lanes],
        team: &Team,
    ) -> [[f64; LANES]; 2] {
        let ([mut gaps, mut objectives], [mut column, mut next]) =
            ([[0.0; LANES]; 2], <[(Vec<usize>, Vec<f64>); 2]>::default());
        let is_used: Lanes = std::array::from_fn(|k| f32::from(k < used));
        self.samples.column_entries(order[0], &mut next.0, &mut next.1);
        vectorised(
            #[inline(always)]
            || {
                for (at, &i) in order.iter().enumerate() {
                    if at % HALT_CHECK == 0 && team.halted() {
                        return;
                    }
                    if let Some(&later) = order.get(at + AHEAD) {
                        self.samples.prefetch_column(later);
                        prefetch(&raw const duals[later]);
                    }
                    std::mem::swap(&mut column, &mut next);
                    if let Some(&later) = order.get(at + 1) {
                        self.samples.column_entries(later, &mut next.0, &mut next.1);
                        next.0.iter().for_each(|&j| prefetch(weights.as_ptr().wrapping_add(j)));
                    }
                    let (mut scores, mut squares) = ([0.0f32; LANES], f32::MIN_POSITIVE);
                    for (&j, &value) in column.0.iter().zip(&column.1) {
                        let (value, row) = (value as f32, weights[j]);
                        scores = std::array::from_fn(|k| scores[k] + value * row[k]);
                        squares += value * value;
                    }
                    let (label, cost) = (self.labels[i], self.costs.at(i));
                    let (own, lane) = (
                        (cost * self.own[label]) as f32,
                        label.wrapping_sub(first).min(LANES) as u32,
                    );
                    let (mut steps, mut moved) = (duals[i], false);
                    let mut new = steps;
                    for k in 0..LANES {
                        let (sign, cost) =
                            if k as u32 == lane { (1.0, own) } else { (-1.0, cost as f32) };
                        let (dual, cost, margin) = (steps[k], cost * is_used[k], sign * scores[k]);
                        let (slack, ridge) = (
                            (1.0 - margin).max(0.0),
                            if self.squared { 0.5 / cost.max(f32::MIN_POSITIVE) } else { 0.0 },
                        );
                        let loss = cost * if self.squared { slack * slack } else { slack };
                        gaps[k] += f64::from(loss + dual * (0.5 * ridge * dual - (1.0 - margin)));
                        objectives[k] += f64::from(loss + 0.5 * dual * margin);
                        let upper = if self.squared & (cost > 0.0) { f32::INFINITY } else { cost };
                        new[k] = (dual + (1.0 - margin - ridge * dual) / (squares + ridge))
                            .max(0.0)
                            .min(upper);
                        steps[k] = sign * (new[k] - dual);
                        moved |= new[k] != dual;
                    }
                    if moved {
                        duals[i] = new;
                        for (&j, &value) in column.0.iter().zip(&column.1) {
                            let row = weights[j];
                            weights[j] = std::array::from_fn(|k| row[k] + value as f32 * steps[k]);
                        }
                    }
                }
            },
        );
        [gaps, objectives]
    }
}
