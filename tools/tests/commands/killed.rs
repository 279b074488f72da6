//! What a command leaves if it is killed while it fills a new database.

use std::fmt::Write;
use std::path::PathBuf;
use std::{fs, thread};

use stepwell::Db;

use crate::program::WorkDir;

/// Enough that a command is still at work when its database first appears. If it is not, the tests
/// find a whole database, and pass.
const PAIRS: usize = 50_000;

/// With `PAIRS` pairs, both in the database `db` and in `rows.csv`.
fn with_pairs() -> WorkDir {
    let work = WorkDir::new();
    let (db, mut csv) = (Db::open(work.path("db")).unwrap(), String::from("key,value\n"));
    for n in 0..PAIRS {
        db.put(format!("k{n:06}"), "v").unwrap();
        writeln!(csv, "k{n:06},v").unwrap();
    }
    db.flush().unwrap();
    fs::write(work.path("rows.csv"), csv).unwrap();
    work
}

/// Runs `line`, and kills it as soon as it has begun an LSM store at or below `new`.
fn kill_once_begun(work: &WorkDir, line: &str) {
    let mut child = work.command(line).spawn().unwrap();
    let has_begun =
        || ["new/CURRENT", "new/unfinished-copy/CURRENT"].iter().any(|it| work.path(it).exists());
    while !has_begun() && child.try_wait().unwrap().is_none() {
        thread::yield_now();
    }
    child.kill().unwrap();
    child.wait().unwrap();
}

#[test]
fn a_copy_or_a_rollback_leaves_the_whole_database_or_one_that_does_not_open() {
    let work = with_pairs();
    for line in ["stepwell copy db new", &format!("stepwell rollback db --to {PAIRS} --output new")]
    {
        kill_once_begun(&work, line);
        let counted = work.run("stepwell scan new --count");
        if counted.status == 0 {
            assert_eq!(counted.out, format!("{PAIRS}\n"), "{line}");
        } else {
            assert!(Db::open(work.path("new")).is_err(), "{line}");
        }
        fs::remove_dir_all(work.path("new")).unwrap();
    }
}

#[test]
fn a_sorted_load_leaves_all_pairs_or_none_and_can_be_run_again() {
    let (work, line) = (with_pairs(), "stepwell load new rows.csv --sorted");
    kill_once_begun(&work, line);
    assert!([0, PAIRS].contains(&work.pairs("new").len()));
    work.run(line).ok();
    assert_eq!(work.pairs("new").len(), PAIRS);
}

#[test]
fn an_import_leaves_all_rows_or_no_table() {
    let work = with_pairs();
    kill_once_begun(&work, "stepwell sql new --import rows.csv --table t");
    if !work.run("stepwell sql new .tables").ok().is_empty() {
        let counted = work.feed("stepwell sql new --format jsonl", b"select count(*) as n from t;");
        assert_eq!(counted.json()[0]["n"], PAIRS);
    }
}

#[test]
fn a_copy_that_was_cut_off_while_it_moved_its_files_is_neither_repaired_nor_suggested() {
    let work = with_pairs();
    fs::create_dir_all(work.path("out/new")).unwrap();
    work.run("stepwell copy db out/new/unfinished-copy").ok();
    let staged = fs::read_dir(work.path("out/new/unfinished-copy")).unwrap();
    let is_table = |path: &PathBuf| path.extension().is_some_and(|it| it == "ldb");
    let table = staged.map(|entry| entry.unwrap().path()).find(is_table).unwrap();
    fs::rename(&table, work.path("out/new").join(table.file_name().unwrap())).unwrap();

    for line in ["stepwell scan out/new", "stepwell put out/new k v", "stepwell repair out/new"] {
        let ran = work.run(line).fails(2, "has not finished");
        assert!(!ran.err.contains("stepwell repair"), "{}", ran.err);
    }
    assert!(!work.path("out/new/CURRENT").exists());
    let ran = work.run("stepwell scan out").fails(2, "out");
    assert!(!ran.err.contains("unfinished-copy"), "{}", ran.err);
}
