//! `stepwell_change_t`: what it says, its form as bytes, and applying it.

use std::ffi::{CString, c_char, c_int};
use std::ops::Bound::{self, Excluded, Included, Unbounded};
use std::ptr;
use std::sync::OnceLock;

use stepwell::{Content, Position, WriteBatch};

use crate::db::Database;
use crate::memory::{address_for_c, array};
use crate::read::{copy_value, return_value};
use crate::status::ErrorOut;
use crate::write::WriteOptions;

const BATCH: c_int = 1;
const DELETE_RANGE: c_int = 2;
const LOAD_PART: c_int = 3;
const LAST_LOAD_PART: c_int = 4;

pub(super) struct Change {
    change: stepwell::Change,
    /// The texts that C borrows. A standby never asks for them, so they are made on demand.
    position: OnceLock<CString>,
    previous: OnceLock<CString>,
}

impl Change {
    pub(super) fn new(change: stepwell::Change) -> Box<Self> {
        Box::new(Self { change, position: OnceLock::new(), previous: OnceLock::new() })
    }

    /// Both ends are open unless it is a range delete.
    fn range(&self) -> (Bound<&[u8]>, Bound<&[u8]>) {
        match self.change.content() {
            Content::DeleteRange { start, end } => (start, end),
            _ => (Unbounded, Unbounded),
        }
    }
}

fn lend_position(text: &OnceLock<CString>, position: Position) -> *const c_char {
    text.get_or_init(|| CString::new(position.to_string()).unwrap_or_default()).as_ptr()
}

fn lend_bound(bound: Bound<&[u8]>, len: &mut usize, is_included: &mut u8) -> *const u8 {
    let key;
    (key, *len) = match bound {
        Unbounded => (ptr::null(), 0),
        Included(key) | Excluded(key) => (address_for_c(key), key.len()),
    };
    *is_included = matches!(bound, Included(_)).into();
    key
}

#[unsafe(no_mangle)]
extern "C" fn stepwell_change_destroy(_: Option<Box<Change>>) {}

#[unsafe(no_mangle)]
extern "C" fn stepwell_change_kind(change: &Change) -> c_int {
    match change.change.content() {
        Content::Batch(_) => BATCH,
        Content::DeleteRange { .. } => DELETE_RANGE,
        Content::LoadPart { is_last: false, .. } => LOAD_PART,
        Content::LoadPart { is_last: true, .. } => LAST_LOAD_PART,
        _ => 0,
    }
}

#[unsafe(no_mangle)]
extern "C" fn stepwell_change_position(change: &Change) -> *const c_char {
    lend_position(&change.position, change.change.position())
}

#[unsafe(no_mangle)]
extern "C" fn stepwell_change_previous(change: &Change) -> *const c_char {
    lend_position(&change.previous, change.change.previous())
}

#[unsafe(no_mangle)]
extern "C" fn stepwell_change_writes(change: &Change) -> Option<&WriteBatch> {
    match change.change.content() {
        Content::Batch(writes) | Content::LoadPart { pairs: writes, .. } => Some(writes),
        _ => None,
    }
}

#[unsafe(no_mangle)]
extern "C" fn stepwell_change_range_start(
    change: &Change,
    key_len: &mut usize,
    is_included: &mut u8,
) -> *const u8 {
    lend_bound(change.range().0, key_len, is_included)
}

#[unsafe(no_mangle)]
extern "C" fn stepwell_change_range_end(
    change: &Change,
    key_len: &mut usize,
    is_included: &mut u8,
) -> *const u8 {
    lend_bound(change.range().1, key_len, is_included)
}

#[unsafe(no_mangle)]
extern "C" fn stepwell_change_to_bytes(
    change: &Change,
    len: &mut usize,
    error: ErrorOut<'_>,
) -> *mut u8 {
    return_value(len, error, || Ok(Some(copy_value(&change.change.to_bytes()))))
}

#[unsafe(no_mangle)]
unsafe extern "C" fn stepwell_change_from_bytes(
    bytes: *const u8,
    len: usize,
    error: ErrorOut<'_>,
) -> Option<Box<Change>> {
    // SAFETY: by the contract they have their length.
    let bytes = unsafe { array(bytes, len) };
    error.catch(|| Ok(Change::new(stepwell::Change::from_bytes(bytes)?)))
}

#[unsafe(no_mangle)]
extern "C" fn stepwell_apply_change(
    db: &Database,
    options: &WriteOptions,
    change: &Change,
    error: ErrorOut<'_>,
) {
    error.catch(|| options.write_then_sync(&db.db, || Ok(db.db.apply_change(&change.change)?)));
}
