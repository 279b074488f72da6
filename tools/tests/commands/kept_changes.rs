//! The other commands, on a database that keeps changes.

use stepwell::Db;
use stepwell_testkit::files;

use crate::program::{WorkDir, pairs};

fn keeping() -> WorkDir {
    let work = WorkDir::new();
    work.run("stepwell keep-changes db 1GiB").ok();
    work
}

fn sequence_of(work: &WorkDir, value: &str) -> u64 {
    let rows = work.run(&format!("ldbdump db --history --grep {value} --format jsonl")).json();
    rows[0]["sequence"].as_u64().unwrap()
}

#[test]
fn every_edit_reaches_the_feed_and_no_view_finds_a_fault() {
    let work = keeping();
    for (line, input) in [
        ("put db a 1", ""),
        ("load db - --format csv", "b,2\nc,3"),
        ("load db - --format csv --sorted", "d,4\ne,5"),
        ("delete db a", ""),
        ("delete-range db --from b --to e", ""),
        ("undelete db --key c", ""),
        ("compact db", ""),
    ] {
        work.feed(&format!("stepwell {line}"), input.as_bytes()).ok();
    }
    let lines = work.run("stepwell changes db --since start").ok();
    work.feed("stepwell apply standby", lines.as_bytes()).ok();
    assert_eq!(work.pairs("standby"), pairs(&[("c", "3"), ("e", "5")]));
    for name in ["db", "standby"] {
        let views = ["--history", "--manifest", "--levels", "--records", "--space", "--salvage"];
        for view in views.iter().chain(&["--html page.html", "--verify"]) {
            let ran = work.run(&format!("ldbdump {name} {view}"));
            assert!(!ran.err.contains("ldbdump:") && !ran.ok().contains("note:"), "{name} {view}");
        }
    }
}

#[test]
fn the_numbers_that_opens_and_closes_skip_are_not_taken_for_lost_writes() {
    let work = keeping();
    for line in ["put db a first", "put db b other", "put db a second", "delete db a"] {
        work.run(&format!("stepwell {line}")).ok();
    }
    for moment in 0..=sequence_of(&work, "second") {
        assert_eq!(work.run(&format!("ldbdump db --at {moment}")).err, "", "{moment}");
    }
    let last =
        work.run("ldbdump db --state tombstone --format jsonl").json()[0]["sequence"].clone();
    work.run("ldbdump db --at 999").fails(0, &format!("has the sequence number {last}\n"));
    let moment = sequence_of(&work, "other");
    work.run(&format!("stepwell rollback db --to {moment} --output old")).fails(0, "no sign");
    assert_eq!(work.pairs("old"), pairs(&[("a", "first"), ("b", "other")]));
    assert_eq!(work.run("stepwell undelete db").err, "Restored 1 key.\n");

    work.run("stepwell compact db").ok();
    work.run(&format!("ldbdump db --at {moment}")).fails(0, "cannot be known for sure");
}

#[test]
fn one_lost_write_is_noticed_among_skipped_numbers() {
    let work = keeping();
    work.run("stepwell put db other value").ok();
    work.write("db", "a=dropped a=kept");
    let moment = sequence_of(&work, "kept") - 1;
    work.run(&format!("ldbdump db --at {moment}")).fails(0, "cannot be known for sure");
    let _writer = Db::open(work.path("db")).unwrap();
    work.run(&format!("ldbdump db --at {moment}")).fails(0, "cannot be known for sure");
}

#[test]
fn the_space_of_kept_changes_is_shown_only_where_there_are_some() {
    let work = keeping();
    work.write("db", "a=secret -a");
    let kept = files::named(&work.path("db"), "CHANGES-");
    let bytes: u64 = kept.iter().map(|file| file.metadata().unwrap().len()).sum();
    let rows = work.run("ldbdump db --space --format jsonl").json();
    let row = rows.iter().find(|row| row["kind"] == "changes").unwrap();
    assert!(row["count"] == kept.len() && row["bytes"] == bytes, "{row}");
    assert_eq!(work.run("stepwell stats db --format json").json()[0]["kept_change_bytes"], bytes);
    work.run("stepwell compact db").fails(0, "old values stay");

    work.run("stepwell keep-changes db 0").ok();
    for line in ["ldbdump db --space", "stepwell stats db", "stepwell compact db"] {
        let ran = work.run(line);
        assert!(!ran.err.contains("change") && !ran.ok().contains("change"), "{line}");
    }
}

#[test]
fn repair_says_that_it_ends_the_history() {
    let work = keeping();
    work.write("db", "a=1");
    work.run("stepwell checkpoint db standby").ok();
    for name in ["db", "standby"] {
        work.run(&format!("stepwell repair {name}")).fails(0, "has no position");
        work.run(&format!("stepwell position {name}")).fails(2, "keep-changes");
        assert_eq!(work.pairs(name), pairs(&[("a", "1")]));
    }
    assert_eq!(work.run("stepwell repair standby").err, "");
}
