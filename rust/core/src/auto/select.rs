//! The least few of many values.

use super::tuning::admission::{SAMPLE, SAMPLE_MARGIN};
use crate::Result;
use crate::team::Team;

/// The positions of the `count` least values, ascending. Of equal values, the first count as less.
pub fn least(values: &[f64], count: usize, team: &Team) -> Result<Vec<usize>> {
    if count >= values.len() {
        return Ok((0..values.len()).collect());
    }
    let nth = |mut values: Vec<f64>, n: usize| *values.select_nth_unstable_by(n, f64::total_cmp).1;
    // A bound from a sample nearly always leaves few more than `count` to choose among.
    let stride = values.len().div_ceil(SAMPLE);
    let sample: Vec<f64> = values.iter().copied().step_by(stride).collect();
    let rank = ((count as f64 * SAMPLE_MARGIN.0) as usize / stride + SAMPLE_MARGIN.1)
        .min(sample.len() - 1);
    let bound = nth(sample, rank);
    let mut found = team.filter(values, 1, move |value| value <= bound)?;
    if found.len() <= count {
        found = (0..values.len()).collect();
    }
    let first_out = nth(found.iter().map(|&k| values[k]).collect(), count);
    let order = |k: usize| values[k].total_cmp(&first_out);
    let mut ties = count - found.iter().filter(|&&k| order(k).is_lt()).count();
    found.retain(|&k| {
        let is_tie = order(k).is_eq() && ties > 0;
        ties -= usize::from(is_tie);
        is_tie || order(k).is_lt()
    });
    Ok(found)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::team::Size;
    use proptest::prelude::*;

    proptest! {
        #[test]
        fn least_agrees_with_a_stable_sort(
            values in prop::collection::vec(-40..40i8, 2..7000), share in 0.0..1.1, comb in 1..5usize
        ) {
            // Every `comb`-th value is small, which misleads a sample of the same stride.
            let value = |(k, &v): (usize, &i8)| f64::from(v) - if k % comb == 0 { 100.0 } else { 0.0 };
            let values: Vec<f64> = values.iter().enumerate().map(value).collect();
            let count = ((share * values.len() as f64) as usize).min(values.len());
            let mut sorted: Vec<usize> = (0..values.len()).collect();
            sorted.sort_by(|&a, &b| values[a].total_cmp(&values[b]));
            sorted[..count].sort_unstable();
            let found = least(&values, count, &Team::new(Size::Exactly(1))).unwrap();
            prop_assert_eq!(found, &sorted[..count]);
        }
    }
}
