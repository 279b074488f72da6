//! The commands on a B+ tree, and keeping the two engines apart.

use std::fs;
use std::io::Read;

use stepwell::IndexedDbComparator;
use stepwell_btree::{MAX_KEY_LEN, Options, Tree};
use stepwell_testkit::{Pairs, files};

use crate::program::{WorkDir, pairs};

const PAGE_SIZE: usize = 16 << 10;

fn pairs_of_tree(work: &WorkDir, name: &str) -> Pairs {
    let tree = Options::new().read_only(true).open(work.path(name)).unwrap();
    tree.iter().map(Result::unwrap).collect()
}

/// With the LSM store `db`, and its copy `tree`.
fn with_both() -> WorkDir {
    let work = WorkDir::with_database();
    work.run("stepwell copy db tree --engine btree").ok();
    work
}

/// Runs each line, which must be refused with `words` and change no file.
#[track_caller]
fn assert_refused(work: &WorkDir, words: &str, lines: &[&str]) {
    let names = || fs::read_dir(work.path("")).unwrap().count();
    let before = (names(), files::contents(&work.path("")));
    for line in lines {
        let ran = work.feed(line, b"k,v\n");
        assert!(ran.status == 2 && ran.err.contains(words), "{line}: {ran:?}");
        assert!((names(), files::contents(&work.path(""))) == before, "{line} changed a file");
    }
}

#[test]
fn a_tree_is_created_by_the_flag_and_then_recognised() {
    let work = WorkDir::new();
    work.run("stepwell put tree b 2 --engine btree").ok();
    work.run("stepwell put tree a 1").ok();
    work.feed("stepwell load tree - --format csv", b"e,5\nc,3\nd,4\n").ok();
    work.feed("stepwell load tree - --format csv --sorted --engine btree", b"bb,0\nf,6\n").ok();
    work.run("stepwell delete tree bb").ok();
    let deleted = work.run("stepwell delete-range tree --from d --to f");
    assert_eq!(deleted.err, "Deleted 2 keys.\n");
    let expected = pairs(&[("a", "1"), ("b", "2"), ("c", "3"), ("f", "6")]);
    assert_eq!(pairs_of_tree(&work, "tree"), expected);

    let before = files::contents(&work.path("tree"));
    assert_eq!(work.run("stepwell get tree c").ok(), "3\n");
    work.run("stepwell get tree d").fails(1, "there is no key d");
    assert_eq!(work.run("stepwell scan tree --from b --to f").lines(), ["b 2", "c 3"]);
    assert_eq!(work.run("stepwell scan tree --reverse --limit 2").lines(), ["f 6", "c 3"]);
    assert_eq!(work.run("stepwell delete-range tree --to c --dry-run").ok(), "a\nb\n");
    assert_eq!(work.run("stepwell stats tree --format json").json()[0]["pairs"], 4);
    assert_eq!(work.run("stepwell check tree").lines()[0], "pairs 4");
    assert_eq!(files::contents(&work.path("tree")), before);
}

#[test]
fn a_load_that_fails_names_the_line_and_a_sorted_one_stores_nothing() {
    let work = WorkDir::new();
    let load = "stepwell load tree - --format csv --engine btree";
    work.feed(&format!("{load} --sorted"), b"b,1\na,2\n").fails(2, "line 2");
    let long = format!("{},1\n", "k".repeat(MAX_KEY_LEN + 1));
    work.feed(load, long.as_bytes()).fails(2, "at most 4096");
    assert!(!work.path("tree").exists());
    work.feed(load, format!("a,1\n{long}").as_bytes()).fails(2, "Stored 1 pair, up to line 1");
    work.feed(&format!("{load} --sorted"), b"c,1\nb,2\n").fails(2, "Nothing was stored");
    assert_eq!(pairs_of_tree(&work, "tree"), pairs(&[("a", "1")]));
}

#[test]
fn copy_moves_pairs_both_ways_and_keeps_the_engine_by_default() {
    let work = with_both();
    assert_eq!(pairs_of_tree(&work, "tree"), work.pairs("db"));
    work.run("stepwell copy tree new/back --engine lsm").ok();
    assert_eq!(work.pairs("new/back"), work.pairs("db"));
    work.run("stepwell diff db tree").ok();
    fs::create_dir(work.path("part")).unwrap();
    work.run("stepwell copy tree part --to key299").ok();
    assert_eq!(pairs_of_tree(&work, "part").len(), 298);
    assert_eq!(
        work.run("stepwell diff tree part").fails(1, "").out,
        "removed\tkey299\tvalue 299\t\n"
    );
}

#[test]
fn what_a_tree_cannot_hold_is_refused_and_leaves_nothing() {
    let work = WorkDir::new();
    let long = "k".repeat(MAX_KEY_LEN + 1);
    work.write("db", &format!("a=1 {long}=2"));
    let put = format!("stepwell put new {long} 1 --engine btree");
    assert_refused(&work, "at most 4096", &["stepwell copy db a/new --engine btree", &put]);
    let options = stepwell::Options::new().comparator(IndexedDbComparator);
    drop(options.open(work.path("idb")).unwrap());
    assert_refused(&work, "IndexedDB's order", &["stepwell copy idb new --engine btree"]);
}

#[test]
fn flags_of_the_other_engine_are_refused_by_name() {
    let work = with_both();
    let lines = [
        "stepwell load tree - --format csv --compression zstd",
        "stepwell load new - --format csv --compression zstd --engine btree",
        "stepwell sql tree .tables --compression none",
    ];
    assert_refused(&work, "--compression does not apply", &lines);
    let copy = "stepwell copy tree new --comparator bytewise";
    assert_refused(&work, "--comparator does not apply", &[copy]);
}

#[test]
fn naming_the_other_engine_changes_nothing() {
    let work = with_both();
    for (dir, engine, words) in
        [("db", "btree", "is an LSM store"), ("tree", "lsm", "is a B+ tree")]
    {
        for rest in ["put DIR k v", "load DIR - --format csv", "sql DIR .tables"] {
            let line = format!("stepwell {} --engine {engine}", rest.replace("DIR", dir));
            assert_refused(&work, words, &[&line]);
        }
    }
    let copies = ["stepwell copy db tree", "stepwell copy tree db"];
    assert_refused(&work, "is not empty", &copies);
    assert_refused(&work, "ldbdump DIR --verify", &["stepwell check db"]);
}

#[test]
fn whatever_is_for_lsm_stores_says_what_a_tree_is_and_leaves_it_alone() {
    let work = with_both();
    work.run("stepwell backup db store").ok();
    let lines = [
        "stepwell compact tree",
        "stepwell repair tree",
        "stepwell repair db --output tree",
        "stepwell undelete tree",
        "stepwell rollback tree --to 1 --output new",
        "stepwell checkpoint tree new",
        "stepwell checkpoint db tree",
        "stepwell backup tree store",
        "stepwell backup db tree",
        "stepwell backups prune tree --keep 1",
        "stepwell restore store tree",
        "stepwell keep-changes tree 1MiB",
        "stepwell position tree",
        "stepwell changes tree --since start",
        "stepwell apply tree",
        "ldbdump tree",
        "ldbdump tree --verify",
        "ldbdump tree --html page.html",
        "ldbdump tree --recursive",
        "sstdump tree",
    ];
    assert_refused(&work, "tree is a B+ tree's directory", &lines);
    assert_refused(&work, "would change a database", &["ldbdump db --html tree/page.html"]);
    assert_refused(&work, "tree (a B+ tree)", &["stepwell get . key", "stepwell check ."]);

    let tree = Tree::open(work.path("tree")).unwrap();
    tree.put("a", "record in the redo log").unwrap();
    let log = files::named(&work.path("tree"), ".redo").pop().unwrap();
    let log = format!("tree/{}", log.file_name().unwrap().to_str().unwrap());
    for file in ["tree/btree.pages", "tree/btree.control", &log] {
        for program in ["ldbdump", "sstdump", "stepwell scan", "stepwell diff db"] {
            work.run(&format!("{program} {file}")).fails(2, "one of a B+ tree's files");
        }
    }
}

#[test]
fn a_tree_in_the_place_of_a_destination_gets_no_advice_to_convert_it() {
    let work = with_both();
    work.run("stepwell backup db store").ok();
    for (line, advice) in [
        ("backup db tree", "a directory of their own"),
        ("backups list tree", "a directory of their own"),
        ("restore tree new", "a directory of their own"),
        ("restore store tree", "missing or empty"),
        ("checkpoint db tree", "missing or empty"),
        ("repair db --output tree", "missing or empty"),
        ("rollback db --to 1 --output tree", "missing or empty"),
    ] {
        let ran = work.run(&format!("stepwell {line}")).fails(2, advice);
        assert!(!ran.err.contains("--engine lsm"), "{line}: {ran:?}");
    }
    work.run("stepwell backup tree store").fails(2, "--engine lsm");
}

#[test]
fn a_damaged_page_fails_a_check_and_a_copy() {
    let work = with_both();
    files::edit(&work.path("tree/btree.pages"), |bytes| {
        let at = bytes.windows(9).position(|it| it == b"value 150").unwrap();
        bytes[at] ^= 1;
    });
    work.run("stepwell check tree").fails(3, "btree.pages");
    work.run("stepwell copy tree new --engine lsm").fails(3, "btree.pages");
    assert!(!work.path("new").exists());
}

#[test]
fn a_damaged_redo_log_is_reported_by_a_read_and_refused_with_a_way_out() {
    let work = WorkDir::new();
    let tree = Tree::open(work.path("open")).unwrap();
    for key in ["first", "second", "third"] {
        tree.put(key, key.repeat(200)).unwrap();
        tree.sync().unwrap();
    }
    // A close would empty the log.
    fs::create_dir(work.path("tree")).unwrap();
    for (name, mut bytes) in files::contents(&work.path("open")) {
        if let Some(at) = bytes.windows(12).position(|it| it == b"secondsecond") {
            bytes[at] ^= 1;
        }
        fs::write(work.path("tree").join(name), bytes).unwrap();
    }
    let before = files::contents(&work.path("tree"));
    work.run("stepwell check tree").fails(3, "later writes were left out");
    work.run("stepwell put tree k v").fails(3, "stepwell load NEW");
    work.run("stepwell copy tree new").fails(3, "stepwell load NEW");
    let kept = work.run("stepwell scan tree --format hex").fails(3, "left out").out;
    work.feed("stepwell load new - --format hex --sorted --engine btree", kept.as_bytes()).ok();
    assert_eq!(pairs_of_tree(&work, "new"), pairs(&[("first", &"first".repeat(200))]));
    assert!(files::contents(&work.path("tree")) == before);
}

#[test]
fn beside_a_writer_reads_work_and_a_scan_that_is_overtaken_says_so() {
    let work = WorkDir::new();
    let tree = Tree::open(work.path("tree")).unwrap();
    // Far more than a pipe and the program's buffer hold, so the scan stops early in it.
    let keys = || (0..200 * PAGE_SIZE / 1000).map(|n| format!("{n:05}"));
    let fill = |byte: u8| keys().for_each(|key| tree.put(key, [byte; 1000]).unwrap());
    fill(b'a');
    tree.flush().unwrap();
    tree.put("in the log", "1").unwrap();
    assert_eq!(work.run_on("stepwell get tree", "in the log".as_ref()).ok(), "1\n");
    work.run("stepwell check tree").ok();
    work.run("stepwell put tree k v").fails(4, "tree: ");

    let mut scan = work.command("stepwell scan tree").spawn().unwrap();
    scan.stdout.as_mut().unwrap().read_exact(&mut [0]).unwrap();
    fill(b'b');
    tree.flush().unwrap();
    let ended = scan.wait_with_output().unwrap();
    let message = String::from_utf8(ended.stderr).unwrap();
    assert!(ended.status.code() == Some(4) && message.contains("is incomplete"), "{message}");
    assert!(!ended.stdout.contains(&b'b'));
}
