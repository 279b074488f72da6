//! `stepwell_transaction_t`.

use std::time::{Duration, Instant};

use stepwell::{TransactOptions, Transaction};

use crate::callbacks::State;
use crate::db::Database;
use crate::iterator::Iterator;
use crate::memory::array;
use crate::read::{copy_value, return_value};
use crate::status::{ErrorOut, Failure, Result};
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
    error.catch(|| match options.sync {
        false => Ok(transaction.commit()?),
        true => Ok(transaction.commit_sync()?),
    });
}

pub(super) type Work = unsafe extern "C" fn(State, &mut Transaction) -> u8;

/// As good as for ever, and no system's `Instant` overflows by it.
const LONGEST_TIMEOUT: Duration = Duration::from_secs(50 * 365 * 24 * 3600);

/// # Safety
///
/// `state` is what `work` expects.
unsafe fn transact(
    db: &Database,
    options: TransactOptions,
    state: State,
    work: Work,
) -> Result<()> {
    // SAFETY: the caller's function gets its own state, and a transaction that outlives the call.
    db.db.transact_with(options, |transaction| match unsafe { work(state, transaction) } {
        0 => Err(Failure::abandoned("transaction")),
        _ => Ok(()),
    })
}

#[unsafe(no_mangle)]
unsafe extern "C" fn stepwell_transact(
    db: &Database,
    options: &WriteOptions,
    state: State,
    work: Work,
    error: ErrorOut<'_>,
) {
    let options = TransactOptions::new().sync(options.sync);
    // SAFETY: by the contract the state is the function's.
    error.catch(|| unsafe { transact(db, options, state, work) });
}

#[unsafe(no_mangle)]
pub(super) unsafe extern "C" fn stepwell_transact_with_timeout(
    db: &Database,
    options: &WriteOptions,
    timeout_millis: u64,
    state: State,
    work: Work,
    error: ErrorOut<'_>,
) {
    error.catch(|| {
        let deadline = Instant::now() + Duration::from_millis(timeout_millis).min(LONGEST_TIMEOUT);
        let options = TransactOptions::new().sync(options.sync).deadline(deadline);
        // SAFETY: by the contract the state is the function's.
        unsafe { transact(db, options, state, work) }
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
