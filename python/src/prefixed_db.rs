//! `stepwell.PrefixedDB`.

use std::time::Duration;

use pyo3::prelude::*;
use pyo3::types::{PyBytes, PyList};
use pyo3::{PyTraverseError, PyVisit};

use crate::arguments::duration;
use crate::change::{Change, list_writes};
use crate::error::invalid;
use crate::objects;
use crate::order::Order;
use crate::readable::{Readable, Source};
use crate::writable::Writable;

/// The pairs under one prefix, as a map of their own. Keys get the prefix on the way in, and lose it
/// on the way out.
#[pyclass(frozen, extends = Writable, name = "PrefixedDB", module = "stepwell")]
pub(crate) struct PrefixedDatabase {
    /// The `DB` that it is a part of.
    #[pyo3(get)]
    db: Py<Writable>,
}

impl PrefixedDatabase {
    /// `outer` is the `DB` itself, or the `PrefixedDB` that the new one is nested in.
    pub(crate) fn inside<'py>(
        db: &Bound<'py, Writable>,
        outer: &Readable,
        prefix: &[u8],
        lifetime: Option<Duration>,
    ) -> PyResult<Bound<'py, Self>> {
        let (py, connection) = (db.py(), outer.connection());
        let nest = || outer.scope().nested(connection.db(), prefix, lifetime);
        let scope = match (lifetime, connection.order()) {
            (None, _) => nest(),
            // Declaring an expiry takes the engine's locks.
            (Some(_), Order::Bytewise) => connection.call(py, || Ok(nest()))?,
            (Some(_), _) => return Err(invalid(py, "pairs cannot expire under a comparator")),
        };
        let reads = Readable::new(outer.share_connection(py), scope, Source::Database);
        let writes = PyClassInitializer::from(reads).add_subclass(Writable);
        Bound::new(py, writes.add_subclass(Self { db: db.clone().unbind() }))
    }
}

fn reads<'a>(this: &'a Bound<'_, PrefixedDatabase>) -> &'a Readable {
    this.as_super().as_super().get()
}

#[pymethods]
impl PrefixedDatabase {
    /// What its keys begin with in the database.
    #[getter]
    fn prefix<'py>(this: &Bound<'py, Self>) -> PyResult<Bound<'py, PyBytes>> {
        objects::bytes(this.py(), reads(this).scope().whole_prefix())
    }

    /// The pairs under a further prefix. Without a `lifetime` of their own, they expire as these do.
    #[pyo3(signature = (prefix, *, lifetime=None))]
    fn prefixed_db<'py>(
        this: &Bound<'py, Self>,
        prefix: &[u8],
        #[pyo3(from_py_with = duration)] lifetime: Option<Duration>,
    ) -> PyResult<Bound<'py, Self>> {
        Self::inside(this.get().db.bind(this.py()), reads(this), prefix, lifetime)
    }

    /// Those of `change.writes` that lie under the prefix, as it would show them. A put that has
    /// expired comes as a delete.
    fn writes_in<'py>(this: &Bound<'py, Self>, change: &Change) -> PyResult<Bound<'py, PyList>> {
        let writes = change.batch().map(|batch| reads(this).scope().writes_in(batch));
        list_writes(this.py(), writes.unwrap_or_default())
    }

    fn __repr__(this: &Bound<'_, Self>) -> PyResult<String> {
        let (prefix, db) = (Self::prefix(this)?.repr()?, this.get().db.bind(this.py()).repr()?);
        Ok(format!("<stepwell.PrefixedDB {prefix} of {db}>"))
    }

    fn __traverse__(&self, visit: PyVisit<'_>) -> Result<(), PyTraverseError> {
        visit.call(&self.db)
    }
}
