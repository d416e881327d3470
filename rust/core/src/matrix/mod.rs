//! The caller's matrix, borrowed where its layout allows.
//!
//! The passes of [`Matrix`] are in `f64`, whatever the entries' type. Gram matrices and sketches,
//! which only guide a solve, may be in `f32` or in 16-bit integers.

mod block_grams;
mod bordered;
mod borrow;
mod by_column;
mod columns;
mod compress;
mod dense;
mod gram;
mod integer_gram;
mod kept;
mod mapped;
mod moments;
mod pass;
mod products;
mod row_major;
mod running_gram;
mod scaled;
mod selection;
mod several;
mod sketch;
mod sparse;
mod sparse_rows;
pub mod spread;
mod stacked;
#[cfg(test)]
mod tests;

pub use block_grams::block_grams;
pub use bordered::{WithColumn, WithRow};
pub use borrow::{Rowwise, dense, sparse};
pub use columns::{Columns, Values};
pub use compress::compressed;
pub use gram::gram_of_rows;
pub use mapped::{Axis, Encoding, Mapped};
pub use moments::{Moments, moments};
pub use products::{OwnProducts, RowProducts};
pub use running_gram::{RunningGram, is_filled};
pub use scaled::Scaled;
pub use selection::{Piece, Selection};
pub use several::{Several, outer_times};
pub use sketch::Sketch;
pub use sparse::Index;
pub use stacked::Stacked;

use crate::link::Link;
use crate::param::Param;
use crate::team::Team;
use crate::{Error, Result};
use std::ops::Range;
use std::sync::Arc;

/// Rows that are read together where each column is a stream of its own.
const COLUMN_RUN: usize = 64;
/// The factor by which squares about one row may exceed those about the mean: digits are lost so.
const MOST_CANCELLED: f64 = 1e6;

#[derive(Clone, Copy, PartialEq, Debug)]
pub enum Order {
    ByColumn,
    ByRow,
}

/// In bytes: the caller's matrix, and the copy made of it.
pub struct Footprint {
    pub given: usize,
    pub copied: usize,
}

impl Footprint {
    /// For workers' buffers. A fit may take a quarter more than one copy of the matrix; if that copy
    /// is already made, the vectors and the working set need most of the quarter.
    pub fn spare(&self) -> usize {
        self.given / if self.copied > 0 { 12 } else { 4 }
    }
}

/// What memory allows a matrix that need not fit into it.
#[derive(Clone, Copy)]
pub struct MemoryLimit {
    /// The most that any one copy out of the matrix may take.
    pub bytes: usize,
    /// The bytes of an entry, in the matrix and in what [`Matrix::hold_columns`] copies.
    pub entry_size: usize,
}

/// Where `centres` is given, the matrix stands for its columns less their centres.
pub trait Matrix: Send + Sync {
    fn rows(&self) -> usize;
    fn cols(&self) -> usize;
    /// The entries held in memory.
    fn stored(&self) -> usize;
    fn footprint(&self) -> Footprint;
    /// Only a matrix that is read in pieces has one.
    fn memory_limit(&self) -> Option<MemoryLimit> {
        None
    }
    fn is_sparse(&self) -> bool;
    /// Single columns are slow to reach `ByRow`. A sparse matrix is so only as a rank's shard.
    fn order(&self) -> Order;

    /// The matrix as shards on several ranks, which has passes of its own for some work.
    fn as_spread(&self) -> Option<&dyn OnRanks> {
        None
    }

    /// What [`Several`] is to use in place of its own.
    fn own_products(&self) -> Option<&dyn OwnProducts> {
        None
    }

    /// The caller's own rows, of a tall sparse matrix that was turned into columns.
    fn given_rows(&self) -> Option<&dyn RowProducts> {
        None
    }

    /// The arrays themselves, if the columns are contiguous in them.
    fn columns(&self) -> Option<Columns<'_>> {
        None
    }

    fn column_len(&self, j: usize) -> usize;
    /// A hint that a column will soon be read.
    fn prefetch_column(&self, _j: usize) {}
    /// A hint that these distinct columns, and few others, will be read again and again.
    fn keep_near(&self, _columns: &[usize], _: &Team) -> Result<()> {
        Ok(())
    }
    /// Makes these distinct columns quick to read one at a time, and says whether there was room.
    fn hold_columns(&self, _columns: &[usize], _: &Team) -> Result<bool> {
        Ok(true)
    }
    /// The stored entries of a column, each less `shift`, times `vector`.
    fn shifted_dot(&self, j: usize, shift: f64, vector: &[f64]) -> f64 {
        entries(self, j).map(|(row, value)| (value - shift) * vector[row]).sum()
    }
    /// Adds those entries to `out`, times `factor` and their rows' weights.
    fn shifted_axpy(
        &self,
        j: usize,
        shift: f64,
        factor: f64,
        weights: Option<&[f64]>,
        out: &mut [f64],
    ) {
        let weight = |row: usize| weights.map_or(1.0, |weights| weights[row]);
        entries(self, j)
            .for_each(|(row, value)| out[row] += factor * weight(row) * (value - shift));
    }
    fn column_dot(&self, j: usize, vector: &[f64]) -> f64 {
        self.shifted_dot(j, 0.0, vector)
    }
    fn column_axpy(&self, j: usize, factor: f64, out: &mut [f64]) {
        self.shifted_axpy(j, 0.0, factor, None, out);
    }
    /// Replaces `rows` and `values` by the stored entries of a column: each row once, in any order.
    fn column_entries(&self, j: usize, rows: &mut Vec<usize>, values: &mut Vec<f64>);
    /// Calls `each(k, values)` with the given rows of `columns[k]`, zeros included.
    fn visit(&self, columns: &[usize], rows: Range<usize>, each: &mut dyn FnMut(usize, &[f64])) {
        let mut filled = vec![0.0; rows.len()];
        for (k, &j) in columns.iter().enumerate() {
            filled.fill(0.0);
            let inside = entries(self, j).filter(|(row, _)| rows.contains(row));
            inside.for_each(|(row, value)| filled[row - rows.start] = value);
            each(k, &filled);
        }
    }
    /// Calls `each(k, values)` with all of row `rows[k]`. It is fastest if they ascend.
    fn visit_rows(&self, rows: &[usize], each: &mut dyn FnMut(usize, &[f64])) {
        visit_rows_by_column(self, rows, each);
    }

    /// `out = A x`.
    fn times(&self, x: &[f64], centres: Option<&[f64]>, out: &mut [f64], team: &Team)
    -> Result<()>;
    /// `out[k]` = column `columns[k]` times `vector`; all columns if none are named.
    fn transpose_times(
        &self,
        vector: &[f64],
        centres: Option<&[f64]>,
        columns: Option<&[usize]>,
        out: &mut [f64],
        team: &Team,
    ) -> Result<()>;
    /// All that a fit needs to know of each column, in one pass. See [`survey`].
    fn measure(&self, request: &SurveyRequest, team: &Team) -> Result<Survey>;
}

/// Makes a rank's request for a joint job. For each of the job's columns that the rank holds, it is
/// given the column's place among those of the job and its place in the rank's shard.
pub type JointRequest<'j> = Box<dyn Fn(&[(usize, usize)]) -> [Vec<f64>; 4] + 'j>;

/// A rank's part in a joint job: it computes a reply from the rank's shard, any sketch of that,
/// and its request.
pub type Joint<'j> =
    &'j mut dyn FnMut(&dyn Matrix, Option<&Arc<Sketch>>, [&[f64]; 4]) -> Result<Vec<f64>>;

/// A matrix whose shards are on several ranks, as the leading rank sees it.
pub trait OnRanks: Matrix {
    fn ranks(&self) -> usize;
    fn link(&self) -> Arc<dyn Link>;
    /// Whether the matrix is split by columns, so that each column is on one rank.
    fn has_whole_columns(&self) -> bool;
    /// The first rank that has some of column `j`.
    fn owner(&self, j: usize) -> usize;
    /// How many entries of a working set the leader has room for.
    fn room(&self) -> usize;

    /// Whether a survey can leave each rank with a sketch of its shard.
    fn sketches(&self) -> bool;
    /// Writes the transpose's product with a vector, from the ranks' sketches, and a bound on each
    /// entry's error. If no rank has a sketch, the product is exact and no bounds are written.
    fn estimate(
        &self,
        vector_and_centres: (&[f64], Option<&[f64]>),
        out_and_errors: (&mut [f64], &mut Vec<f64>),
        team: &Team,
    ) -> Result<()>;

    /// Whether the Gram matrix of `width` columns is best added up from the ranks' own.
    fn sums_gram(&self, width: usize) -> bool;
    /// The sum of the ranks' [`Scaled::rough_gram`], which they compute in floats of `size` bytes.
    fn gram(
        &self,
        selection: Selection,
        leading: usize,
        size: usize,
        team: &Team,
    ) -> Result<Vec<f64>>;

    /// As [`Scaled::copy_from`], with each piece's values as the bytes of floats of `size` bytes.
    fn copy(
        &self,
        selection: Selection,
        size: usize,
        team: &Team,
        each: &mut dyn FnMut(usize, Piece<u8>) -> Option<()>,
    ) -> Result<()>;

    /// Has all the ranks do one job together, in which the leader's part is `lead`. Returns a value
    /// for each of `columns`, from the rank that holds it.
    fn jointly(
        &self,
        columns: &[usize],
        build: JointRequest,
        lead: Joint,
        team: &Team,
    ) -> Result<Vec<f64>>;
}

/// [`Matrix::visit_rows`] for a matrix whose rows have to be put together from its columns.
fn visit_rows_by_column<M: Matrix + ?Sized>(
    matrix: &M,
    rows: &[usize],
    each: &mut dyn FnMut(usize, &[f64]),
) {
    let (columns, mut done) = (Vec::from_iter(0..matrix.cols()), 0);
    let mut tile = vec![0.0; rows.len().min(COLUMN_RUN) * columns.len()];
    for run in rows.chunk_by(|a, b| a < b && a / COLUMN_RUN == b / COLUMN_RUN) {
        matrix.visit(&columns, run[0]..run[run.len() - 1] + 1, &mut |j, values| {
            for (k, row) in run.iter().enumerate() {
                tile[k * columns.len() + j] = values[row - run[0]];
            }
        });
        (done..).zip(tile.chunks(columns.len())).take(run.len()).for_each(|(k, row)| each(k, row));
        done += run.len();
    }
}

/// The row and the value of each stored entry of a column.
fn entries<M: Matrix + ?Sized>(matrix: &M, j: usize) -> impl Iterator<Item = (usize, f64)> {
    let (mut rows, mut values) = (Vec::new(), Vec::new());
    matrix.column_entries(j, &mut rows, &mut values);
    rows.into_iter().zip(values)
}

pub struct SurveyRequest<'a> {
    pub weights: Param<'a>,
    pub centred: bool,
    /// A vector to multiply each column by.
    pub probe: Option<&'a [f64]>,
    pub sketch: bool,
}

pub struct Survey {
    /// Weighted means; zeros unless centred.
    pub centres: Vec<f64>,
    /// Weighted sums of squares about the centres; exactly 0 for a constant column.
    pub squares: Vec<f64>,
    /// The centred columns times the probe, if there is one.
    pub products: Vec<f64>,
    /// Present if asked for and the matrix is dense and stored by column.
    pub sketch: Option<Sketch>,
}

impl Survey {
    fn blank(cols: usize, team: &Team) -> Result<Self> {
        let zeros = || team.repeat(0.0, cols);
        let (centres, squares, products) = (zeros()?, zeros()?, zeros()?);
        Ok(Self { centres, squares, products, sketch: None })
    }

    /// Takes in the survey of more rows, by the update of Chan, Golub and LeVeque, in which nothing
    /// cancels. `own` is those rows' total weight and the sum of their probe. `so_far` is the same for
    /// the earlier rows, and is brought up to date.
    fn join(
        &mut self,
        [centres, squares, products]: [&[f64]; 3],
        own: (f64, f64),
        so_far: &mut (f64, f64),
    ) {
        let ((weight, probe), (total, probed)) = (own, *so_far);
        let share = if weight > 0.0 { weight / (total + weight) } else { 0.0 };
        for j in 0..self.centres.len() {
            let shift = centres[j] - self.centres[j];
            self.centres[j] += share * shift;
            self.squares[j] += squares[j] + total * share * shift * shift;
            self.products[j] += products[j] + shift * ((1.0 - share) * probe - share * probed);
        }
        *so_far = (total + weight, probed + probe);
    }
}

/// A column's sum of squares, or 0 if it is below the normal range: its reciprocal would overflow,
/// and the column can change no prediction.
pub fn usable(squares: f64) -> f64 {
    if squares < 1e-290 { 0.0 } else { squares }
}

/// Measures the columns, and refuses a matrix with entries that are not finite.
pub fn survey(matrix: &dyn Matrix, request: &SurveyRequest, team: &Team) -> Result<Survey> {
    team.allow_buffers(matrix.footprint().spare());
    let mut survey = matrix.measure(request, team)?;
    if let Some(j) = survey.squares.iter().position(|squares| !squares.is_finite()) {
        let mut values = Vec::new();
        matrix.column_entries(j, &mut Vec::new(), &mut values);
        let fault = match values.iter().find(|value| !value.is_finite()) {
            Some(value) if value.is_nan() => "NaN",
            Some(_) => "infinity",
            None => "values too large to square in float64",
        };
        return Err(Error::Invalid(format!("the input matrix contains {fault}, in column {j}")));
    }
    if request.centred {
        let weight = request.weights.sum(matrix.rows());
        for (squares, centre) in survey.squares.iter_mut().zip(&survey.centres) {
            // What is left of a constant column is the rounding of its mean.
            if *squares <= weight * (4.0 * f64::EPSILON * centre).powi(2) {
                *squares = 0.0;
            }
        }
    }
    Ok(survey)
}

/// Each column's sum of squares, with the checks of [`survey`].
pub fn column_squares(matrix: &dyn Matrix, team: &Team) -> Result<Vec<f64>> {
    let weights = Param::Shared(1.0);
    let request = SurveyRequest { weights, centred: false, probe: None, sketch: false };
    Ok(survey(matrix, &request, team)?.squares)
}
