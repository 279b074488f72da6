//! Asking the kernel for a file's pages before they are read. Only Linux is asked: the other
//! systems keep their own read-ahead.
#![allow(unsafe_code)]

use std::fs::File;
use std::ops::Range;

/// Linux silently cuts a request down to the device's read-ahead, which is this much by default.
#[cfg(target_os = "linux")]
const LARGEST_REQUEST: usize = 128 << 10;

/// Starts to read the pages of `bytes`, and says whether the first was missing. Of a file that the
/// process could not write to, the kernel claims that none is.
#[cfg(target_os = "linux")]
pub(super) fn fetch(bytes: &[u8]) -> bool {
    if bytes.is_empty() {
        return false;
    }
    // SAFETY: the call takes no pointers.
    let lead = bytes.as_ptr().addr() % unsafe { libc::sysconf(libc::_SC_PAGESIZE) }.max(1) as usize;
    let (start, len) = (bytes.as_ptr().wrapping_sub(lead).cast_mut(), lead + bytes.len());
    let mut state = 1;
    // SAFETY: the answer for one page is one byte. Neither call changes what the memory holds.
    unsafe {
        libc::mincore(start.cast(), 1, &raw mut state);
        for offset in (0..len).step_by(LARGEST_REQUEST) {
            let (piece, len) = (start.wrapping_add(offset), LARGEST_REQUEST.min(len - offset));
            libc::madvise(piece.cast(), len, libc::MADV_WILLNEED);
        }
    }
    state & 1 == 0
}

/// The same for a file that is not mapped.
#[cfg(target_os = "linux")]
pub(super) fn fetch_from(file: &File, range: Range<u64>) -> bool {
    use std::os::fd::AsRawFd;
    let (Ok(start), Ok(end)) = (libc::off_t::try_from(range.start), range.end.try_into()) else {
        return false;
    };
    let mut byte = 0u8;
    let buffer = libc::iovec { iov_base: (&raw mut byte).cast(), iov_len: 1 };
    // SAFETY: the descriptor is open, and the one buffer has its one byte.
    unsafe {
        for offset in (start..end).step_by(LARGEST_REQUEST) {
            let len = (end - offset).min(LARGEST_REQUEST as libc::off_t);
            libc::posix_fadvise(file.as_raw_fd(), offset, len, libc::POSIX_FADV_WILLNEED);
        }
        // Second, since it would start to read its one page in a request of its own.
        libc::preadv2(file.as_raw_fd(), &raw const buffer, 1, start, libc::RWF_NOWAIT) < 0
            && std::io::Error::last_os_error().kind() == std::io::ErrorKind::WouldBlock
    }
}

#[cfg(not(target_os = "linux"))]
pub(super) fn fetch(_: &[u8]) -> bool {
    false
}

#[cfg(not(target_os = "linux"))]
pub(super) fn fetch_from(_: &File, _: Range<u64>) -> bool {
    false
}
