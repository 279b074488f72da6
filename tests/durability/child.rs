//! Running part of a test in another process: this program again, with only that test selected.
#![allow(unsafe_code)]

pub(crate) use stepwell_testkit::child::*;

/// For a test that changes or measures its whole process. `test` is the caller's own name.
pub(crate) fn isolated(test: &str, body: impl FnOnce()) {
    if argument().is_some() { body() } else { pass(command(test, "alone")) }
}

#[cfg(unix)]
#[derive(Clone, Copy)]
pub(crate) enum Limit {
    OpenFiles,
    FileSize,
    #[cfg(all(target_os = "linux", target_pointer_width = "64"))]
    AddressSpace,
    #[cfg(target_os = "linux")]
    Heap,
}

/// Sets a soft limit of this process, or with `None` lifts it.
#[cfg(unix)]
pub(crate) fn limit(limit: Limit, value: Option<usize>) {
    let resource = match limit {
        Limit::OpenFiles => libc::RLIMIT_NOFILE,
        Limit::FileSize => libc::RLIMIT_FSIZE,
        #[cfg(all(target_os = "linux", target_pointer_width = "64"))]
        Limit::AddressSpace => libc::RLIMIT_AS,
        #[cfg(target_os = "linux")]
        Limit::Heap => libc::RLIMIT_DATA,
    };
    let mut limits = libc::rlimit { rlim_cur: 0, rlim_max: 0 };
    // SAFETY: each pointer is to one `rlimit`, and an ignored signal runs no code.
    unsafe {
        libc::signal(libc::SIGXFSZ, libc::SIG_IGN);
        assert_eq!(libc::getrlimit(resource, &raw mut limits), 0);
        limits.rlim_cur = value.map_or(limits.rlim_max, |value| value as libc::rlim_t);
        assert_eq!(libc::setrlimit(resource, &raw const limits), 0);
    }
}
