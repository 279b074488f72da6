//! The disk fills: reads go on, writes fail clearly, and the same handle recovers.

use std::io;
use std::path::Path;

use stepwell::{Db, ErrorKind, Options};
use stepwell_testkit::disk::Disk;
use stepwell_testkit::pairs_of;

use crate::{PATH, eventually, key, noise};

/// `leave_room` limits the disk to that many more bytes, or with `None` frees it.
fn fill_and_free(options: Options, path: &Path, mut leave_room: impl FnMut(Option<usize>)) {
    let options = options.write_buffer_size(600 << 10).table_size(200 << 10);
    let (db, mut written) = (options.open(path).unwrap(), 0);
    let put = |db: &Db, n| db.put(key(n * 7919 % 100_003), noise(n, 700));
    let check = |db: &Db, written| {
        assert_eq!(pairs_of(db).len(), written);
        let get = |n| db.get(key(n * 7919 % 100_003)).unwrap();
        assert!((0..written).step_by(7).all(|n| get(n) == Some(noise(n, 700))));
    };
    for room in [0, 3000, 40_000, 300_000, 550_000] {
        leave_room(Some(room));
        let error = loop {
            match put(&db, written) {
                Ok(()) => written += 1,
                Err(error) => break error,
            }
        };
        let cause = error.io_error().map(io::Error::kind);
        let expected = [io::ErrorKind::StorageFull, io::ErrorKind::FileTooLarge];
        assert!(cause.is_some_and(|cause| expected.contains(&cause)), "{error}");
        assert!(error.kind() == ErrorKind::Io && error.path().unwrap().starts_with(path));
        check(&db, written);

        leave_room(None);
        eventually("a write with room on the disk", || put(&db, written).is_ok());
        (written + 1..written + 1200).for_each(|n| put(&db, n).unwrap());
        written += 1200;
        db.sync().and_then(|()| db.wait_for_background()).unwrap();
    }
    db.close().unwrap();
    check(&options.paranoid_checks(true).open(path).unwrap(), written);
}

#[test]
fn on_the_simulated_disk() {
    let disk = Disk::new();
    fill_and_free(Options::new().file_system(disk.clone()), PATH.as_ref(), |room| match room {
        Some(room) => disk.set_capacity(disk.used() + room),
        None => disk.heal(),
    });
}

/// `STEPWELL_SMALL_DISK` names a directory on a file system of about 32 MB, which this fills. Without
/// it, a limit on the size of files refuses the same reservations and writes.
#[test]
#[cfg(unix)]
fn on_a_real_file_system() {
    use crate::child::{self, Limit};
    use std::io::Write;
    child::isolated("full_disk::on_a_real_file_system", || {
        let Some(small) = std::env::var_os("STEPWELL_SMALL_DISK") else {
            let limit = |room| child::limit(Limit::FileSize, room);
            return fill_and_free(Options::new(), tempfile::tempdir().unwrap().path(), limit);
        };
        let directory = tempfile::tempdir_in(small).unwrap();
        let mut ballast = tempfile::tempfile_in(&directory).unwrap();
        fill_and_free(Options::new(), directory.path(), |room| {
            ballast = tempfile::tempfile_in(&directory).unwrap();
            if let Some(room) = room {
                let pages = (0..1 << 16).take_while(|_| ballast.write_all(&[1; 4096]).is_ok());
                let len = pages.count() * 4096;
                assert!(len < 256 << 20, "STEPWELL_SMALL_DISK is not small");
                ballast.set_len(len.saturating_sub(room) as u64).unwrap();
            }
        });
    });
}
