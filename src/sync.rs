//! Every lock and condition variable of the engine comes from here, so that one place decides
//! whose they are.

pub(crate) use std::sync::OnceLock;

pub(crate) use parking_lot::{Condvar, Mutex, MutexGuard, RwLock};

/// Keeps what every write changes off the cache lines that other threads only read.
#[derive(Default)]
#[repr(align(64))]
pub(crate) struct Padded<T>(pub(crate) T);
