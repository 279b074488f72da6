//! `stepwell_transaction_t`.

use stepwell::Transaction;

use super::abandoned;
use crate::callbacks::State;
use crate::db::Database;
use crate::iterator::Iterator;
use crate::memory::array;
use crate::read::{copy_value, return_value};
use crate::status::ErrorOut;
use crate::write::WriteOptions;

#[unsafe(no_mangle)]
extern "C" fn stepwell_transaction_begin(db: &Database) -> Box<Transaction> {
    Box::new(db.db.transaction())
}

#[unsafe(no_mangle)]
extern "C" fn stepwell_transaction_discard(_: Option<Box<Transaction>>) {}

#[unsafe(no_mangle)]
extern "C" fn stepwell_transaction_commit(
    transaction: Box<Transaction>,
    options: &WriteOptions,
    error: ErrorOut<'_>,
) {
    error
        .catch(|| Ok(if options.sync { transaction.commit_sync() } else { transaction.commit() }?));
}

#[unsafe(no_mangle)]
unsafe extern "C" fn stepwell_transact(
    db: &Database,
    options: &WriteOptions,
    state: State,
    work: unsafe extern "C" fn(State, &mut Transaction) -> u8,
    error: ErrorOut<'_>,
) {
    error.catch(|| {
        // SAFETY: the caller's function gets its own state, and a transaction that outlives the call.
        db.db.transact(|transaction| match unsafe { work(state, transaction) } {
            0 => Err(abandoned("transaction")),
            _ => Ok(()),
        })?;
        Ok(if options.sync { db.db.sync() } else { Ok(()) }?)
    });
}

#[unsafe(no_mangle)]
unsafe extern "C" fn stepwell_transaction_get(
    transaction: &Transaction,
    key: *const u8,
    key_len: usize,
    value_len: &mut usize,
    error: ErrorOut<'_>,
) -> *mut u8 {
    // SAFETY: by the contract the key has its length.
    let key = unsafe { array(key, key_len) };
    return_value(value_len, error, || Ok(transaction.get_with(key, copy_value)?))
}

#[unsafe(no_mangle)]
extern "C" fn stepwell_transaction_create_iterator(
    db: &Database,
    transaction: &Transaction,
) -> Box<Iterator> {
    Iterator::new(&db.diagnostics, || Ok(transaction.cursor()))
}

#[unsafe(no_mangle)]
unsafe extern "C" fn stepwell_transaction_put(
    transaction: &mut Transaction,
    key: *const u8,
    key_len: usize,
    value: *const u8,
    value_len: usize,
    error: ErrorOut<'_>,
) {
    // SAFETY: by the contract each has its length.
    let (key, value) = unsafe { (array(key, key_len), array(value, value_len)) };
    error.catch(|| Ok(transaction.put(key, value)?));
}

#[unsafe(no_mangle)]
unsafe extern "C" fn stepwell_transaction_delete(
    transaction: &mut Transaction,
    key: *const u8,
    key_len: usize,
    error: ErrorOut<'_>,
) {
    // SAFETY: by the contract the key has its length.
    let key = unsafe { array(key, key_len) };
    error.catch(|| Ok(transaction.delete(key)?));
}
