//! Where async code meets code that blocks.

use std::io;
use std::sync::{Mutex, MutexGuard, PoisonError};

/// Runs `work` on tokio's blocking pool, so that a slow disk delays no heartbeat.
pub(crate) async fn unblock<T: Send + 'static>(
    work: impl FnOnce() -> io::Result<T> + Send + 'static,
) -> io::Result<T> {
    tokio::task::spawn_blocking(work).await.map_err(io::Error::other)?
}

/// Ignores poison. A panic stops the node, which must then still be able to close its files.
pub(crate) fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}
