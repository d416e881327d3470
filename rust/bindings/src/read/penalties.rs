//! The register of penalties, by the `kind` of their Python description.

use crate::read::custom::CustomPenalty;
use crate::read::reader::{Reader, Spec, field};
use pyasync_core::blocks::Blocks;
use pyasync_core::param::Param;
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
    let by_block = |key| reader.param(spec, key, blocks.count());
    let groups =
        |terms| field(spec, "positive").map(|it| Box::new(GroupL2::new(terms, it, blocks)));
    Ok(match field::<String>(spec, "kind")?.as_str() {
        "separable" => Box::new(Separable {
            l1: by_coordinate("l1")?,
            l2: by_coordinate("l2")?,
            lower: by_coordinate("lower")?,
            upper: by_coordinate("upper")?,
        }),
        "group-l2" => groups([by_block("alpha")?, Param::Shared(0.0), Param::Shared(0.0)])?,
        "sparse-group" => groups([by_block("alpha")?, by_block("l1")?, by_block("l2")?])?,
        "ball" => Box::new(Ball { radius: field(spec, "radius")? }),
        "simplex" => Box::new(Simplex { total: field(spec, "total")? }),
        "unit-columns" => Box::new(UnitColumns { count: field(spec, "count")? }),
        "mcp" => concave(reader, spec, Mcp { gamma: field(spec, "gamma")? }, blocks.dim())?,
        "scad" => concave(reader, spec, Scad { gamma: field(spec, "gamma")? }, blocks.dim())?,
        "custom" => Box::new(CustomPenalty::read(reader, spec)?),
        kind => return Err(PyValueError::new_err(format!("unknown penalty {kind:?}"))),
    })
}

fn concave<'a, 'py, S>(
    reader: &'a Reader<'_, 'py>,
    spec: &Spec<'py>,
    shape: S,
    dim: usize,
) -> PyResult<Box<Concave<'a, S>>> {
    let given = |key, otherwise| match spec.get_item(key)?.is_none() {
        true => Ok(Param::Shared(otherwise)),
        false => reader.param(spec, key, dim),
    };
    let least = if field(spec, "positive")? { 0.0 } else { f64::NEG_INFINITY };
    let (lower, upper) = (given("lower", least)?, given("upper", f64::INFINITY)?);
    let (alpha, scales) = (reader.param(spec, "alpha", dim)?, given("scales", 1.0)?);
    Ok(Box::new(Concave { shape, alpha, scales, lower, upper }))
}
