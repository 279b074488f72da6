//! Making the next read of a table go to storage, while the database stays open.

#[cfg(target_os = "linux")]
pub(crate) use linux::{check_support, evict_tables, sync_tables};
#[cfg(not(target_os = "linux"))]
pub(crate) use {
    unsupported as check_support, unsupported as evict_tables, unsupported as sync_tables,
};

#[cfg(not(target_os = "linux"))]
pub(crate) fn unsupported(_dir: &std::path::Path) -> stepwell_tools::exit::Outcome {
    Err(stepwell_tools::exit::Failure::usage(
        "the workloads that read from disk, and so --suite=hard, run only on Linux",
    ))
}

#[cfg(target_os = "linux")]
#[allow(unsafe_code)]
mod linux {
    use std::fs::{self, File};
    use std::io;
    use std::mem::MaybeUninit;
    use std::ops::Range;
    use std::os::fd::AsRawFd;
    use std::path::Path;
    use std::ptr;

    use stepwell_tools::engine::PAGES_FILE;
    use stepwell_tools::escape;
    use stepwell_tools::exit::{Failure, Outcome, Status};

    /// The types of tmpfs and ramfs, from `linux/magic.h`.
    const IN_MEMORY: [u32; 2] = [0x0102_1994, 0x8584_58f6];

    /// Fails if there is no storage under `dir`.
    pub(crate) fn check_support(dir: &Path) -> Outcome {
        let kind = file_system_type(dir).map_err(|cause| Failure::of_file(dir, &cause))?;
        if !IN_MEMORY.contains(&kind) {
            return Ok(());
        }
        Err(Failure::usage(format!(
            "{} is on a file system in memory, such as tmpfs, so nothing can be read from disk. \
             Name a directory on a disk with --db.",
            escape::path(dir)
        )))
    }

    fn file_system_type(dir: &Path) -> io::Result<u32> {
        let (dir, mut facts) = (File::open(dir)?, MaybeUninit::<libc::statfs>::zeroed());
        // SAFETY: the descriptor is open, and the struct is all integers, for which zeros are valid.
        unsafe {
            if libc::fstatfs(dir.as_raw_fd(), facts.as_mut_ptr()) != 0 {
                return Err(io::Error::last_os_error());
            }
            Ok(facts.assume_init().f_type as u32)
        }
    }

    /// The kernel evicts only clean pages.
    pub(crate) fn sync_tables(dir: &Path) -> Outcome {
        for_each_table(dir, File::sync_data).map_err(|cause| Failure::of_file(dir, &cause))
    }

    /// The page cache keeps a page for as long as it is mapped, so the mappings come first.
    pub(crate) fn evict_tables(dir: &Path) -> Outcome {
        let evicted = page_out_mappings().and_then(|()| for_each_table(dir, drop_cached_pages));
        evicted.map_err(|cause| {
            let shown = escape::path(dir);
            let message = format!("cannot drop the tables in {shown} from memory: {cause}");
            Failure::new(Status::System, message)
        })
    }

    /// A B+ tree's pages count as one table.
    fn is_table(name: &str) -> bool {
        name.ends_with(".ldb") || name.ends_with(".sst") || name == PAGES_FILE
    }

    fn for_each_table(dir: &Path, action: impl Fn(&File) -> io::Result<()>) -> io::Result<()> {
        for entry in fs::read_dir(dir)? {
            let entry = entry?;
            if !is_table(&entry.file_name().to_string_lossy()) {
                continue;
            }
            match File::open(entry.path()) {
                Ok(table) => action(&table)?,
                // A compaction has removed it since the listing.
                Err(cause) if cause.kind() == io::ErrorKind::NotFound => {}
                Err(cause) => return Err(cause),
            }
        }
        Ok(())
    }

    fn drop_cached_pages(table: &File) -> io::Result<()> {
        // SAFETY: the descriptor is open, and the advice changes no data.
        match unsafe { libc::posix_fadvise(table.as_raw_fd(), 0, 0, libc::POSIX_FADV_DONTNEED) } {
            0 => Ok(()),
            code => Err(io::Error::from_raw_os_error(code)),
        }
    }

    /// A compaction may unmap a table after the list is read, and the allocator may then get its
    /// addresses. `MADV_DONTNEED` would zero that memory, which `MADV_PAGEOUT` does not.
    fn page_out_mappings() -> io::Result<()> {
        let maps = fs::read("/proc/self/maps")?;
        let maps = String::from_utf8_lossy(&maps);
        for range in maps.lines().filter(|line| is_table(line)).filter_map(addresses) {
            let start = ptr::without_provenance_mut(range.start);
            // SAFETY: this advice keeps the contents of whatever is mapped there.
            if unsafe { libc::madvise(start, range.len(), libc::MADV_PAGEOUT) } == 0 {
                continue;
            }
            let cause = io::Error::last_os_error();
            match cause.raw_os_error() {
                // The table has been unmapped.
                Some(libc::ENOMEM) => {}
                Some(libc::EINVAL) => return Err(io::Error::other("it needs Linux 5.4 or later")),
                _ => return Err(cause),
            }
        }
        Ok(())
    }

    /// A line of `/proc/self/maps` starts with `START-END`, in hex.
    fn addresses(line: &str) -> Option<Range<usize>> {
        let (start, end) = line.split(' ').next()?.split_once('-')?;
        Some(usize::from_str_radix(start, 16).ok()?..usize::from_str_radix(end, 16).ok()?)
    }
}
