//! A support vector machine's interior-point method, and the start for several classes.

use crate::error::raised;
use crate::read::penalties;
use crate::read::reader::{Reader, Spec, field};
use crate::solve::run::{detached, outcome_dict, team, with_options};
use numpy::{IntoPyArray, PyArray1};
use pyasync_core::blocks::Blocks;
use pyasync_core::ensure;
use pyasync_core::svm::{self, Machine, OneAgainstRest};
use pyasync_core::team::Size;
use pyo3::exceptions::PyValueError;
use pyo3::prelude::*;
use pyo3::types::PyDict;

/// `machine` has the matrix, the rows' signs and costs, whether hinges are squared, and the penalty.
#[pyfunction]
pub fn solve_svm<'py>(
    machine: &Spec<'py>,
    threads: usize,
    run: &Spec<'py>,
) -> PyResult<Bound<'py, PyDict>> {
    let (py, team) = (machine.py(), team(Size::AtMost(threads)));
    let reader = Reader::new(&team);
    let matrix = &*reader.matrix(&machine.get_item("matrix")?)?;
    let blocks = Blocks::of_size(matrix.cols(), 1).map_err(raised)?;
    let penalty = penalties::read(&reader, &machine.get_item("penalty")?, &blocks)?;
    let machine = Machine {
        signs: reader.param(machine, "signs", matrix.rows())?,
        costs: reader.param(machine, "costs", matrix.rows())?,
        penalty: penalty
            .separable()
            .ok_or(PyValueError::new_err("the penalty must be separable"))?,
        matrix,
        squared: field(machine, "squared")?,
    };
    let outcome =
        with_options(run, |options| detached(py, &team, || svm::solve(&machine, options, &team)))?;
    outcome_dict(py, outcome)
}

/// As [`OneAgainstRest::start`].
#[pyfunction]
pub fn start_classes<'py>(
    classes: &Spec<'py>,
    threads: usize,
    run: &Spec<'py>,
) -> PyResult<(Bound<'py, PyArray1<f32>>, u64)> {
    let (py, team) = (classes.py(), team(Size::AtMost(threads)));
    let reader = Reader::new(&team);
    let samples = &*reader.matrix(&classes.get_item("samples")?)?;
    let (labels, own) = (&reader.indices(classes, "labels")?, reader.vector(classes, "own")?);
    let (costs, squared) =
        (reader.param(classes, "costs", samples.cols())?, field(classes, "squared")?);
    let (limits, seed) = ((field(run, "tol")?, field(run, "max_epochs")?), field(run, "seed")?);
    let (duals, sweeps) = detached(py, &team, || {
        let fit = labels.len() == samples.cols() && labels.iter().all(|&label| label < own.len());
        ensure!(fit, "the labels do not fit the samples or the classes");
        OneAgainstRest { samples, labels, costs, own, squared }.start(limits, seed, &team)
    })?;
    Ok((duals.into_pyarray(py), sweeps))
}

/// How many columns the interior point factors, of a matrix with so many rows and stored entries.
#[pyfunction]
pub fn factored_columns(rows: usize, stored: usize) -> usize {
    svm::affordable(rows, stored)
}
