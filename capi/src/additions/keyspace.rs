//! `stepwell_keyspace_t`, alone and as a part of batches and transactions.

use std::sync::Arc;
use std::time::Duration;

use stepwell::{Db, Readable, Reader, Transaction, WriteBatch};

use crate::callbacks::State;
use crate::db::Database;
use crate::diagnostics::Diagnostics;
use crate::iterator::Iterator;
use crate::memory::array;
use crate::read::{ReadOptions, copy_value, return_value};
use crate::status::{ErrorOut, Result};
use crate::write::{OnDelete, OnPut, WriteOptions, batch_of, visit_writes};

/// It borrows nothing from the [`Database`], which may be closed first.
pub(super) struct Keyspace {
    pub(super) pairs: stepwell::Keyspace,
    /// The same, for reads without `fill_cache`.
    uncached: stepwell::Keyspace,
    pub(super) db: Db,
    diagnostics: Arc<Diagnostics>,
}

impl Keyspace {
    fn derive(&self, derive: impl Fn(&stepwell::Keyspace) -> stepwell::Keyspace) -> Box<Self> {
        Box::new(Self {
            pairs: derive(&self.pairs),
            uncached: derive(&self.uncached),
            db: self.db.clone(),
            diagnostics: self.diagnostics.clone(),
        })
    }

    fn read<T>(
        &self,
        options: &ReadOptions,
        read: impl FnOnce(&Reader) -> stepwell::Result<T>,
    ) -> Result<T> {
        Ok(match options.snapshot(&self.diagnostics)? {
            Some(snapshot) => read(self.pairs.in_snapshot(snapshot).reader()),
            None if options.fill_cache => read(self.pairs.reader()),
            None => read(self.uncached.reader()),
        }?)
    }
}

#[unsafe(no_mangle)]
unsafe extern "C" fn stepwell_keyspace_create(
    db: &Database,
    prefix: *const u8,
    prefix_len: usize,
) -> Box<Keyspace> {
    // SAFETY: by the contract the prefix has its length.
    let prefix = unsafe { array(prefix, prefix_len) };
    Box::new(Keyspace {
        pairs: db.db.keyspace(prefix),
        uncached: db.uncached.keyspace(prefix),
        db: db.db.clone(),
        diagnostics: db.diagnostics.clone(),
    })
}

#[unsafe(no_mangle)]
unsafe extern "C" fn stepwell_keyspace_create_nested(
    outer: &Keyspace,
    prefix: *const u8,
    prefix_len: usize,
) -> Box<Keyspace> {
    // SAFETY: by the contract the prefix has its length.
    let prefix = unsafe { array(prefix, prefix_len) };
    outer.derive(|pairs| pairs.keyspace(prefix))
}

#[unsafe(no_mangle)]
extern "C" fn stepwell_keyspace_create_expiring(
    keyspace: &Keyspace,
    lifetime_millis: u64,
) -> Box<Keyspace> {
    keyspace.derive(|pairs| pairs.expiring(Duration::from_millis(lifetime_millis)))
}

#[unsafe(no_mangle)]
extern "C" fn stepwell_keyspace_destroy(_: Option<Box<Keyspace>>) {}

#[unsafe(no_mangle)]
unsafe extern "C" fn stepwell_keyspace_get(
    keyspace: &Keyspace,
    options: &ReadOptions,
    key: *const u8,
    key_len: usize,
    value_len: &mut usize,
    error: ErrorOut<'_>,
) -> *mut u8 {
    // SAFETY: by the contract the key has its length.
    let key = unsafe { array(key, key_len) };
    return_value(value_len, error, || keyspace.read(options, |it| it.get_with(key, copy_value)))
}

#[unsafe(no_mangle)]
extern "C" fn stepwell_keyspace_create_iterator(
    keyspace: &Keyspace,
    options: &ReadOptions,
) -> Box<Iterator> {
    Iterator::new(&keyspace.diagnostics, || keyspace.read(options, |it| Ok(it.cursor())))
}

#[unsafe(no_mangle)]
unsafe extern "C" fn stepwell_keyspace_put(
    keyspace: &Keyspace,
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
        false => Ok(keyspace.pairs.put(key, value)?),
        true => Ok(keyspace.pairs.write_sync(&batch_of(|batch| batch.put(key, value)))?),
    });
}

#[unsafe(no_mangle)]
unsafe extern "C" fn stepwell_keyspace_put_for(
    keyspace: &Keyspace,
    options: &WriteOptions,
    key: *const u8,
    key_len: usize,
    value: *const u8,
    value_len: usize,
    lifetime_millis: u64,
    error: ErrorOut<'_>,
) {
    // SAFETY: by the contract each has its length.
    let (key, value) = unsafe { (array(key, key_len), array(value, value_len)) };
    let put = || Ok(keyspace.pairs.put_for(key, value, Duration::from_millis(lifetime_millis))?);
    error.catch(|| options.write_then_sync(&keyspace.db, put));
}

#[unsafe(no_mangle)]
unsafe extern "C" fn stepwell_keyspace_delete(
    keyspace: &Keyspace,
    options: &WriteOptions,
    key: *const u8,
    key_len: usize,
    error: ErrorOut<'_>,
) {
    // SAFETY: by the contract the key has its length.
    let key = unsafe { array(key, key_len) };
    error.catch(|| match options.sync {
        false => Ok(keyspace.pairs.delete(key)?),
        true => Ok(keyspace.pairs.write_sync(&batch_of(|batch| batch.delete(key)))?),
    });
}

#[unsafe(no_mangle)]
extern "C" fn stepwell_keyspace_clear(keyspace: &Keyspace, error: ErrorOut<'_>) {
    error.catch(|| Ok(keyspace.pairs.clear()?));
}

#[unsafe(no_mangle)]
unsafe extern "C" fn stepwell_keyspace_writebatch_put(
    keyspace: &Keyspace,
    batch: &mut WriteBatch,
    key: *const u8,
    key_len: usize,
    value: *const u8,
    value_len: usize,
) {
    // SAFETY: by the contract each has its length.
    let (key, value) = unsafe { (array(key, key_len), array(value, value_len)) };
    keyspace.pairs.in_batch(batch).put(key, value);
}

#[unsafe(no_mangle)]
unsafe extern "C" fn stepwell_keyspace_writebatch_delete(
    keyspace: &Keyspace,
    batch: &mut WriteBatch,
    key: *const u8,
    key_len: usize,
) {
    // SAFETY: by the contract the key has its length.
    keyspace.pairs.in_batch(batch).delete(unsafe { array(key, key_len) });
}

#[unsafe(no_mangle)]
unsafe extern "C" fn stepwell_keyspace_writebatch_iterate(
    keyspace: &Keyspace,
    batch: &WriteBatch,
    state: State,
    put: OnPut,
    delete: OnDelete,
) {
    // SAFETY: by the contract the state is the functions'.
    unsafe { visit_writes(keyspace.pairs.writes_in(batch), state, put, delete) }
}

#[unsafe(no_mangle)]
unsafe extern "C" fn stepwell_keyspace_transaction_get(
    keyspace: &Keyspace,
    transaction: &mut Transaction,
    key: *const u8,
    key_len: usize,
    value_len: &mut usize,
    error: ErrorOut<'_>,
) -> *mut u8 {
    // SAFETY: by the contract the key has its length.
    let key = unsafe { array(key, key_len) };
    return_value(value_len, error, || {
        Ok(keyspace.pairs.in_transaction(transaction).get_with(key, copy_value)?)
    })
}

#[unsafe(no_mangle)]
extern "C" fn stepwell_keyspace_transaction_create_iterator(
    keyspace: &Keyspace,
    transaction: &mut Transaction,
) -> Box<Iterator> {
    Iterator::new(&keyspace.diagnostics, || Ok(keyspace.pairs.in_transaction(transaction).cursor()))
}

#[unsafe(no_mangle)]
unsafe extern "C" fn stepwell_keyspace_transaction_put(
    keyspace: &Keyspace,
    transaction: &mut Transaction,
    key: *const u8,
    key_len: usize,
    value: *const u8,
    value_len: usize,
    error: ErrorOut<'_>,
) {
    // SAFETY: by the contract each has its length.
    let (key, value) = unsafe { (array(key, key_len), array(value, value_len)) };
    error.catch(|| Ok(keyspace.pairs.in_transaction(transaction).put(key, value)?));
}

#[unsafe(no_mangle)]
unsafe extern "C" fn stepwell_keyspace_transaction_delete(
    keyspace: &Keyspace,
    transaction: &mut Transaction,
    key: *const u8,
    key_len: usize,
    error: ErrorOut<'_>,
) {
    // SAFETY: by the contract the key has its length.
    let key = unsafe { array(key, key_len) };
    error.catch(|| Ok(keyspace.pairs.in_transaction(transaction).delete(key)?));
}
