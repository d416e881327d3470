//! The register of penalties, by the `kind` of their Python description.

use crate::read::custom::CustomPenalty;
use crate::read::reader::{Reader, Spec, field};
use pyasync_core::blocks::Blocks;
use pyasync_core::penalty::{
    Ball, Concave, GroupL2, Mcp, Penalty, Scad, Separable, Simplex, UnitColumns,
};
use pyo3::exceptions::PyValueError;
use pyo3::prelude::*;

pub fn read<'a, 'py>(
    reader: &'a Reader<'_, 'py>,
    spec: &Spec<'py>,
    blocks: &Blocks,
) -> PyResult<Box<dyn Penalty + 'a>> {
    let by_coordinate = |key| reader.param(spec, key, blocks.dim());
    Ok(match field::<String>(spec, "kind")?.as_str() {
        "separable" => Box::new(Separable {
            l1: by_coordinate("l1")?,
            l2: by_coordinate("l2")?,
            lower: by_coordinate("lower")?,
            upper: by_coordinate("upper")?,
        }),
        "group-l2" => {
            let alpha = reader.param(spec, "alpha", blocks.count())?;
            Box::new(GroupL2::new(alpha, field(spec, "positive")?, blocks))
        }
        "ball" => Box::new(Ball { radius: field(spec, "radius")? }),
        "simplex" => Box::new(Simplex { total: field(spec, "total")? }),
        "unit-columns" => Box::new(UnitColumns { count: field(spec, "count")? }),
        "mcp" => Box::new(Concave {
            shape: Mcp { gamma: field(spec, "gamma")? },
            alpha: by_coordinate("alpha")?,
            positive: field(spec, "positive")?,
        }),
        "scad" => Box::new(Concave {
            shape: Scad { gamma: field(spec, "gamma")? },
            alpha: by_coordinate("alpha")?,
            positive: field(spec, "positive")?,
        }),
        "custom" => Box::new(CustomPenalty::read(reader, spec)?),
        kind => return Err(PyValueError::new_err(format!("unknown penalty {kind:?}"))),
    })
}
