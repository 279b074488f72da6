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
pub(crate) fn slice<T>(items: &[T]) {
    let (start, len) = (items.as_ptr().cast::<u8>(), size_of_val(items).min(LONGEST));
    let lead = start.addr() % CACHE_LINE;
    for offset in (0..lead + len).step_by(CACHE_LINE) {
        line(start.wrapping_sub(lead).wrapping_add(offset));
    }
}

/// The lines after that of `place`, which the next short reads or writes will need.
#[inline(always)]
pub(crate) fn ahead(place: *const u8) {
    (1..4).for_each(|lines| line(place.wrapping_add(lines * CACHE_LINE)));
}
