//! The loss of (6.2): the mean cross-entropy of the scores `tr(Uⱼ X Vⱼ) + bⱼ`.
//!
//! `x` is all `Uⱼ` (rank × height), then all `Vⱼ` (width × rank), then `b`; all by row. A score is
//! the inner product of `X` with `Wⱼ = (Vⱼ Uⱼ)ᵀ`, so a minibatch costs two matrix products whatever
//! the rank.

use super::{Estimator, FiniteSum, Rows};
use crate::memory::{Aligned, zeroed};
use crate::real::Real;
use crate::{Result, ensure};
use faer::{MatMut, MatRef};

/// Entries gathered at once: both products then read them from the cache.
const PANEL: usize = 1 << 15;

pub struct Bilinear<'a> {
    /// One flattened sample in each row.
    pub rows: Box<dyn Rows + 'a>,
    pub labels: &'a [f64],
    pub classes: usize,
    pub height: usize,
    pub rank: usize,
}

impl Bilinear<'_> {
    pub fn checked(self) -> Result<Self> {
        let (rows, cols) = self.rows.shape();
        let fits = self.height > 0 && cols % self.height == 0 && self.labels.len() == rows;
        ensure!(fits && self.classes * self.rank > 0, "the bilinear model does not fit its data");
        Ok(self)
    }

    fn width(&self) -> usize {
        self.rows.shape().1 / self.height
    }
}

impl FiniteSum for Bilinear<'_> {
    fn dim(&self) -> usize {
        self.classes * (self.rank * (self.height + self.width()) + 1)
    }

    fn samples(&self) -> usize {
        self.labels.len()
    }

    fn work(&self) -> usize {
        self.samples() * self.rows.shape().1
    }

    fn estimator(&self) -> Result<Box<dyn Estimator + '_>> {
        let (size, classes) = (self.rows.shape().1, self.classes);
        let per_panel = (PANEL / size).clamp(8, 128);
        Ok(Box::new(Scratch {
            loss: self,
            panel: Aligned::zeroed(per_panel * size)?,
            scores: zeroed(per_panel * classes)?,
            weights: Aligned::zeroed(classes * size)?,
            slopes: Aligned::zeroed(classes * size)?,
        }))
    }
}

struct Scratch<'a> {
    loss: &'a Bilinear<'a>,
    panel: Aligned<f64>,
    scores: Vec<f64>,
    /// All `Wⱼ`, and the gradient with respect to them.
    weights: Aligned<f64>,
    slopes: Aligned<f64>,
}

/// The transpose of the matrix stored by row in `values`, whose rows have length `len`.
fn columns(values: &[f64], len: usize) -> MatRef<'_, f64> {
    MatRef::from_column_major_slice(values, len, values.len() / len)
}

fn columns_mut(values: &mut [f64], len: usize) -> MatMut<'_, f64> {
    let count = values.len() / len;
    MatMut::from_column_major_slice_mut(values, len, count)
}

/// Replaces scores by `share` times the cross-entropy's gradient, and returns the cross-entropy.
fn cross_entropy(scores: &mut [f64], label: f64, share: f64) -> f64 {
    let label = (label as usize).min(scores.len() - 1);
    let top = scores.iter().copied().fold(f64::NEG_INFINITY, f64::max);
    let deficit = top - scores[label];
    scores.iter_mut().for_each(|score| *score = (*score - top).exp());
    let total: f64 = scores.iter().sum();
    scores.iter_mut().for_each(|score| *score *= share / total);
    scores[label] -= share;
    total.ln() + deficit
}

impl Estimator for Scratch<'_> {
    fn estimate(&mut self, x: &[f64], samples: &[usize], gradient: &mut [f64]) -> Result<f64> {
        let Bilinear { ref rows, labels, classes, height, rank } = *self.loss;
        let width = self.loss.width();
        let (size, u_len, v_len) = (height * width, rank * height, width * rank);
        let (us, rest) = x.split_at(classes * u_len);
        let (vs, biases) = rest.split_at(classes * v_len);
        let factors = us.chunks(u_len).zip(vs.chunks(v_len));
        let factors =
            factors.map(|(u, v)| (columns(u, height).transpose(), columns(v, rank).transpose()));
        gradient.fill(0.0);
        let (for_us, rest) = gradient.split_at_mut(classes * u_len);
        let (for_vs, for_biases) = rest.split_at_mut(classes * v_len);

        self.weights.fill(0.0);
        self.slopes.fill(0.0);
        for (weights, (u, v)) in self.weights.chunks_mut(size).zip(factors.clone()) {
            f64::add_product(columns_mut(weights, width), v, u);
        }
        let (mut sum, share) = (0.0, 1.0 / samples.len() as f64);
        for some in samples.chunks(self.scores.len() / classes) {
            let scores = &mut self.scores[..some.len() * classes];
            for (at, out) in self.panel.chunks_mut(size).take(some.len()).enumerate() {
                some.get(at + 1).inspect(|&&soon| rows.prefetch(soon));
                rows.copy(some[at], out);
            }
            let panel = columns(&self.panel[..some.len() * size], size);
            scores.chunks_mut(classes).for_each(|scores| scores.copy_from_slice(biases));
            let weights = columns(&self.weights, size).transpose();
            f64::add_product(columns_mut(scores, classes), weights, panel);
            for (scores, &i) in scores.chunks_mut(classes).zip(some) {
                sum += cross_entropy(scores, labels[i], share);
                for_biases.iter_mut().zip(&*scores).for_each(|(total, slope)| *total += slope);
            }
            let scores = columns(scores, classes).transpose();
            f64::add_product(columns_mut(&mut self.slopes, size), panel, scores);
        }
        let outs = for_us.chunks_mut(u_len).zip(for_vs.chunks_mut(v_len));
        for ((slopes, (u, v)), (for_u, for_v)) in self.slopes.chunks(size).zip(factors).zip(outs) {
            let slopes = columns(slopes, width).transpose();
            f64::add_product(columns_mut(for_u, height), slopes, v);
            f64::add_product(columns_mut(for_v, rank), u, slopes);
        }
        Ok(share * sum)
    }
}
