//! Keeps glibc from hoarding large buffers.
//!
//! It keeps freed memory in the arena of the thread that had asked for it, and has eight arenas for each
//! core. With values of megabytes going through many threads, a node would hold several times what it
//! uses. To unmap each buffer instead would halve the rate of such writes, in page faults.
#![allow(unsafe_code)]

use std::thread;
use std::time::Duration;

/// Small allocations mostly come from a cache in each thread, so many threads can share an arena.
const CORES_PER_ARENA: usize = 4;

const TRIM_INTERVAL: Duration = Duration::from_secs(10);

/// Call it before any thread starts.
pub(crate) fn tune() {
    let cores = thread::available_parallelism().map_or(1, usize::from);
    let arenas = (cores / CORES_PER_ARENA).clamp(2, 64) as libc::c_int;
    // SAFETY: it only changes a limit of the allocator, and takes no pointer.
    unsafe { libc::mallopt(libc::M_ARENA_MAX, arenas) };

    // Without this thread the node works all the same.
    let _ = thread::Builder::new().name("trim".into()).spawn(|| {
        loop {
            thread::sleep(TRIM_INTERVAL);
            // SAFETY: it only gives free pages back to the system, under the allocator's own locks.
            unsafe { libc::malloc_trim(0) };
        }
    });
}
