//! Bytes, strings and ranges that C lends us, and memory that we hand over to it.

use std::ffi::{CStr, c_char, c_void};
use std::ops::Bound;
use std::path::PathBuf;
use std::{ptr, slice};

use crate::status::{Failure, Result};
use crate::system;

/// # Safety
///
/// `start` is null, or has `len` readable items that stay unchanged for `'a`.
#[inline(always)]
pub(crate) unsafe fn array<'a, T>(start: *const T, len: usize) -> &'a [T] {
    // SAFETY: as the caller promises. C passes null for an empty array, which Rust forbids.
    if start.is_null() { &[] } else { unsafe { slice::from_raw_parts(start, len) } }
}

/// # Safety
///
/// `start` is null, or has `len` writable bytes that nothing else uses for `'a`.
pub(crate) unsafe fn array_mut<'a>(start: *mut u8, len: usize) -> &'a mut [u8] {
    // SAFETY: as the caller promises.
    if start.is_null() { &mut [] } else { unsafe { slice::from_raw_parts_mut(start, len) } }
}

/// Keys that C lists in two arrays.
///
/// # Safety
///
/// As for [`array`], of both arrays and of each key.
pub(crate) unsafe fn arrays<'a>(
    starts: *const *const u8,
    lens: *const usize,
    count: usize,
) -> Vec<&'a [u8]> {
    // SAFETY: as the caller promises.
    unsafe {
        array(starts, count).iter().zip(array(lens, count)).map(|(&k, &n)| array(k, n)).collect()
    }
}

/// One end of a range, which is open if `key` is null.
///
/// # Safety
///
/// As for [`array`].
pub(crate) unsafe fn bound<'a>(
    key: *const u8,
    len: usize,
    kind: fn(&'a [u8]) -> Bound<&'a [u8]>,
) -> Bound<&'a [u8]> {
    // SAFETY: as the caller promises.
    if key.is_null() { Bound::Unbounded } else { kind(unsafe { array(key, len) }) }
}

/// A value, or none if `value` is null.
///
/// # Safety
///
/// As for [`array`].
pub(crate) unsafe fn optional<'a>(value: *const u8, len: usize) -> Option<&'a [u8]> {
    // SAFETY: as the caller promises.
    (!value.is_null()).then(|| unsafe { array(value, len) })
}

/// The address at which C may read `bytes`. An empty slice's own may dangle, which C does not allow
/// even in `memcpy`.
pub(crate) fn address_for_c(bytes: &[u8]) -> *const u8 {
    if bytes.is_empty() { c"".as_ptr().cast() } else { bytes.as_ptr() }
}

/// A `const char*` from C: null, or a string that ends in a zero byte.
#[derive(Clone, Copy)]
#[repr(transparent)]
pub(crate) struct Text(*const c_char);

impl Text {
    pub(crate) fn constant(text: &'static CStr) -> Self {
        Self(text.as_ptr())
    }

    /// Null counts as empty.
    pub(crate) fn bytes(&self) -> &[u8] {
        // SAFETY: a `Text` is a constant, or comes from C and is a C string by the contract.
        if self.0.is_null() { &[] } else { unsafe { CStr::from_ptr(self.0) }.to_bytes() }
    }

    pub(crate) fn path(&self) -> PathBuf {
        system::path_from_c(self.bytes())
    }
}

/// A copy that the caller releases with `free`. It is never null, which would mean "absent", and
/// has a zero byte after it, so that it also serves as a string.
#[inline]
pub(crate) fn hand_over(bytes: &[u8]) -> Result<*mut u8> {
    // SAFETY: the block is written only if it was allocated, and has room for the extra byte.
    unsafe {
        let copy = libc::malloc(bytes.len() + 1).cast::<u8>();
        if copy.is_null() {
            return Err(Failure::io(format_args!("cannot allocate {} bytes", bytes.len())));
        }
        ptr::copy_nonoverlapping(bytes.as_ptr(), copy, bytes.len());
        copy.add(bytes.len()).write(0);
        Ok(copy)
    }
}

/// Copies and frees what a callback has handed over.
///
/// # Safety
///
/// `block` is null, or has `len` bytes from `malloc` that nobody else uses.
pub(crate) unsafe fn take_over(block: *mut u8, len: usize) -> Vec<u8> {
    // SAFETY: as the caller promises.
    unsafe {
        let bytes = array(block, len).to_vec();
        libc::free(block.cast());
        bytes
    }
}

#[unsafe(no_mangle)]
unsafe extern "C" fn leveldb_free(block: *mut c_void) {
    // SAFETY: by the contract it is null or came from `malloc`.
    unsafe { libc::free(block) }
}
