//! `stepwell.BackupStore`.

use pyo3::prelude::*;

use crate::db::{self, Database};
use crate::interpreter::cancellation::CancellableFiles;
use crate::interpreter::signals::interruptible;
use crate::{arguments, reports};

/// The backups in the directory `path`, which the first backup creates. Backups share the SSTables
/// that they have in common.
#[pyclass(frozen, module = "stepwell")]
pub(crate) struct BackupStore(stepwell::BackupStore);

#[pymethods]
impl BackupStore {
    #[new]
    fn new(path: &Bound<'_, PyAny>) -> PyResult<Self> {
        let path = arguments::path(path)?;
        Ok(Self(stepwell::BackupStore::with_file_system(path, CancellableFiles::default())))
    }

    /// Backs up `db` as it is now, without stopping its writers, and returns the `Backup`.
    fn create<'py>(&self, db: &Bound<'py, Database>) -> PyResult<Bound<'py, PyAny>> {
        let (py, store) = (db.py(), self.0.clone());
        let backup = db::connection(db).call_interruptibly(py, move |db| Ok(store.create(db)?))?;
        reports::backup(py, &backup)
    }

    /// Every `Backup`, oldest first.
    fn list<'py>(&self, py: Python<'py>) -> PyResult<Vec<Bound<'py, PyAny>>> {
        let store = self.0.clone();
        let backups = interruptible(py, move || Ok(store.list()?))?;
        backups.iter().map(|backup| reports::backup(py, backup)).collect()
    }

    /// Reads every file of a backup, and raises `CorruptionError` unless it is as it was.
    fn verify(&self, py: Python<'_>, id: u64) -> PyResult<()> {
        let store = self.0.clone();
        interruptible(py, move || Ok(store.verify(id)?))
    }

    /// Copies a backup into the missing or empty directory `destination`, and verifies it on the way.
    fn restore(&self, id: u64, destination: &Bound<'_, PyAny>) -> PyResult<()> {
        let (store, path) = (self.0.clone(), arguments::path(destination)?);
        interruptible(destination.py(), move || Ok(store.restore(id, path)?))
    }

    /// Removes all but the newest `keep` backups, and returns the ids of those that it removed.
    fn prune(&self, py: Python<'_>, keep: usize) -> PyResult<Vec<u64>> {
        let store = self.0.clone();
        interruptible(py, move || Ok(store.prune(keep)?))
    }
}
