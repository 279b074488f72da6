//! A snapshot of the engine's that threads read at once, and that any of them may close.

use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use pyo3::prelude::*;
use stepwell::Snapshot;

use crate::connection::Connection;
use crate::error::closed;
use crate::interpreter::gil;

/// The mutex is held only under the GIL, so nobody ever waits for it.
pub(crate) struct SharedSnapshot(Mutex<Option<Arc<Snapshot>>>);

impl SharedSnapshot {
    pub(crate) fn take(py: Python<'_>, connection: &Connection) -> PyResult<Arc<Self>> {
        let snapshot = connection.call(py, || Ok(connection.db().snapshot()))?;
        Ok(Arc::new(Self(Mutex::new(Some(Arc::new(snapshot))))))
    }

    pub(crate) fn read<T: Send>(
        &self,
        py: Python<'_>,
        connection: &Connection,
        fill_cache: bool,
        read: impl FnOnce(&Snapshot) -> stepwell::Result<T> + Send,
    ) -> PyResult<T> {
        let snapshot = self.lock().clone();
        let snapshot = snapshot.ok_or_else(|| closed(py, "snapshot"))?;
        // After a close this is the last reference, so it moves in and is dropped without the GIL.
        connection.call(py, move || {
            Ok(if fill_cache { read(&snapshot) } else { read(&snapshot.uncached()) }?)
        })
    }

    pub(crate) fn close(&self, py: Python<'_>) {
        let snapshot = self.lock().take();
        if let Some(snapshot) = snapshot {
            gil::dispose(py, snapshot);
        }
    }

    fn lock(&self) -> MutexGuard<'_, Option<Arc<Snapshot>>> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

impl Drop for SharedSnapshot {
    fn drop(&mut self) {
        Python::attach(|py| self.close(py));
    }
}
