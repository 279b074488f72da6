//! Freeing memory so that the process shrinks.
//!
//! An allocator keeps what is freed, mostly for the thread that allocated it. A table's index and filter
//! are allocated by one thread and those of its successor by another, so a large compaction would leave
//! the process with room for both.

/// Drops `items`, and gives the whole pages that they took back to the system. Memory that is about to be
/// allocated again is better freed in the usual way, since its pages would have to be faulted in.
pub(crate) fn give_back<T>(items: impl Into<Vec<T>>) {
    let mut items = items.into();
    items.clear();
    #[cfg(target_os = "linux")]
    discard_pages(items.spare_capacity_mut());
}

#[cfg(target_os = "linux")]
#[allow(unsafe_code)]
fn discard_pages<T>(memory: &mut [std::mem::MaybeUninit<T>]) {
    let (start, page) = (memory.as_mut_ptr().cast::<u8>(), super::limits::page_size());
    let lead = start.addr().next_multiple_of(page) - start.addr();
    let len = size_of_val(memory).saturating_sub(lead) / page * page;
    if len > 0 {
        // SAFETY: the pages lie wholly within `memory`, which nothing else uses and which may hold anything.
        unsafe { libc::madvise(start.add(lead).cast(), len, libc::MADV_DONTNEED) };
    }
}
