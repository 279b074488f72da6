//! What stays on disk for an inspector to find.

use std::ops::ControlFlow;
use std::path::Path;

use stepwell::inspect::Inspector;
use stepwell::{Db, Options};
use stepwell_testkit::{files, pairs_of};

/// Each record's value, or `-` for a delete.
fn records(dir: &Path) -> Vec<String> {
    let mut values = Vec::new();
    let read = Inspector::open(dir).unwrap().history(.., |record, _| {
        values.push(record.value.unwrap_or(b"-").escape_ascii().to_string());
        ControlFlow::Continue(())
    });
    read.map(|()| values).unwrap()
}

fn write_and_delete(db: &Db) {
    db.put("draft", "first").unwrap();
    db.put("draft", "second").unwrap();
    db.delete("draft").unwrap();
}

#[test]
fn opening_erases_nothing_that_the_log_holds() {
    let dir = tempfile::tempdir().unwrap();
    write_and_delete(&Db::open(&dir).unwrap());
    let db = Db::open(&dir).unwrap();
    assert_eq!(db.tables().unwrap().len(), 1);
    assert_eq!(records(dir.path()), ["-", "second", "first"]);

    db.compact(..).unwrap();
    db.close().unwrap();
    assert!(records(dir.path()).is_empty());
}

#[test]
fn every_version_outlasts_compactions_if_asked_and_the_work_still_ends() {
    let dir = tempfile::tempdir().unwrap();
    let db = crate::tiny().keep_old_versions(true).open(&dir).unwrap();
    for round in 0..3 {
        crate::fill(&db, 400, &round.to_string().repeat(200));
    }
    (1..400).for_each(|number| db.delete(crate::key(number)).unwrap());
    db.compact(..).unwrap();
    for _ in 0..50 {
        assert_eq!(pairs_of(&db).len(), 1);
    }
    db.wait_for_background().unwrap();
    db.close().unwrap();
    assert_eq!(records(dir.path()).len(), 3 * 400 + 399);
}

#[test]
fn obsolete_files_stay_and_unfinished_ones_move_to_lost_if_old_versions_are_kept() {
    let dir = tempfile::tempdir().unwrap();
    let db = Db::open(&dir).unwrap();
    db.put("in a table", "one").unwrap();
    db.flush().unwrap();
    db.put("in a log", "two").unwrap();
    let before = files::contents(dir.path());
    db.delete_range(..).unwrap();
    db.close().unwrap();
    for (name, bytes) in before.iter().filter(|(name, _)| name.extension().is_some()) {
        std::fs::write(dir.path().join(name), bytes).unwrap();
    }
    std::fs::write(dir.path().join("000099.ldb"), "unfinished").unwrap();
    let db = Options::new().keep_old_versions(true).open(&dir).unwrap();
    assert!(pairs_of(&db).is_empty() && db.recovery_report().is_empty());
    db.close().unwrap();
    assert_eq!(records(dir.path()), ["two", "one"]);
    assert_eq!(files::named(&dir.path().join("lost"), ""), [dir.path().join("lost/000099.ldb")]);

    drop(Options::new().paranoid_checks(true).open(&dir).unwrap());
    assert!(records(dir.path()).is_empty());
}
