//! The functions that work on a database that is not open.

use pyo3::prelude::*;
use pyo3::types::PyDict;
use stepwell::{ErrorKind, Options, RepairReport};

use crate::inspection::Findings;
use crate::interpreter::gil;
use crate::interpreter::signals::interruptible;
use crate::options::SharedKeywords;
use crate::order::Order;
use crate::{arguments, reports};

/// As in LevelDB, it is no error that there is nothing to destroy or repair. Programs do either
/// before their first open.
fn finds_no_database(error: &stepwell::Error) -> bool {
    matches!(error.kind(), ErrorKind::NotFound | ErrorKind::NotADatabase)
}

/// Removes the database in the directory `name`, and the directory if nothing else is in it.
#[pyfunction]
pub(crate) fn destroy_db(name: &Bound<'_, PyAny>) -> PyResult<()> {
    let path = arguments::path(name)?;
    gil::released(name.py(), || match Options::new().destroy(path) {
        Err(error) if finds_no_database(&error) => Ok(()),
        outcome => Ok(outcome?),
    })
}

/// Rebuilds the database in the directory `name` from all that is readable, and returns a `RepairReport`.
///
/// It deletes nothing: files that go out of use move to `lost/`. Where there is no database it does
/// nothing, as in plyvel. The keywords are those of `DB`.
#[pyfunction]
#[pyo3(signature = (name, **shared))]
// For `help` and the check of the stubs, with the shared keywords spelled out.
#[pyo3(text_signature = "(name, *, paranoid_checks=None, write_buffer_size=None, \
    max_open_files=None, lru_cache_size=None, block_size=None, block_restart_interval=None, \
    max_file_size=None, compression='snappy', bloom_filter_bits=0, comparator=None, \
    comparator_name=None)")]
pub(crate) fn repair_db<'py>(
    name: &Bound<'py, PyAny>,
    shared: Option<&Bound<'py, PyDict>>,
) -> PyResult<Bound<'py, PyAny>> {
    let (py, path) = (name.py(), arguments::path(name)?);
    let (options, order) = SharedKeywords::new(py, "repair_db", shared)?.parse()?;
    let options = order.apply_to(options);
    let repair = move || match options.repair(path) {
        Err(error) if finds_no_database(&error) => Ok(RepairReport::default()),
        outcome => Ok(outcome?),
    };
    reports::repair(py, &order.guard_call(py, || interruptible(py, repair))?)
}

/// Checks every checksum and the order of keys in the directory `name`, and returns each `Finding`.
///
/// The database is sound if none of them `is_damage`. This takes no lock and changes no file.
/// Under a comparator of your own, the order is checked only if that is given.
#[pyfunction]
#[pyo3(signature = (name, *, comparator=None, comparator_name=None))]
pub(crate) fn verify_db<'py>(
    name: &Bound<'py, PyAny>,
    comparator: Option<&Bound<'py, PyAny>>,
    comparator_name: Option<&[u8]>,
) -> PyResult<Vec<Bound<'py, PyAny>>> {
    let (py, path) = (name.py(), arguments::path(name)?);
    let findings = Findings::default();
    let order = Order::new(py, comparator, comparator_name)?;
    let options = findings.inspector_options(&order);
    order.guard_call(py, || interruptible(py, move || Ok(options.open(path)?.verify()?)))?;
    findings.list(py)
}
