//! `stepwell.Feed`.

use std::time::{Duration, Instant};

use pyo3::prelude::*;
use pyo3::types::PyTuple;
use pyo3::{PyTraverseError, PyVisit};

use crate::arguments::duration;
use crate::change::Change;
use crate::connection::Connection;
use crate::error::closed;
use crate::exclusive::Exclusive;
use crate::interpreter::signals::CHECK_INTERVAL;
use crate::position::Position;

/// The changes of a database after a position, in order and each once.
///
/// It yields a change only when no power cut can take it back. Iterating waits for the next one
/// without end, until another thread closes the feed or its database: that raises `ClosedError`.
#[pyclass(frozen, module = "stepwell")]
pub(crate) struct Feed {
    feed: Exclusive<State>,
    connection: Py<Connection>,
}

struct State {
    feed: stepwell::Feed,
    /// A change that came together with a signal, and waits for the next call.
    arrived: Option<stepwell::Change>,
}

impl Feed {
    pub(crate) fn new(connection: Py<Connection>, feed: stepwell::Feed) -> Self {
        Self { feed: Exclusive::new("feed", State { feed, arrived: None }), connection }
    }
}

#[pymethods]
impl Feed {
    /// The next change, or None if there is none within `timeout` seconds. None waits without end.
    #[pyo3(signature = (timeout))]
    fn next_timeout(
        &self,
        py: Python<'_>,
        #[pyo3(from_py_with = duration)] timeout: Option<Duration>,
    ) -> PyResult<Option<Change>> {
        let (start, timeout) = (Instant::now(), timeout.unwrap_or(Duration::MAX));
        self.feed.with(py, |State { feed, arrived }| {
            loop {
                if self.feed.is_closed() {
                    return Err(closed(py, "feed"));
                }
                let left = timeout.saturating_sub(start.elapsed());
                let wait = left.min(CHECK_INTERVAL);
                self.connection.get().call(py, || {
                    if arrived.is_none() {
                        *arrived = feed.next_timeout(wait)?;
                    }
                    Ok(())
                })?;
                py.check_signals()?;
                if arrived.is_some() || wait == left {
                    return Ok(arrived.take().map(Change));
                }
            }
        })
    }

    /// The position of the last change that it has yielded, or else the one that it began at.
    fn position(&self, py: Python<'_>) -> PyResult<Position> {
        self.feed.with(py, |state| {
            Ok(Position(
                state.arrived.as_ref().map_or(state.feed.position(), |change| change.previous()),
            ))
        })
    }

    /// Ends the feed, also for a thread that is waiting in it.
    fn close(&self, py: Python<'_>) {
        self.feed.close(py);
    }

    fn __iter__(this: Bound<'_, Self>) -> Bound<'_, Self> {
        this
    }

    fn __next__(&self, py: Python<'_>) -> PyResult<Option<Change>> {
        self.next_timeout(py, None)
    }

    fn __enter__(this: Bound<'_, Self>) -> Bound<'_, Self> {
        this
    }

    #[pyo3(signature = (*_exception))]
    fn __exit__(&self, py: Python<'_>, _exception: &Bound<'_, PyTuple>) {
        self.close(py);
    }

    fn __traverse__(&self, visit: PyVisit<'_>) -> Result<(), PyTraverseError> {
        visit.call(&self.connection)
    }
}
