//! `ldbdump`.

use std::fs;

use serde_json::json;
use stepwell::Db;
use stepwell_testkit::files;

use crate::program::{WorkDir, native, pairs};

#[test]
fn filters_choose_among_the_live_pairs() {
    let work = WorkDir::with_database();
    let out = |options: &str| work.run(&format!("ldbdump db {options}")).ok();
    assert_eq!(out("--limit 3"), "key000\tvalue 0\nkey001\tnew\nkey003\tvalue 3\n");
    assert_eq!(out("--from key100 --to key102 --keys-only"), "key100\nkey101\n");
    assert_eq!(out("--prefix key29 --from key298 --keys-only"), "key298\nkey299\n");
    assert_eq!(out("--hex --prefix 6b657932 --count"), "100\n");
    assert_eq!(out("--grep new --format hex"), "6b6579303031\t6e6577\n");
    assert_eq!(out("--count"), "299\n");
    assert_eq!(out("--limit 0"), "");
    work.run("ldbdump db --key key002").fails(1, "no such key");
    work.run("ldbdump db --from b --to a").fails(2, "--from lies after --to");
    work.run(r"ldbdump db --prefix a\q").fails(2, "not an escape");
    work.run("ldbdump db --verify --limit 1").fails(2, "cannot be used with");
    work.run("ldbdump nothing").fails(2, "no such file");
}

#[test]
fn grep_finds_text_in_each_encoding_that_chrome_uses() {
    let work = WorkDir::new();
    let values: [&[u8]; 5] =
        ["<é€>".as_bytes(), b"\xe9\0\xac\x20", b"\0\xe9\x20\xac", b"\xe9", b"e"];
    work.store("db", &(b'1'..).zip(values).map(|(n, value)| (vec![0, n], value.into())).collect());
    assert_eq!(work.run("ldbdump db --keys-only --grep é€").ok(), "\\x001\n\\x002\n\\x003\n");
    assert_eq!(work.run("ldbdump db --count --grep é").ok(), "4\n");
    assert_eq!(work.run(r"ldbdump db --key \x005").ok(), "\\x005\te\n");
}

#[test]
fn stored_bytes_stay_text_in_every_format() {
    let work = WorkDir::new();
    work.store("db", &vec![(b"=1+1".into(), b"\x1b[2J,\n".into()), (b"\xff".into(), b"".into())]);
    let out = |format| work.run(&format!("ldbdump db --format {format}"));
    assert_eq!(out("text").ok(), "=1+1\t\\x1b[2J,\\n\n\\xff\t\n");
    assert_eq!(out("csv").ok(), "key_escaped,value_escaped\n\\x3d1+1,\"\\x1b[2J,\\n\"\n\\xff,\n");
    let objects =
        [json!({"key": "=1+1", "value": "\x1b[2J,\n"}), json!({"key_hex": "ff", "value": ""})];
    assert_eq!(out("jsonl").json(), objects);
}

#[test]
fn history_tells_a_keys_story_with_files_and_offsets() {
    let work = WorkDir::with_database();
    let (log, table) = (work.file(".log"), work.file(".ldb"));
    let story = work.run("ldbdump db --history --key key002 --format jsonl").json();
    let (log, table) = (&log[3..], &table[3..]);
    let expected = [
        json!({"sequence": 302, "state": "tombstone", "file": log, "offset": 50, "key": "key002"}),
        json!({"sequence": 3, "state": "deleted", "file": table, "offset": 0, "key": "key002", "value": "value 2"}),
    ];
    assert_eq!(story, expected);
    let space = work.run("ldbdump db --space").lines();
    for row in [
        "records live 299 ",
        "records overwritten 1 13 ",
        "records tombstone 1 6 ",
        "files table 1 ",
    ] {
        assert!(space.iter().any(|line| line.starts_with(row)), "{space:?}");
    }
}

#[test]
fn the_structure_is_shown_for_a_directory_and_for_lone_files() {
    let work = WorkDir::with_database();
    let levels = work.run("ldbdump db --levels --format jsonl").json();
    let size = fs::metadata(work.path(&work.file(".ldb"))).unwrap().len();
    assert!(
        matches!(&levels[..], [table] if table["bytes"] == size && table["largest"] == "key299")
    );
    let edits = work.run("ldbdump db --manifest").ok();
    assert!(edits.contains(&format!("{size} bytes, key000 @1 to key299 @300")), "{edits}");
    // A copy under another name is known by its contents.
    let alone = |part, options| {
        fs::copy(work.path(&work.file(part)), work.path("copy")).unwrap();
        work.run(&format!("ldbdump copy{options}"))
    };
    assert_eq!(alone("MANIFEST", "").ok(), edits);
    assert_eq!(alone(".log", "").ok(), "key001\tnew\n");
    assert_eq!(alone(".ldb", " --count").ok(), "300\n");
    alone(".ldb", " --levels").fails(2, "this is a table");
    alone("MANIFEST", " --count").fails(2, "this is a MANIFEST");
    alone("CURRENT", "").fails(2, "not a table, a log or a MANIFEST");
}

#[test]
fn records_show_how_a_batch_is_cut_into_fragments() {
    let work = WorkDir::new();
    work.store("db", &vec![(b"big".into(), vec![b'x'; 70_000])]);
    let items = work.run("ldbdump db --records --format jsonl").json();
    let seen: Vec<_> = items
        .iter()
        .map(|item| format!("{} {}", item["item"].as_str().unwrap(), item["offset"]))
        .collect();
    assert_eq!(
        seen,
        ["whole 0", "batch 0", "first 19", "middle 32768", "last 65536", "batch 19", "put 19"]
    );
}

#[test]
fn damage_is_located_and_salvage_prints_the_rest() {
    let work = WorkDir::with_database();
    let table = work.file(".ldb");
    let blocks = work.run(&format!("sstdump {table} --layout --format jsonl")).json();
    let number = |block: usize, field| blocks[block][field].as_u64().unwrap();
    [2, 5].into_iter().for_each(|block| work.flip(&table, number(block, "offset") as usize + 9));
    let before = files::contents(&work.path("db"));

    let verify = work.run("ldbdump db --verify").fails(3, "");
    for block in [2, 5] {
        let place = format!("damage: {table} at offset {}: checksum", number(block, "offset"));
        assert!(verify.out.contains(&place), "{verify:?}");
    }
    assert!(verify.out.contains("damaged: db: 2 faults"));
    assert_eq!(work.run("ldbdump db --count").fails(3, "--salvage").out, "");
    let salvage = work.run("ldbdump db --salvage --count").fails(3, "unreadable between \"key");
    let left = 299 - number(2, "entries") - number(5, "entries");
    assert_eq!(salvage.out, format!("{left}\n"));
    assert!(files::contents(&work.path("db")) == before);
}

#[test]
fn salvage_needs_no_current_no_manifest_and_no_index() {
    let work = WorkDir::with_database();
    let whole = work.run("ldbdump db").ok();
    let table = work.file(".ldb");
    let blocks = work.run(&format!("sstdump {table} --layout --format jsonl")).json();
    let meta = blocks.iter().find(|block| block["block"] == "meta").unwrap();
    files::edit(&work.path(&table), |bytes| {
        bytes.truncate(meta["offset"].as_u64().unwrap() as usize)
    });
    for part in ["CURRENT", "MANIFEST"] {
        fs::remove_file(work.path(&work.file(part))).unwrap();
        work.run("ldbdump db").fails(3, "CURRENT");
        assert_eq!(work.run("ldbdump db --salvage").fails(3, "searched for its blocks").out, whole);
    }
}

#[test]
fn a_directory_above_databases_names_them_and_recursion_covers_them() {
    let work = WorkDir::new();
    work.store("profile/a/leveldb", &pairs(&[("k", "1")]));
    work.store("profile/b", &pairs(&[("k", "2")]));
    for line in
        ["ldbdump profile", "sstdump profile", "stepwell scan profile", "stepwell put profile k v"]
    {
        work.run(line).fails(2, &native("Databases below it:\n  profile/a/leveldb\n  profile/b\n"));
    }
    assert_eq!(
        work.run("ldbdump profile -r").ok(),
        native("profile/a/leveldb\tk\t1\nprofile/b\tk\t2\n")
    );
    fs::write(work.path("profile/a/leveldb/CURRENT"), "").unwrap();
    assert_eq!(
        work.run("ldbdump profile -r --count").fails(3, "CURRENT").out,
        native("profile/b\t1\n")
    );
    fs::write(work.path("profile/b/OPTIONS-000007"), "").unwrap();
    work.run("ldbdump profile/b").fails(2, "RocksDB");
}

#[test]
fn a_database_in_use_is_read() {
    let work = WorkDir::with_database();
    let db = Db::open(work.path("db")).unwrap();
    db.put("zebra", "just now").unwrap();
    assert_eq!(work.run("ldbdump db --from z").ok(), "zebra\tjust now\n");
    assert!(work.run("ldbdump db --verify").ok().starts_with("healthy: db"));
}

#[test]
fn a_closed_pipe_ends_a_dump_quietly() {
    let work = WorkDir::new();
    work.store("db", &(0..2000u32).map(|n| (n.to_be_bytes().into(), vec![b'v'; 200])).collect());
    work.run("stepwell compact db").ok();
    let table = format!("sstdump {}", work.file(".ldb"));
    for line in ["ldbdump db", "ldbdump db --history", "stepwell scan db", &table] {
        let mut child = work.command(line).spawn().unwrap();
        drop(child.stdout.take());
        let output = child.wait_with_output().unwrap();
        assert!(output.status.success() && output.stderr.is_empty(), "{line}: {output:?}");
    }
}

#[test]
#[cfg(target_os = "linux")]
fn more_tables_than_descriptors_are_read_and_a_full_disk_is_an_error() {
    let work = WorkDir::new();
    let options = stepwell::Options::new().table_size(1 << 10).block_size(256);
    let db = options.open(work.path("db")).unwrap();
    let mut rng = stepwell_testkit::random::Rng::with_seed(1);
    let mut noise = || std::iter::repeat_with(|| rng.u8(..)).take(20_000).collect::<Vec<_>>();
    db.bulk_load(|loader| (0..120u32).try_for_each(|n| loader.put(n.to_be_bytes(), noise())))
        .unwrap();
    assert!(db.tables().unwrap().len() > 100);
    db.close().unwrap();
    let ldbdump = stepwell_testkit::programs::words(crate::program::built("ldbdump").unwrap());
    let shell = |script| {
        crate::program::finish(work.command("sh -c").args([script, "sh"]).args(&ldbdump), b"")
    };
    assert_eq!(shell(r#"ulimit -n 64; exec "$@" db --count"#).ok(), "120\n");
    shell(r#"exec "$@" db > /dev/full"#).fails(4, "cannot write the output");
}

#[test]
fn the_edits_of_several_paths_have_a_heading_for_each_even_if_it_cannot_be_read() {
    let work = WorkDir::with_database();
    fs::create_dir(work.path("empty")).unwrap();
    let out = work.run("ldbdump --manifest empty db").out;
    assert!(out.starts_with("empty:\ndb:\n"), "{out}");
}
