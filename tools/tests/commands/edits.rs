//! Deleting, copying and comparing, and what an edit leaves alone.

use std::fs;

use stepwell::{Compression, Db, Options};
use stepwell_testkit::files;

use crate::program::{WorkDir, pairs};

#[test]
fn no_number_of_edits_erases_a_value_that_could_be_recovered() {
    let work = WorkDir::new();
    work.write("db", "secret=first secret=second -secret range=inside");
    work.run("stepwell delete-range db --prefix r").ok();
    // More than level 0 may hold, so that compactions must run.
    for round in 0..7 {
        work.run(&format!("stepwell put db a {round}")).ok();
        work.feed("stepwell load db - --format csv --sorted", format!("b,{round}\nz,1").as_bytes())
            .ok();
        work.run("stepwell delete db z").ok();
    }
    assert!(work.run("ldbdump db --manifest").ok().contains("level 1"));
    assert_eq!(work.run("ldbdump db --history --key secret --count").ok(), "3\n");
    assert_eq!(work.run("stepwell undelete db --from r --to t").ok(), "range\nsecret\n");
    work.run("stepwell compact db").ok();
    assert_eq!(work.run("ldbdump db --history --count").ok(), "4\n");
}

#[test]
fn a_command_that_changes_nothing_leaves_the_files_as_they_were() {
    let work = WorkDir::with_database();
    fs::remove_file(work.path("db/LOCK")).unwrap();
    let before = files::contents(&work.path("db"));
    for (line, input, status) in [
        ("stepwell put db key001 new", "", 0),
        ("stepwell delete db key002", "", 1),
        ("stepwell delete db key003 --dry-run", "", 0),
        ("stepwell delete db --keys-from -", "key002\nnobody", 1),
        ("stepwell delete db --keys-from -", "key003\n\\q", 2),
        ("stepwell delete-range db --prefix nobody", "", 0),
        ("stepwell delete-range db --all --dry-run", "", 0),
        ("stepwell undelete db --prefix nobody", "", 0),
        ("stepwell load db - --format csv", "", 0),
        ("stepwell load db - --format csv", "key001,new", 0),
        ("stepwell load db - --format csv --sorted", "key001,new", 0),
        ("stepwell load db - --format csv --sorted", "b,1\na,2", 2),
        ("stepwell compact db --prefix nobody", "", 0),
    ] {
        assert_eq!(work.feed(line, input.as_bytes()).status, status, "{line}");
        assert!(files::contents(&work.path("db")) == before, "{line}");
    }
    work.run("stepwell compact db").ok();
    let compacted = files::contents(&work.path("db"));
    work.run("stepwell compact db").ok();
    assert!(compacted != before && files::contents(&work.path("db")) == compacted);

    let _writer = Db::open(work.path("db")).unwrap();
    assert_eq!(work.run("stepwell delete db key002").status, 4);
}

#[test]
fn a_list_of_keys_goes_in_one_batch_and_both_deletes_count() {
    let work = WorkDir::new();
    work.write("db", "a=1 b=2 c\\d=3 x1=4 x2=5 y=6");
    let list = "\u{feff}a\r\n\r\nc\\\\d\r\nabsent\r\na\r\n".as_bytes();
    let ran = work.feed("stepwell delete db --keys-from - --dry-run", list);
    assert_eq!([ran.out, ran.err], ["a\nc\\\\d\n", "Would delete 2 keys; 1 absent.\n"]);
    assert_eq!(
        work.feed("stepwell delete db --keys-from -", list).err,
        "Deleted 2 keys; 1 absent.\n"
    );
    let items = work.run("ldbdump db --records --format jsonl").json();
    assert_eq!(items.iter().filter(|item| item["writes"] == 2).count(), 1);
    work.feed("stepwell delete db --keys-from -", b"b \n y")
        .fails(1, "2 keys will stay, since spaces");
    work.feed("stepwell delete db --keys-from -", b"b\t2").fails(2, "line 1: it has a tab");

    let ran = work.run("stepwell delete-range db --prefix x --dry-run");
    assert_eq!([ran.out, ran.err], ["x1\nx2\n", "Would delete 2 keys.\n"]);
    assert_eq!(work.run("stepwell delete-range db --prefix x").err, "Deleted 2 keys.\n");
    assert_eq!(work.pairs("db"), pairs(&[("b", "2"), ("y", "6")]));
}

#[test]
fn a_range_too_large_for_a_batch_is_dropped_and_said_to_be_gone() {
    let work = WorkDir::new();
    let db = Db::open(work.path("db")).unwrap();
    db.bulk_load(|it| (0..70).try_for_each(|n| it.put([vec![n], vec![0; 1 << 20]].concat(), "")))
        .unwrap();
    db.close().unwrap();
    let ran = work.run("stepwell delete-range db --hex --from 01");
    assert!(
        ran.err.contains("undelete cannot") && ran.err.ends_with("Deleted 69 keys.\n"),
        "{ran:?}"
    );
    assert_eq!(work.run("ldbdump db --count").ok(), "1\n");
}

#[test]
fn a_literal_value_keeps_its_backslashes() {
    let work = WorkDir::new();
    work.run(r"stepwell put db path C:\Users").fails(2, "--literal takes");
    work.run(r#"stepwell put db path {"at":"C:\\new\n"} --literal"#).ok();
    assert_eq!(work.pairs("db"), pairs(&[("path", r#"{"at":"C:\\new\n"}"#)]));
}

#[test]
fn diff_names_each_change_and_its_status_says_whether_there_is_one() {
    let work = WorkDir::new();
    work.write("a", "same=1 changed=old gone=2 empty=x flush");
    work.write("b", "same=1 changed=new new=3 empty=");
    let ran = work.run("stepwell diff a b");
    let lines =
        "changed\tchanged\told\tnew\nchanged\tempty\tx\t\nremoved\tgone\t2\t\nadded\tnew\t\t3\n";
    assert_eq!((ran.status, &ran.out[..]), (1, lines));
    let json = work.run("stepwell diff a b --grep 3 --format jsonl").out;
    assert_eq!(json, "{\"change\":\"added\",\"key\":\"new\",\"new\":\"3\"}\n");
    assert_eq!(work.run("stepwell diff a b --from s").ok(), "");
    assert_eq!(work.run("stepwell diff a missing").fails(2, "missing").out, "");
}

fn codec_of(work: &WorkDir, name: &str) -> Compression {
    Options::new().read_only(true).open(work.path(name)).unwrap().compression().unwrap()
}

#[test]
fn the_codec_can_be_chosen_and_a_copy_keeps_it_and_the_suffix() {
    let work = WorkDir::new();
    let input = format!("a,{0}\nb1,{0}\nb2,short", "long".repeat(100));
    work.feed("stepwell load db - --format csv --compression deflate", input.as_bytes()).ok();
    assert_eq!(
        work.run("stepwell copy db part --prefix b --grep long").err,
        "Copied 1 pair to part.\n"
    );
    assert_eq!((codec_of(&work, "part"), work.pairs("part").len()), (Compression::Deflate, 1));
    work.run("stepwell copy db none --key absent").fails(1, "no such key");
    assert!(!work.path("none").exists());

    for codec in ["zstd", "none"] {
        work.run(&format!("stepwell compact db --compression {codec}")).ok();
        let stats =
            work.run(&format!("sstdump {} --stats --format jsonl", work.file(".ldb"))).json();
        assert_eq!(stats[0]["codecs"], format!("1 {codec}"));
    }
    let table = work.path(&work.file(".ldb"));
    fs::rename(&table, table.with_extension("sst")).unwrap();
    work.run("stepwell copy db whole").ok();
    assert_eq!(
        (codec_of(&work, "whole"), work.pairs("whole")),
        (Compression::None, work.pairs("db"))
    );
    assert_eq!(files::named(&work.path("whole"), ".sst").len(), 1);
}

#[test]
#[cfg(unix)]
fn others_cannot_write_to_a_copy_under_any_umask() {
    use std::os::unix::fs::PermissionsExt;

    let work = WorkDir::with_database();
    let stepwell = stepwell_testkit::programs::words(crate::program::built("stepwell").unwrap());
    let script = r#"umask 0; "$@" copy db new/copy && "$@" rollback db --to 1 --output earlier"#;
    crate::program::finish(work.command("sh -c").args([script, "sh"]).args(&stepwell), b"").ok();
    for dir in ["new", "new/copy", "earlier"] {
        let mode = std::fs::metadata(work.path(dir)).unwrap().permissions().mode();
        assert_eq!(mode & 0o777, 0o775, "{dir}");
    }
}

#[test]
fn no_spelling_of_a_path_lets_a_copy_replace_what_is_there() {
    let work = WorkDir::with_database();
    work.run("stepwell copy db tree --engine btree").ok();
    work.run("stepwell put other precious 1").ok();
    let before = stepwell_testkit::files::contents(&work.path(""));
    for target in ["missing/../other", "a/b/../../db", "missing/../tree", "missing/.."] {
        for command in ["copy db", "copy --engine btree db", "rollback db --to 1 --output"] {
            let ran = work.run(&format!("stepwell {command} {target}"));
            // Windows resolves `..` without looking at the disk, and so sees the tree at once.
            let says_why = ["is not empty", "is a B+ tree's"].iter().any(|it| ran.err.contains(it));
            assert!(ran.status != 0 && says_why, "{target}: {}", ran.err);
            assert!(stepwell_testkit::files::contents(&work.path("")) == before, "{target}");
            assert!(!work.path("missing").exists() && !work.path("a").exists(), "{target}");
        }
    }
    for (target, place) in [("x/.", "x"), ("y/./z/.", "y/z"), ("v/../w/", "w")] {
        work.run(&format!("stepwell copy db {target}")).ok();
        assert_eq!(work.pairs(place), work.pairs("db"));
    }
}
