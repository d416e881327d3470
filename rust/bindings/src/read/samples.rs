//! The register of finite sums, by the `kind` of their Python description.

use crate::error::{external, raised};
use crate::read::reader::{Reader, Spec, field};
use crate::read::row_losses::{by_row, row_loss};
use numpy::{PyArray1, PyReadonlyArray1};
use pyasync_core::inertial::samples::{
    Bilinear, Estimator, FiniteSum, PhaseRetrieval, RowSum, Whole,
};
use pyasync_core::loss::Loss;
use pyasync_core::{Result, ensure};
use pyo3::prelude::*;

pub fn read<'a, 'py>(
    reader: &'a Reader<'_, 'py>,
    spec: &Spec<'py>,
) -> PyResult<Box<dyn FiniteSum + 'a>> {
    Ok(match field::<String>(spec, "kind")?.as_str() {
        "phase-retrieval" => Box::new(phase_retrieval(reader, spec)?),
        "bilinear" => {
            let loss = Bilinear {
                rows: reader.rows(&spec.get_item("rows")?)?,
                labels: reader.vector(spec, "labels")?,
                classes: field(spec, "classes")?,
                height: field(spec, "height")?,
                rank: field(spec, "rank")?,
            };
            Box::new(loss.checked().map_err(raised)?)
        }
        "callable" => Box::new(Callable {
            estimate: field(spec, "estimate")?,
            dim: field(spec, "dim")?,
            samples: field(spec, "samples")?,
            work: field(spec, "work")?,
        }),
        _ => {
            let (row_loss, rows) = (row_loss(spec)?, reader.rows(&spec.get_item("rows")?)?);
            let (targets, weights, offsets) = by_row(reader, spec, rows.shape().0)?;
            Box::new(RowSum { rows, row_loss, targets, weights, offsets })
        }
    })
}

pub fn whole<'a, 'py>(
    reader: &'a Reader<'_, 'py>,
    spec: &Spec<'py>,
) -> PyResult<Box<dyn Loss + 'a>> {
    Ok(Box::new(Whole(read(reader, spec)?)))
}

pub fn phase_retrieval<'a, 'py>(
    reader: &'a Reader<'_, 'py>,
    spec: &Spec<'py>,
) -> PyResult<PhaseRetrieval<'a>> {
    let rows = reader.rows(&spec.get_item("rows")?)?;
    Ok(PhaseRetrieval { magnitudes: reader.sized(spec, "b", rows.shape().0)?, rows })
}

/// A sum that Python estimates: `estimate(x, samples)` returns the loss and its gradient.
struct Callable {
    estimate: Py<PyAny>,
    dim: usize,
    samples: usize,
    work: usize,
}

impl FiniteSum for Callable {
    fn dim(&self) -> usize {
        self.dim
    }

    fn samples(&self) -> usize {
        self.samples
    }

    fn work(&self) -> usize {
        self.work
    }

    fn estimator(&self) -> Result<Box<dyn Estimator + '_>> {
        Ok(Box::new(self))
    }
}

impl Estimator for &Callable {
    fn estimate(&mut self, x: &[f64], samples: &[usize], gradient: &mut [f64]) -> Result<f64> {
        Python::attach(|py| {
            let samples = PyArray1::from_iter(py, samples.iter().map(|&i| i as i64));
            let found = self.estimate.bind(py).call1((PyArray1::from_slice(py, x), samples));
            let (value, found): (f64, PyReadonlyArray1<f64>) =
                found.and_then(|found| found.extract()).map_err(external)?;
            let found = found.as_slice().map_err(|error| external(error.into()))?;
            ensure!(
                found.len() == x.len(),
                "the gradient does not have one entry for each variable"
            );
            gradient.copy_from_slice(found);
            Ok(value)
        })
    }
}
