//! Renumbers the rows of sparse columns: those with the most entries first, and empty ones gone.
//!
//! In a dual problem the rows are features, and a few are in most samples. Side by side they stay
//! in the nearest cache, and workers can exchange them far more often than the rest.

use crate::Result;
use crate::auto::tuning::pieces::{RANKED_ENTRIES, RANKED_ROWS};
use crate::memory::zeroed;
use crate::team::Team;

/// `rows` are below `height`. Returns a new height, which their new numbers are below.
pub(super) fn rank(rows: &mut [u32], height: usize, team: &Team) -> Result<usize> {
    let workers =
        team.workers_holding(height * size_of::<u16>(), rows.len()).min(1 + rows.len() / height);
    let mut counts = (0..workers).map(|_| zeroed::<u16>(height)).collect::<Result<Vec<_>>>()?;
    team.deal(&mut counts, rows.chunks(RANKED_ENTRIES), |counts, rows| {
        for &row in rows {
            counts[row as usize] = counts[row as usize].saturating_add(1);
        }
    })?;
    // A counting sort by the number of bits in the count, longest first.
    const EMPTY: usize = u16::BITS as usize;
    let classes = team.tabulate(0..height, 2 * workers, |row| {
        counts.iter().fold(0u16, |total, counts| total.saturating_add(counts[row])).leading_zeros()
            as u8
    })?;
    let mut firsts = team.map(2 * height, classes.chunks(RANKED_ROWS), |classes| {
        let mut sizes = [0u32; EMPTY + 1];
        classes.iter().for_each(|&class| sizes[usize::from(class)] += 1);
        sizes
    })?;
    let mut next = 0;
    for class in 0..=EMPTY {
        for piece in &mut firsts {
            (piece[class], next) = (next, next + piece[class]);
        }
    }
    let (used, mut ranks) = (firsts[0][EMPTY] as usize, team.repeat(0u32, height)?);
    let items = ranks.chunks_mut(RANKED_ROWS).zip(classes.chunks(RANKED_ROWS)).zip(firsts);
    team.for_each(2 * height, items, |((ranks, classes), mut next)| {
        for (rank, &class) in ranks.iter_mut().zip(classes) {
            let next = &mut next[usize::from(class)];
            (*rank, *next) = (*next, *next + 1);
        }
    })?;
    team.for_each(rows.len(), rows.chunks_mut(RANKED_ENTRIES), |rows| {
        rows.iter_mut().for_each(|row| *row = ranks[*row as usize]);
    })?;
    Ok(used)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::team::Size;

    #[test]
    fn ranks_run_on_across_pieces() {
        // Row `r` has `r % 3` entries: those with two come first, each kind in its old order.
        let (team, third) = (Team::new(Size::Exactly(3)), RANKED_ROWS as u32 + 5);
        let old: Vec<u32> = (0..3 * third).flat_map(|row| vec![row; row as usize % 3]).collect();
        let mut rows = old.clone();
        assert_eq!(rank(&mut rows, 3 * third as usize, &team).unwrap(), 2 * third as usize);
        let expected = |row: &u32| row / 3 + if row % 3 == 2 { 0 } else { third };
        assert!(old.iter().map(expected).eq(rows));
    }

    #[test]
    fn busy_rows_come_first_and_empty_ones_go() {
        let team = Team::new(Size::Exactly(3));
        let mut rows = [vec![7], vec![2; 5], vec![9; 200_000], vec![4; 2], vec![7, 7, 0]].concat();
        assert_eq!(rank(&mut rows, 12, &team).unwrap(), 5);
        assert_eq!(
            rows,
            [vec![3], vec![1; 5], vec![0; 200_000], vec![2; 2], vec![3, 3, 4]].concat()
        );
    }
}
