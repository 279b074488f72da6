//! Atomic updates and compare-and-swap, in a database and in a key space.

use std::ffi::c_int;
use std::ptr;

use super::keyspace::Keyspace;
use crate::callbacks::State;
use crate::compaction_filter::{REMOVE, REPLACE};
use crate::db::Database;
use crate::memory::{address_for_c, array, optional, take_over};
use crate::status::{ErrorOut, Failure, Result};
use crate::write::WriteOptions;

type Decide = unsafe extern "C" fn(State, *const u8, usize, &mut *mut u8, &mut usize) -> c_int;
type Updated = std::result::Result<Option<Vec<u8>>, Unchanged>;
type NewValue<'a> = &'a dyn Fn(Option<&[u8]>) -> Updated;

/// Ends an update with this outcome and no write. To return the old value instead would add a change
/// to the feed, and renew a deadline.
struct Unchanged(Result<()>);

impl From<stepwell::Error> for Unchanged {
    fn from(error: stepwell::Error) -> Self {
        Self(Err(error.into()))
    }
}

/// Runs `engine_update` with the caller's function for its closure.
///
/// # Safety
///
/// `state` is what `decide` expects.
unsafe fn update(
    state: State,
    decide: Decide,
    engine_update: impl FnOnce(NewValue<'_>) -> Updated,
) -> Result<()> {
    let new_value = |old: Option<&[u8]>| {
        let (old, old_len) = match old {
            None => (ptr::null(), 0),
            Some(old) => (address_for_c(old), old.len()),
        };
        let (mut new, mut len) = (ptr::null_mut(), 0);
        // SAFETY: the caller's function gets its own state, and bytes that outlive the call. By the
        // contract, `new` is then null or `len` bytes from `malloc`.
        let (decision, new) =
            unsafe { (decide(state, old, old_len, &mut new, &mut len), take_over(new, len)) };
        let outcome = match decision {
            REMOVE => return Ok(None),
            REPLACE if new.len() == len => return Ok(Some(new)),
            REPLACE => Err(Failure::invalid(format_args!("the new value of {len} bytes is NULL"))),
            _ => Ok(()),
        };
        Err(Unchanged(outcome))
    };
    match engine_update(&new_value) {
        Ok(_) => Ok(()),
        Err(Unchanged(outcome)) => outcome,
    }
}

#[unsafe(no_mangle)]
unsafe extern "C" fn stepwell_update(
    db: &Database,
    options: &WriteOptions,
    key: *const u8,
    key_len: usize,
    state: State,
    decide: Decide,
    error: ErrorOut<'_>,
) {
    // SAFETY: by the contract the key has its length, and the state is the function's.
    let write =
        || unsafe { update(state, decide, |new| db.db.try_update(array(key, key_len), new)) };
    error.catch(|| options.write_then_sync(&db.db, write));
}

#[unsafe(no_mangle)]
unsafe extern "C" fn stepwell_keyspace_update(
    keyspace: &Keyspace,
    options: &WriteOptions,
    key: *const u8,
    key_len: usize,
    state: State,
    decide: Decide,
    error: ErrorOut<'_>,
) {
    // SAFETY: by the contract the key has its length, and the state is the function's.
    let write = || unsafe {
        update(state, decide, |new| keyspace.pairs.try_update(array(key, key_len), new))
    };
    error.catch(|| options.write_then_sync(&keyspace.db, write));
}

#[unsafe(no_mangle)]
unsafe extern "C" fn stepwell_compare_and_swap(
    db: &Database,
    options: &WriteOptions,
    key: *const u8,
    key_len: usize,
    expected: *const u8,
    expected_len: usize,
    value: *const u8,
    value_len: usize,
    error: ErrorOut<'_>,
) -> u8 {
    // SAFETY: by the contract each is null or has its length.
    let (key, expected, value) = unsafe {
        (array(key, key_len), optional(expected, expected_len), optional(value, value_len))
    };
    let swap = || Ok(db.db.compare_and_swap(key, expected, value)?);
    error.catch(|| options.write_then_sync(&db.db, swap)).unwrap_or(false).into()
}

#[unsafe(no_mangle)]
unsafe extern "C" fn stepwell_keyspace_compare_and_swap(
    keyspace: &Keyspace,
    options: &WriteOptions,
    key: *const u8,
    key_len: usize,
    expected: *const u8,
    expected_len: usize,
    value: *const u8,
    value_len: usize,
    error: ErrorOut<'_>,
) -> u8 {
    // SAFETY: by the contract each is null or has its length.
    let (key, expected, value) = unsafe {
        (array(key, key_len), optional(expected, expected_len), optional(value, value_len))
    };
    let swap = || Ok(keyspace.pairs.compare_and_swap(key, expected, value)?);
    error.catch(|| options.write_then_sync(&keyspace.db, swap)).unwrap_or(false).into()
}
