//! What reads bring into the system's page cache, and what stays in the process's memory.
#![allow(unsafe_code)]

use std::fs::{self, File};
use std::os::fd::AsRawFd;

use stepwell::{Db, Options};
use tempfile::TempDir;

use super::load;
use crate::key;

/// The number after `name` in a file of `/proc/self`.
fn figure(file: &str, name: &str) -> u64 {
    let text = fs::read_to_string(format!("/proc/self/{file}")).unwrap();
    let line = text.lines().find_map(|line| line.strip_prefix(name)).unwrap();
    line.split_whitespace().next().unwrap().parse().unwrap()
}

/// The system's temporary directory may be in memory.
fn database(pairs: usize, value_len: usize) -> TempDir {
    let root = tempfile::tempdir_in(env!("CARGO_TARGET_TMPDIR")).unwrap();
    load(&Db::open(root.path()).unwrap(), pairs, value_len, 0);
    root
}

alone! {
    #[ignore = "needs the build directory on a disk"]
    fn a_lookup_from_disk_reads_a_page_or_two() {
        let root = database(200_000, 100);
        for maps in [true, false] {
            for entry in fs::read_dir(root.path()).unwrap() {
                let file = File::open(entry.unwrap().path()).unwrap();
                // SAFETY: the descriptor is open, and the call takes no pointers.
                unsafe { libc::posix_fadvise(file.as_raw_fd(), 0, 0, libc::POSIX_FADV_DONTNEED) };
            }
            let db = Options::new().mapped_reads(maps).read_only(true).open(root.path()).unwrap();
            let look_up = |first: usize| {
                let before = figure("io", "read_bytes:");
                (0..200).for_each(|n| assert!(db.contains_key(key((first + n * 7919) % 200_000)).unwrap()));
                (figure("io", "read_bytes:") - before) / 200
            };
            let (opening, open) = (look_up(0), look_up(500));
            assert!(opening < 15_000 && (2000..7000).contains(&open), "{opening} and {open} bytes");
        }
    }
}

alone! {
    #[ignore = "needs the build directory on a disk"]
    fn scans_and_backups_leave_little_of_the_database_resident() {
        let root = database(40_000, 4000);
        let db = Options::new().read_only(true).open(root.path()).unwrap();
        let (before, store) = (figure("status", "RssFile:"), tempfile::tempdir().unwrap());
        assert_eq!(db.iter().keys().count(), 40_000);
        assert_eq!(db.iter().keys().rev().count(), 40_000);
        let after_scans = figure("status", "RssFile:") - before;
        stepwell::BackupStore::new(store.path()).create(&db).unwrap();
        let after_backup = figure("status", "RssFile:").saturating_sub(before);
        assert!(after_scans.max(after_backup) < 50_000, "{after_scans} and {after_backup} KiB of 160 MB");
    }
}
