//! What the estimators need of a fitted Cox model.

use crate::read::losses;
use crate::read::reader::{Reader, Spec};
use crate::solve::run::{detached, team};
use numpy::{IntoPyArray, PyArray1, PyReadonlyArray1};
use pyasync_core::loss::cox::{Covariances, Hazards, nested_information};
use pyasync_core::matrix::SurveyRequest;
use pyasync_core::memory::zeroed;
use pyasync_core::param::Param;
use pyasync_core::team::Size;
use pyasync_core::{Error, ensure};
use pyo3::prelude::*;

type Vector<'py> = Bound<'py, PyArray1<f64>>;

fn no_entries() -> Error {
    Error::Invalid("the loss states no entry times".into())
}

/// As `Delayed::baseline`, for a loss with entry times whose one column holds the log risks.
#[pyfunction]
pub fn cox_baseline<'py>(loss: &Spec<'py>) -> PyResult<(Bound<'py, PyArray1<usize>>, Vector<'py>)> {
    let (py, team) = (loss.py(), team(Size::AtMost(1)));
    let reader = Reader::new(&team);
    let loss = losses::cox(&reader, loss)?;
    let (rows, steps) = detached(py, &team, || {
        ensure!(loss.matrix.cols() == 1, "the log risks must be one column");
        let mut point = Hazards::new(&loss)?;
        point.move_to(&[1.0], &team)?;
        Ok(point.delayed.ok_or_else(no_entries)?.baseline())
    })?;
    Ok((rows.into_pyarray(py), steps.into_pyarray(py)))
}

/// At `x`, for the columns less `origin`: the gradient, the Hessian, that Hessian's `sizes`, and the
/// score residuals if they are wanted, or else nothing. Those are stored by column where rows enter
/// late, and otherwise by row.
#[pyfunction]
pub fn cox_information<'py>(
    loss: &Spec<'py>,
    x: PyReadonlyArray1<f64>,
    origin: PyReadonlyArray1<f64>,
    with_residuals: bool,
    threads: usize,
) -> PyResult<[Vector<'py>; 4]> {
    let (py, team, x) = (loss.py(), team(Size::AtMost(threads)), x.as_slice()?);
    let (reader, origin) = (Reader::new(&team), origin.as_slice()?);
    let loss = losses::cox(&reader, loss)?;
    let found = detached(py, &team, || {
        let fits = x.len() == loss.matrix.cols() && origin.len() == x.len();
        ensure!(fits, "the coefficients or the origin do not fit the matrix");
        team.allow_buffers(loss.matrix.footprint().spare());
        let mut point = Hazards::new(&loss)?;
        point.centres = Some(origin.to_vec());
        point.move_to(x, &team)?;
        let Some(covariances) = Covariances::new(&point) else {
            // The slopes add up to zero, so their products are the gradient about any centres.
            let (weights, probe) = (Param::Each(&point.expected), Some(&point.slopes[..]));
            let request = SurveyRequest { weights, centred: true, probe, sketch: false };
            let columns = loss.matrix.measure(&request, &team)?;
            let [information, residuals] = nested_information(&point, with_residuals, &team)?;
            return Ok([columns.products, information, columns.squares, residuals]);
        };
        let mut gradient = zeroed(x.len())?;
        point.gradient(None, &mut gradient, &team)?;
        let (columns, ones) = (Vec::from_iter(0..x.len()), vec![1.0; x.len()]);
        let found = covariances.information::<f64>((&columns, &ones), 0.0, &mut vec![], &team)?;
        let residuals = if with_residuals { covariances.score_residuals(&team)? } else { vec![] };
        Ok([gradient, found.matrix, found.sizes, residuals])
    })?;
    Ok(found.map(|values| values.into_pyarray(py)))
}
