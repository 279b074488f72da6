//! Asking the kernel about a file's pages, and for them before they are read. Only Linux is asked:
//! the other systems keep their own read-ahead.

pub(crate) use system::{fetch, fetch_from, is_resident, is_resident_in, shows_residency};

#[cfg(target_os = "linux")]
#[allow(unsafe_code)]
mod system {
    use std::fs::{File, Metadata};
    use std::io;
    use std::ops::Range;
    use std::os::fd::AsRawFd;
    use std::os::unix::fs::MetadataExt;

    use crate::process::page_size;

    /// Linux silently cuts a request down to the device's read-ahead, which is this much by default.
    const LARGEST_REQUEST: usize = 128 << 10;

    /// The start of the page that `bytes` begin in, and their length from there.
    fn whole_pages(bytes: &[u8]) -> (*mut u8, usize) {
        let lead = bytes.as_ptr().addr() % page_size();
        (bytes.as_ptr().wrapping_sub(lead).cast_mut(), lead + bytes.len())
    }

    /// Starts to read the pages of mapped bytes.
    pub(crate) fn fetch(bytes: &[u8]) {
        let (start, len) = whole_pages(bytes);
        for offset in (0..if bytes.is_empty() { 0 } else { len }).step_by(LARGEST_REQUEST) {
            let (piece, len) = (start.wrapping_add(offset), LARGEST_REQUEST.min(len - offset));
            // SAFETY: this advice changes nothing that the memory holds.
            unsafe { libc::madvise(piece.cast(), len, libc::MADV_WILLNEED) };
        }
    }

    /// Of another user's file, the kernel may claim that every mapped page is in memory.
    pub(crate) fn shows_residency(file: &Metadata) -> bool {
        // SAFETY: the call takes no pointers, and cannot fail.
        [0, file.uid()].contains(&unsafe { libc::geteuid() })
    }

    /// Whether the first of some mapped bytes is in memory.
    pub(crate) fn is_resident(bytes: &[u8]) -> bool {
        let mut state = 1;
        // SAFETY: the answer for one page is one byte. A failure leaves it as it is.
        unsafe { libc::mincore(whole_pages(bytes).0.cast(), 1, &raw mut state) };
        state & 1 == 1
    }

    pub(crate) fn fetch_from(file: &File, range: Range<u64>) {
        let (Ok(start), Ok(end)) = (libc::off_t::try_from(range.start), range.end.try_into())
        else {
            return;
        };
        for offset in (start..end).step_by(LARGEST_REQUEST) {
            let len = (end - offset).min(LARGEST_REQUEST as libc::off_t);
            // SAFETY: the descriptor is open, and the call takes no pointers.
            unsafe {
                libc::posix_fadvise(file.as_raw_fd(), offset, len, libc::POSIX_FADV_WILLNEED)
            };
        }
    }

    pub(crate) fn is_resident_in(file: &File, offset: u64) -> bool {
        use libc::c_long;
        let mut byte = 0u8;
        let buffer = libc::iovec { iov_base: (&raw mut byte).cast(), iov_len: 1 };
        // The kernel takes the offset in two words, and ignores the second if the first has room.
        let (low, high) = (offset as c_long, (offset >> 32) as c_long);
        let (fd, flags) = (c_long::from(file.as_raw_fd()), c_long::from(libc::RWF_NOWAIT));
        // Older C libraries have no function for this call.
        // SAFETY: the descriptor is open, and the one buffer has its one byte.
        let read = unsafe {
            libc::syscall(libc::SYS_preadv2, fd, &raw const buffer, 1 as c_long, low, high, flags)
        };
        read >= 0 || io::Error::last_os_error().kind() != io::ErrorKind::WouldBlock
    }
}

#[cfg(not(target_os = "linux"))]
mod system {
    use std::fs::{File, Metadata};
    use std::ops::Range;

    pub(crate) fn fetch(_: &[u8]) {}

    pub(crate) fn shows_residency(_: &Metadata) -> bool {
        true
    }

    pub(crate) fn is_resident(_: &[u8]) -> bool {
        true
    }

    pub(crate) fn fetch_from(_: &File, _: Range<u64>) {}

    pub(crate) fn is_resident_in(_: &File, _: u64) -> bool {
        true
    }
}
