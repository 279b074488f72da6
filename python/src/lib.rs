//! `stepwell._native`, the extension module of Stepwell's Python package.
//!
//! Two rules hold throughout, because the engine may call a Python comparator while it holds a lock:
//!
//! - The engine is called, and its objects are dropped, only without the global interpreter lock
//!   (GIL).
//! - No thread waits for a lock of this module. An object that is in use raises `BusyError`.
//!
//! The classes are `frozen`, so PyO3 has no borrow to refuse, and none needs `__clear__`: their
//! references never change, and so every cycle passes through another object that can be cleared.
//!
//! A doc comment on a class or a method is its Python docstring.

mod arguments;
mod backup;
mod batch;
mod buffered_cursor;
mod bulk_load;
mod change;
mod comparator;
mod connection;
mod db;
mod directory;
mod error;
mod exclusive;
mod feed;
mod history;
mod inspection;
mod interpreter;
mod iterator;
mod objects;
mod open;
mod options;
mod order;
mod pair_buffer;
mod position;
mod prefixed_db;
mod property;
mod range;
mod raw_iterator;
mod readable;
mod reports;
mod scope;
mod shared_snapshot;
mod snapshot;
mod transaction;
mod writable;

use pyo3::panic::PanicException;
use pyo3::prelude::*;

/// The extension module behind `stepwell`. Import that instead.
// `SharedSnapshot`, and the handling of forks and of the exit, rely on the GIL.
#[pymodule(gil_used = true)]
fn _native(module: &Bound<'_, PyModule>) -> PyResult<()> {
    let py = module.py();
    module.add("__version__", env!("CARGO_PKG_VERSION"))?;
    module.add_class::<backup::BackupStore>()?;
    module.add_class::<batch::WriteBatch>()?;
    module.add_class::<change::Change>()?;
    module.add_class::<db::Database>()?;
    module.add_class::<feed::Feed>()?;
    module.add_class::<history::History>()?;
    module.add_class::<iterator::RangeIterator>()?;
    module.add_class::<position::Position>()?;
    module.add_class::<prefixed_db::PrefixedDatabase>()?;
    module.add_class::<raw_iterator::RawIterator>()?;
    module.add_class::<readable::Readable>()?;
    module.add_class::<snapshot::Snapshot>()?;
    module.add_class::<transaction::Transaction>()?;
    module.add_class::<writable::Writable>()?;
    module.add_function(wrap_pyfunction!(directory::destroy_db, module)?)?;
    module.add_function(wrap_pyfunction!(directory::repair_db, module)?)?;
    module.add_function(wrap_pyfunction!(directory::verify_db, module)?)?;
    module.add_function(wrap_pyfunction!(history::read_history, module)?)?;

    // PyO3 makes a type at its first use, under a lock that a forked child could find held.
    py.get_type::<connection::Connection>();
    py.get_type::<PanicException>();
    objects::import_classes(py)?;
    interpreter::callback::watch_exit_and_forks(py)
}
