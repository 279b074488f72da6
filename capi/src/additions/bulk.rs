//! Many keys in one call: range delete, bulk load and multi-get.

use std::ops::Bound::{Excluded, Included};
use std::ptr;

use stepwell::Readable;

use crate::callbacks::State;
use crate::db::Database;
use crate::memory::{array, arrays, bound};
use crate::read::{ReadOptions, copy_value};
use crate::status::{ErrorOut, Failure, Result, guard};

#[unsafe(no_mangle)]
unsafe extern "C" fn stepwell_delete_range(
    db: &Database,
    start: *const u8,
    start_len: usize,
    limit: *const u8,
    limit_len: usize,
    error: ErrorOut<'_>,
) {
    // SAFETY: by the contract each key is null or has its length.
    let range = unsafe { (bound(start, start_len, Included), bound(limit, limit_len, Excluded)) };
    error.catch(|| Ok(db.db.delete_range(range)?));
}

/// `stepwell_loader_t`.
struct Loader<'a, 'b> {
    loader: &'a mut stepwell::Loader<'b>,
    failure: Option<Failure>,
}

#[unsafe(no_mangle)]
unsafe extern "C" fn stepwell_bulk_load(
    db: &Database,
    state: State,
    fill: unsafe extern "C" fn(State, &mut Loader<'_, '_>) -> u8,
    error: ErrorOut<'_>,
) {
    error.catch(|| {
        db.db.bulk_load(|loader| {
            let mut loader = Loader { loader, failure: None };
            // SAFETY: the caller's function gets its own state, and a loader that outlives the call.
            let is_complete = unsafe { fill(state, &mut loader) } != 0;
            match loader.failure {
                Some(failure) => Err(failure),
                None if is_complete => Ok(()),
                None => Err(Failure::abandoned("load")),
            }
        })
    });
}

#[unsafe(no_mangle)]
unsafe extern "C" fn stepwell_loader_put(
    loader: &mut Loader<'_, '_>,
    key: *const u8,
    key_len: usize,
    value: *const u8,
    value_len: usize,
) -> u8 {
    // SAFETY: by the contract each has its length.
    let (key, value) = unsafe { (array(key, key_len), array(value, value_len)) };
    if loader.failure.is_none() {
        loader.failure = guard(|| Ok(loader.loader.put(key, value)?)).err();
    }
    loader.failure.is_none().into()
}

#[unsafe(no_mangle)]
unsafe extern "C" fn stepwell_multi_get(
    db: &Database,
    options: &ReadOptions,
    count: usize,
    keys: *const *const u8,
    key_lens: *const usize,
    values: *mut *mut u8,
    value_lens: *mut usize,
    error: ErrorOut<'_>,
) {
    // SAFETY: by the contract both arrays have `count` items, and each key has its length.
    let keys = unsafe { arrays(keys, key_lens, count) };
    let copies = error.catch(|| copy_all(options.reader(db)?.multi_get(&keys)?));
    for n in 0..count {
        let (value, len) = copies.as_ref().map_or(ABSENT, |copies| copies[n]);
        // SAFETY: by the contract these arrays have `count` items too.
        unsafe {
            values.add(n).write(value);
            value_lens.add(n).write(len);
        }
    }
}

const ABSENT: (*mut u8, usize) = (ptr::null_mut(), 0);

/// Every value, or after a failure none.
fn copy_all(values: Vec<Option<Vec<u8>>>) -> Result<Vec<(*mut u8, usize)>> {
    let mut copies = Vec::with_capacity(values.len());
    for value in values {
        let copy = value.as_deref().map_or(Ok(ABSENT), copy_value);
        copies.push(copy.inspect_err(|_| {
            // SAFETY: each is null or came from `malloc`, and the caller has not seen it.
            copies.iter().for_each(|(copy, _): &(*mut u8, _)| unsafe { libc::free(copy.cast()) });
        })?);
    }
    Ok(copies)
}
