//! What the operating system allows this process.

use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

/// Linux's default for `vm.max_map_count`, and as good a bound as any where there is none.
const USUAL_MAPPINGS: u64 = 65_530;

/// The smallest address space that a process of this architecture commonly has.
const ADDRESS_SPACE: u64 = match () {
    () if usize::BITS < 64 => 1 << 31,
    () if cfg!(target_arch = "x86_64") => 1 << 47,
    () => 1 << 39,
};

pub(super) fn mappings() -> u64 {
    static KNOWN: AtomicU64 = AtomicU64::new(0);
    if KNOWN.load(Relaxed) == 0 {
        // The setting is often raised, but each mapping still costs the kernel memory.
        let limit = first_number_in("/proc/sys/vm/max_map_count");
        KNOWN.store(limit.unwrap_or(USUAL_MAPPINGS).clamp(1, 16 * USUAL_MAPPINGS), Relaxed);
    }
    KNOWN.load(Relaxed)
}

/// The address space that the rest of the process leaves, of which we have `ours` mapped.
pub(super) fn address_space(ours: u64) -> u64 {
    match system::address_space() {
        Some(limit) if limit < ADDRESS_SPACE => {
            let pages = first_number_in("/proc/self/statm").unwrap_or(0);
            let theirs = pages.saturating_mul(page_size() as u64).saturating_sub(ours);
            limit.saturating_sub(theirs)
        }
        _ => ADDRESS_SPACE,
    }
}

pub(super) fn descriptors() -> u64 {
    system::descriptors()
}

pub(crate) fn page_size() -> usize {
    system::page_size().unwrap_or(4 << 10)
}

fn first_number_in(path: &str) -> Option<u64> {
    if cfg!(not(any(target_os = "linux", target_os = "android"))) {
        return None;
    }
    std::fs::read_to_string(path).ok()?.split_whitespace().next()?.parse().ok()
}

/// The limits are read each time, since a program may change its own.
#[cfg(unix)]
#[allow(unsafe_code, clippy::unnecessary_cast)]
mod system {
    /// The smallest common limit.
    const USUAL_DESCRIPTORS: u64 = 256;

    pub(super) fn address_space() -> Option<u64> {
        soft_limit(libc::RLIMIT_AS as _)
    }

    pub(super) fn descriptors() -> u64 {
        soft_limit(libc::RLIMIT_NOFILE as _).unwrap_or(USUAL_DESCRIPTORS)
    }

    pub(super) fn page_size() -> Option<usize> {
        // SAFETY: the call takes no pointers.
        usize::try_from(unsafe { libc::sysconf(libc::_SC_PAGESIZE) }).ok().filter(|&size| size > 0)
    }

    fn soft_limit(resource: libc::c_int) -> Option<u64> {
        let mut limit = libc::rlimit { rlim_cur: 0, rlim_max: 0 };
        // SAFETY: the pointer is to one `rlimit`.
        let code = unsafe { libc::getrlimit(resource as _, &raw mut limit) };
        (code == 0).then_some(limit.rlim_cur as u64)
    }
}

#[cfg(not(unix))]
mod system {
    pub(super) fn address_space() -> Option<u64> {
        None
    }

    /// Windows allows 16 million handles, and its kernel's memory runs short long before.
    pub(super) fn descriptors() -> u64 {
        1 << 16
    }

    pub(super) fn page_size() -> Option<usize> {
        None
    }
}
