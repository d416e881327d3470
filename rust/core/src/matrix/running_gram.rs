//! The weighted Gram matrix of some sparse columns, taken by rows and kept up to date.
//!
//! A row with a few entries adds only their few products, so a tall table of categories has its
//! whole Gram matrix for the price of a few passes. A column that joins costs its own products, and
//! so does a row whose weight has changed.

use super::Matrix;
use super::pass::accumulate;
use crate::memory::zeroed;
use crate::real::Real;
use crate::team::{Team, pieces};
use crate::{Result, ensure};
use std::ops::Range;

/// Weights that fall are subtracted from the sums. Once a column's squares are below this share of
/// their peak, too many digits have cancelled, and everything is summed anew.
const LEAST_LEFT: f64 = 1e-3;
/// Rows that a worker takes at once, and after which it looks whether the run was halted.
const ROWS_PER_PIECE: usize = 1 << 12;

/// The span of a row that takes no part.
const LEFT_OUT: Range<u32> = 0..0;

/// A column has the *place* at which it joined. The entries are held as `V`, and summed in `f64`.
pub struct RunningGram<V> {
    /// Each row has room for all of its entries. It holds those of the columns that have joined, in
    /// the order of their places.
    rows: Vec<Range<u32>>,
    places: Vec<u16>,
    values: Vec<V>,
    /// The weights that the sums are for, and their total.
    weights: Vec<f64>,
    total: f64,
    /// For each column of the matrix, its place plus one; or 0.
    after: Vec<u32>,
    joined: Vec<Joined>,
    /// For each place, the sum of its column, and then its products with the places up to its own.
    sums: Vec<f64>,
}

struct Joined {
    /// The multiplications that its part of the sums takes.
    products: usize,
    peak_squares: f64,
}

/// Where the sums of a place begin.
fn offset(place: usize) -> usize {
    place * (place + 3) / 2
}

/// Whether a sparse column is over half full. A copy then stores it in every row, less its centre,
/// since most of such a column may cancel against its mean.
pub fn is_filled(matrix: &dyn Matrix, j: usize) -> bool {
    2 * matrix.column_len(j) > matrix.rows()
}

impl<V: Real> RunningGram<V> {
    /// The memory that it takes with `width` columns; the most there is, if it cannot number them or
    /// the entries. Filling columns makes at most twice as many of those.
    pub fn bytes(matrix: &dyn Matrix, width: usize) -> usize {
        if u32::try_from(2 * matrix.stored()).is_err() || u16::try_from(width).is_err() {
            return usize::MAX;
        }
        let per_row = size_of::<Range<u32>>() + 3 * size_of::<f64>();
        let per_entry = size_of::<u16>() + size_of::<V>();
        per_entry * matrix.stored() + per_row * matrix.rows() + size_of::<f64>() * offset(width)
    }

    /// With no column yet.
    pub fn new(matrix: &dyn Matrix) -> Result<Self> {
        Self::of_rows(matrix, |_| true)
    }

    /// The same for only the rows that `count`. The others must never have any weight.
    pub fn of_rows(matrix: &dyn Matrix, counts: impl Fn(usize) -> bool) -> Result<Self> {
        ensure!(Self::bytes(matrix, 0) < usize::MAX, "the matrix is too large to be held by rows");
        let (mut lengths, mut filled) = (zeroed::<u32>(matrix.rows())?, 0);
        let (mut rows, mut values) = (Vec::new(), Vec::new());
        for j in 0..matrix.cols() {
            if is_filled(matrix, j) {
                filled += 1;
            } else {
                matrix.column_entries(j, &mut rows, &mut values);
                rows.iter().for_each(|&row| lengths[row] += 1);
            }
        }
        // The first entry stays unused, so that no other row looks like one that is left out.
        let mut stored = 1;
        let empty_row = |(row, length): (usize, &u32)| {
            if !counts(row) {
                return LEFT_OUT;
            }
            let start = stored;
            stored += length + filled;
            start..start
        };
        Ok(Self {
            rows: lengths.iter().enumerate().map(empty_row).collect(),
            places: zeroed(stored as usize)?,
            values: zeroed(stored as usize)?,
            weights: zeroed(matrix.rows())?,
            total: 0.0,
            after: zeroed(matrix.cols())?,
            joined: Vec::new(),
            sums: Vec::new(),
        })
    }

    pub fn width(&self) -> usize {
        self.joined.len()
    }

    pub fn place(&self, column: usize) -> Option<usize> {
        (self.after[column] as usize).checked_sub(1)
    }

    /// The sum of the weights.
    pub fn total(&self) -> f64 {
        self.total
    }

    /// The weighted sum of a column.
    pub fn sum(&self, place: usize) -> f64 {
        self.sums[offset(place)]
    }

    /// Writes the weighted products of a column with those at every place.
    pub fn write_column(&self, place: usize, out: &mut [f64]) {
        out[..=place].copy_from_slice(&self.sums[offset(place) + 1..offset(place + 1)]);
        for (later, out) in (place + 1..).zip(&mut out[place + 1..self.width()]) {
            *out = self.sums[offset(later) + 1 + place];
        }
    }

    /// The weighted sums of the columns, and then of the weights, in each of `count` bins. A row
    /// belongs to one bin, and gives the second of its two sums a share, and the first the rest.
    pub fn binned_sums(
        &self,
        (bins, count): (&[(u32, f32)], usize),
        team: &Team,
    ) -> Result<Vec<f64>> {
        let (stride, mut sums) = (self.width() + 1, zeroed(2 * count * (self.width() + 1))?);
        let work = self.joined.iter().map(|it| it.products).sum::<usize>().min(self.values.len());
        accumulate(&mut sums, 2 * work, pieces(bins.len(), ROWS_PER_PIECE), team, |sums, rows| {
            for row in rows {
                let (bin, share) = (bins[row].0 as usize, f64::from(bins[row].1));
                let weights = [1.0 - share, share].map(|share| share * self.weights[row]);
                let sums = &mut sums.as_chunks_mut::<2>().0[bin * stride..][..stride];
                let mut add = |place: usize, value: f64| {
                    (0..2).for_each(|k| sums[place][k] += weights[k] * value);
                };
                for at in self.rows[row].start as usize..self.rows[row].end as usize {
                    add(self.places[at] as usize, self.values[at].get());
                }
                add(stride - 1, 1.0);
            }
        })?;
        Ok(sums)
    }

    /// Adds to `out` the product of the column at each place with `vector`.
    pub fn transpose_times(&self, vector: &[f64], out: &mut [f64]) {
        for (span, factor) in self.rows.iter().zip(vector) {
            for at in span.start as usize..span.end as usize {
                out[self.places[at] as usize] += factor * self.values[at].get();
            }
        }
    }

    /// Column `j` joins as `factor` times its entries. If it is more than half full, `centre` is
    /// first subtracted from all of it. Returns its place, whose sums are ready after the next
    /// [`Self::update`].
    pub fn join(&mut self, matrix: &dyn Matrix, j: usize, centre: f64, factor: f64) -> usize {
        let (place, mut products) =
            (u16::try_from(self.joined.len()).expect("`bytes` allows no more"), 0);
        let mut append = |row: usize, value: f64| {
            let span = &mut self.rows[row];
            if *span == LEFT_OUT {
                return;
            }
            self.places[span.end as usize] = place;
            self.values[span.end as usize] = V::of(factor * value);
            span.end += 1;
            products += span.len();
        };
        if centre != 0.0 && is_filled(matrix, j) {
            matrix.visit(&[j], 0..matrix.rows(), &mut |_, values| {
                values.iter().enumerate().for_each(|(row, value)| append(row, value - centre));
            });
        } else {
            let (mut rows, mut values) = (Vec::new(), Vec::new());
            matrix.column_entries(j, &mut rows, &mut values);
            rows.into_iter().zip(values).for_each(|(row, value)| append(row, value));
        }
        self.after[j] = u32::from(place) + 1;
        self.joined.push(Joined { products, peak_squares: 0.0 });
        place.into()
    }

    /// Brings the sums up to date. A row keeps its old weight while that is within the share `drift`
    /// of the new one, so the matrix is within that share of the exact one in every direction.
    /// Returns the multiplications that this took, roughly.
    pub fn update(&mut self, weights: &[f64], drift: f64, team: &Team) -> Result<f64> {
        let held = &self.weights[..];
        let changes = team.tabulate((weights, held), 2, move |(new, old)| {
            if (new - old).abs() > drift * new.min(old) { new - old } else { 0.0 }
        })?;
        let changed = team.filter(&changes[..], 1, |change| change != 0.0)?;
        changed.iter().for_each(|&row| self.weights[row] = weights[row]);
        self.total = team.sum(&self.weights[..], 1, |weight| weight)?;

        let summed = (0..self.width()).find(|&place| offset(place) == self.sums.len());
        let summed = summed.unwrap_or(self.width());
        self.sums.resize(offset(self.width()), 0.0);
        let mut products = self.add(0..summed, Some((&changed, &changes)), team)?;
        products += self.add(summed..self.width(), None, team)?;
        if self.note_peaks() {
            self.sums.fill(0.0);
            self.joined.iter_mut().for_each(|column| column.peak_squares = 0.0);
            products += self.add(0..self.width(), None, team)?;
            self.note_peaks();
        }
        Ok(products)
    }

    /// Returns whether some column's squares have fallen too far below theirs.
    fn note_peaks(&mut self) -> bool {
        let mut has_cancelled = false;
        for (place, column) in self.joined.iter_mut().enumerate() {
            let squares = self.sums[offset(place + 1) - 1];
            column.peak_squares = column.peak_squares.max(squares);
            has_cancelled |= squares < LEAST_LEFT * column.peak_squares;
        }
        has_cancelled
    }

    /// Adds to the sums of some `places` either the listed rows, under the changes of their weights,
    /// or else all the rows. Each worker has places of its own.
    fn add(
        &mut self,
        places: Range<usize>,
        changes: Option<(&[usize], &[f64])>,
        team: &Team,
    ) -> Result<f64> {
        let count = changes.map_or(self.rows.len(), |(changed, _)| changed.len());
        let of_all: usize = self.joined[places.clone()].iter().map(|it| it.products).sum();
        if count == 0 || places.is_empty() {
            return Ok(0.0);
        }
        let work = of_all as f64 * count as f64 / self.rows.len() as f64;
        // Every worker reads every row, so it needs more to do than that.
        let workers = team.workers_for(work as usize).min(1 + of_all / (4 * self.rows.len()));
        let mut sums = &mut self.sums[offset(places.start)..offset(places.end)];
        let (mut shares, mut first, mut dealt) = (Vec::new(), places.start, 0);
        for place in places.clone() {
            dealt += self.joined[place].products;
            let is_full = dealt * workers > of_all * (shares.len() + 1);
            if is_full || place + 1 == places.end {
                let own = sums.split_off_mut(..offset(place + 1) - offset(first));
                shares.push((first..place + 1, own.expect("the sums were sized for the places")));
                first = place + 1;
            }
        }
        team.run_with(&mut shares, |_, (places, sums)| {
            for k in (0..count).take_while(|k| k % ROWS_PER_PIECE != 0 || !team.halted()) {
                let (row, weights) = changes.map_or((k, &self.weights[..]), |it| (it.0[k], it.1));
                let span = self.rows[row].start as usize..self.rows[row].end as usize;
                let entries = (&self.places[span.clone()], &self.values[span]);
                add_row(entries, weights[row], places.clone(), sums);
            }
        })?;
        Ok(work)
    }
}

/// Adds a row's part to `sums`, which are those of the places `own`.
#[inline(always)]
fn add_row<V: Real>(
    (places, values): (&[u16], &[V]),
    weight: f64,
    own: Range<usize>,
    sums: &mut [f64],
) {
    for last in (0..places.len()).rev() {
        let place = places[last] as usize;
        if place < own.start || weight == 0.0 {
            break;
        } else if place < own.end {
            let weighted = weight * values[last].get();
            let sums = &mut sums[offset(place) - offset(own.start)..][..place + 2];
            sums[0] += weighted;
            for (&other, value) in places[..=last].iter().zip(values) {
                sums[other as usize + 1] += weighted * value.get();
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::Rng;
    use crate::matrix::{Order, Rowwise, sparse};
    use crate::team::Size;
    use rand::{RngExt, SeedableRng};

    const ROWS: usize = 200;
    const COLS: usize = 12;

    #[test]
    fn it_follows_columns_that_join_and_weights_that_change() {
        let (team, mut rng) = (Team::new(Size::Exactly(3)), Rng::seed_from_u64(0));
        // The columns run from empty to full.
        let entry = |at: usize| match rng.random_bool((at / ROWS) as f64 / (COLS - 1) as f64) {
            true => rng.random_range(1.0..2.0),
            false => 0.0,
        };
        let table = Vec::from_iter((0..ROWS * COLS).map(entry));
        let stored = || (0..table.len()).filter(|&at| table[at] != 0.0);
        let values = Vec::from_iter(stored().map(|at| table[at]));
        let rows = Vec::from_iter(stored().map(|at| (at % ROWS) as i32));
        let starts =
            Vec::from_iter((0..=COLS).map(|j| stored().filter(|at| at / ROWS < j).count() as i32));
        let layout = (Order::ByColumn, Rowwise::Turned);
        let matrix = sparse((&values, &rows, &starts), (ROWS, COLS), layout, &team).unwrap();
        let centre = |j: usize| if is_filled(&*matrix, j) { 1.5 } else { 0.0 };
        let at = |row: usize, j: usize| 0.5 * (table[j * ROWS + row] - centre(j));

        let (mut running, mut joined) = (RunningGram::<f64>::new(&*matrix).unwrap(), Vec::new());
        // The weights of the third round are so small that their change would cancel every digit.
        for (round, size) in [1.0, 1.0, 1e-20, 1e-20].into_iter().enumerate() {
            for j in (round..COLS).step_by(4).rev() {
                running.join(&*matrix, j, 1.5, 0.5);
                joined.push(j);
            }
            let weight = move |row: usize| size * (row * (round + 1) % 7) as f64;
            let times = |factor: f64| Vec::from_iter((0..ROWS).map(|row| factor * weight(row)));
            running.update(&times(1.0), 0.0, &team).unwrap();
            let is_sum = |found: f64, term: &dyn Fn(usize) -> f64| {
                let expected: f64 = (0..ROWS).map(|row| weight(row) * term(row)).sum();
                (found - expected).abs() < 1e-10 * size
            };
            let mut column = vec![0.0; joined.len()];
            for (place, &j) in joined.iter().enumerate() {
                running.write_column(place, &mut column);
                assert_eq!(running.place(j), Some(place));
                assert!(is_sum(running.sum(place), &|row| at(row, j)));
                let is_product = |(&found, &k)| is_sum(found, &|row| at(row, j) * at(row, k));
                assert!(column.iter().zip(&joined).all(is_product), "{round} {j}");
            }
            let total = running.total();
            let products = running.update(&times(1.05), 0.1, &team).unwrap();
            assert_eq!((products, running.total()), (0.0, total));
        }
    }
}
