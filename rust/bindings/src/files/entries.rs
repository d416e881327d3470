//! A counting sort of a sparse matrix's entries, since SciPy's holds them twice.

use crate::error::raised;
use numpy::{IntoPyArray, PyArray1, PyReadwriteArray1};
use pyasync_core::memory::zeroed;
use pyo3::exceptions::PyValueError;
use pyo3::prelude::*;

/// Replaces each of `keys` by its place in their order, and returns where the run of each value
/// below `bound` ends.
#[pyfunction]
pub fn place_by_key<'py>(
    mut keys: PyReadwriteArray1<'py, u32>,
    bound: usize,
) -> PyResult<Bound<'py, PyArray1<u32>>> {
    let (py, keys) = (keys.py(), keys.as_slice_mut()?);
    if u32::try_from(keys.len()).is_err() || keys.iter().any(|&key| key as usize >= bound) {
        return Err(PyValueError::new_err(
            "the matrix has 2^32 entries or more, or one outside it",
        ));
    }
    let mut next: Vec<u32> = zeroed(bound).map_err(raised)?;
    keys.iter().for_each(|&key| next[key as usize] += 1);
    next.iter_mut().fold(0, |start, count| start + std::mem::replace(count, start));
    for key in keys {
        let place = &mut next[*key as usize];
        (*key, *place) = (*place, *place + 1);
    }
    Ok(next.into_pyarray(py))
}
