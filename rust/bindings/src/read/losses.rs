//! The register of losses, by the `kind` of their Python description.

use crate::error::raised;
use crate::read::custom::CustomLoss;
use crate::read::reader::{Reader, Spec, field};
use pyasync_core::loss::{
    Factorization, LeastSquares, Linear, Logistic, Loss, Multinomial, Quadratic, RowLoss,
    SquaredHinge,
};

use pyo3::exceptions::PyValueError;
use pyo3::prelude::*;

pub fn read<'a, 'py>(
    reader: &'a Reader<'_, 'py>,
    spec: &Spec<'py>,
) -> PyResult<Box<dyn Loss + 'a>> {
    Ok(match field::<String>(spec, "kind")?.as_str() {
        "factorization" => Box::new(factorization(reader, spec)?),
        "least-squares" => linear(reader, spec, Box::new(LeastSquares))?,
        "logistic" => linear(reader, spec, Box::new(Logistic))?,
        "squared-hinge" => linear(reader, spec, Box::new(SquaredHinge))?,
        "multinomial" => {
            let matrix = reader.matrix(&spec.get_item("matrix")?)?;
            let loss = Multinomial {
                labels: reader.indices(spec, "labels")?,
                classes: field(spec, "classes")?,
                weights: reader.param(spec, "weights", matrix.rows())?,
                intercept: field(spec, "intercept")?,
                matrix,
            };
            Box::new(loss.checked().map_err(raised)?)
        }
        "quadratic" => {
            let matrix = reader.matrix(&spec.get_item("matrix")?)?;
            Box::new(Quadratic::new(matrix, reader.vector(spec, "linear")?).map_err(raised)?)
        }
        "finite-sum" => crate::read::samples::whole(reader, &spec.get_item("sum")?)?,
        "custom" => Box::new(CustomLoss::read(reader, spec)?),
        kind => return Err(PyValueError::new_err(format!("unknown loss {kind:?}"))),
    })
}

pub fn factorization<'a, 'py>(
    reader: &'a Reader<'_, 'py>,
    spec: &Spec<'py>,
) -> PyResult<Factorization<'a>> {
    let matrix = reader.matrix(&spec.get_item("matrix")?)?;
    Factorization::new(matrix, field(spec, "transposed")?, field(spec, "rank")?).map_err(raised)
}

fn linear<'a, 'py>(
    reader: &'a Reader<'_, 'py>,
    spec: &Spec<'py>,
    row_loss: Box<dyn RowLoss>,
) -> PyResult<Box<dyn Loss + 'a>> {
    let matrix = reader.matrix(&spec.get_item("matrix")?)?;
    let loss = Linear {
        targets: reader.param(spec, "targets", matrix.rows())?,
        weights: reader.param(spec, "weights", matrix.rows())?,
        linear: reader.optional_vector(spec, "linear")?,
        intercept: field(spec, "intercept")?,
        matrix,
        row_loss,
    };
    Ok(Box::new(loss.checked().map_err(raised)?))
}
