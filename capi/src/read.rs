//! `leveldb_snapshot_t`, `leveldb_readoptions_t` and lookups.

use std::cell::UnsafeCell;
use std::ffi::c_void;
use std::ptr;
use std::sync::Arc;

use stepwell::{Readable, Reader};

use crate::callbacks::State;
use crate::db::Database;
use crate::diagnostics::Diagnostics;
use crate::memory::{array, hand_over};
use crate::status::{ErrorOut, Failure, Result};

/// Shared with the read options that name it, so that they can tell when it has been released.
struct SnapshotSlot(UnsafeCell<Option<SnapshotPair>>);

// SAFETY: only the release writes to the cell, and by the contract no read overlaps with that.
unsafe impl Sync for SnapshotSlot {}

struct Snapshot(Arc<SnapshotSlot>);

/// One snapshot, for reads with `fill_cache` and without.
struct SnapshotPair {
    cached: stepwell::Snapshot,
    uncached: stepwell::Snapshot,
    /// Tells its database from others. The snapshot keeps the engine, and so this address, in use.
    owner: usize,
}

/// Every handle to one database shares its diagnostics, so their address identifies the database.
fn identity(diagnostics: &Arc<Diagnostics>) -> usize {
    Arc::as_ptr(diagnostics).addr()
}

pub(crate) struct ReadOptions {
    pub(crate) fill_cache: bool,
    snapshot: Option<Arc<SnapshotSlot>>,
}

impl ReadOptions {
    #[inline(always)]
    pub(crate) fn reader<'a>(&'a self, db: &'a Database) -> Result<&'a Reader> {
        Ok(match self.snapshot(&db.diagnostics)? {
            Some(snapshot) => snapshot.reader(),
            None if self.fill_cache => db.db.reader(),
            None => db.uncached.reader(),
        })
    }

    /// The snapshot that they name, which must be of the database that has these diagnostics.
    #[inline(always)]
    pub(crate) fn snapshot(&self, owner: &Arc<Diagnostics>) -> Result<Option<&stepwell::Snapshot>> {
        let Some(snapshot) = &self.snapshot else { return Ok(None) };
        // SAFETY: by the contract the snapshot is not released during this read.
        match unsafe { &*snapshot.0.get() } {
            None => Err(Failure::invalid("the snapshot has been released")),
            Some(pair) if pair.owner != identity(owner) => {
                Err(Failure::invalid("the snapshot belongs to another database"))
            }
            Some(pair) if self.fill_cache => Ok(Some(&pair.cached)),
            Some(pair) => Ok(Some(&pair.uncached)),
        }
    }
}

#[unsafe(no_mangle)]
extern "C" fn leveldb_create_snapshot(db: &Database) -> Box<Snapshot> {
    let cached = db.db.snapshot();
    let pair =
        SnapshotPair { uncached: cached.uncached(), cached, owner: identity(&db.diagnostics) };
    Box::new(Snapshot(Arc::new(SnapshotSlot(UnsafeCell::new(Some(pair))))))
}

/// The database is not touched, since it may have been closed.
#[unsafe(no_mangle)]
unsafe extern "C" fn leveldb_release_snapshot(_: *mut c_void, snapshot: Option<Box<Snapshot>>) {
    if let Some(Snapshot(slot)) = snapshot.as_deref() {
        // SAFETY: by the contract no read is using the snapshot.
        unsafe { *slot.0.get() = None };
    }
}

#[unsafe(no_mangle)]
extern "C" fn leveldb_readoptions_create() -> Box<ReadOptions> {
    Box::new(ReadOptions { fill_cache: true, snapshot: None })
}

#[unsafe(no_mangle)]
extern "C" fn leveldb_readoptions_destroy(_: Option<Box<ReadOptions>>) {}

/// Checksums are always verified.
#[unsafe(no_mangle)]
extern "C" fn leveldb_readoptions_set_verify_checksums(_: &mut ReadOptions, _: u8) {}

#[unsafe(no_mangle)]
extern "C" fn leveldb_readoptions_set_fill_cache(options: &mut ReadOptions, on: u8) {
    options.fill_cache = on != 0;
}

#[unsafe(no_mangle)]
extern "C" fn leveldb_readoptions_set_snapshot(
    options: &mut ReadOptions,
    snapshot: Option<&Snapshot>,
) {
    options.snapshot = snapshot.map(|snapshot| snapshot.0.clone());
}

/// Gives C the [copy](copy_value) that `look_up` makes, or null.
#[inline(always)]
pub(crate) fn return_value(
    len_out: &mut usize,
    error: ErrorOut<'_>,
    look_up: impl FnOnce() -> Result<Option<Result<(*mut u8, usize)>>>,
) -> *mut u8 {
    let value;
    (value, *len_out) =
        error.catch(|| look_up()?.transpose()).flatten().unwrap_or((ptr::null_mut(), 0));
    value
}

#[inline(always)]
pub(crate) fn copy_value(value: &[u8]) -> Result<(*mut u8, usize)> {
    Ok((hand_over(value)?, value.len()))
}

#[unsafe(no_mangle)]
unsafe extern "C" fn leveldb_get(
    db: &Database,
    options: &ReadOptions,
    key: *const u8,
    key_len: usize,
    value_len: &mut usize,
    error: ErrorOut<'_>,
) -> *mut u8 {
    // SAFETY: by the contract the key has its length.
    let key = unsafe { array(key, key_len) };
    return_value(value_len, error, || Ok(options.reader(db)?.get_with(key, copy_value)?))
}

#[unsafe(no_mangle)]
unsafe extern "C" fn stepwell_get_with(
    db: &Database,
    options: &ReadOptions,
    key: *const u8,
    key_len: usize,
    state: State,
    visit: unsafe extern "C" fn(State, *const u8, usize),
    error: ErrorOut<'_>,
) -> u8 {
    // SAFETY: by the contract the key has its length.
    let key = unsafe { array(key, key_len) };
    // SAFETY: the caller's function gets its own state, and a value that outlives the call.
    let lend = |value: &[u8]| unsafe { visit(state, value.as_ptr(), value.len()) };
    error.catch(|| Ok(options.reader(db)?.get_with(key, lend)?)).flatten().is_some().into()
}
