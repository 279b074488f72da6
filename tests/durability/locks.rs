//! Second opens and forks, on the real file system.
#![allow(unsafe_code)]

use std::fs::File;
use std::path::Path;

use stepwell::{Db, ErrorKind, Options};
use stepwell_testkit::leveldb::{LevelDb, Settings};
use stepwell_testkit::{files, pairs_of};

use crate::{child, key, noise};

fn assert_refused_here(path: &Path) {
    assert_eq!(Db::open(path).unwrap_err().kind(), ErrorKind::Locked);
    assert_eq!(Options::new().destroy(path).unwrap_err().kind(), ErrorKind::Locked);
}

fn assert_refused_elsewhere(path: &Path) {
    child::pass(child::command("locks::a_second_open_is_refused_and_touches_nothing", path));
}

/// A database at rest, with a flush thread and a log that has reserved space.
fn busy_database(path: &Path) -> Db {
    let db = Db::open(path).unwrap();
    db.put("in a table", "value").and_then(|()| db.flush()).unwrap();
    (0..100).for_each(|n| db.put(key(n), noise(n, 1000)).unwrap());
    db.wait_for_background().unwrap();
    db
}

#[test]
fn a_second_open_is_refused_and_touches_nothing() {
    if let Some(path) = child::argument() {
        return assert_refused_here(path.as_ref());
    }
    let directory = tempfile::tempdir().unwrap();
    let (path, alias) = (directory.path().join("db"), directory.path().join("alias"));
    let db = busy_database(&path);
    #[cfg(unix)]
    std::os::unix::fs::symlink(&path, &alias).unwrap();
    // A link needs a privilege on Windows, where a name in another case is an alias too.
    #[cfg(windows)]
    let alias = alias.with_file_name("DB");
    let before = files::contents(&path);
    [&path, &alias, &path.join("../db/.")].iter().for_each(|path| assert_refused_here(path));
    assert_refused_elsewhere(&path);
    assert!(files::contents(&path) == before);
    db.close().unwrap();
    assert_eq!(pairs_of(&Db::open(alias).unwrap()).len(), 101);
}

/// That is how goleveldb locks.
#[test]
fn a_holder_of_flock_and_stepwell_exclude_each_other() {
    let directory = tempfile::tempdir().unwrap();
    let db = Db::open(directory.path()).unwrap();
    let lock = File::open(directory.path().join("LOCK")).unwrap();
    assert!(lock.try_lock().is_err());
    db.close().unwrap();
    lock.try_lock().unwrap();
    assert_refused_here(directory.path());
    // Wine unlocks, and yet reports a failure. The next open shows that it has worked.
    assert!(lock.unlock().is_ok() || cfg!(windows));
    Db::open(directory.path()).unwrap();
}

#[test]
#[ignore = "needs C++ LevelDB"]
fn cpp_leveldb_and_stepwell_exclude_each_other() {
    let directory = tempfile::tempdir().unwrap();
    let db = Db::open(directory.path()).unwrap();
    assert!(LevelDb::open(directory.path(), Settings::default()).unwrap_err().contains("lock"));
    assert_refused_elsewhere(directory.path());
    db.close().unwrap();
    let _theirs = LevelDb::open(directory.path(), Settings::default()).unwrap();
    assert_refused_here(directory.path());
    // Closing a descriptor of LOCK in this process would have dropped their lock.
    assert_refused_elsewhere(directory.path());
}

/// Runs `body` in a forked child, and returns what waits for its success.
#[cfg(unix)]
fn fork(body: impl FnOnce()) -> impl FnOnce() {
    use std::panic::{AssertUnwindSafe, catch_unwind};
    // SAFETY: the test has the process to itself, and the engine's threads are at rest.
    let pid = unsafe { libc::fork() };
    if pid == 0 {
        let failed = catch_unwind(AssertUnwindSafe(body)).is_err();
        // SAFETY: ends the child without running the parent's exit handlers.
        unsafe { libc::_exit(failed.into()) };
    }
    move || {
        let mut status = -1;
        // SAFETY: the pointer is to one integer.
        assert_eq!(unsafe { libc::waitpid(pid, &raw mut status, 0) }, pid);
        assert_eq!(status, 0);
    }
}

#[test]
#[cfg(unix)]
fn a_forked_child_cannot_write_and_its_close_touches_nothing() {
    child::isolated("locks::a_forked_child_cannot_write_and_its_close_touches_nothing", || {
        let directory = tempfile::tempdir().unwrap();
        let mut handle = Some(busy_database(directory.path()));
        let before = files::contents(directory.path());
        for closes in [true, false] {
            fork(|| {
                let db = handle.take().unwrap();
                let load = db.bulk_load(|loader| loader.put("key", "value"));
                let (put, range) = (db.put("key", "value"), db.delete_range(..));
                let upkeep = [db.sync(), db.flush(), db.compact(..), db.wait_for_background()];
                for result in [put, range, load].into_iter().chain(upkeep) {
                    assert_eq!(result.unwrap_err().kind(), ErrorKind::Closed);
                }
                if closes {
                    db.close().unwrap();
                }
            })();
        }
        assert!(files::contents(directory.path()) == before);
        assert_refused_here(directory.path());
        handle.take().unwrap().put("after", noise(0, 10_000)).unwrap();
        assert_eq!(pairs_of(&Db::open(directory.path()).unwrap()).len(), 102);
    });
}

#[test]
#[cfg(unix)]
fn a_child_that_inherited_the_lock_does_not_keep_it_past_close() {
    use std::io::{Read, Write};
    child::isolated("locks::a_child_that_inherited_the_lock_does_not_keep_it_past_close", || {
        let directory = tempfile::tempdir().unwrap();
        let db = busy_database(directory.path());
        let (mut from_parent, mut to_child) = std::io::pipe().unwrap();
        let wait = fork(|| from_parent.read_exact(&mut [0]).unwrap());
        let reopened = db.close().and_then(|()| Db::open(directory.path()));
        to_child.write_all(&[0]).unwrap();
        wait();
        reopened.unwrap();
    });
}
