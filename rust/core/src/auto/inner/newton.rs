//! The exact minimiser over the moving coordinates, for models on which sweeps crawl.
//!
//! The step stops at each kink that it meets, holds that coordinate there, and goes on with the
//! rest. One factorisation serves for all of these, so each costs only a solve.

use super::{Inner, Position, Step};
use crate::Result;
use crate::cholesky::Cholesky;
use crate::kernels::axpy;
use crate::memory::{Aligned, zeroed};
use crate::real::Real;
use crate::team::Team;

/// Beyond this, a factorisation takes too much memory, and too long to interrupt.
const MOST_MOVING: usize = 2000;

fn moving<T: Real>(inner: &Inner<T>, at: &Position<T>) -> impl Iterator<Item = usize> {
    let terms = inner.local.terms.iter().flatten().zip(&at.x).enumerate();
    terms.filter(|&(k, (term, &x))| !term.holds(x) && inner.units[k] > 0.0).map(|(k, _)| k)
}

/// Rough nanoseconds; infinite where no Newton step is possible.
pub(super) fn cost<T: Real>(inner: &Inner<T>, at: &Position<T>) -> f64 {
    let moving: Vec<usize> = moving(inner, at).take(MOST_MOVING + 1).collect();
    if moving.is_empty() || moving.len() > MOST_MOVING {
        return f64::INFINITY;
    }
    let size = moving.len() as f64;
    let entries = 0.5 * size * moving.iter().map(|&k| inner.hessian.entry_cost(k)).sum::<f64>();
    entries + size * (0.2 * inner.hessian.state_len() as f64 + size * (3.0 + 0.012 * size))
}

/// Returns by how much the model fell, and what that cost. `step` is scratch.
pub(super) fn step<T: Real>(
    inner: &Inner<T>,
    at: &mut Position<T>,
    step: &mut Step<T>,
    team: &Team,
) -> Result<(f64, f64)> {
    let (mut cost, moving) = (cost(inner, at), moving(inner, at).collect::<Vec<_>>());
    let (Some(terms), size) = (&inner.local.terms, moving.len()) else { return Ok((0.0, 0.0)) };
    // In these units each coordinate has curvature 1.
    let unit = |&k: &usize| (inner.curvature(k) + terms[k].l2).sqrt().recip();
    let units: Vec<f64> = moving.iter().map(unit).collect();
    let Some(cholesky) = factor(inner, &moving, &units, team)? else { return Ok((0.0, cost)) };
    let downhill = |(&k, unit): (&usize, &f64)| {
        -(inner.gradient(k, &at.state) + terms[k].derivative(at.x[k])) * unit
    };
    let mut direction: Vec<f64> = moving.iter().zip(&units).map(downhill).collect();
    cholesky.solve(&mut direction);

    let mut to = at.x.clone();
    let pieces: Vec<(f64, f64)> = moving.iter().map(|&k| terms[k].smooth_piece(to[k])).collect();
    // For each coordinate held so far, how the others best make up for moving it by 1.
    let mut responses: Vec<(usize, Vec<f64>)> = Vec::new();
    loop {
        let end = |i: usize| if direction[i] > 0.0 { pieces[i].1 } else { pieces[i].0 };
        let room = |i: usize| ((end(i) - to[moving[i]]) / (direction[i] * units[i]), i);
        let rooms = (0..size).filter(|&i| direction[i] != 0.0).map(room);
        let kink = rooms.filter(|room| room.0 < 1.0).min_by(|a, b| a.0.total_cmp(&b.0));
        let length = kink.map_or(1.0, |kink| kink.0);
        for (i, &k) in moving.iter().enumerate() {
            to[k] = (to[k] + length * direction[i] * units[i]).max(pieces[i].0).min(pieces[i].1);
        }
        let Some((_, held)) = kink else { break };
        to[moving[held]] = end(held);
        let mut response = vec![0.0; size];
        response[held] = 1.0;
        cholesky.solve(&mut response);
        responses
            .iter()
            .for_each(|(other, earlier)| axpy(-response[*other], earlier, &mut response));
        let pivot = response[held];
        cost += 0.3 * (size * size) as f64 + 30.0 * size as f64;
        if pivot <= 0.0 || team.halted() {
            break;
        }
        response.iter_mut().for_each(|entry| *entry /= pivot);
        response[held] = 1.0;
        direction.iter_mut().for_each(|entry| *entry *= 1.0 - length);
        axpy(-direction[held], &response, &mut direction);
        responses.push((held, response));
    }

    step.u.fill(T::ZERO);
    step.state.fill(T::ZERO);
    for &k in &moving {
        step.u[k] = T::of((to[k] - at.x[k]) * inner.per_unit[k]);
        inner.hessian.apply(k, step.u[k], &mut step.state);
    }
    Ok(((-inner.take_if_better(at, step, &to)).max(0.0), cost))
}

fn factor<T: Real>(
    inner: &Inner<T>,
    moving: &[usize],
    units: &[f64],
    team: &Team,
) -> Result<Option<Cholesky>> {
    let size = moving.len();
    let work = moving.iter().map(|&k| inner.hessian.entry_cost(k)).sum::<f64>() as usize * size / 2;
    let scratch =
        (0..team.workers_for(work)).map(|_| Aligned::<T>::zeroed(inner.hessian.state_len()));
    let (mut scratch, mut lower) =
        (scratch.collect::<Result<Vec<_>>>()?, zeroed::<f64>(size * size)?);
    let factors: Vec<f64> = moving
        .iter()
        .zip(units)
        .map(|(&k, unit)| inner.per_unit[k] * inner.local.length * unit)
        .collect();
    team.deal(
        &mut scratch,
        lower.chunks_mut(8 * size).enumerate(),
        |scratch, (piece, columns)| {
            for (j, column) in (8 * piece..).zip(columns.chunks_mut(size)) {
                inner.hessian.entries(moving[j], &moving[j..], &mut column[j..], scratch);
                (j..size).for_each(|i| column[i] *= factors[i] * factors[j]);
                column[j] += inner
                    .local
                    .terms
                    .as_ref()
                    .map_or(0.0, |terms| terms[moving[j]].l2 * units[j] * units[j]);
            }
        },
    )?;
    Cholesky::new(size, 16.0 * T::EPSILON, |i, j| lower[j * size + i])
}
