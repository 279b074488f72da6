//! Each reason to refuse is an error of its own, and leaves the directory as it was.

use std::cmp::Ordering;
use std::fs;
use std::path::Path;

use stepwell::{
    Comparator, Compression, Db, Error, ErrorKind, FileSystem, MemoryFileSystem, Options,
    WriteBatch,
};
use stepwell::{MAX_KEY_LEN, MAX_VALUE_LEN};
use stepwell_testkit::files;
use tempfile::TempDir;

/// One table and one log with data, and no LOCK, as after a copy.
fn database() -> TempDir {
    let dir = tempfile::tempdir().unwrap();
    let db = Options::new().compression(Compression::None).open(&dir).unwrap();
    db.put("in a table", "value").unwrap();
    db.flush().unwrap();
    db.put("in the log", "value").unwrap();
    db.close().unwrap();
    fs::remove_file(dir.path().join("LOCK")).unwrap();
    dir
}

#[track_caller]
fn refusal(options: &Options, dir: &Path, kind: ErrorKind) -> Error {
    let before = files::contents(dir);
    let error = options.open(dir).unwrap_err();
    assert_eq!(error.kind(), kind, "{error}");
    assert!(files::contents(dir) == before, "the directory was changed");
    error
}

#[test]
fn a_missing_directory_is_created_only_if_that_is_allowed() {
    let dir = tempfile::tempdir().unwrap();
    let path = dir.path().join("a/b");
    for options in [Options::new().create_if_missing(false), Options::new().read_only(true)] {
        assert_eq!(options.open(&path).unwrap_err().kind(), ErrorKind::NotFound);
        assert!(!dir.path().join("a").exists());
    }
    Db::open(&path).unwrap();
    refusal(&Options::new().error_if_exists(true), &path, ErrorKind::AlreadyExists);
    assert_eq!(Db::open("").unwrap_err().kind(), ErrorKind::InvalidArgument);
}

#[test]
fn a_folder_of_other_files_is_used_only_on_request_and_they_outlive_destroy() {
    let dir = tempfile::tempdir().unwrap();
    let letter = dir.path().join("letter.txt");
    fs::write(&letter, "hello").unwrap();
    refusal(&Options::new(), dir.path(), ErrorKind::NotADatabase);
    assert_eq!(Db::open(&letter).unwrap_err().kind(), ErrorKind::NotADatabase);
    assert_eq!(Options::new().destroy(&dir).unwrap_err().kind(), ErrorKind::NotADatabase);
    Options::new().create_if_missing(true).open(&dir).unwrap().put("key", "value").unwrap();
    Options::new().destroy(&dir).unwrap();
    assert_eq!(files::named(dir.path(), ""), [letter]);
}

#[test]
fn a_database_in_use_can_be_neither_opened_nor_destroyed() {
    let dir = database();
    let db = Db::open(&dir).unwrap();
    refusal(&Options::new(), &dir.path().join("."), ErrorKind::Locked);
    assert_eq!(Options::new().destroy(&dir).unwrap_err().kind(), ErrorKind::Locked);
    db.close().unwrap();
    Options::new().destroy(&dir).unwrap();
    assert!(!dir.path().exists());
    Options::new().destroy(&dir).unwrap();
}

#[test]
fn a_rocksdb_directory_is_not_mistaken_for_damage() {
    let dir = database();
    fs::write(dir.path().join("OPTIONS-000007"), "").unwrap();
    refusal(&Options::new().create_if_missing(true), dir.path(), ErrorKind::OtherEngine);
    assert_eq!(Options::new().destroy(&dir).unwrap_err().kind(), ErrorKind::OtherEngine);
}

#[test]
fn another_comparator_is_refused_with_both_names() {
    struct Reverse;
    impl Comparator for Reverse {
        fn name(&self) -> &str {
            "test.Reverse"
        }
        fn compare(&self, a: &[u8], b: &[u8]) -> Ordering {
            b.cmp(a)
        }
    }
    let options = Options::new().comparator(Reverse);
    let text = refusal(&options, database().path(), ErrorKind::ComparatorMismatch).to_string();
    assert!(text.contains("test.Reverse") && text.contains("leveldb.BytewiseComparator"), "{text}");
}

#[test]
fn a_missing_or_cut_file_is_named() {
    for part in [".ldb", "MANIFEST", "CURRENT"] {
        let dir = database();
        let path = &files::named(dir.path(), part)[0];
        files::edit(path, |bytes| bytes.truncate(5));
        assert_eq!(
            refusal(&Options::new(), dir.path(), ErrorKind::Corruption).path(),
            Some(&**path)
        );
        fs::remove_file(path).unwrap();
        let error = refusal(&Options::new(), dir.path(), ErrorKind::MissingFile);
        assert_eq!(error.path(), Some(&**path));
        assert!(error.to_string().contains("stepwell repair"));
    }
}

#[test]
fn a_table_of_the_wrong_size_is_named_among_hundreds() {
    let disk = MemoryFileSystem::new();
    let options = Options::new().file_system(disk.clone()).table_size(1 << 10).block_size(1);
    let db = options.clone().compression(Compression::None).open("db").unwrap();
    db.bulk_load(|loader| (0..600).try_for_each(|n| loader.put(crate::key(n), [0; 1 << 10])))
        .unwrap();
    let tables = db.tables().unwrap();
    db.close().unwrap();
    for table in [&tables[0], &tables[599]] {
        let path = Path::new("db").join(format!("{:06}.ldb", table.number));
        disk.rename(&path, "whole".as_ref()).unwrap();
        disk.create(&path).unwrap().append(b"cut").unwrap();
        let error = options.open("db").unwrap_err();
        assert_eq!((error.kind(), error.path()), (ErrorKind::Corruption, Some(&*path)));
        disk.rename("whole".as_ref(), &path).unwrap();
    }
}

#[test]
fn a_damaged_block_and_an_unknown_codec_are_told_apart() {
    // The one data block: an entry of 3 + 18 + 5 bytes, a restart point and their number.
    const TRAILER: usize = 26 + 8;
    for kind in [ErrorKind::Corruption, ErrorKind::UnknownCodec] {
        let dir = database();
        let table = &files::named(dir.path(), ".ldb")[0];
        files::edit(table, |bytes| {
            bytes[TRAILER] = 9;
            if kind == ErrorKind::UnknownCodec {
                let crc = crc_fast::crc32_iscsi(&bytes[..=TRAILER]);
                let masked = crc.rotate_right(15).wrapping_add(0xa282_ead8);
                bytes[TRAILER + 1..TRAILER + 5].copy_from_slice(&masked.to_le_bytes());
            }
        });
        let db = Db::open(&dir).unwrap();
        let error = db.get("in a table").unwrap_err();
        assert_eq!((error.kind(), error.path(), error.offset()), (kind, Some(&**table), Some(0)));
        assert!(db.contains_key("in the log").unwrap());
        let mut iter = db.iter();
        assert_eq!(iter.next().unwrap().unwrap_err().kind(), kind);
        assert!(iter.next().is_none() && iter.next_back().is_none());
    }
}

#[test]
fn an_option_out_of_range_is_named() {
    let dir = tempfile::tempdir().unwrap();
    for (options, name) in [
        (Options::new().write_buffer_size(0), "write_buffer_size"),
        (Options::new().table_size(usize::MAX), "table_size"),
        (Options::new().block_size(0), "block_size"),
        (Options::new().block_restart_interval(0), "block_restart_interval"),
        (Options::new().max_open_files(3), "max_open_files"),
    ] {
        assert!(refusal(&options, dir.path(), ErrorKind::InvalidArgument).message().contains(name));
    }
}

#[test]
fn what_is_over_a_limit_is_refused_before_anything_is_written() {
    let dir = database();
    let db = Db::open(&dir).unwrap();
    db.wait_for_background().unwrap();
    // Zeroed memory that is never read takes no room.
    let (before, huge) = (files::contents(dir.path()), vec![0; MAX_VALUE_LEN + 1]);
    let mut batch = WriteBatch::new();
    batch.put("fine", "value");
    batch.put("key", &huge);
    let mut transaction = db.transaction();
    for result in [
        db.put("key", &huge),
        db.delete(&huge[..=MAX_KEY_LEN]),
        db.write_sync(&batch),
        transaction.put("key", &huge),
    ] {
        assert_eq!(result.unwrap_err().kind(), ErrorKind::TooLarge);
    }
    transaction.commit().unwrap();
    assert!(files::contents(dir.path()) == before);
}

#[test]
#[ignore = "needs 6 GiB of memory"]
fn the_largest_key_and_value_survive_the_log_and_a_table() {
    let (dir, key, value) =
        (tempfile::tempdir().unwrap(), vec![1; MAX_KEY_LEN], vec![0; MAX_VALUE_LEN]);
    Db::open(&dir).unwrap().put(&key, &value).unwrap();
    let db = Db::open(&dir).unwrap();
    assert_eq!(db.get_with(&key, |found| found == value).unwrap(), Some(true));
}
