//! What each rank computes on its own shard.

use super::message::{Task, given, indices, numbers, pack, unpack};
use super::packed;
use crate::kernels::scattered::thin_width;
use crate::matrix::{Joint, Matrix, Scaled, Several, Sketch, SurveyRequest};
use crate::memory::zeroed;
use crate::param::Param;
use crate::team::Team;
use crate::{Error, Result};
use std::sync::{Arc, Mutex, PoisonError};

pub struct Server<'a> {
    pub(super) matrix: Box<dyn Matrix + 'a>,
    sketch: Mutex<Option<Arc<Sketch>>>,
}

impl<'a> Server<'a> {
    pub fn new(matrix: Box<dyn Matrix + 'a>) -> Self {
        Self { matrix, sketch: Mutex::default() }
    }

    /// A request is a view, a task with two options, and up to four vectors.
    pub fn answer(&self, request: &[f64], joint: Joint, team: &Team) -> Result<Vec<f64>> {
        let [_, header, a, b, c, d] = unpack(request)?;
        let [task, first, second] = [0, 1, 2].map(|at| header.get(at).map_or(0, |&it| it as usize));
        let (matrix, mut kept) =
            (&*self.matrix, self.sketch.lock().unwrap_or_else(PoisonError::into_inner));
        match Task::ALL
            .get(task)
            .ok_or(Error::Invalid("a rank was asked an unknown task".into()))?
        {
            Task::Lengths => Ok(numbers((0..matrix.cols()).map(|j| matrix.column_len(j)))),
            Task::Measure => {
                let weights =
                    if let [weight] = a { Param::Shared(*weight) } else { Param::Each(a) };
                let (centred, sketch) = (first > 0 && weights.sum(matrix.rows()) > 0.0, second > 0);
                team.allow_buffers(matrix.footprint().spare());
                kept.take_if(|_| sketch);
                let request = SurveyRequest { weights, centred, probe: given(b), sketch };
                let found = matrix.measure(&request, team)?;
                *kept = found.sketch.map(Arc::new).or(kept.take());
                pack(&[&found.centres, &found.squares, &found.products])
            }
            Task::Times => {
                // Only the columns in `c` are sent.
                let (cols, used) = (matrix.cols(), indices(c));
                let spread_out = |part: &[f64], count: usize| -> Result<Vec<f64>> {
                    let mut whole = zeroed(count * cols)?;
                    for (whole, part) in whole.chunks_mut(cols).zip(part.chunks(used.len().max(1)))
                    {
                        used.iter().zip(part).for_each(|(&j, &value)| whole[j] = value);
                    }
                    Ok(whole)
                };
                let (a, b) = (&spread_out(a, first)?, spread_out(b, b.len().min(1))?);
                let (mut out, centres) = (zeroed(matrix.rows() * thin_width(first))?, given(&b));
                match first {
                    1 => matrix.times(a, centres, &mut out, team)?,
                    count => Several { matrix, centres, count }.times(a, &mut out, team)?,
                }
                Ok(out)
            }
            Task::Transposed => {
                let (columns, centres) = ((second > 0).then(|| indices(c)), given(b));
                let mut out = zeroed(columns.as_ref().map_or(first * matrix.cols(), Vec::len))?;
                let row = |i: usize, out: &mut [f64]| out.copy_from_slice(&a[i * first..][..first]);
                match first {
                    _ if out.is_empty() => {}
                    1 => matrix.transpose_times(a, centres, columns.as_deref(), &mut out, team)?,
                    count => {
                        Several { matrix, centres, count }.transpose_times(&row, &mut out, team)?
                    }
                }
                Ok(out)
            }
            Task::Estimate => {
                let (mut out, mut errors) = (zeroed(matrix.cols())?, Vec::new());
                if let Some(sketch) = &*kept {
                    let bound = sketch.transpose_times(a, &mut out, team)?;
                    errors.extend(sketch.units().iter().map(|unit| unit * bound));
                } else {
                    matrix.transpose_times(a, given(b), None, &mut out, team)?;
                }
                pack(&[&out, &errors])
            }
            Task::Joint => joint(matrix, kept.as_ref(), [a, b, c, d]),
            Task::Keep => matrix.keep_near(&indices(a), team).map(|()| Vec::new()),
            task @ (Task::Copy | Task::Gram) => {
                let (columns, centres, factors) = (indices(a), b.to_vec(), c.to_vec());
                let factor = Scaled { matrix, row_scales: given(d), columns, centres, factors };
                match (task, second == size_of::<f32>()) {
                    (Task::Copy, true) => packed::answer::<f32>(&factor, team),
                    (Task::Copy, false) => packed::answer::<f64>(&factor, team),
                    (_, true) => Ok(factor
                        .rough_gram::<f32>(first, team)?
                        .into_iter()
                        .map(f64::from)
                        .collect()),
                    (_, false) => factor.gram::<f64>(first, team),
                }
            }
        }
    }
}
