//! A rank's link to the other ranks, which Python carries over MPI.

use crate::error::{external, raised};
use numpy::{IntoPyArray, PyArray1, PyArrayMethods, PyReadonlyArray1};
use pyasync_core::link::{DAMAGED, Link, Reader};
use pyasync_core::loss::Peers;
use pyasync_core::{Result, ensure};
use pyo3::prelude::*;
use std::sync::Arc;

pub struct Ranks(pub Py<PyAny>);

/// The ranks that hold the rest of the rows of the `loss`, if there are any.
pub fn peers(loss: &Bound<PyAny>) -> PyResult<Peers> {
    if !loss.contains("peers")? {
        return Ok(Peers::NONE);
    }
    Peers::new(Arc::new(Ranks(loss.get_item("peers")?.unbind()))).map_err(raised)
}

impl Ranks {
    /// Reads the message of `rank` that a `method` returns, and says whether there was one.
    fn read_by(&self, method: &str, rank: usize, read: Reader) -> Result<bool> {
        Python::attach(|py| {
            let message: Option<PyReadonlyArray1<f64>> =
                self.0.bind(py).call_method1(method, (rank,))?.extract()?;
            let Some(message) = message else { return Ok(Ok(false)) };
            Ok(read(message.as_slice()?).map(|()| true))
        })
        .map_err(external)?
    }
}

impl Link for Ranks {
    fn place(&self) -> Result<(usize, usize)> {
        Python::attach(|py| self.0.bind(py).getattr("place")?.extract()).map_err(external)
    }

    fn post(&self, message: Vec<f64>, is_needed: bool) -> Result<()> {
        let post =
            |py: Python| self.0.call_method1(py, "post", (message.into_pyarray(py), is_needed));
        Python::attach(post).map(drop).map_err(external)
    }

    fn send(&self, first: usize, requests: Vec<Vec<f64>>) -> Result<()> {
        Python::attach(|py| {
            let arrays = Vec::from_iter(requests.into_iter().map(|it| it.into_pyarray(py)));
            self.0.call_method1(py, "send", (first, arrays)).map(drop)
        })
        .map_err(external)
    }

    fn receive(&self, rank: usize, read: Reader) -> Result<()> {
        ensure!(self.read_by("receive", rank, read)?, "{DAMAGED}");
        Ok(())
    }

    fn glance(&self, rank: usize, read: Reader) -> Result<bool> {
        self.read_by("glance", rank, read)
    }

    fn sum_bytes(&self, values: &mut [u8], size: usize) -> Result<()> {
        Python::attach(|py| {
            // A copy, which MPI may still write to after a failure.
            let sums = PyArray1::from_slice(py, values);
            self.0.call_method1(py, "add_up", (&sums, size))?;
            values.copy_from_slice(sums.try_readonly()?.as_slice()?);
            Ok(())
        })
        .map_err(external)
    }
}
