//! The interior-point method for a support vector machine.

use crate::reader::{Reader, Spec};
use crate::run::{detached, outcome_dict, team, with_options};
use pyasync_core::hinge::{self, Hinge};
use pyasync_core::team::Size;
use pyo3::prelude::*;
use pyo3::types::PyDict;

#[pyfunction]
pub fn solve_hinge<'py>(
    loss: &Spec<'py>,
    threads: usize,
    run: &Spec<'py>,
) -> PyResult<Bound<'py, PyDict>> {
    let (py, team) = (loss.py(), team(Size::AtMost(threads)));
    let reader = Reader::new(&team);
    let matrix = &*reader.matrix(&loss.get_item("matrix")?)?;
    let signs = reader.param(loss, "targets", matrix.rows())?;
    let loss = Hinge { matrix, signs, costs: reader.param(loss, "weights", matrix.rows())? };
    let outcome =
        with_options(run, |options| detached(py, &team, || hinge::solve(&loss, options, &team)))?;
    outcome_dict(py, outcome)
}
