//! Searching, narrow output, space by prefix, several paths, and hints.

use std::fs;

use stepwell_testkit::files;

use crate::program::{WorkDir, native};

#[test]
fn a_pattern_or_another_letter_case_is_found_in_every_encoding() {
    let work = WorkDir::new();
    let utf16 = |order: fn(u16) -> [u8; 2]| {
        "Zürich 8001".encode_utf16().flat_map(order).collect::<Vec<_>>()
    };
    let values = [
        "Zürich 8001".into(),
        b"Z\xfcrich 8001".to_vec(),
        utf16(u16::to_be_bytes),
        [vec![0], utf16(u16::to_le_bytes)].concat(),
        "Zurich 80".into(),
    ];
    work.store("db", &(b'0'..).map(|key| vec![key]).zip(values).collect());
    let count = |options: &str| work.run(&format!("ldbdump db --count --grep {options}"));
    for (options, expected) in [
        ("ZÜRICH", "0\n"),
        ("ZÜRICH --ignore-case", "4\n"),
        ("Z.rich -i", "0\n"),
        (r"rich\s\d{4} --regex", "4\n"),
        ("^z[uü]r --regex -i", "5\n"),
        (r"\p{Han}{4}$ --regex --from 4", "0\n"),
    ] {
        assert_eq!(count(options).ok(), expected, "{options}");
    }
    count("( --regex").fails(2, "unclosed group");
}

#[test]
fn no_line_is_wider_than_asked() {
    let work = WorkDir::new();
    work.write("db", "a=1234 b=12345 c=漢字漢");
    assert_eq!(work.run("ldbdump db --max-width 12").ok(), "a\t1234\nb\t123…\nc\t漢…\n");
    assert!(work.run("ldbdump db --history --max-width 9").ok().starts_with("sequence…\n"));
    work.run("ldbdump db --max-width 12 --format jsonl").fails(2, "needs --format text");
}

#[test]
fn space_is_counted_by_the_start_of_the_keys() {
    let work = WorkDir::new();
    work.write("db", "user:1=aaaa user:1=bb user:2=c !actors!x=d order17=e 2024-01=f");
    let groups = |option: &str| work.run(&format!("ldbdump db --space {option}")).lines();
    let expected =
        ["user: 3 25 15 49.02", "!actors! 1 10 10 19.61", "2 1 8 8 15.69", "order 1 8 8 15.69"];
    assert_eq!(groups("--by-prefix")[1..], expected);
    assert_eq!(groups("--by-prefix=6")[1], "user:1 2 18 8 35.29");

    work.store("many", &(0..30_000).map(|n| (format!("{n:05}").into(), Vec::new())).collect());
    let rows = work.run("ldbdump many --space --by-prefix=5 --format jsonl").json();
    assert!(rows.len() == 51 && rows[50]["prefix"] == "(others)" && rows[50]["count"] == 29_950);
}

#[test]
fn several_paths_are_read_in_turn_and_one_that_fails_stops_no_other() {
    let work = WorkDir::with_database();
    let (table, log) = (work.file(".ldb"), work.file(".log"));
    let ran = work.run(&format!("ldbdump {table} missing {log} --key key001")).fails(2, "missing");
    assert_eq!(ran.out, format!("{table}\tkey001\tvalue 1\n{log}\tkey001\tnew\n"));
    assert_eq!(work.run(&format!("ldbdump {table} {log} --verify")).lines().len(), 2);
}

#[test]
fn an_archive_gets_a_hint() {
    let work = WorkDir::new();
    fs::create_dir(work.path("downloads")).unwrap();
    fs::write(work.path("downloads/My.mcworld"), b"PK\x03\x04 and so on").unwrap();
    for command in
        ["ldbdump", "ldbdump -r", "sstdump", "stepwell scan", "stepwell compact", "stepwell repair"]
    {
        for path in ["downloads/My.mcworld", "downloads"] {
            work.run(&format!("{command} {path}"))
                .fails(2, "My.mcworld is a zip archive. Unpack it");
        }
    }
}

#[test]
fn verify_notes_what_other_engines_refuse_and_is_brief_after_a_repair() {
    let work = WorkDir::with_database();
    let current = fs::read_to_string(work.path("db/CURRENT")).unwrap();
    for (end, words) in [("\r\n", "CRLF, which other engines refuse"), ("", "no end")] {
        fs::write(work.path("db/CURRENT"), current.replace('\n', end)).unwrap();
        assert!(work.run("ldbdump db --verify").ok().contains(words));
    }
    for _ in 0..2 {
        work.run("stepwell repair db").ok();
        let lines = work.run("ldbdump db --verify").lines();
        assert!(lines.len() == 2 && lines[0].starts_with(&native("note: db/lost: ")), "{lines:?}");
    }
    assert!(files::named(&work.path("db/lost"), "").len() > 4);
}
