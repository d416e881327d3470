//! Python's jobs side by side, each of which spends its time in solves, without the GIL.

use crate::error::{external, raised};
use pyasync_core::team::{Alarm, Size, Team};
use pyasync_core::{Result, ensure};
use pyo3::prelude::*;
use pyo3::types::PyIterator;
use std::cell::RefCell;
use std::sync::Arc;

thread_local! {
    /// The alarm of the jobs that this thread is running one of, for as long as it does.
    static PARENT: RefCell<Option<Arc<Alarm>>> = const { RefCell::new(None) };
}

/// Why a run that this thread started must end. Only Python's main thread sees signals.
pub fn interrupt() -> Result<()> {
    let is_abandoned = PARENT.with_borrow(|parent| parent.as_deref().is_some_and(Alarm::is_raised));
    ensure!(!is_abandoned, "the run was halted");
    Python::attach(|py| py.check_signals()).map_err(external)
}

/// Calls each of `jobs`, `at_once` at a time. The first exception ends the others, and is raised.
#[pyfunction]
pub fn side_by_side(py: Python, jobs: Py<PyIterator>, at_once: usize) -> PyResult<()> {
    // `AtMost` would confine the helpers to some cores, and the jobs' own threads would inherit that.
    let team = Team::interruptible(Size::Exactly(at_once), interrupt);
    let alarm = team.alarm();
    let next = || Python::attach(|py| Some(jobs.bind(py).clone().next()?.map(Bound::unbind)));
    let call = |(): &mut (), job: PyResult<Py<PyAny>>| {
        let outer = PARENT.replace(Some(alarm.clone()));
        let done = Python::attach(|py| job?.call0(py).map(drop));
        PARENT.set(outer);
        done.unwrap_or_else(|error| alarm.raise(external(error)));
    };
    let workers = &mut vec![(); at_once];
    py.detach(|| team.share(usize::MAX, workers, std::iter::from_fn(next), call)).map_err(raised)
}
