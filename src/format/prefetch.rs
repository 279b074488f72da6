//! Asking the processor for memory before it is needed, so that cache misses overlap.
#![allow(unsafe_code)]

const CACHE_LINE: usize = 64;
/// Beyond this the processor's own prefetcher has caught on.
const LONGEST: usize = 4 << 10;

/// Only a hint: the address need not be valid.
#[inline(always)]
pub(crate) fn line<T>(address: *const T) {
    #[cfg(target_arch = "x86_64")]
    // SAFETY: a prefetch reads nothing and cannot fault, and every x86-64 has the instruction.
    unsafe {
        use std::arch::x86_64::{_MM_HINT_T0, _mm_prefetch};
        _mm_prefetch::<_MM_HINT_T0>(address.cast());
    }
    #[cfg(not(target_arch = "x86_64"))]
    let _ = address;
}

#[inline]
pub(crate) fn bytes(bytes: &[u8]) {
    bytes[..bytes.len().min(LONGEST)].chunks(CACHE_LINE).for_each(|chunk| line(chunk.as_ptr()));
}
