//! Columns of a matrix's inverse, solved for in parallel batches before they are asked for.

use crate::Result;
use crate::auto::tuning::newton::BATCH;
use crate::cholesky::Cholesky;
use crate::team::Team;

pub(super) struct Inverse<'a> {
    cholesky: &'a Cholesky,
    columns: Vec<Option<Vec<f64>>>,
}

impl<'a> Inverse<'a> {
    pub fn new(cholesky: &'a Cholesky) -> Self {
        Self { cholesky, columns: vec![None; cholesky.size()] }
    }

    /// Column `j`. `likely` lists others that may be taken next, the likeliest first.
    pub fn take(
        &mut self,
        j: usize,
        likely: impl Iterator<Item = usize>,
        team: &Team,
    ) -> Result<Vec<f64>> {
        if self.columns[j].is_none() {
            let work = self.columns.len().pow(2);
            let workers =
                team.workers_holding(2 * BATCH * size_of::<f64>() * self.columns.len(), work);
            let missing = std::iter::once(j).chain(likely).filter(|&k| self.columns[k].is_none());
            let wanted: Vec<usize> = missing.take(BATCH * workers).collect();
            let batches = wanted.chunks(wanted.len().div_ceil(workers));
            let found = team.map(work, batches, |batch| self.cholesky.inverse_columns(batch))?;
            for (&k, column) in wanted.iter().zip(found.into_iter().flatten()) {
                self.columns[k] = Some(column);
            }
        }
        Ok(self.columns[j].take().expect("it was the first to be computed"))
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::team::Size;

    #[test]
    fn each_column_is_right_whatever_was_foreseen() {
        const SIZE: usize = 70;
        let entry = |i: usize, j: usize| 0.8f64.powi(i.abs_diff(j) as i32);
        let cholesky = Cholesky::new(SIZE, 0.0, entry).unwrap().unwrap();
        for (workers, foreseen) in [(1, 0), (1, SIZE), (3, 1), (3, SIZE)] {
            let team = Team::new(Size::Exactly(workers));
            let mut inverse = Inverse::new(&cholesky);
            for j in (0..2 * SIZE).map(|turn| turn * 27 % SIZE) {
                let column = inverse.take(j, (j + 1..SIZE).take(foreseen), &team).unwrap();
                for i in 0..SIZE {
                    let product: f64 = (0..SIZE).map(|k| entry(i, k) * column[k]).sum();
                    assert!((product - f64::from(i == j)).abs() < 1e-12, "{i} {j}");
                }
            }
        }
    }
}
