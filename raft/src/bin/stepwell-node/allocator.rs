//! Makes glibc give large buffers back to the system.
//!
//! Once it has freed a large buffer, glibc serves later ones of that size from the heap of whichever
//! thread asks, and keeps them there. With values of megabytes, a node would hold ten times what it uses.
#![allow(unsafe_code)]

/// Call it before any thread starts.
#[cfg(all(target_os = "linux", target_env = "gnu"))]
pub(crate) fn release_large_buffers() {
    // SAFETY: these only change thresholds of the allocator, and take no pointer.
    unsafe {
        libc::mallopt(libc::M_MMAP_THRESHOLD, 1 << 20);
        // glibc's own rule is twice the other threshold, and setting that one turns the rule off.
        libc::mallopt(libc::M_TRIM_THRESHOLD, 2 << 20);
    }
}

#[cfg(not(all(target_os = "linux", target_env = "gnu")))]
pub(crate) fn release_large_buffers() {}
