//! `leveldb_writebatch_t`, `leveldb_writeoptions_t` and writes.

use std::ptr;

use stepwell::{Db, WriteBatch};

use crate::callbacks::State;
use crate::db::Database;
use crate::memory::array;
use crate::status::{ErrorOut, Result};

#[derive(Default)]
pub(crate) struct WriteOptions {
    pub(crate) sync: bool,
}

impl WriteOptions {
    /// Runs a write that has no synced form, and then syncs `db` if these options ask for that.
    pub(crate) fn write_then_sync<T>(
        &self,
        db: &Db,
        write: impl FnOnce() -> Result<T>,
    ) -> Result<T> {
        let answer = write()?;
        if self.sync {
            db.sync()?;
        }
        Ok(answer)
    }
}

#[unsafe(no_mangle)]
extern "C" fn leveldb_writeoptions_create() -> Box<WriteOptions> {
    Box::default()
}

#[unsafe(no_mangle)]
extern "C" fn leveldb_writeoptions_destroy(_: Option<Box<WriteOptions>>) {}

#[unsafe(no_mangle)]
extern "C" fn leveldb_writeoptions_set_sync(options: &mut WriteOptions, on: u8) {
    options.sync = on != 0;
}

/// The engine's synced write takes a batch, so a single put or delete goes into one.
#[cold]
pub(crate) fn batch_of(add: impl FnOnce(&mut WriteBatch)) -> WriteBatch {
    let mut batch = WriteBatch::new();
    add(&mut batch);
    batch
}

#[unsafe(no_mangle)]
unsafe extern "C" fn leveldb_put(
    db: &Database,
    options: &WriteOptions,
    key: *const u8,
    key_len: usize,
    value: *const u8,
    value_len: usize,
    error: ErrorOut<'_>,
) {
    // SAFETY: by the contract each has its length.
    let (key, value) = unsafe { (array(key, key_len), array(value, value_len)) };
    error.catch(|| match options.sync {
        false => Ok(db.db.put(key, value)?),
        true => Ok(db.db.write_sync(&batch_of(|batch| batch.put(key, value)))?),
    });
}

#[unsafe(no_mangle)]
unsafe extern "C" fn leveldb_delete(
    db: &Database,
    options: &WriteOptions,
    key: *const u8,
    key_len: usize,
    error: ErrorOut<'_>,
) {
    // SAFETY: by the contract the key has its length.
    let key = unsafe { array(key, key_len) };
    error.catch(|| match options.sync {
        false => Ok(db.db.delete(key)?),
        true => Ok(db.db.write_sync(&batch_of(|batch| batch.delete(key)))?),
    });
}

#[unsafe(no_mangle)]
extern "C" fn leveldb_write(
    db: &Database,
    options: &WriteOptions,
    batch: &WriteBatch,
    error: ErrorOut<'_>,
) {
    error.catch(|| Ok(if options.sync { db.db.write_sync(batch) } else { db.db.write(batch) }?));
}

#[unsafe(no_mangle)]
extern "C" fn leveldb_writebatch_create() -> Box<WriteBatch> {
    Box::default()
}

#[unsafe(no_mangle)]
extern "C" fn leveldb_writebatch_destroy(_: Option<Box<WriteBatch>>) {}

#[unsafe(no_mangle)]
extern "C" fn leveldb_writebatch_clear(batch: &mut WriteBatch) {
    batch.clear();
}

#[unsafe(no_mangle)]
unsafe extern "C" fn leveldb_writebatch_put(
    batch: &mut WriteBatch,
    key: *const u8,
    key_len: usize,
    value: *const u8,
    value_len: usize,
) {
    // SAFETY: by the contract each has its length.
    unsafe { batch.put(array(key, key_len), array(value, value_len)) }
}

#[unsafe(no_mangle)]
unsafe extern "C" fn leveldb_writebatch_delete(batch: &mut WriteBatch, key: *const u8, len: usize) {
    // SAFETY: by the contract the key has its length.
    batch.delete(unsafe { array(key, len) });
}

/// Takes pointers, because a batch may be appended to itself.
#[unsafe(no_mangle)]
unsafe extern "C" fn leveldb_writebatch_append(batch: *mut WriteBatch, source: *const WriteBatch) {
    // SAFETY: by the contract both are batches, and the references never overlap.
    unsafe {
        if ptr::eq(batch, source) {
            let copy = (*source).clone();
            (*batch).append(&copy);
        } else {
            (*batch).append(&*source);
        }
    }
}

pub(crate) type OnPut = unsafe extern "C" fn(State, *const u8, usize, *const u8, usize);
pub(crate) type OnDelete = unsafe extern "C" fn(State, *const u8, usize);

/// # Safety
///
/// `state` is what both functions expect.
pub(crate) unsafe fn visit_writes<'a>(
    writes: impl IntoIterator<Item = (&'a [u8], Option<&'a [u8]>)>,
    state: State,
    put: OnPut,
    delete: OnDelete,
) {
    for (key, value) in writes {
        // SAFETY: the caller's functions get their own state, and bytes that outlive the call.
        unsafe {
            match value {
                Some(value) => put(state, key.as_ptr(), key.len(), value.as_ptr(), value.len()),
                None => delete(state, key.as_ptr(), key.len()),
            }
        }
    }
}

#[unsafe(no_mangle)]
unsafe extern "C" fn leveldb_writebatch_iterate(
    batch: &WriteBatch,
    state: State,
    put: OnPut,
    delete: OnDelete,
) {
    // SAFETY: by the contract the state is the functions'.
    unsafe { visit_writes(batch, state, put, delete) }
}

#[unsafe(no_mangle)]
extern "C" fn stepwell_writebatch_size(batch: &WriteBatch) -> usize {
    batch.size()
}
