//! `H` itself, dense. The state is `H u`.

use super::{Hessian, Pair, dots, positions};
use crate::Result;
use crate::auto::tuning::cost::{GRAM_ENTRY, GRAM_HANDLING, GRAM_UPDATE};
use crate::auto::tuning::floor;
use crate::auto::tuning::pieces::SQUARE_COLUMNS;
use crate::kernels::{axpy, centred_copy};
use crate::loss::Peers;
use crate::matrix::{Matrix, RunningGram, Scaled};
use crate::memory::{Aligned, padded};
use crate::real::Real;
use crate::team::Team;

#[derive(Default)]
pub struct Gram<T> {
    values: Aligned<T>,
    stride: usize,
    columns: Vec<usize>,
    /// The matrix before this one, kept for its memory.
    spare: Aligned<T>,
    forming_cost: f64,
}

impl<T: Real> Gram<T> {
    /// How many of `columns` are not held.
    pub fn missing(&self, columns: &[usize]) -> usize {
        positions(&self.columns, columns).iter().filter(|position| position.is_none()).count()
    }

    /// Rough nanoseconds for the matrix of `factor`, if `fresh` of its columns are not held: the
    /// new products, reading the set's columns for them, and laying the matrix out.
    pub fn cost_of(factor: &Scaled, fresh: f64) -> f64 {
        let (rows, width) = (factor.matrix.rows() as f64, factor.columns.len() as f64);
        let products = rows * fresh * (width - 0.5 * fresh) * factor.product_cost::<T>();
        products + GRAM_HANDLING * width * (if fresh > 0.0 { rows } else { 0.0 } + width)
    }

    /// For a new working set. Only the products with its new columns are computed, over the rows
    /// of `peers` too.
    pub fn updated(mut self, factor: &Scaled, peers: &Peers, team: &Team) -> Result<Self> {
        if self.is_of(&factor.columns) {
            return Ok(self.costing(0.0));
        }
        let (width, stride) = (factor.columns.len(), padded::<T>(factor.columns.len()));
        let old = positions(&self.columns, &factor.columns);
        let fresh: Vec<usize> = (0..width).filter(|&k| old[k].is_none()).collect();
        let kept: Vec<(usize, usize)> = (0..width).filter_map(|k| Some((k, old[k]?))).collect();
        let order: Vec<usize> =
            fresh.iter().copied().chain(kept.iter().map(|pair| pair.0)).collect();
        let mut rank = vec![0; width];
        order.iter().enumerate().for_each(|(place, &k)| rank[k] = place);
        let mut products: Vec<T> = match fresh.len() {
            0 => Vec::new(),
            leading => factor.select(&order).rough_gram(leading, team)?,
        };
        peers.add_up(&mut products)?;

        let mut values = std::mem::take(&mut self.spare);
        if values.len() < width * stride {
            drop(values);
            values = Aligned::zeroed(2 * width * stride)?;
        }
        let items = values[..width * stride].chunks_mut(SQUARE_COLUMNS * stride).enumerate();
        team.for_each(width * width, items, |(piece, columns)| {
            for (k, column) in (piece * SQUARE_COLUMNS..).zip(columns.chunks_mut(stride)) {
                let (place, earlier) = (rank[k], &fresh[..rank[k].min(fresh.len())]);
                earlier
                    .iter()
                    .enumerate()
                    .for_each(|(l, &row)| column[row] = products[l * width + place]);
                if let Some(was) = old[k] {
                    let source = self.column(was);
                    kept.iter().for_each(|&(row, was)| column[row] = source[was]);
                } else {
                    let source = &products[place * width..][place..width];
                    order[place..]
                        .iter()
                        .zip(source)
                        .for_each(|(&row, &value)| column[row] = value);
                }
                column[width..].fill(T::ZERO);
            }
        })?;
        let (columns, forming_cost) =
            (factor.columns.clone(), Self::cost_of(factor, fresh.len() as f64));
        Ok(Self { values, stride, columns, spare: self.values, forming_cost })
    }

    /// Whether it is of exactly these columns.
    pub fn is_of(&self, columns: &[usize]) -> bool {
        self.columns == columns
    }

    /// That of `columns`, which have these `places` in `running`, less `m mᵀ` for each `m` of `means`.
    pub fn of_running(
        mut self,
        running: &RunningGram<T>,
        (columns, places): (&[usize], &[usize]),
        means: &[Vec<f64>],
        team: &Team,
    ) -> Result<Self> {
        let (width, stride) = (columns.len(), padded::<T>(columns.len()));
        if self.values.len() < width * stride {
            self.values = Aligned::default();
            self.values = Aligned::zeroed(2 * width * stride)?;
        }
        // Neighbouring places share their cache lines in `running`.
        let mut outs = Vec::from_iter(self.values.chunks_mut(stride).take(width).enumerate());
        outs.sort_unstable_by_key(|&(k, _)| places[k]);
        let items = outs.chunks_mut(SQUARE_COLUMNS);
        team.for_each((2 + means.len() / 4) * width * width, items, |outs| {
            let (mut whole, mut picked) = (vec![0.0; running.width()], vec![0.0; width]);
            for &mut (k, ref mut column) in outs {
                running.write_column(places[k], &mut whole);
                picked.iter_mut().zip(places).for_each(|(out, &place)| *out = whole[place]);
                let least = floor::CENTRED_DIAGONAL * f64::EPSILON * picked[k];
                means.iter().for_each(|mean| axpy(-mean[k], mean, &mut picked));
                picked[k] = picked[k].max(least);
                centred_copy(&picked, 0.0, 1.0, &mut column[..width]);
                column[width..].fill(T::ZERO);
            }
        })?;
        Ok(Self { stride, columns: columns.to_vec(), ..self })
    }

    /// Becomes the sum over the ranks of itself and of the outer product of `vector`, which may be empty.
    pub fn add_up(&mut self, vector: &[f64], peers: &Peers, team: &Team) -> Result<()> {
        let values = &mut self.values[..self.columns.len() * self.stride];
        let vector = Vec::from_iter(vector.iter().map(|&it| T::of(it)));
        let items = values.chunks_mut(self.stride).zip(&vector);
        team.for_each(vector.len().pow(2), items, |(column, &factor)| {
            axpy(factor, &vector, &mut column[..vector.len()]);
        })?;
        peers.add_up(values)
    }

    /// With the nanoseconds that it took to form.
    pub fn costing(self, forming_cost: f64) -> Self {
        Self { forming_cost, ..self }
    }

    /// The given rows and columns of a symmetric matrix, each times its factor.
    pub fn picked(
        matrix: &dyn Matrix,
        columns: &[usize],
        factors: &[f64],
        team: &Team,
    ) -> Result<Self> {
        let stride = padded::<T>(columns.len());
        let mut values = Aligned::zeroed(columns.len() * stride)?;
        let items = values.chunks_mut(stride).zip(columns).zip(factors);
        team.for_each(columns.len() * stride, items, |((out, &j), factor)| {
            matrix.visit(&[j], 0..matrix.rows(), &mut |_, column| {
                for ((out, &row), other) in out.iter_mut().zip(columns).zip(factors) {
                    *out = T::of(factor * column[row] * other);
                }
            });
        })?;
        Ok(Self { values, stride, columns: columns.to_vec(), ..Self::default() })
    }

    #[inline]
    fn column(&self, k: usize) -> &[T] {
        &self.values[k * self.stride..][..self.stride]
    }
}

impl<T: Real> Hessian<T> for Gram<T> {
    fn state_len(&self) -> usize {
        self.stride
    }

    fn cost(&self, _: usize) -> f64 {
        GRAM_UPDATE.of(self.stride * size_of::<T>())
    }

    fn forming_cost(&self) -> f64 {
        self.forming_cost
    }

    fn diagonal(&self, k: usize) -> f64 {
        self.column(k)[k].get()
    }

    fn slope(&self, k: usize, state: &[T]) -> T {
        state[k]
    }

    fn apply(&self, k: usize, delta: T, state: &mut [T]) {
        axpy(delta, self.column(k), state);
    }

    fn products(&self, pairs: &[Pair<T>], team: &Team) -> Result<Vec<f64>> {
        dots(pairs.iter().map(|pair| (pair.u, pair.of_v)), team)
    }

    fn entry_cost(&self, _: usize) -> f64 {
        GRAM_ENTRY
    }

    fn entries(&self, k: usize, rows: &[usize], out: &mut [f64], _: &mut [T]) {
        let column = self.column(k);
        rows.iter().zip(out).for_each(|(&row, out)| *out = column[row].get());
    }
}
