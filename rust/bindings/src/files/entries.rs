//! The step of a counting sort that NumPy lacks. SciPy's sort holds a matrix's entries twice.

use numpy::PyReadwriteArray1;
use pyo3::exceptions::PyValueError;
use pyo3::prelude::*;

/// Replaces each of `keys` by its entry of `next`, which then moves on by one.
#[pyfunction]
pub fn take_places(
    mut keys: PyReadwriteArray1<i32>,
    mut next: PyReadwriteArray1<i32>,
) -> PyResult<()> {
    let next = next.as_slice_mut()?;
    let taken = keys.as_slice_mut()?.iter_mut().try_for_each(|key| {
        let place = next.get_mut(*key as usize)?;
        (*key, *place) = (*place, place.checked_add(1)?);
        Some(())
    });
    taken.ok_or_else(|| {
        PyValueError::new_err("the matrix has 2^31 entries or more, or one outside it")
    })
}
