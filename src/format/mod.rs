//! Bytes to values and back, with no I/O.
//!
//! Decoders trust nothing. Their errors carry no location: the caller knows the file and offset.

pub(crate) mod batch;
pub(crate) mod checksum;
pub(crate) mod codec;
pub(crate) mod expiry_frame;
pub(crate) mod file_name;
pub(crate) mod hash;
pub(crate) mod key;
pub(crate) mod key_index;
pub(crate) mod prefetch;
pub(crate) mod range;
pub(crate) mod snappy;
pub(crate) mod varint;

use crate::error::{Error, Result};

/// Copies of a value this long are allocated fallibly.
pub(crate) const LARGE_VALUE: usize = 1 << 20;

/// Makes room for `additional` bytes whose number came from disk, without aborting if it cannot.
pub(crate) fn try_reserve(buffer: &mut Vec<u8>, additional: usize) -> Result<()> {
    buffer.try_reserve(additional).map_err(|_| {
        let action = format!("allocate {additional} bytes");
        Error::io(&action, std::io::ErrorKind::OutOfMemory.into())
    })
}

/// A copy of a value, which a few compressed bytes can make as large as the heap.
#[inline]
pub(crate) fn try_copy(value: &[u8]) -> Result<Vec<u8>> {
    if value.len() < LARGE_VALUE {
        return Ok(value.to_vec());
    }
    let mut copy = Vec::new();
    try_reserve(&mut copy, value.len())?;
    copy.extend_from_slice(value);
    Ok(copy)
}

/// The first `len` bytes of a reused buffer, which grows as needed and is zeroed only once.
#[inline]
pub(crate) fn try_prefix(buffer: &mut Vec<u8>, len: usize) -> Result<&mut [u8]> {
    if buffer.len() < len {
        try_reserve(buffer, len - buffer.len())?;
        buffer.resize(len, 0);
    }
    Ok(&mut buffer[..len])
}

/// The little-endian integer at `at`, if all of it lies within `bytes`.
#[inline]
pub(crate) fn u32_at(bytes: &[u8], at: usize) -> Option<u32> {
    Some(u32::from_le_bytes(*bytes.get(at..)?.first_chunk()?))
}
