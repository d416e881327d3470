//! The register of constraints, by the `kind` of their Python description.

use crate::read::custom::Function;
use crate::read::reader::{Reader, Spec, field};
use pyasync_core::Result;
use pyasync_core::blocks::Block;
use pyasync_core::constraint::{Constraint, OutsideBall};
use pyo3::exceptions::PyValueError;
use pyo3::prelude::*;

pub fn read<'a, 'py>(
    reader: &'a Reader<'_, 'py>,
    spec: &Spec<'py>,
    dim: usize,
) -> PyResult<Box<dyn Constraint + 'a>> {
    let part = |key: &str, sign| {
        let gradient = Function::read(spec, &format!("{key}_gradient"))?;
        PyResult::Ok(Part { value: Function::read(spec, key)?, gradient, sign })
    };
    Ok(match field::<String>(spec, "kind")?.as_str() {
        "outside-ball" => Box::new(OutsideBall {
            radius: field(spec, "radius")?,
            centre: reader.param(spec, "center", dim)?,
        }),
        "smooth" => Box::new(FromFunctions {
            name: "Smooth",
            kept: None,
            linearised: part("value", 1.0)?,
            curvature: field(spec, "lipschitz")?,
        }),
        "difference-of-convex" => Box::new(FromFunctions {
            name: "DifferenceOfConvex",
            kept: Some(part("plus", 1.0)?),
            linearised: part("minus", -1.0)?,
            curvature: 0.0,
        }),
        kind => return Err(PyValueError::new_err(format!("unknown constraint {kind:?}"))),
    })
}

struct Part {
    value: Function,
    gradient: Function,
    sign: f64,
}

impl Part {
    fn at(&self, x: &[f64], gradient: Option<&mut [f64]>) -> Result<f64> {
        if let Some(gradient) = gradient {
            self.gradient.vector(x, gradient)?;
            gradient.iter_mut().for_each(|slope| *slope *= self.sign);
        }
        Ok(self.sign * self.value.number(x)?)
    }
}

struct FromFunctions {
    name: &'static str,
    kept: Option<Part>,
    linearised: Part,
    curvature: f64,
}

impl Constraint for FromFunctions {
    fn name(&self) -> &str {
        self.name
    }

    fn linearised(&self, _: Block, x: &[f64], gradient: Option<&mut [f64]>) -> Result<f64> {
        self.linearised.at(x, gradient)
    }

    fn kept(&self, _: Block, x: &[f64], gradient: Option<&mut [f64]>) -> Result<Option<f64>> {
        self.kept.as_ref().map(|part| part.at(x, gradient)).transpose()
    }

    fn curvature(&self) -> f64 {
        self.curvature
    }
}
