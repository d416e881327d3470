//! The interior-point method for a support vector machine.

use crate::read::penalties;
use crate::read::reader::{Reader, Spec};
use crate::solve::run::{detached, outcome_dict, team, with_options};
use pyasync_core::svm::{self, Machine};
use pyasync_core::team::Size;
use pyo3::exceptions::PyValueError;
use pyo3::prelude::*;
use pyo3::types::PyDict;

/// `problem` has the squared hinge, which stands for the plain one unless `squared`.
#[pyfunction]
pub fn solve_svm<'py>(
    problem: &Spec<'py>,
    squared: bool,
    threads: usize,
    run: &Spec<'py>,
) -> PyResult<Bound<'py, PyDict>> {
    let (py, team) = (problem.py(), team(Size::AtMost(threads)));
    let (reader, loss) = (Reader::new(&team), problem.get_item("loss")?);
    let matrix = &*reader.matrix(&loss.get_item("matrix")?)?;
    let blocks = reader.blocks(&problem.get_item("blocks")?)?;
    let penalty = penalties::read(&reader, &problem.get_item("penalty")?, &blocks)?;
    let machine = Machine {
        signs: reader.param(&loss, "targets", matrix.rows())?,
        costs: reader.param(&loss, "weights", matrix.rows())?,
        penalty: penalty
            .separable()
            .ok_or(PyValueError::new_err("the penalty must be separable"))?,
        matrix,
        squared,
    };
    let outcome =
        with_options(run, |options| detached(py, &team, || svm::solve(&machine, options, &team)))?;
    outcome_dict(py, outcome)
}
