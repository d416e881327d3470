//! Rows drawn by their importance to a sum of outer products.
//!
//! Where a row's importance is its squared norm in standardised columns, every column has its share
//! of the sample, however few rows it is in.

use crate::auto::tuning::pieces::RANKED_ROWS;
use crate::team::{Team, pieces};
use crate::{Result, Rng};
use rand::{RngExt, SeedableRng};

/// At most about `size` rows, ascending, each with the weight that makes the sum unbiased. A row
/// with `1 / size` of all the importance is certain, and has the weight 1.
pub fn draw(
    importance: &[f64],
    size: f64,
    rng: &mut Rng,
    team: &Team,
) -> Result<Vec<(usize, f64)>> {
    let per_importance = size / team.sum(importance, 1, |importance| importance)?;
    let seeded = pieces(importance.len(), RANKED_ROWS).map(|rows| (rows, rng.random::<u64>()));
    let drawn = team.map(6 * importance.len(), seeded, |(rows, seed)| {
        let mut rng = Rng::seed_from_u64(seed);
        let of_row = |row: usize| {
            let chance = (per_importance * importance[row]).min(1.0);
            (rng.random::<f64>() < chance && importance[row] > 0.0).then(|| (row, chance.recip()))
        };
        rows.filter_map(of_row).collect::<Vec<_>>()
    })?;
    Ok(drawn.concat())
}

#[test]
fn a_weighted_sample_has_the_sum_of_all_and_every_important_row() {
    let importance =
        Vec::from_iter((0..100_000).map(|i| if i == 77 { 500.0 } else { f64::from(i % 5) }));
    let team = Team::new(crate::team::Size::Exactly(2));
    let drawn = draw(&importance, 10_000.0, &mut Rng::seed_from_u64(0), &team).unwrap();
    assert!(drawn.contains(&(77, 1.0)) && drawn.iter().all(|&(row, _)| importance[row] > 0.0));
    assert!(drawn.len().abs_diff(10_000) < 400);
    let estimate: f64 = drawn.iter().map(|&(row, weight)| weight * importance[row]).sum();
    assert!((estimate / importance.iter().sum::<f64>() - 1.0).abs() < 0.04);
}
