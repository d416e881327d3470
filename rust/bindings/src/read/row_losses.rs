//! The part of a description that a loss and a finite sum over rows share.

use crate::error::raised;
use crate::read::reader::{Reader, Spec, field};
use pyasync_core::loss::{RowLoss, rows};
use pyasync_core::param::Param;
use pyo3::prelude::*;

pub fn row_loss(spec: &Spec) -> PyResult<Box<dyn RowLoss>> {
    let parameters = rows::Parameters(field(spec, "parameters")?);
    rows::named(&field::<String>(spec, "kind")?, &parameters).map_err(raised)
}

/// The targets, weights and offsets of `count` rows.
pub fn by_row<'a, 'py>(
    reader: &'a Reader<'_, 'py>,
    spec: &Spec<'py>,
    count: usize,
) -> PyResult<(Param<'a>, Param<'a>, Option<&'a [f64]>)> {
    let param = |key| reader.param(spec, key, count);
    Ok((param("targets")?, param("weights")?, reader.optional_sized(spec, "offset", count)?))
}
