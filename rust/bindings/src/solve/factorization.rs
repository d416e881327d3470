//! Matrix factorisation: its loss, and its fast path.

use crate::read::losses;
use crate::read::reader::{Reader, Spec, field};
use crate::solve::run::{detached, outcome_dict, team, with_options};
use numpy::{IntoPyArray, PyArray1};
use pyasync_core::Result;
use pyasync_core::factorization::{self, Request, Survey, Terms};
use pyasync_core::run::Options;
use pyasync_core::team::{Size, Team};
use pyo3::prelude::*;
use pyo3::types::PyDict;

/// The Frobenius norm. Refuses entries that are not finite, and negative ones unless `signed`.
#[pyfunction]
pub fn checked_norm(matrix: &Spec, signed: bool, threads: usize) -> PyResult<f64> {
    let team = team(Size::AtMost(threads));
    let reader = Reader::new(&team);
    let read = reader.matrix(matrix)?;
    detached(matrix.py(), &team, || Ok(Survey::new(&*read, signed, &team)?.norm()))
}

fn with_request<'py, R: Send>(
    spec: &Spec<'py>,
    run: &Spec<'py>,
    body: fn(&Request, Options, &Team) -> Result<R>,
) -> PyResult<R> {
    let size = if field(spec, "exact_threads")? { Size::Exactly } else { Size::AtMost };
    let team = team(size(field(spec, "threads")?));
    let reader = Reader::new(&team);
    let terms: [(f64, f64, f64); 2] = field(spec, "terms")?;
    let request = Request {
        loss: &losses::factorization(&reader, &spec.get_item("loss")?)?,
        terms: terms.map(|(l1, l2, floor)| Terms { l1, l2, floor }),
        signed: field(spec, "signed")?,
        room: field(spec, "room")?,
        start: reader.vector(spec, "start")?,
        reference: reader.optional_vector(spec, "reference")?,
    };
    with_options(run, |options| detached(spec.py(), &team, || body(&request, options, &team)))
}

/// The outcome, and the loss there.
#[pyfunction]
pub fn factorize<'py>(request: &Spec<'py>, run: &Spec<'py>) -> PyResult<(Bound<'py, PyDict>, f64)> {
    let (outcome, loss) = with_request(request, run, factorization::solve)?;
    Ok((outcome_dict(request.py(), outcome)?, loss))
}

/// The start with its long factor solved for, and the number of rows that did not converge.
#[pyfunction]
pub fn solve_long_factor<'py>(
    request: &Spec<'py>,
    run: &Spec<'py>,
) -> PyResult<(Bound<'py, PyArray1<f64>>, usize)> {
    let (x, unsettled) = with_request(request, run, factorization::project)?;
    Ok((x.into_pyarray(request.py()), unsettled))
}
