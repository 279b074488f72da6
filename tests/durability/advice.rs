//! An error that says to run `stepwell repair` names the database's directory, and no other.

use std::ops::ControlFlow::Continue;

use stepwell::{Error, FileSystem, Options, inspect};
use stepwell_testkit::disk::Disk;
use stepwell_testkit::{forge, inspected_pairs};

use crate::{PATH, key, noise};

/// The directory that `error` says to repair.
fn advised(error: &Error) -> Option<String> {
    let text = error.to_string();
    Some(text.split_once("`stepwell repair ")?.1.split_once('`')?.0.to_owned())
}

/// A closed database at `PATH` with a table and a log.
fn database() -> Disk {
    let disk = Disk::new();
    let db = Options::new().file_system(disk.clone()).open(PATH).unwrap();
    for n in 0..40 {
        db.put(key(n), noise(n, 100)).unwrap();
        if n == 20 {
            db.flush().unwrap();
        }
    }
    db.close().unwrap();
    disk
}

/// The name of the file with `part` in it, and its bytes with one bit flipped.
fn damaged(disk: &Disk, part: &str) -> (String, Vec<u8>) {
    let mut files = disk.contents(PATH).into_iter();
    let (name, mut bytes) = files.find(|(name, _)| name.to_string_lossy().contains(part)).unwrap();
    bytes[10] ^= 0x40;
    (name.display().to_string(), bytes)
}

/// What paranoid opens of `path` fail with, or else their scans.
fn errors_of_opens(disk: &Disk, path: &str) -> [Error; 2] {
    let options = Options::new().file_system(disk.clone()).paranoid_checks(true);
    [true, false].map(|is_read_only| {
        let opened = options.clone().read_only(is_read_only).open(path);
        opened.and_then(|db| db.iter().try_for_each(|pair| pair.map(drop))).unwrap_err()
    })
}

fn errors_of_inspection(disk: &Disk, path: &str) -> Vec<Error> {
    match inspect::Options::new().file_system(disk.clone()).open(path) {
        Err(error) => vec![error],
        Ok(inspector) => {
            let results = [
                inspected_pairs(&inspector).map(drop),
                inspector.entries(|_| Continue(())),
                inspector.edits(|_| Continue(())),
                inspector.tables().map(drop),
                inspector.table_stats().map(drop),
            ];
            results.into_iter().filter_map(Result::err).collect()
        }
    }
}

#[test]
fn a_damaged_or_missing_file_gives_the_advice_to_repair_its_database() {
    for part in ["CURRENT", "MANIFEST", ".ldb", ".log"] {
        for is_missing in [false, true] {
            let disk = database();
            let (name, bytes) = damaged(&disk, part);
            let path = format!("{PATH}/{name}");
            // A power cut can take a log's name.
            if is_missing && part != ".log" {
                disk.remove_file(path.as_ref()).unwrap();
            } else {
                disk.write(path, bytes);
            }
            for error in errors_of_inspection(&disk, PATH) {
                assert!(advised(&error).is_none_or(|dir| dir == PATH), "{error}");
            }
            for error in errors_of_opens(&disk, PATH) {
                assert_eq!(advised(&error).as_deref(), Some(PATH), "{error}");
            }
        }
    }
}

#[test]
fn an_error_about_the_directory_itself_does_not_advise_repairing_its_parent() {
    const NEXT_FILE: u64 = 3;
    let table = forge::table(0, &forge::block(b"value"), None);
    let forged = forge::database(table, &forge::varints(&[NEXT_FILE, (1 << 62) - 1]));
    for path in [PATH, "db"] {
        let disk = Disk::new();
        for (name, bytes) in forged.contents(forge::PATH) {
            disk.write(format!("{path}/{}", name.display()), bytes);
        }
        let error = Options::new().file_system(disk).open(path).unwrap_err();
        assert!(error.message().contains("used up"), "{error}");
        assert_eq!(advised(&error).as_deref(), Some(path), "{error}");
    }
}

#[test]
fn a_lone_file_never_gives_the_advice_to_repair_a_directory_that_is_no_database() {
    let lost = format!("{PATH}/lost/");
    for part in ["MANIFEST", ".ldb"] {
        for (dir, allowed) in [("", None), ("downloads/", None), (&lost[..], Some(PATH))] {
            let disk = database();
            let (name, bytes) = damaged(&disk, part);
            let path = format!("{dir}{name}");
            disk.write(&path, bytes);
            let errors = errors_of_inspection(&disk, &path);
            assert!(errors.iter().any(|error| error.kind() == stepwell::ErrorKind::Corruption));
            for error in errors {
                assert!(advised(&error).is_none_or(|dir| Some(&dir[..]) == allowed), "{error}");
            }
        }
    }
}
