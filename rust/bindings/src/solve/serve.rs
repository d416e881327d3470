//! What a rank does while another leads: it answers requests on its shard.

use crate::error::raised;
use crate::read::losses;
use crate::read::ranks::Ranks;
use crate::read::reader::{Reader, Spec};
use crate::solve::run::{detached, team};
use numpy::{IntoPyArray, PyReadonlyArray1};
use pyasync_core::auto::sweep_shard;
use pyasync_core::loss::Peers;
use pyasync_core::matrix::Joint;
use pyasync_core::matrix::spread::{Server, View};
use pyasync_core::team::Size;
use pyo3::prelude::*;
use std::sync::Arc;

/// `shard` is described as it is, and transposed. `exchange` takes the last reply, if there is
/// one, and gives the next request, or `None` at the end.
#[pyfunction]
pub fn serve<'py>(
    shard: [Spec<'py>; 2],
    by_rows: bool,
    threads: usize,
    link: Py<PyAny>,
    exchange: &Spec<'py>,
) -> PyResult<()> {
    let (py, team) = (exchange.py(), team(Size::AtMost(threads)));
    let (reader, mut reply) = (Reader::new(&team), None);
    let peers = Peers::new(Arc::new(Ranks(link))).map_err(raised)?;
    // Read now, while the leader reads its own.
    let plain = Server::new(reader.shard(&shard[0], View::default(), by_rows)?);
    let mut opened = Some((View::default(), plain));
    while let Some(request) =
        exchange.call1((reply.take(),))?.extract::<Option<PyReadonlyArray1<f64>>>()?
    {
        let request = request.as_slice()?;
        let view = View::of(request).map_err(raised)?;
        opened.take_if(|(last, _)| *last != view);
        let (_, server) = match &mut opened {
            Some(opened) => opened,
            none => {
                let matrix = reader.shard(&shard[usize::from(view.transposed)], view, by_rows)?;
                none.insert((view, Server::new(matrix)))
            }
        };
        let answer = || {
            let sweep: Joint = &mut |own, sketch, it| sweep_shard((own, sketch), it, &peers, &team);
            server.answer(request, sweep, &team)
        };
        reply = Some(detached(py, &team, answer)?.into_pyarray(py));
    }
    Ok(())
}

/// Takes part in the first rank's work on a `loss` of which this rank has some rows, until it ends.
#[pyfunction]
pub fn follow(loss: &Spec, threads: usize) -> PyResult<()> {
    let team = team(Size::AtMost(threads));
    let reader = Reader::new(&team);
    let read = losses::modelled(&reader, loss)?;
    detached(loss.py(), &team, || pyasync_core::auto::follow(&*read, &team))
}
