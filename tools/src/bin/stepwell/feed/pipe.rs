//! Noticing that standard output has no reader, without writing to it.

/// Without this, `changes --follow | head -1` would last until the database's next write.
#[cfg(target_os = "linux")]
#[allow(unsafe_code)]
pub(super) fn has_reader_left() -> bool {
    let mut output = libc::pollfd { fd: libc::STDOUT_FILENO, events: 0, revents: 0 };
    // SAFETY: the call gets one valid entry, and keeps no pointer to it.
    let ready = unsafe { libc::poll(&mut output, 1, 0) };
    ready == 1 && output.revents & (libc::POLLERR | libc::POLLHUP) != 0
}

/// Here only the next write tells.
#[cfg(not(target_os = "linux"))]
pub(super) fn has_reader_left() -> bool {
    false
}
