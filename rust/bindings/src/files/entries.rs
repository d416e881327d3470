//! A counting sort of a sparse matrix's entries, since SciPy's holds them twice.

use crate::error::raised;
use numpy::{IntoPyArray, PyArray1, PyReadwriteArray1};
use pyasync_core::memory::zeroed;
use pyo3::exceptions::PyValueError;
use pyo3::prelude::*;

/// Replaces each of `rows` by its entry's place in CSR order, and returns where each row ends.
#[pyfunction]
pub fn place_by_row<'py>(
    mut rows: PyReadwriteArray1<'py, u32>,
    height: usize,
) -> PyResult<Bound<'py, PyArray1<u32>>> {
    let (py, rows) = (rows.py(), rows.as_slice_mut()?);
    if u32::try_from(rows.len()).is_err() || rows.iter().any(|&row| row as usize >= height) {
        return Err(PyValueError::new_err(
            "the matrix has 2^32 entries or more, or one outside it",
        ));
    }
    let mut next: Vec<u32> = zeroed(height).map_err(raised)?;
    rows.iter().for_each(|&row| next[row as usize] += 1);
    next.iter_mut().fold(0, |start, count| start + std::mem::replace(count, start));
    for row in rows {
        let place = &mut next[*row as usize];
        (*row, *place) = (*place, *place + 1);
    }
    Ok(next.into_pyarray(py))
}
