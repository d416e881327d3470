//! A summary's information and score residuals where the risk sets are nested, from whole rows.
//!
//! The information is the Gram matrix of the joins' contrasts, as in `contrasts`. Here they are
//! formed for all the columns at once, and multiplied while they are still in the cache.

use super::{Cox, Hazards};
use crate::Result;
use crate::kernels::{axpy, centred_copy, vectorised};
use crate::matrix::{Matrix, Order, dense, gram_of_rows};
use crate::memory::{prefetch_all, zeroed};
use crate::team::{Team, pieces};
use std::ops::Range;

/// Contrasts that are multiplied at once: work for several threads, in the cache that they share.
const BAND: usize = 4096;
/// Rows that one worker copies out of a matrix that is stored by column.
const TURNED: usize = 256;
/// How many places before its turn a row is asked for from memory.
const AHEAD: usize = 4;

/// The whole symmetric Hessian at a `point` that has no entry times. If they are wanted, also the
/// score residuals, row after row.
pub fn nested_information(
    point: &Hazards,
    with_residuals: bool,
    team: &Team,
) -> Result<[Vec<f64>; 2]> {
    let Cox { matrix, sets, factor, .. } = point.loss;
    let (width, is_by_row) = (matrix.cols(), matrix.order() == Order::ByRow && !matrix.is_sparse());
    let copy = if is_by_row { Vec::new() } else { by_row(&**matrix, team)? };
    let turned = (!is_by_row).then(|| dense(&copy, (matrix.rows(), width), Order::ByRow));
    let turned = turned.transpose()?;
    let table = turned.as_deref().unwrap_or(&**matrix);

    let centres = Vec::from_iter((0..width).map(|j| point.centre(j)));
    let mut kept = zeroed(if with_residuals { matrix.rows() * width } else { 0 })?;
    // A band's rows may also complete a group that began before them.
    let mut band = zeroed((BAND.min(sets.rows.len()) + 1) * width)?;
    let (mut own, mut rest, mut new) = (vec![0.0; width], vec![0.0; width], vec![0.0; width]);
    let (mut sum, mut next_group) = (zeroed(width * width)?, 0);
    for places in pieces(sets.rows.len(), BAND) {
        let mut roots = Vec::new();
        let mut join = |place: usize, new: &[f64], mean: &mut [f64]| {
            let contrast = &mut band[roots.len() * width..][..width];
            contrast_and_join(point.shares[place], new, mean, contrast);
            roots.push((factor * point.curvatures[place].max(0.0)).sqrt());
            if with_residuals {
                kept[sets.rows[place] * width..][..width].copy_from_slice(contrast);
            }
        };
        table.visit_rows(&sets.rows[places.clone()], &mut |k, values| {
            let (place, group) = (places.start + k, &sets.groups[next_group]);
            if place == group.places.start {
                subtract(values, &centres, &mut own);
            } else {
                subtract(values, &centres, &mut new);
                join(place, &new, &mut own);
            }
            if place + 1 == group.places.end {
                if group.opens_stratum {
                    rest.copy_from_slice(&own);
                }
                join(group.places.start, &own, &mut rest);
                next_group += 1;
            }
        });
        let fill = |joins: Range<usize>, panel: &mut [f64], stride: usize| {
            for (k, out) in joins.zip(panel.chunks_mut(stride)) {
                centred_copy(&band[k * width..][..width], 0.0, roots[k], out);
            }
        };
        if !roots.is_empty() {
            axpy(1.0, &gram_of_rows((roots.len(), width), &fill, team)?, &mut sum);
        }
    }
    let entry = |at: usize| {
        let (i, j) = (at / width, at % width);
        sum[i.min(j) * width + i.max(j)]
    };
    if with_residuals {
        into_score_residuals(point, &mut kept);
    }
    Ok([team.tabulate(0..width * width, 8, entry)?, kept])
}

/// Turns the joins' `contrasts`, each in the row of its place, into the rows' parts of minus the
/// gradient: the score residuals, which a sandwich takes for independent (Lin and Wei, 1989).
///
/// A residual has two parts. One is for the row's hazard, and comes from undoing the joins, as in
/// `Contrasts::add_transposed`. The other is for its event: the row less the mean of its risk set.
fn into_score_residuals(point: &Hazards, contrasts: &mut [f64]) {
    let (Cox { matrix, sets, weights, factor, .. }, shares) = (point.loss, &point.shares);
    let width = matrix.cols();
    // What the hazards of a risk set, and of one group, still have to share out; and how far the
    // mean of the group so far lies from that of its stages' risk sets.
    let [mut of_rest, mut of_group, mut lead] = [(); 3].map(|()| vec![0.0; width]);
    for group in sets.groups.iter().rev() {
        let (first, share) = (group.places.start, shares[group.places.start]);
        let event = |place: usize| match group.deaths > 0.0 {
            true => factor * weights.at(sets.rows[place]),
            false => 0.0,
        };
        let of_earlier = |(left, weight): (f64, f64)| {
            weight / group.deaths * (1.0 - share) / (1.0 - share + left * share)
        };
        let (earlier, curvature) =
            (group.stages().map(of_earlier).sum::<f64>(), factor * point.curvatures[first]);
        // A group that opens a stratum has the share 1 and no contrast, so it takes all that is left.
        let contrast = &contrasts[sets.rows[first] * width..][..width];
        vectorised(
            #[inline(always)]
            || {
                let states = of_rest.iter_mut().zip(&mut of_group).zip(&mut lead);
                for (((of_rest, of_group), lead), contrast) in states.zip(contrast) {
                    *of_group = curvature * contrast + share * *of_rest;
                    *of_rest -= *of_group;
                    *lead = earlier * contrast;
                }
            },
        );
        for place in group.places.clone().rev() {
            place.checked_sub(AHEAD).inspect(|&later| {
                prefetch_all(&contrasts[sets.rows[later] * width..][..width]);
            });
            let (row, event) = (&mut contrasts[sets.rows[place] * width..][..width], event(place));
            // The first row is all that is left of its group.
            let (share, curvature) = match place == first {
                true => (1.0, 0.0),
                false => (shares[place], factor * point.curvatures[place]),
            };
            vectorised(
                #[inline(always)]
                || {
                    for ((entry, of_group), lead) in
                        row.iter_mut().zip(&mut of_group).zip(&mut lead)
                    {
                        let of_hazard = curvature * *entry + share * *of_group;
                        let from_mean = *lead + (1.0 - share) * *entry;
                        *of_group -= of_hazard;
                        *lead -= share * *entry;
                        *entry = event * from_mean - of_hazard;
                    }
                },
            );
        }
    }
}

fn subtract(values: &[f64], centres: &[f64], out: &mut [f64]) {
    vectorised(
        #[inline(always)]
        || {
            for ((out, value), centre) in out.iter_mut().zip(values).zip(centres) {
                *out = value - centre;
            }
        },
    );
}

/// Writes `new` less `mean`, and moves `mean` by that `share` of it.
fn contrast_and_join(share: f64, new: &[f64], mean: &mut [f64], contrast: &mut [f64]) {
    vectorised(
        #[inline(always)]
        || {
            for ((contrast, mean), new) in contrast.iter_mut().zip(mean).zip(new) {
                *contrast = new - *mean;
                *mean += share * *contrast;
            }
        },
    );
}

/// All the entries, row after row.
fn by_row(matrix: &dyn Matrix, team: &Team) -> Result<Vec<f64>> {
    let width = matrix.cols();
    let mut table = zeroed(matrix.rows() * width)?;
    if matrix.is_sparse() {
        let (mut rows, mut values) = (Vec::new(), Vec::new());
        for j in 0..width {
            matrix.column_entries(j, &mut rows, &mut values);
            rows.iter().zip(&values).for_each(|(row, &value)| table[row * width + j] = value);
        }
        return Ok(table);
    }
    let items = table.chunks_mut(TURNED * width).zip(pieces(matrix.rows(), TURNED));
    team.for_each(matrix.stored(), items, |(out, rows)| {
        matrix.visit_rows(&Vec::from_iter(rows), &mut |k, values| {
            out[k * width..][..width].copy_from_slice(values);
        });
    })?;
    Ok(table)
}
