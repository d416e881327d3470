//! The multinomial Hessian, `Σ weightᵢ · aᵢaᵢᵀ ⊗ (diag(pᵢ) - pᵢpᵢᵀ)`.
//!
//! The state is the change of the scores, class after class, and then its mean under `p`. It is in
//! `f64` whatever the features are held in, since a confident row's two parts nearly cancel.

use super::{DenseColumns, Hessian, Pair, SparseColumns};
use crate::Result;
use crate::auto::tuning::cost::{DENSE_SOFTMAX_UPDATE, SPARSE_SOFTMAX_UPDATE};
use crate::auto::tuning::pieces::{SQUARE_COLUMNS, STATE_PIECE};
use crate::kernels::{LANES, centred_axpy, vectorised};
use crate::loss::multinomial::Probabilities;
use crate::matrix::Scaled;
use crate::memory::{Aligned, zeroed};
use crate::real::Real;
use crate::team::{Team, pieces};

pub struct Softmax<T> {
    features: Features<T>,
    /// The column of the intercepts, which follow the working set.
    ones: Aligned<T>,
    /// Each coordinate's column and class.
    places: Vec<(usize, usize)>,
    /// `p` and `weight · p`, class after class.
    probabilities: Aligned<f64>,
    weighted: Aligned<f64>,
    stride: usize,
    classes: usize,
    diagonal: Vec<f64>,
}

enum Features<T> {
    Dense(DenseColumns<T>),
    Sparse(SparseColumns<T>),
}

impl<T: Real> Softmax<T> {
    /// `least` is as in [`Probabilities::mixed`].
    pub fn new(
        (point, least): (&Probabilities, f64),
        factor: &Scaled,
        places: Vec<(usize, usize)>,
        team: &Team,
    ) -> Result<Self> {
        let (rows, classes) = (factor.matrix.rows(), point.loss.classes);
        let stride = rows.next_multiple_of(LANES);
        let features = match factor.matrix.is_sparse() {
            true => Features::Sparse(SparseColumns::default().refilled(factor, team)?),
            false => Features::Dense(DenseColumns::default().updated(factor, false, team)?),
        };
        let mut ones = Aligned::zeroed(stride)?;
        ones[..rows].fill(T::ONE);
        let mut probabilities = Aligned::zeroed(classes * stride)?;
        let mut weighted = Aligned::zeroed(classes * stride)?;
        for row in 0..rows {
            let (of_row, label) = (point.of_row(row), point.loss.labels[row]);
            let mixed = point.mixed(row, least);
            for (class, p) in of_row.iter().enumerate() {
                let p = (1.0 - mixed) * p + if class == label { mixed } else { 0.0 };
                probabilities[class * stride + row] = p;
                weighted[class * stride + row] = point.loss.weights.at(row) * p;
            }
        }
        let mut diagonal = zeroed(places.len() + classes)?;
        let mut hessian = Self {
            features,
            ones,
            places,
            probabilities,
            weighted,
            stride,
            classes,
            diagonal: vec![],
        };
        let work = (0..diagonal.len()).map(|k| hessian.cost(k) as usize).sum();
        team.for_each(work, diagonal.chunks_mut(SQUARE_COLUMNS).enumerate(), |(piece, out)| {
            for (k, out) in (SQUARE_COLUMNS * piece..).zip(out) {
                let ((rows, values), class) = hessian.locate(k);
                let (p, weighted) =
                    (&hessian.probabilities[class.clone()], &hessian.weighted[class]);
                let row = |at: usize| rows.map_or(at, |rows| rows[at] as usize);
                let term =
                    |(at, a): (usize, &T)| a.get().powi(2) * weighted[row(at)] * (1.0 - p[row(at)]);
                *out = values.iter().enumerate().map(term).sum();
            }
        })?;
        hessian.diagonal = diagonal;
        Ok(hessian)
    }

    /// A coordinate's column (its rows, unless it has all, and its values) and its class's range.
    fn locate(&self, k: usize) -> (Entries<'_, T>, std::ops::Range<usize>) {
        let (column, class) = match (self.places.get(k), &self.features) {
            (None, _) => ((None, &self.ones[..]), k - self.places.len()),
            (Some(&(j, class)), Features::Dense(dense)) => ((None, dense.column(j)), class),
            (Some(&(j, class)), Features::Sparse(sparse)) => {
                let (rows, values) = sparse.column(j);
                ((Some(rows), values), class)
            }
        };
        (column, class * self.stride..(class + 1) * self.stride)
    }
}

type Entries<'a, T> = (Option<&'a [u32]>, &'a [T]);

/// The sum of `a · weighted · (score - mean)`, over whole lanes.
fn centred_product<T: Real>(a: &[T], weighted: &[f64], scores: &[f64], means: &[f64]) -> f64 {
    let a = a.as_chunks::<LANES>().0;
    let [weighted, scores, means] = [weighted, scores, means].map(|v| v.as_chunks::<LANES>().0);
    vectorised(
        #[inline(always)]
        || {
            let mut sums = [0.0; LANES];
            for (((a, weighted), scores), means) in a.iter().zip(weighted).zip(scores).zip(means) {
                for lane in 0..LANES {
                    sums[lane] += a[lane].get() * weighted[lane] * (scores[lane] - means[lane]);
                }
            }
            std::hint::black_box(sums).iter().sum()
        },
    )
}

impl<T: Real> Hessian<f64> for Softmax<T> {
    fn state_len(&self) -> usize {
        (self.classes + 1) * self.stride
    }

    fn cost(&self, k: usize) -> f64 {
        let (rows, values) = self.locate(k).0;
        if rows.is_some() { SPARSE_SOFTMAX_UPDATE } else { DENSE_SOFTMAX_UPDATE }.of(values.len())
    }

    fn diagonal(&self, k: usize) -> f64 {
        self.diagonal[k]
    }

    fn slope(&self, k: usize, state: &[f64]) -> f64 {
        let ((rows, values), class) = self.locate(k);
        let (scores, means) = (&state[class.clone()], &state[self.classes * self.stride..]);
        let weighted = &self.weighted[class];
        let Some(rows) = rows else { return centred_product(values, weighted, scores, means) };
        let rows = rows.iter().map(|&row| row as usize);
        rows.zip(values).map(|(row, a)| a.get() * weighted[row] * (scores[row] - means[row])).sum()
    }

    fn apply(&self, k: usize, delta: f64, state: &mut [f64]) {
        let ((rows, values), class) = self.locate(k);
        let (scores, means) = state.split_at_mut(self.classes * self.stride);
        let (scores, p) = (&mut scores[class.clone()], &self.probabilities[class]);
        let Some(rows) = rows else {
            centred_axpy(delta, values, 0.0, scores);
            return vectorised(
                #[inline(always)]
                || {
                    for ((mean, a), p) in means.iter_mut().zip(values).zip(p) {
                        *mean += delta * a.get() * p;
                    }
                },
            );
        };
        for (row, a) in rows.iter().map(|&row| row as usize).zip(values) {
            scores[row] += delta * a.get();
            means[row] += delta * a.get() * p[row];
        }
    }

    fn products(&self, pairs: &[Pair<f64>], team: &Team) -> Result<Vec<f64>> {
        // Piece by piece, so that a state is read from memory once however many pairs it is in.
        let all = (0..self.classes).flat_map(|class| {
            pieces(self.stride, STATE_PIECE).map(move |rows| (class * self.stride, rows))
        });
        let sums = team.map(pairs.len() * self.state_len(), all, |(first, rows)| {
            let (own, means) = (first + rows.start..first + rows.end, self.classes * self.stride);
            Vec::from_iter(pairs.iter().map(|Pair { of_u, of_v, .. }| {
                let [u, weighted, v] = [of_u, &self.weighted[..], of_v].map(|it| &it[own.clone()]);
                centred_product(u, weighted, v, &of_v[means + rows.start..])
            }))
        })?;
        Ok((0..pairs.len()).map(|pair| sums.iter().map(|sums| sums[pair]).sum()).collect())
    }
}
