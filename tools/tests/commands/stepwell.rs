//! `stepwell`, except for `load`.

use std::fs;

use stepwell::Db;
use stepwell_testkit::files;

use crate::program::{WorkDir, native, pairs};

#[test]
fn pairs_are_put_read_and_deleted() {
    let work = WorkDir::new();
    work.run(r"stepwell put db a\x00b line\nbreak").ok();
    work.run("stepwell put db --hex ff 00").ok();
    work.feed("stepwell put db file --file -", br"C:\new").ok();
    assert_eq!(work.run("stepwell get db --hex 610062").ok(), "line\\nbreak\n");
    assert_eq!(work.run("stepwell get db file --format raw").ok(), r"C:\new");
    assert_eq!(work.run("stepwell scan db --reverse --limit 1 --format hex").ok(), "ff\t00\n");
    work.run(r"stepwell delete db \xff").ok();
    work.run(r"stepwell delete db \xff").fails(1, "no key");
    work.run(r"stepwell get db \xff").fails(1, "no key");
    assert_eq!(work.pairs("db"), pairs(&[("a\0b", "line\nbreak"), ("file", r"C:\new")]));
}

#[test]
fn only_put_and_load_create_a_database() {
    let work = WorkDir::new();
    let lines =
        ["get db k", "scan db", "stats db", "delete db k", "delete-range db --all", "compact db"];
    for line in
        lines.into_iter().chain(["repair db", "checkpoint db new", "backup db new", r"put db \q v"])
    {
        work.run(&format!("stepwell {line}")).fails(2, "stepwell: ");
        assert_eq!(fs::read_dir(work.path("")).unwrap().count(), 0, "{line}");
    }
}

#[test]
fn reading_changes_no_file_and_works_beside_a_writer_that_locks_out_the_rest() {
    let work = WorkDir::with_database();
    let before = files::contents(&work.path("db"));
    let reads = ["stepwell get db key001", "stepwell scan db", "stepwell stats db"];
    assert!(reads.iter().all(|line| !work.run(line).ok().is_empty()));
    assert!(files::contents(&work.path("db")) == before);

    let db = Db::open(work.path("db")).unwrap();
    db.put("key001", "newer").unwrap();
    assert_eq!(work.run(reads[0]).ok(), "newer\n");
    work.run("stepwell checkpoint db copy").ok();
    assert_eq!(work.pairs("copy"), work.pairs("db"));
    for line in ["stepwell put db k v", "stepwell compact db", "stepwell repair db"] {
        work.run(line).fails(4, "in use");
    }
}

#[test]
fn a_range_is_deleted_and_everything_only_on_request() {
    let work = WorkDir::with_database();
    work.run("stepwell delete-range db --from key001 --to key299").ok();
    for line in ["stepwell delete-range db", "stepwell delete-range db --prefix="] {
        work.run(line).fails(2, "--all");
    }
    assert_eq!(work.run("stepwell scan db --keys-only").ok(), "key000\nkey299\n");
    work.run("stepwell delete-range db --all").ok();
    assert_eq!(work.pairs("db"), []);
}

#[test]
fn compaction_leaves_only_live_records_and_stats_show_the_table() {
    let work = WorkDir::with_database();
    work.run("stepwell compact db").ok();
    assert_eq!(work.run("ldbdump db --history --count").ok(), "299\n");
    let stats = work.run("stepwell stats db --format json").json().remove(0);
    let size = fs::metadata(work.path(&work.file(".ldb"))).unwrap().len();
    assert!(stats["levels"].as_array().unwrap().iter().any(|level| level["bytes"] == size));
    assert!(work.run("stepwell stats db").lines().contains(&"read amplification 1".into()));

    // These describe a running program, and came after the format was fixed. The last is printed only
    // for a database that keeps changes.
    let left_out = "reads seeks writes conflicts snapshots oldest_snapshot_age kept_change_bytes";
    // `Stats` may grow, so the compiler cannot tell that a field was left out.
    let debug = format!("{:#?}", Db::open(work.path("db")).unwrap().stats().unwrap());
    for (indent, object) in [(4, &stats), (12, &stats["levels"][0])] {
        let is_field =
            |line: &&str| line.len() - line.trim_start().len() == indent && line.contains(": ");
        let fields: Vec<_> = debug.lines().filter(is_field).collect();
        assert!(fields.len() >= 4, "{debug}");
        for line in fields {
            let name = line.trim().split(':').next().unwrap().replace("time", "seconds");
            let is_left_out = left_out.split(' ').any(|it| it == name);
            assert!(object.get(&name).is_some() != is_left_out, "{name}");
        }
    }
}

#[test]
fn backups_are_made_listed_verified_restored_and_pruned() {
    let work = WorkDir::with_database();
    let first = work.pairs("db");
    assert_eq!(work.run("stepwell backup db store").ok(), "1\n");
    let db = Db::open(work.path("db")).unwrap();
    db.put("later", "yes").unwrap();
    assert_eq!(work.run("stepwell backup db store").ok(), "2\n");
    work.run("stepwell restore store old --id 1").ok();
    work.run("stepwell restore store new").ok();
    assert!(work.pairs("old") == first && work.pairs("new") == work.pairs("db"));
    work.run("stepwell restore store old").fails(2, "old");
    work.run("stepwell restore store other --id 9").fails(2, "no backup 9");

    work.run("stepwell backup db store --keep 2").ok();
    assert_eq!(
        work.run("stepwell backups verify store").ok(),
        "healthy: backup 2\nhealthy: backup 3\n"
    );
    work.run("stepwell backups prune store --keep 0").fails(2, "--keep");
    work.run("stepwell backups prune store --keep 1").ok();
    let list = work.run("stepwell backups list store --format jsonl").json();
    assert!(
        matches!(&list[..], [only] if only["id"] == 3 && only["created"].as_str().unwrap().ends_with('Z'))
    );
    files::edit(&files::named(&work.path("store/tables"), ".ldb")[0], |bytes| bytes[0] ^= 1);
    assert!(
        work.run("stepwell backups verify store").fails(3, "").out.starts_with("damaged: backup 3")
    );
}

#[test]
fn a_damaged_database_gives_no_backup_and_pushes_none_out() {
    for part in [".ldb", ".log"] {
        let work = WorkDir::with_database();
        let pairs = work.pairs("db");
        work.run("stepwell backup db store").ok();
        work.flip(&work.file(part), 30);
        work.run("stepwell backup db store --keep 1").fails(3, part);
        work.run("stepwell restore store restored").ok();
        assert!(work.pairs("restored") == pairs);
    }
}

#[test]
fn a_manifest_that_has_lost_its_end_stops_every_command_until_it_is_repaired() {
    let work = WorkDir::with_database();
    let pairs = work.pairs("db");
    files::edit(&work.path(&work.file("MANIFEST")), |bytes| _ = bytes.pop());
    for line in ["stepwell put db k v", "stepwell scan db", "stepwell checkpoint db copy"] {
        work.run(line).fails(3, "stepwell repair db");
    }
    assert_eq!(work.run("ldbdump db --salvage --count").fails(3, "MANIFEST").out, "299\n");
    work.run("stepwell repair db").ok();
    assert!(work.pairs("db") == pairs);
}

#[test]
fn quotes_that_join_lines_of_tsv_are_pointed_out() {
    let line = r"stepwell load db - --format tsv --delimiter \t";
    WorkDir::new().feed(line, b"a\t\"x\nb\t2\nc\t12\"\n").fails(0, "quotes join lines 1 to 3");
}

#[test]
fn a_damaged_log_stops_writes_until_it_is_repaired() {
    let work = WorkDir::with_database();
    work.flip(&work.file(".log"), 30);
    let before = files::contents(&work.path("db"));
    assert_eq!(work.run("stepwell get db key001").fails(3, "left out").out, "value 1\n");
    work.run("stepwell put db k v").fails(3, "stepwell repair db");
    assert!(work.run("stepwell repair db --dry-run").fails(3, "").out.contains("may be lost: "));
    assert!(work.run("stepwell repair db --output new").ok().contains("repaired: new"));
    assert!(files::contents(&work.path("db")) == before);
    assert!(work.run("stepwell repair db").ok().contains(&native("set aside: db/lost/")));
    assert_eq!(work.pairs("db"), work.pairs("new"));
    assert!(work.run("stepwell repair db --dry-run").ok().starts_with("healthy"));
    assert!(work.run("ldbdump db --history --key key000").ok().contains("live"));
    work.run("stepwell put db k v").ok();
}

#[test]
fn help_has_examples_and_completions_know_the_commands() {
    let work = WorkDir::new();
    let help = work.run("stepwell --help").ok();
    let listed =
        help.split("Commands:\n").nth(1).unwrap().lines().take_while(|line| !line.is_empty());
    let commands: Vec<_> =
        listed.filter_map(|line| line.strip_prefix("  ")?.split(' ').next()).collect();
    assert!(commands.contains(&"delete-range"));
    let script = work.run("stepwell completions bash").ok();
    for command in commands.into_iter().filter(|command| !["", "help"].contains(command)) {
        assert!(
            work.run(&format!("stepwell {command} --help")).ok().contains("Example"),
            "{command}"
        );
        assert!(script.contains(command));
    }
    assert!(
        ["ldbdump -h", "sstdump -h"].iter().all(|line| work.run(line).ok().contains("Examples:"))
    );
}
