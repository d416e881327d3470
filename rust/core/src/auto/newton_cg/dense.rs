//! Products with the Hessian of dense data, from a sample of its rows.
//!
//! The sample is copied row by row, so that a product reads each tile of it from memory only once.

use super::operator::{Features, Operator};
use super::preconditioner::{Preconditioner, Sample};
use super::sample::draw;
use crate::auto::row_hessian::RowHessian;
use crate::auto::smooth::reciprocal;
use crate::auto::tuning::cost::DENSE_PRODUCT;
use crate::auto::tuning::newton_cg::{
    FACTOR_BYTES, SAMPLE_GROWTH, SAMPLED_PER_FEATURE, SAMPLED_SHARE,
};
use crate::auto::tuning::pieces::STATE_PIECE;
use crate::kernels::thin::{BAND, Product, tile_height};
use crate::kernels::{axpy, dot, standardise};
use crate::memory::{Aligned, padded, zeroed};
use crate::team::{Team, pieces};
use crate::{Result, Rng};

#[derive(Default)]
pub(super) struct DenseRows {
    /// Each row's squared norm in standardised columns.
    norms: Vec<f64>,
    /// How many rows the next sample may have.
    size: f64,
    /// Each row is times the root of its curvature and of its weight in the sample.
    values: Aligned<f32>,
    preconditioner: Preconditioner,
}

pub(super) struct DenseOperator<'a> {
    pub sample: Sample<'a>,
    preconditioner: &'a mut Preconditioner,
    outputs: usize,
    /// Each worker's moves of a tile's rows, and its part of the product.
    workers: Vec<[Aligned<f32>; 2]>,
}

impl DenseRows {
    pub fn operator<'a>(
        &'a mut self,
        hessian: &'a RowHessian,
        features: &Features<'a>,
        rng: &mut Rng,
        team: &Team,
    ) -> Result<DenseOperator<'a>> {
        let (matrix, curvatures, zeros) =
            (hessian.matrix, &hessian.curvatures[..], zeroed(hessian.matrix.cols())?);
        let (cols, centres) = (matrix.cols(), hessian.centres.unwrap_or(&zeros));
        let (stride, height) = (padded::<f32>(cols + 1), tile_height::<f32>(cols));
        let peers = features.peers;
        if self.norms.is_empty() {
            self.norms = zeroed(matrix.rows())?;
            let per_feature = SAMPLED_PER_FEATURE * (features.outputs as f64).sqrt();
            self.size = f64::max(
                per_feature * cols as f64,
                SAMPLED_SHARE * peers.sum(matrix.rows() as f64)?,
            );
            let items = self.norms.chunks_mut(height).zip(pieces(matrix.rows(), height));
            team.for_each(matrix.stored(), items, |(norms, rows)| {
                let mut standardised = vec![0.0; cols];
                matrix.visit_rows(&Vec::from_iter(rows), &mut |k, row| {
                    standardise(row, centres, features.factors, 1.0, &mut standardised);
                    norms[k] = dot(&standardised, &standardised);
                });
            })?;
        }
        // The intercepts' column counts as one more of the mean size.
        let mean = team.sum(&self.norms[..], 1, |norm| norm)? / matrix.stored() as f64;
        let importance =
            team.tabulate((curvatures, &self.norms[..]), 2, move |(h, norm)| h * (norm + mean))?;
        let own = team.sum(&importance[..], 1, |importance| importance)?;
        let [all, total] = peers.sums([own, team.sum(curvatures, 1, |curvature| curvature)?])?;
        let portion = if peers.exist() { own / all } else { 1.0 };
        let drawn = draw(&importance, portion * self.size, rng, team)?;
        self.size *= SAMPLE_GROWTH;

        let diagonal = all / (cols + 1) as f64;
        let unit = |(factor, ridge): (&f64, &f64)| {
            factor * reciprocal((diagonal + ridge * factor * factor).sqrt())
        };
        let mut units: Vec<f64> = features.factors.iter().zip(features.ridge).map(unit).collect();
        let mut ridge: Vec<f32> =
            units.iter().zip(features.ridge).map(|(u, r)| (r * u * u) as f32).collect();
        units.push(hessian.centres.map_or(0.0, |_| reciprocal(total.sqrt())));
        units.resize(stride, 0.0);
        ridge.resize(stride, 0.0);
        if peers.follows() {
            // The first rank's products have it.
            ridge.fill(0.0);
        }

        let len = drawn.len().next_multiple_of(BAND) * stride;
        if self.values.len() < len {
            // Room for the largest sample there can be, since unused pages are free.
            self.values = Aligned::zeroed(matrix.rows().next_multiple_of(BAND) * stride)?;
        }
        let (values, rows) =
            (&mut self.values[..len], Vec::from_iter(drawn.iter().map(|drawn| drawn.0)));
        values[drawn.len() * stride..].fill(0.0);
        team.for_each(
            len,
            values.chunks_mut(height * stride).zip(pieces(rows.len(), height)),
            |(tile, range)| {
                matrix.visit_rows(&rows[range.clone()], &mut |k, from| {
                    let (row, weight) = drawn[range.start + k];
                    let (root, out) = ((weight * curvatures[row]).sqrt(), &mut tile[k * stride..]);
                    standardise(from, centres, &units, root, out);
                    out[cols] = (root * units[cols]) as f32;
                });
            },
        )?;

        let (values, outputs) = (&*values, features.outputs);
        let importance = drawn.iter().map(|&(row, weight)| weight * importance[row]).collect();
        let sample = Sample { hessian, peers, portion, values, rows, importance, units, ridge };
        let preconditioner = &mut self.preconditioner;
        let mut operator = DenseOperator { sample, preconditioner, outputs, workers: Vec::new() };
        let (width, cost) = (operator.width(), operator.cost());
        let room =
            FACTOR_BYTES + (matrix.footprint().given as f64 - size_of_val(values) as f64).max(0.0);
        let (size, whole_cost) = ((cols + 1, outputs), operator.whole_cost());
        if !peers.follows() && operator.preconditioner.is_due(size, whole_cost, room) {
            operator.preconditioner.renew(&operator.sample, rng, team)?;
            operator.preconditioner.is_due(size, whole_cost, room);
        }
        for _ in 0..team.workers_holding(stride * width * size_of::<f32>(), cost as usize) {
            operator
                .workers
                .push([Aligned::zeroed(height * width)?, Aligned::zeroed(stride * width)?]);
        }
        Ok(operator)
    }
}

impl DenseOperator<'_> {
    /// The cost of a product over all the ranks. By that, they renew a preconditioner when one machine would.
    fn whole_cost(&self) -> f64 {
        self.cost() * self.sample.peers.ranks as f64
    }
}

impl Operator for DenseOperator<'_> {
    fn units(&self) -> &[f64] {
        &self.sample.units
    }

    fn width(&self) -> usize {
        if self.outputs == 1 { 1 } else { padded::<f32>(self.outputs) }
    }

    fn cost(&self) -> f64 {
        self.sample.values.len() as f64 * DENSE_PRODUCT.of(self.width())
    }

    fn apply(&mut self, vector: &[f32], out: &mut [f32], team: &Team) -> Result<()> {
        let Sample { hessian, values, ref rows, ref units, ref ridge, .. } = self.sample;
        let (width, stride) = (self.width(), units.len());
        let height = tile_height::<f32>(hessian.matrix.cols());
        let tile = |at: usize| values.chunks(height * stride).nth(at).unwrap_or_default();
        team.run_with(&mut self.workers, |_, [_, sum]| sum.fill(0.0))?;
        team.deal(
            &mut self.workers,
            rows.chunks(height).enumerate(),
            |[moves, sum], (at, rows)| {
                let (left, next) = (tile(at), tile(at + 1));
                let Some(coupling) = &hessian.coupling else {
                    return left.chunks(stride).for_each(|row| axpy(dot(row, vector), row, sum));
                };
                let (moves, (sooner, later)) =
                    (&mut moves[..left.len() / stride * width], next.split_at(next.len() / 2));
                moves.fill(0.0);
                Product {
                    out: moves,
                    left,
                    steps: (stride, 1),
                    right: vector,
                    width,
                    upcoming: sooner,
                }
                .add();
                for (&row, moves) in rows.iter().zip(moves.chunks_mut(width)) {
                    coupling.bend(row, hessian.curvatures[row].recip(), moves);
                }
                Product {
                    out: sum,
                    left,
                    steps: (1, stride),
                    right: moves,
                    width,
                    upcoming: later,
                }
                .add();
            },
        )?;
        let height = STATE_PIECE.div_ceil(width);
        team.for_each(
            out.len() * self.workers.len(),
            out.chunks_mut(height * width).enumerate(),
            |(piece, out)| {
                let first = piece * height * width;
                (first..)
                    .zip(&mut *out)
                    .for_each(|(at, out)| *out = ridge[at / width] * vector[at]);
                self.workers.iter().for_each(|[_, sum]| axpy(1.0, &sum[first..], out));
            },
        )
    }

    fn precondition(&self, residual: &[f32], out: &mut [f32], team: &Team) -> Result<bool> {
        self.preconditioner.solve(residual, (&self.sample.units, self.outputs), out, team)
    }

    fn note_iteration(&mut self) -> bool {
        self.preconditioner.note(self.whole_cost())
    }
}
