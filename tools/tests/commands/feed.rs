//! `position`, `changes`, `apply` and `keep-changes`.

use std::fs;
use std::io::{BufRead, BufReader, Write};
use std::ops::Bound;
use std::process::Child;
use std::time::Duration;

use serde_json::{Value, json};
use stepwell::{Db, IndexedDbComparator, Options, Position, WriteBatch};
use stepwell_testkit::threads::eventually;
use stepwell_testkit::{files, pairs_of};

use crate::program::{Ran, WorkDir, pairs};

fn primary(work: &WorkDir) -> Db {
    Options::new().keep_changes(1 << 30).open(work.path("db")).unwrap()
}

/// `db` has had these writes, each as a change. Returns its lines.
fn with_changes(steps: &str) -> (WorkDir, Vec<String>) {
    let work = WorkDir::new();
    work.run("stepwell keep-changes db 1GiB").ok();
    work.write("db", steps);
    let lines = changes(&work, "start");
    (work, lines)
}

/// With their ends.
fn changes(work: &WorkDir, since: &str) -> Vec<String> {
    let text = work.run(&format!("stepwell changes db --since {since}")).ok();
    text.split_inclusive('\n').map(String::from).collect()
}

fn apply(work: &WorkDir, arguments: &str, lines: &[String]) -> Ran {
    work.feed(&format!("stepwell apply {arguments}"), lines.concat().as_bytes())
}

fn position(work: &WorkDir, name: &str) -> String {
    work.run(&format!("stepwell position {name}")).ok().trim_end().into()
}

fn position_of(line: &str) -> String {
    serde_json::from_str::<Value>(line).unwrap()["position"].as_str().unwrap().into()
}

/// It takes three parts.
fn load(db: &Db) {
    db.bulk_load(|it| (0..25).try_for_each(|n| it.put(format!("load{n:02}"), "v".repeat(100_000))))
        .unwrap();
}

/// Ends the process if its test fails.
struct Running(Child);

impl Running {
    fn start(work: &WorkDir, line: &str) -> Self {
        Self(work.command(line).spawn().unwrap())
    }

    fn succeeds(&mut self) {
        eventually("the command ends", || self.0.try_wait().unwrap().is_some());
        assert!(self.0.wait().unwrap().success());
    }
}

impl Drop for Running {
    fn drop(&mut self) {
        let _ = self.0.kill().and_then(|()| self.0.wait());
    }
}

#[test]
fn each_kind_of_change_is_a_line_that_is_safe_to_show_and_makes_the_same_standby() {
    let (work, mut batch) = (WorkDir::new(), WriteBatch::new());
    let db = primary(&work);
    batch.put("a\x1b[2J\u{9b}\u{202e}", b"\xff\0");
    batch.put("b", "");
    batch.delete(b"\xfe");
    db.write(&batch).unwrap();
    db.delete_range("b".."c").unwrap();
    db.delete_range((Bound::Excluded(b"x"), Bound::Included(b"\xff"))).unwrap();
    db.bulk_load(|it| it.put("k", "é")).unwrap();

    let lines = changes(&work, "start");
    assert!(lines.iter().all(|line| !line.trim_end().contains(['\x1b', '\u{9b}', '\u{202e}'])));
    let (mut previous, mut shown) = (json!("start"), Vec::new());
    for line in &lines {
        let mut fields: serde_json::Map<_, _> = serde_json::from_str(line).unwrap();
        assert!(fields.remove("encoded").unwrap().as_str().unwrap().starts_with("U1dDS"));
        assert_eq!(fields.remove("previous").unwrap(), previous);
        previous = fields.remove("position").unwrap();
        shown.push(Value::from(fields));
    }
    let writes = json!([
        {"key": "a\x1b[2J\u{9b}\u{202e}", "value_hex": "ff00"},
        {"key": "b", "value": ""},
        {"key_hex": "fe", "deleted": true},
    ]);
    let expected = [
        json!({"kind": "batch", "writes": writes}),
        json!({"kind": "delete_range", "from": "b", "to": "c"}),
        json!({"kind": "delete_range", "after": "x", "through_hex": "ff"}),
        json!({"kind": "load_part", "last": true, "writes": [{"key": "k", "value": "é"}]}),
    ];
    assert_eq!(shown, expected);

    let end = db.position().unwrap().to_string();
    assert_eq!(
        apply(&work, "standby", &lines).err,
        format!("Applied 4 changes. The position is {end}.\n")
    );
    assert_eq!(work.pairs("standby"), pairs_of(&db));
    assert_eq!([position(&work, "standby"), position(&work, "db")], [&end[..]; 2]);
    assert!(changes(&work, &end).is_empty());
}

#[test]
fn a_missing_or_empty_directory_is_at_the_start_and_any_other_needs_a_history() {
    let work = WorkDir::with_database();
    fs::create_dir(work.path("empty")).unwrap();
    for name in ["missing", "empty"] {
        let ran = work.run(&format!("stepwell position {name}")).fails(0, "there is no database");
        assert_eq!(ran.out, "start\n");
    }
    assert!(!work.path("missing").exists() && files::named(&work.path("empty"), "").is_empty());
    assert_eq!(work.run("stepwell position .").fails(2, "Databases below it").out, "");
    work.run("stepwell apply .").fails(2, "other files");
    work.run("stepwell position missing --since start").fails(2, "no database");
    let before = files::contents(&work.path("db"));
    for line in ["position db", "changes db --since start", "apply db"] {
        work.run(&format!("stepwell {line}")).fails(2, "stepwell keep-changes");
    }
    assert!(files::contents(&work.path("db")) == before);
    work.run("stepwell apply empty").fails(0, "Applied 0 changes. The position is start.");
    assert!(work.pairs("empty").is_empty());
}

#[test]
fn the_lag_is_the_number_of_writes_between_two_positions() {
    let (work, lines) = with_changes("a=1 b=2 -a c=3");
    apply(&work, "standby", &lines[..1]).ok();
    let since = |name, other| {
        work.run(&format!("stepwell position {name} --since {}", position(&work, other)))
    };
    assert_eq!(since("db", "standby").ok(), "3\n");
    since("standby", "db").fails(2, "3 writes before");
    work.run("stepwell put standby own write").ok();
    since("db", "standby").fails(2, "not in the history of");
}

#[test]
fn a_pipe_keeps_a_standby_level_through_a_restart_of_the_writer() {
    let work = WorkDir::new();
    let db = primary(&work);
    let mut source = Running::start(&work, "stepwell changes db --since start --follow");
    let mut command = work.command("stepwell apply standby");
    let mut sink = Running(command.stdin(source.0.stdout.take().unwrap()).spawn().unwrap());
    let wait_for = |db: &Db| {
        let end = format!("{}\n", db.position().unwrap());
        eventually("the standby is level", || work.run("stepwell position standby").out == end);
        assert_eq!(work.pairs("standby"), pairs_of(db));
    };
    db.put("before", "1").unwrap();
    wait_for(&db);
    drop(db);
    let db = Db::open(work.path("db")).unwrap();
    load(&db);
    db.put("after", "2").unwrap();
    wait_for(&db);
    drop(source);
    sink.succeeds();
}

#[test]
fn following_ends_cleanly_when_the_reader_leaves() {
    let work = WorkDir::new();
    let db = primary(&work);
    db.put("a", "1").unwrap();
    let mut source = Running::start(&work, "stepwell changes db --since start --follow");
    let line = BufReader::new(source.0.stdout.take().unwrap()).lines().next().unwrap().unwrap();
    assert_eq!(position_of(&line), db.position().unwrap().to_string());
    if !cfg!(target_os = "linux") {
        db.put("b", "2").unwrap();
    }
    source.succeeds();
}

#[cfg(target_os = "linux")]
#[test]
fn following_lets_go_of_the_tables_that_the_writer_has_removed() {
    let (work, _) = with_changes("a=1 flush a=2");
    let db = primary(&work);
    let mut source = Running::start(&work, "stepwell changes db --since start --follow");
    BufReader::new(source.0.stdout.as_mut().unwrap()).lines().next().unwrap().unwrap();
    db.compact(..).unwrap();
    eventually("no removed table is open or mapped", || {
        let open = fs::read_dir(format!("/proc/{}/fd", source.0.id())).unwrap().flatten();
        let mut targets = open.filter_map(|file| fs::read_link(file.path()).ok());
        let mapped = fs::read_to_string(format!("/proc/{}/maps", source.0.id())).unwrap();
        let has_removed = |names: &str| names.contains(".ldb (deleted)");
        !has_removed(&mapped) && !targets.any(|path| has_removed(&path.to_string_lossy()))
    });
}

#[test]
fn without_follow_it_ends_where_the_database_was_when_it_began() {
    let work = WorkDir::new();
    let db = primary(&work);
    // More than a pipe holds, so that the command is still at work when the last write is made.
    (0..3000).for_each(|n| db.put(format!("key{n}"), "value").unwrap());
    let mut source = Running::start(&work, "stepwell changes db --since start");
    let mut lines = BufReader::new(source.0.stdout.take().unwrap()).lines();
    lines.next().unwrap().unwrap();
    db.put("later", "").unwrap();
    db.sync().unwrap();
    assert_eq!(lines.count(), 2999);
    source.succeeds();
}

#[test]
fn writes_that_a_dead_writer_never_synced_are_left_out_until_the_next_open() {
    let work = WorkDir::new();
    let options = Options::new().keep_changes(1 << 20).change_sync_delay(Duration::from_secs(3600));
    let db = options.open(work.path("live")).unwrap();
    db.put("synced", "").unwrap();
    db.sync().unwrap();
    db.put("logged", "").unwrap();
    fs::create_dir(work.path("db")).unwrap();
    for file in files::named(&work.path("live"), "").iter().filter(|it| !it.ends_with("LOCK")) {
        fs::copy(file, work.path("db").join(file.file_name().unwrap())).unwrap();
    }
    let ran = work.run("stepwell changes db --since start").fails(0, "left out 1 write after");
    assert_eq!(ran.json().len(), 1);
    work.run(&format!("stepwell changes db --since start --until {}", db.position().unwrap()))
        .fails(2, "was not reached");
    work.run("stepwell keep-changes db 1MiB").ok();
    assert_eq!(changes(&work, "start").len(), 2);
}

#[test]
fn a_position_that_cannot_be_continued_is_refused_with_its_cause() {
    let (work, lines) = with_changes("a=1 b=2");
    apply(&work, "standby", &lines[..1]).ok();
    work.run("stepwell put standby own write").ok();
    let since = |position: &str| work.run(&format!("stepwell changes db --since {position}"));
    since(&position(&work, "standby")).fails(2, "has writes that this database lacks");
    since(&position(&work, "db")[1..]).fails(2, "is not a position");
    work.run("stepwell keep-changes db 1").ok();
    assert_eq!(since("start").fails(2, "are gone").fails(2, "a new checkpoint").out, "");
    work.run("stepwell keep-changes db 0").ok();
    assert!(files::named(&work.path("db"), "CHANGES-").is_empty());
    since(&position(&work, "db")).fails(2, "keeps no changes");
}

#[test]
fn the_size_to_keep_takes_binary_units() {
    let work = WorkDir::new();
    for (size, bytes) in [("77", 77_u64), ("2k", 2048), ("3MiB", 3 << 20), ("5G", 5 << 30)] {
        work.run(&format!("stepwell keep-changes db {size}")).ok();
        let stats = work.run("stepwell stats db --format json").json();
        assert_eq!(stats[0]["kept_change_limit"], bytes);
    }
    for size in ["1.5G", "G", "1GB", "99999999TiB"] {
        work.run(&format!("stepwell keep-changes db {size}")).fails(2, "invalid value");
    }
    work.run("stepwell keep-changes missing 0").fails(2, "no database");
}

#[test]
fn a_change_that_does_not_come_next_is_refused_with_both_positions_and_changes_no_file() {
    let (work, lines) = with_changes("a=1 b=2 c=3 d=4");
    let at: Vec<_> = lines.iter().map(|line| position_of(line)).collect();
    apply(&work, "standby", &lines[..2]).ok();
    let before = files::contents(&work.path("standby"));
    apply(&work, "standby", &lines).fails(2, "or give --skip-applied");
    apply(&work, "standby --skip-applied", &lines[3..])
        .fails(2, &format!("line 1: the change follows {}, and standby is at {}.", at[2], at[1]))
        .fails(2, &format!("are missing. Resume with `stepwell changes --since {}`", at[1]));
    let (_, strangers) = with_changes("a=1");
    apply(&work, "standby --skip-applied", &strangers).fails(2, "histories differ");
    assert!(files::contents(&work.path("standby")) == before);

    let repeated = [&lines[..3], &lines[2..]].concat();
    apply(&work, "standby --skip-applied", &repeated)
        .fails(2, "Applied 1 change and skipped 2.")
        .fails(2, "line 4: ");
    work.run("stepwell put standby own write").ok();
    apply(&work, "standby --skip-applied", &lines).fails(2, "has been promoted");
    // In a second branch of its own, its position no longer shows where it left the primary.
    work.run("stepwell put standby second write").ok();
    apply(&work, "standby --skip-applied", &lines)
        .fails(2, "never reaches the database's position");
}

#[test]
fn a_backup_and_the_changes_after_it_restore_any_point() {
    let (work, _) = with_changes("a=1 b=1");
    work.run("stepwell backup db backups").ok();
    work.write("db", "a=2 -b a=mistake");
    let all = changes(&work, "start");
    let until = position_of(&all[3]);
    for name in ["piped", "saved"] {
        work.run(&format!("stepwell restore backups {name}")).ok();
    }
    let lines = changes(&work, &format!("{} --until {until}", position(&work, "piped")));
    assert_eq!(lines, all[2..4]);
    apply(&work, "piped", &lines).ok();
    // The input stays open, as a pipe from `--follow` does.
    let mut sink =
        Running::start(&work, &format!("stepwell apply saved --skip-applied --until {until}"));
    sink.0.stdin.as_mut().unwrap().write_all(all.concat().as_bytes()).unwrap();
    sink.succeeds();
    for name in ["piped", "saved"] {
        assert_eq!((work.pairs(name), &position(&work, name)), (pairs(&[("a", "2")]), &until));
    }
}

#[test]
fn an_until_that_is_not_met_is_an_error_and_nothing_beyond_it_is_applied() {
    let (work, mut batch) = (WorkDir::new(), WriteBatch::new());
    let db = primary(&work);
    db.put("a", "1").unwrap();
    let first = db.position().unwrap();
    ["b", "c"].iter().for_each(|key| batch.put(key, ""));
    db.write(&batch).unwrap();
    let (end, lines) = (db.position().unwrap(), changes(&work, "start"));
    // No change has these positions, so their checksums have to be searched for.
    let after = |writes: u64| {
        let text = first.to_string();
        let branch = text.rsplitn(3, '-').last().unwrap();
        let parse = |check| format!("{branch}-{writes}-{check:04x}").parse::<Position>().ok();
        (0..=u16::MAX).find_map(parse).unwrap()
    };
    let (inside, later, foreign) = (after(2), after(4), position(&with_changes("a=1").0, "db"));
    let until = |position: &str| format!("standby --skip-applied --until {position}");
    apply(&work, &until(&foreign), &lines).fails(2, "is not in the history of");
    apply(&work, &until(&inside.to_string()), &lines)
        .fails(2, "line 2: --until")
        .fails(2, "inside");
    assert_eq!(work.pairs("standby"), pairs(&[("a", "1")]));
    apply(&work, &until(&later.to_string()), &lines).fails(2, "ends before --until");
    apply(&work, &until(&first.to_string()), &lines).fails(2, "comes before");
    apply(&work, &until(&end.to_string()), &[]).ok();

    let print = |range: String| work.run(&format!("stepwell changes db --since {range}"));
    assert_eq!(print(format!("start --until {inside}")).fails(2, "inside").out, lines[0]);
    print(format!("start --until {later}")).fails(2, "--follow waits");
    print(format!("start --until {foreign} --follow")).fails(2, "is not in the history of");
    print(format!("{end} --until {first}")).fails(2, "comes before");
}

#[test]
fn input_that_is_cut_off_anywhere_loses_nothing() {
    let work = WorkDir::new();
    let db = primary(&work);
    db.put("a", "1").unwrap();
    db.put("é", "2").unwrap();
    load(&db);
    let lines = changes(&work, "start");
    assert_eq!(lines.len(), 5);
    let inside_a_character = lines[1].find('é').unwrap() + 1;
    for len in [1, inside_a_character, lines[1].len() - 3, lines[1].len() - 2] {
        let input = [lines[0].as_bytes(), &lines[1].as_bytes()[..len]].concat();
        work.feed("stepwell apply standby --skip-applied", &input)
            .fails(2, "line 2: it is cut off");
        assert_eq!(work.pairs("standby"), pairs(&[("a", "1")]));
    }
    apply(&work, "standby", &lines[1..4]).fails(2, "ends inside a bulk load");
    assert_eq!(work.pairs("standby"), pairs(&[("a", "1"), ("é", "2")]));
    apply(&work, "standby", &lines[4..]).fails(2, "line 1: ");
    apply(&work, "standby --skip-applied", &lines).fails(0, "Applied 1 change and skipped 2.");
    apply(&work, "standby --skip-applied", &lines).fails(0, "Applied 0 changes and skipped 3.");
    assert!(work.pairs("standby") == pairs_of(&db));
    assert!(!work.path("standby/lost").exists());
}

#[test]
fn a_bad_line_is_named_and_the_changes_before_it_are_kept() {
    let (work, lines) = with_changes("a=1 b=2");
    let with = |name: &str, value: Value| {
        let mut line: Value = serde_json::from_str(&lines[1]).unwrap();
        line[name] = value;
        format!("{line}\n")
    };
    for (index, (line, words)) in [
        ("Welcome\x1b[2J\n".into(), r"`Welcome\x1b[2J` is not a line of"),
        ("{\n".into(), "its JSON object does not end"),
        (with("encoded", json!(7)), "its JSON is not that of one change"),
        (with("encoded", Value::Null), "it has no field `encoded`"),
        (with("encoded", json!("?")), "its `encoded` is not base64"),
        (with("encoded", json!("Zm9vYmFy")), "these bytes are not a change"),
        (lines[1].replace("U1dDSAEB", "U1dDSAEC"), "a change is cut short or damaged"),
        (with("position", json!("start")), "its `position` is start, but"),
        (with("previous", json!("\x1b")), r"its `previous` is \x1b, but"),
        (with("comparator", json!("mine")), "its comparator `mine` is unknown"),
        (with("comparator", json!("idb_cmp1")), "the change's database has another comparator"),
    ]
    .into_iter()
    .enumerate()
    {
        let name = format!("standby{index}");
        apply(&work, &name, &[lines[0].clone(), "\n".into(), line, lines[1].clone()])
            .fails(2, &format!("line 3: {words}"));
        assert_eq!(work.pairs(&name), pairs(&[("a", "1")]));
    }
}

#[test]
fn only_the_encoded_change_counts_however_the_file_was_saved() {
    let (work, lines) = with_changes("a=1 b=é");
    let text = lines.concat();
    let bare = |line: &String| format!("{{{}", &line[line.find("\"encoded").unwrap()..]);
    let windows = format!("\u{feff}{}", text.replace('\n', "\r\n"));
    let inputs: [Vec<u8>; 5] = [
        text.trim_end().into(),
        text.replace("\"key\":\"a\"", "\"key\":\"other\"").into(),
        lines.iter().map(bare).collect::<String>().into(),
        windows.encode_utf16().flat_map(u16::to_le_bytes).collect(),
        windows.into(),
    ];
    for (index, input) in inputs.iter().enumerate() {
        work.feed(&format!("stepwell apply standby{index}"), input).ok();
        assert_eq!(work.pairs(&format!("standby{index}")), work.pairs("db"));
    }
}

#[test]
fn a_standby_drops_old_versions() {
    let (work, lines) = with_changes("a=1 a=2 a=3");
    apply(&work, "standby", &lines).ok();
    assert_eq!(work.run("ldbdump standby --history --count").ok(), "1\n");
}

#[test]
fn a_standby_with_a_damaged_log_goes_on_from_before_the_damage() {
    let (work, lines) = with_changes("a=1 b=damaged c=3");
    let mut sink = Running::start(&work, "stepwell apply standby");
    sink.0.stdin.as_mut().unwrap().write_all(lines.concat().as_bytes()).unwrap();
    let end = position(&work, "db") + "\n";
    eventually("the standby is level", || work.run("stepwell position standby").out == end);
    drop(sink);
    files::edit(&files::named(&work.path("standby"), ".log").pop().unwrap(), |bytes| {
        let at = bytes.windows(7).position(|word| word == b"damaged").unwrap();
        bytes[at] ^= 1;
    });
    let at = work.run("stepwell position standby").out;
    assert_eq!(at.trim_end(), position_of(&lines[0]));
    apply(&work, "standby", &changes(&work, at.trim_end())).ok();
    assert_eq!(work.pairs("standby"), work.pairs("db"));
}

#[test]
fn a_new_standby_of_an_indexed_db_gets_its_order() {
    let work = WorkDir::new();
    let record = |number: f64| [&[0, 1, 1, 1, 3][..], &number.to_le_bytes()].concat();
    let options = Options::new().comparator(IndexedDbComparator).keep_changes(1 << 20);
    let db = options.open(work.path("db")).unwrap();
    [2.0, 1.0, -1.0].iter().for_each(|&number| db.put(record(number), "").unwrap());
    apply(&work, "standby", &changes(&work, "start")).ok();
    db.delete_range(record(-1.0)..record(0.5)).unwrap();
    db.bulk_load(|it| it.put(record(3.0), "")).unwrap();
    apply(&work, "standby", &changes(&work, &position(&work, "standby"))).ok();
    let scan = |name| work.run(&format!("stepwell scan {name} --format hex")).lines();
    assert_eq!((scan("standby"), 3), (scan("db"), scan("db").len()));
}

#[test]
fn lines_without_the_readable_fields_make_the_same_standby() {
    let (work, _) = with_changes("a=1 b=2");
    let text = work.run("stepwell changes db --since start --encoded-only").ok();
    assert!(!text.contains("writes"), "{text}");
    apply(&work, "standby", &[text]).ok();
    assert_eq!(position(&work, "standby"), position(&work, "db"));
}

#[test]
fn there_is_no_lag_for_a_standby_that_has_parted_however_long_ago() {
    let (work, lines) = with_changes("a=1");
    apply(&work, "standby", &lines).ok();
    work.run("stepwell put standby own write").ok();
    for key in ["b", "c", "d"] {
        work.run(&format!("stepwell put db {key} 2")).ok();
        let since = position(&work, "standby");
        work.run(&format!("stepwell position db --since {since}")).fails(2, "history");
    }
}

#[test]
fn apply_and_compact_remove_what_has_expired_under_the_prefixes_that_they_are_given() {
    let work = WorkDir::new();
    let db = primary(&work);
    for prefix in ["s/", "t/"] {
        let sessions = db.keyspace(prefix).expiring(Duration::ZERO);
        let value = |number: u32| format!("{number}").repeat(50);
        sessions
            .bulk_load(|it| (0..1000_u32).try_for_each(|n| it.put(n.to_be_bytes(), value(n))))
            .unwrap();
    }
    let count = |prefix| match Options::new().read_only(true).open(work.path("standby")) {
        Ok(standby) => standby.prefix(prefix).count(),
        Err(_) => 0,
    };
    let mut running = Running::start(&work, "stepwell apply standby --expiring s/");
    let mut input = running.0.stdin.take().unwrap();
    input.write_all(changes(&work, "start").concat().as_bytes()).unwrap();
    eventually("only the other prefix is left", || count("t/") == 1000 && count("s/") == 0);
    drop(input);
    assert!(running.0.wait().unwrap().success());
    work.run("stepwell compact standby --expiring t/").ok();
    assert_eq!((count("t/"), position(&work, "standby")), (0, position(&work, "db")));
}
