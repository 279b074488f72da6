//! The orders that a database can have.

use std::sync::Arc;

use pyo3::exceptions::PyTypeError;
use pyo3::prelude::*;
use pyo3::types::PyString;
use stepwell::{Db, IndexedDbComparator, Options, WriteBatch, inspect};

use crate::comparator::{self, PythonComparator};
use crate::error::invalid;

#[derive(Clone)]
pub(crate) enum Order {
    Bytewise,
    IndexedDb,
    Python(Arc<PythonComparator>),
}

impl Order {
    /// From the keywords `comparator` and `comparator_name`.
    pub(crate) fn new(
        py: Python<'_>,
        comparator: Option<&Bound<'_, PyAny>>,
        name: Option<&[u8]>,
    ) -> PyResult<Self> {
        match (comparator, name) {
            (None, None) => Ok(Self::Bytewise),
            (Some(word), None) if word.is_instance_of::<PyString>() => {
                if word.eq("indexeddb")? {
                    return Ok(Self::IndexedDb);
                }
                Err(invalid(
                    py,
                    format_args!(
                        "comparator is {word:?}, and the only built-in one is 'indexeddb'"
                    ),
                ))
            }
            (Some(function), Some(name)) => {
                if !function.is_callable() {
                    return Err(PyTypeError::new_err("a comparator with a name must be callable"));
                }
                let name = String::from_utf8(name.to_vec())
                    .map_err(|_| invalid(py, "comparator_name must be UTF-8"))?;
                Ok(Self::Python(Arc::new(PythonComparator::new(name, function.clone().unbind()))))
            }
            _ => Err(invalid(py, "give both comparator and comparator_name, or neither")),
        }
    }

    pub(crate) fn apply_to(&self, options: Options) -> Options {
        match self {
            Self::Bytewise => options,
            Self::IndexedDb => options.comparator(IndexedDbComparator),
            Self::Python(comparator) => options.comparator(comparator.clone()),
        }
    }

    pub(crate) fn apply_to_inspector(&self, options: inspect::Options) -> inspect::Options {
        match self {
            Self::Python(comparator) => options.comparator(comparator.clone()),
            // It is used only where the MANIFEST names it.
            _ => options.comparator(IndexedDbComparator),
        }
    }

    /// See [`PythonComparator::check_key`].
    #[inline]
    pub(crate) fn check_key(&self, key: &[u8]) {
        if let Self::Python(comparator) = self {
            comparator.check_key(key);
        }
    }

    /// Gives a Python comparator one of the keys in `db`, to try new keys against.
    pub(crate) fn sample_key_from(&self, db: &Db) {
        if let Self::Python(comparator) = self
            && let Some(table) = db.tables().unwrap_or_default().first()
        {
            comparator.offer_sample_key(&table.smallest.key);
        }
    }

    pub(crate) fn check_keys(&self, batch: &WriteBatch) {
        if let Self::Python(comparator) = self {
            batch.iter().for_each(|(key, _)| comparator.check_key(key));
        }
    }

    /// See [`comparator::guard_call`].
    #[inline]
    pub(crate) fn guard_call<T>(
        &self,
        py: Python<'_>,
        call: impl FnOnce() -> PyResult<T>,
    ) -> PyResult<T> {
        match self {
            Self::Python(_) => comparator::guard_call(py, call),
            _ => call(),
        }
    }
}
