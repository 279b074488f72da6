//! An open database, shared by its `DB` and by every object that came from that.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use pyo3::prelude::*;
use pyo3::types::PyCFunction;
use pyo3::{PyTraverseError, PyVisit};
use stepwell::{Db, ErrorKind};

use crate::comparator::PythonComparator;
use crate::error::{Outcome, closed};
use crate::interpreter::{gil, signals};
use crate::objects;
use crate::order::Order;

/// It closes the database when the last object that uses it is gone. It is a Python object, so that
/// the garbage collector can follow a cycle through a comparator.
#[pyclass(frozen, module = "stepwell._native")]
pub(crate) struct Connection {
    db: Db,
    /// Made once, so that a read without `fill_cache` touches no reference count.
    uncached: Db,
    order: Order,
    /// Shared with the finalizer.
    is_closed: Arc<AtomicBool>,
    finalizer: Option<Py<PyAny>>,
}

impl Connection {
    pub(crate) fn new(py: Python<'_>, db: Db, order: Order) -> PyResult<Py<Self>> {
        let is_closed = Arc::default();
        let mut connection =
            Self { uncached: db.uncached(), db, order, is_closed, finalizer: None };
        if let Order::Python(comparator) = &connection.order {
            connection.finalizer = Some(finalizer(py, &connection, comparator)?);
        }
        Py::new(py, connection)
    }

    /// Use it only inside [`call`](Self::call) and its like.
    #[inline]
    pub(crate) fn db(&self) -> &Db {
        &self.db
    }

    #[inline]
    pub(crate) fn db_for_reads(&self, fill_cache: bool) -> &Db {
        if fill_cache { &self.db } else { &self.uncached }
    }

    #[inline]
    pub(crate) fn order(&self) -> &Order {
        &self.order
    }

    #[inline]
    pub(crate) fn is_closed(&self) -> bool {
        self.is_closed.load(Relaxed)
    }

    #[inline]
    pub(crate) fn check_open(&self, py: Python<'_>) -> PyResult<()> {
        if self.is_closed() { Err(closed(py, "database")) } else { Ok(()) }
    }

    /// Fails where [`call`](Self::call) would refuse its work, and so drop what that owns under the GIL.
    pub(crate) fn check_callable(&self, py: Python<'_>) -> PyResult<()> {
        self.check_open(py)?;
        self.order.guard_call(py, || gil::check_releasable(py))
    }

    /// Runs `work` without the GIL.
    #[inline]
    pub(crate) fn call<T: Send>(
        &self,
        py: Python<'_>,
        work: impl FnOnce() -> Outcome<T> + Send,
    ) -> PyResult<T> {
        self.check_open(py)?;
        self.order.guard_call(py, || gil::released(py, work))
    }

    /// The same for work that Ctrl-C must be able to stop.
    pub(crate) fn call_interruptibly<T: Send + 'static>(
        &self,
        py: Python<'_>,
        work: impl FnOnce(&Db) -> Outcome<T> + Send + 'static,
    ) -> PyResult<T> {
        self.check_open(py)?;
        let db = self.db.clone();
        self.order.guard_call(py, || signals::interruptible(py, move || work(&db)))
    }

    pub(crate) fn close(&self, py: Python<'_>) -> PyResult<()> {
        let close = || {
            let outcome = self.db.close();
            // That is the refusal to close from inside an update or a bulk load.
            if !outcome.as_ref().is_err_and(|error| error.kind() == ErrorKind::InvalidArgument) {
                self.is_closed.store(true, Relaxed);
            }
            Ok(outcome?)
        };
        self.order.guard_call(py, || gil::released(py, close))
    }
}

#[pymethods]
impl Connection {
    fn __traverse__(&self, visit: PyVisit<'_>) -> Result<(), PyTraverseError> {
        if let Order::Python(comparator) = &self.order {
            comparator.traverse(visit)?;
        }
        visit.call(&self.finalizer)
    }
}

impl Drop for Connection {
    fn drop(&mut self) {
        Python::attach(|py| gil::dispose(py, CloseOnDrop(self.db.clone())));
    }
}

/// Other handles may be dropped later, with the GIL. They must find nothing left to do.
struct CloseOnDrop(Db);

impl Drop for CloseOnDrop {
    fn drop(&mut self) {
        _ = self.0.close();
    }
}

/// The collector clears the objects of a cycle in any order, and a background thread that called a
/// cleared function would crash. Finalizers run before all that.
fn finalizer(
    py: Python<'_>,
    connection: &Connection,
    comparator: &Arc<PythonComparator>,
) -> PyResult<Py<PyAny>> {
    let (db, is_closed) = (connection.db.clone(), connection.is_closed.clone());
    let comparator = comparator.clone();
    let close = PyCFunction::new_closure(py, None, None, move |arguments, _| {
        is_closed.store(true, Relaxed);
        gil::dispose(arguments.py(), CloseOnDrop(db.clone()));
        comparator.revoke();
    })?;
    Ok(objects::class(py, "Finalizer")?.call1((close,))?.unbind())
}
