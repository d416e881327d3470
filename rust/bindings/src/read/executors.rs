//! Executors, from their Python descriptions.

use crate::error::raised;
use crate::read::reader::{Reader, Spec};
use pyasync_core::executor::law::{Law, Origin};
use pyo3::prelude::*;

/// The delays that `Simulated._spec` describes.
pub fn law<'py>(reader: &Reader<'_, 'py>, spec: &Spec<'py>) -> PyResult<Law> {
    let delays = reader.indices(spec, "delays")?;
    match reader.optional_vector(spec, "probabilities")? {
        Some(probabilities) => Law::table(delays, probabilities),
        None => {
            let (blocks, workers) =
                (reader.indices(spec, "blocks")?, reader.indices(spec, "workers")?);
            let origin = |(block, worker)| Origin { block, worker };
            Law::trace(delays, blocks.into_iter().zip(workers).map(origin).collect())
        }
    }
    .map_err(raised)
}
