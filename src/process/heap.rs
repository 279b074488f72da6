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

#[cfg(all(test, target_os = "linux"))]
#[allow(unsafe_code)]
mod tests {
    use std::mem::MaybeUninit;

    #[test]
    fn only_pages_that_lie_wholly_within_the_memory_are_discarded() {
        let page = crate::process::limits::page_size();
        let mut memory = vec![MaybeUninit::new(1u8); 8 * page];
        let base = memory.as_ptr().align_offset(page);
        for (start, end, pages) in
            [(1, 2 * page - 1, 0..0), (1, 4 * page + 1, 1..4), (0, page, 0..1)]
        {
            memory.fill(MaybeUninit::new(1));
            super::discard_pages(&mut memory[base + start..base + end]);
            let discarded = base + pages.start * page..base + pages.end * page;
            for (at, byte) in memory.iter().enumerate() {
                // SAFETY: each byte was written above, or is in a page that the kernel has zeroed.
                assert_eq!(unsafe { byte.assume_init() } == 0, discarded.contains(&at), "{at}");
            }
        }
    }
}
