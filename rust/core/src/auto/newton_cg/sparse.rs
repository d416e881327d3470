//! Products with the Hessian of sparse data, by columns: the long vectors are then read in order.
//!
//! Columns are centred through the intercepts. Otherwise their means make one stiff direction, in
//! which an iteration seems to gain what the exact intercepts then take back.

use super::operator::{Features, Operator};
use crate::Result;
use crate::auto::hessian::{Hessian, SparseColumns};
use crate::auto::row_hessian::RowHessian;
use crate::auto::smooth::reciprocal;
use crate::auto::tuning::cost::{SPARSE_PRODUCT, VECTOR_ENTRY};
use crate::auto::tuning::pieces::{ENTRIES_AHEAD, SORTED, STATE_PIECE};
use crate::kernels::scattered::{Entries, gather, scatter, thin_width};
use crate::kernels::{axpy, centred_copy, centred_sum, vectorised};
use crate::matrix::{Matrix, Scaled, is_filled};
use crate::memory::{Aligned, prefetch};
use crate::team::{Team, pieces};

#[derive(Default)]
pub(super) struct SparseRows {
    /// Standardised by the bounds on the curvature, and so the same in every round.
    columns: SparseColumns<f32>,
    /// Of the columns that are too sparse to be centred in the copy.
    centres: Vec<f64>,
    /// Each worker's part of the rows' moves.
    moves: Vec<Aligned<f32>>,
}

pub(super) struct SparseOperator<'a> {
    copy: &'a mut SparseRows,
    hessian: &'a RowHessian<'a>,
    units: Vec<f64>,
    /// For each column, what gives it its unit; and in that unit the ridge, and its mean under the
    /// curvatures as a multiple of the intercepts' column.
    terms: Vec<[f32; 3]>,
    /// Each entry of the intercepts' column; zero if there are none.
    one: f32,
    width: usize,
}

/// The columns, with neighbours sorted by length: loops over them then end where the processor expects.
pub(super) fn order(matrix: &dyn Matrix, team: &Team) -> Result<Vec<usize>> {
    let mut order = team.tabulate(0..matrix.cols(), 1, |j| j)?;
    let length = |&j: &usize| matrix.column_len(j).min(SORTED.1) as u8;
    let (work, runs) = (20 * order.len(), order.chunks_mut(SORTED.0));
    team.for_each(work, runs, |neighbours| neighbours.sort_by_cached_key(length))?;
    Ok(order)
}

impl SparseRows {
    fn copy(&mut self, hessian: &RowHessian, features: &Features, team: &Team) -> Result<()> {
        let matrix = hessian.matrix;
        let centres = |of_full: bool| {
            team.tabulate(features.order, 4, |j| match hessian.centres {
                Some(centres) if is_filled(matrix, j) == of_full => centres[j],
                _ => 0.0,
            })
        };
        let (columns, factors) = (team.copy(features.order)?, team.copy(features.factors)?);
        let factor = Scaled { matrix, row_scales: None, columns, centres: centres(true)?, factors };
        self.columns = SparseColumns::default().refilled(&factor, team)?;
        self.centres = centres(false)?;
        Ok(())
    }

    pub fn operator<'a>(
        &'a mut self,
        hessian: &'a RowHessian,
        features: &Features,
        team: &Team,
    ) -> Result<SparseOperator<'a>> {
        let (matrix, width) = (hessian.matrix, thin_width(features.outputs));
        if self.centres.is_empty() {
            self.copy(hessian, features, team)?;
        }
        let (peers, cost) = (features.peers, matrix.stored() / matrix.cols());
        let own_total = team.sum(&hessian.curvatures[..], 1, |curvature| curvature)?;
        let total = peers.sum(own_total)?;
        let unit = hessian.centres.map_or(0.0, |_| reciprocal(total.sqrt()));
        // Ranks differ in which columns their copies have centred, so they add up sums about the centres.
        let centre = |j: usize| features.factors[j] * self.centres[j];
        let mut moments = team.tabulate(0..matrix.cols(), 4 + cost, |j| {
            let ((rows, values), mut sum, mut squares) = (self.columns.column(j), 0.0, 0.0);
            for (&row, &value) in rows.iter().zip(values) {
                let weighted = hessian.curvatures[row as usize] * f64::from(value);
                (sum, squares) = (sum + weighted, squares + weighted * f64::from(value));
            }
            [sum - own_total * centre(j), squares]
        })?;
        peers.add_up(moments.as_flattened_mut())?;
        let columns = (0..matrix.cols(), features.ridge, &moments[..]);
        let terms = team.tabulate(columns, 8, |(j, ridge, [sum, squares])| {
            let (ridge, sum) = (ridge * features.factors[j].powi(2), sum + total * centre(j));
            let square = reciprocal(ridge + squares).min(f32::MAX.into());
            let own_ridge = if peers.follows() { 0.0 } else { ridge };
            [square.sqrt(), own_ridge * square, sum * unit * square.sqrt()].map(|it| it as f32)
        })?;
        let mut units =
            team.tabulate((features.factors, &terms[..]), 2, |(f, [own, ..])| f * f64::from(own))?;
        units.push(unit);

        // As a state of the columns, it has one more entry, for means that are all zero.
        let len = matrix.rows() * width + 1;
        let workers = team.workers_holding(len * size_of::<f32>(), matrix.stored() * width);
        for _ in self.moves.len()..workers.min(1 + matrix.stored() / matrix.rows()) {
            self.moves.push(Aligned::zeroed(len)?);
        }
        Ok(SparseOperator { copy: self, hessian, units, terms, one: unit as f32, width })
    }
}

/// Column `j` times `unit`. Meanwhile, the rows of `thin` that later entries need start to load.
#[inline(always)]
fn entries(
    columns: &SparseColumns<f32>,
    (j, unit): (usize, f32),
    (thin, width): (*const f32, usize),
) -> impl Entries<f32> {
    let ((rows, values), later) = (columns.column(j), columns.rows_from(j));
    (0..rows.len()).map(move |at| {
        if let Some(&row) = later.get(at + ENTRIES_AHEAD) {
            prefetch(thin.wrapping_add(row as usize * width));
            prefetch(thin.wrapping_add((row as usize + 1) * width - 1));
        }
        (rows[at] as usize, unit * values[at])
    })
}

impl Operator for SparseOperator<'_> {
    fn units(&self) -> &[f64] {
        &self.units
    }

    fn width(&self) -> usize {
        self.width
    }

    fn centre(&self, row: usize) -> f64 {
        let taken = f64::from(self.terms[row][2]) * f64::from(self.one);
        self.copy.centres[row] - taken * reciprocal(self.units[row])
    }

    fn cost(&self) -> f64 {
        let matrix = self.hessian.matrix;
        let vectors = VECTOR_ENTRY * ((matrix.rows() + matrix.cols()) * self.width) as f64;
        vectors + matrix.stored() as f64 * SPARSE_PRODUCT.of(self.width)
    }

    fn apply(&mut self, vector: &[f32], out: &mut [f32], team: &Team) -> Result<()> {
        let (hessian, terms, one) = (self.hessian, &self.terms, self.one);
        let (work, width, count) = (self.cost() as usize / 2, self.width, terms.len());
        let per_piece =
            (STATE_PIECE * count / hessian.matrix.stored().max(1)).clamp(1, STATE_PIECE);
        let SparseRows { columns, moves, .. } = &mut *self.copy;
        let means =
            team.map(count * width, pieces(count, STATE_PIECE.div_ceil(width)), |range| {
                let mut sums = vec![0.0; width];
                vectorised(
                    #[inline(always)]
                    || gather(range.map(|j| (j, terms[j][2])), vector, &mut sums),
                );
                sums
            })?;
        let mut intercepts = vector[count * width..].to_vec();
        means.iter().for_each(|sums| axpy(-1.0, sums, &mut intercepts));
        team.run_with(moves, |_, moves| moves.fill(0.0))?;
        team.deal(moves, pieces(count, per_piece), |moves, range| {
            if width == 1 {
                return range.for_each(|j| columns.apply(j, terms[j][0] * vector[j], moves));
            }
            let thin = (moves.as_ptr(), width);
            vectorised(
                #[inline(always)]
                || {
                    for j in range {
                        scatter(
                            entries(columns, (j, terms[j][0]), thin),
                            &vector[j * width..][..width],
                            moves,
                        );
                    }
                },
            );
        })?;

        let (moves, others) = moves.split_first_mut().expect("there is at least one worker");
        let (height, len) = (STATE_PIECE.div_ceil(width), hessian.matrix.rows());
        let height = if hessian.across_rows.is_some() { len } else { height };
        let items = moves[..len * width].chunks_mut(height * width).zip(pieces(len, height));
        let sums = team.map(len * width * 4, items, |(moves, rows)| {
            others.iter().for_each(|other| axpy(1.0, &other[rows.start * width..], moves));
            if let Some(add_bent) = &hessian.across_rows {
                let shifted = moves.iter().map(|moved| f64::from(moved + one * intercepts[0]));
                let mut bent = vec![0.0; len];
                add_bent(&Vec::from_iter(shifted), &mut bent);
                centred_copy(&bent, 0.0, 1.0, moves);
                return vec![one * centred_sum(&bent, 0.0) as f32];
            }
            let Some(coupling) = &hessian.coupling else {
                let (shift, curvatures) = (one * intercepts[0], &hessian.curvatures[rows]);
                for (moved, curvature) in moves.iter_mut().zip(curvatures) {
                    *moved = (curvature * f64::from(*moved + shift)) as f32;
                }
                return vec![one * centred_sum(moves, 0.0) as f32];
            };
            let (mut sums, ones) = (vec![0.0; width], (0..rows.len()).map(|row| (row, one)));
            scatter(ones.clone(), &intercepts, moves);
            rows.zip(moves.chunks_mut(width))
                .for_each(|(row, moves)| coupling.bend(row, 1.0, moves));
            gather(ones, moves, &mut sums);
            sums
        })?;

        let (out, of_intercepts) = out.split_at_mut(count * width);
        (0..width).for_each(|k| of_intercepts[k] = sums.iter().map(|sums| sums[k]).sum());
        team.for_each(
            work,
            out.chunks_mut(per_piece * width).zip(pieces(count, per_piece)),
            |(out, range)| {
                if width == 1 {
                    let product = |j: usize| {
                        let [unit, ridge, mean] = terms[j];
                        unit * columns.slope(j, moves) + ridge * vector[j] - mean * of_intercepts[0]
                    };
                    return range.zip(out).for_each(|(j, out)| *out = product(j));
                }
                let thin = (moves.as_ptr(), width);
                vectorised(
                    #[inline(always)]
                    || {
                        for (j, out) in range.zip(out.chunks_exact_mut(width)) {
                            gather(entries(columns, (j, terms[j][0]), thin), moves, out);
                            scatter(
                                std::iter::once((0, terms[j][1])),
                                &vector[j * width..][..width],
                                out,
                            );
                            scatter(std::iter::once((0, -terms[j][2])), of_intercepts, out);
                        }
                    },
                );
            },
        )
    }
}
