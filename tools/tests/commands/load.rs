//! `stepwell load`.

use std::collections::BTreeMap;
use std::fs;

use stepwell_testkit::{Pairs, random};

use crate::program::{Ran, WorkDir, pairs};

fn load(name_and_options: &str, bytes: impl AsRef<[u8]>) -> (Ran, Option<Pairs>) {
    let work = WorkDir::new();
    fs::write(work.path(name_and_options.split(' ').next().unwrap()), bytes).unwrap();
    let ran = work.run(&format!("stepwell load db {name_and_options}"));
    (ran, work.path("db").exists().then(|| work.pairs("db")))
}

#[test]
fn dump_and_load_round_trip_any_bytes_in_every_format() {
    let parts = [
        "", " ", "\t", "\n", "\r", "\"", ",", ";", "\\", "\\x41", "=", "-1", "\0", "\u{feff}", "é",
    ];
    random::for_each_seed(2, |rng| {
        let mut bytes = || -> Vec<u8> {
            let pieces = (0..rng.usize(..5)).map(|_| match rng.bool() {
                true => parts[rng.usize(..parts.len())].into(),
                false => vec![rng.u8(..)],
            });
            pieces.collect::<Vec<Vec<u8>>>().concat()
        };
        let mut model: BTreeMap<_, _> = (0..500).map(|_| (bytes(), bytes())).collect();
        model.extend(pairs(&[
            ("", ""),
            (" ", " "),
            ("key", "value"),
            ("key_escaped", "value_escaped"),
        ]));
        let (work, all) = (WorkDir::new(), Vec::from_iter(model));
        work.store("db", &all);
        for (format, file) in
            [("text", "a.txt"), ("hex", "a.hex"), ("jsonl", "a.jsonl"), ("csv", "a.csv")]
        {
            let dump = work.run(&format!("ldbdump db --format {format}")).ok();
            let (ran, loaded) = load(file, &dump);
            assert!(loaded.as_ref() == Some(&all), "{format}: {ran:?}");
            work.feed(
                &format!("stepwell load {format} - --sorted --format {format}"),
                dump.as_bytes(),
            )
            .ok();
            assert!(work.pairs(format) == all);
        }
    });
}

#[test]
fn files_are_read_as_people_save_them() {
    let utf16 =
        |text: &str, order: fn(u16) -> [u8; 2]| text.encode_utf16().flat_map(order).collect();
    let files: [(&str, Vec<u8>); 18] = [
        ("a.csv", "a,1\nb,é".into()),
        ("a.CSV", "\u{feff}key,value\r\na,1\r\nb,é\r\n".into()),
        ("a.csv", "key,value\ra,1\rb,é\r".into()),
        ("a.csv", "Prices, 2025;\n\n KEY ;Value\n;\na;1\n  \nb;é;;\n".into()),
        ("a.csv", "key, value\na, 1\nb, \"é\"\n".into()),
        ("a.csv", "sep=|\na|1\nb|é\n".into()),
        ("a.csv", ",Value,Key\n,1,a\n,é,b\n".into()),
        ("a.csv", "\"key\",\"value\"\n\"a\",\"1\"\n\"b\",\"é\"\n".into()),
        ("a.csv", "key_hex,value\n61,1\n62,é\n".into()),
        ("a.csv --header", "Prices\nname,price\na,1\nb,é\n".into()),
        ("a.csv --encoding windows-1252", b"a,1\nb,\xe9\n".into()),
        ("a.csv", utf16("\u{feff}key\tvalue\r\na\t1\r\nb\té\r\n", u16::to_le_bytes)),
        ("a.tsv", utf16("\u{feff}Title\nKey\tValue\na\t1\nb\té", u16::to_be_bytes)),
        ("a.tsv", utf16("a\t1\nb\té", u16::to_le_bytes)),
        ("a.tsv", "\"a\"\t\"1\"\n\"b\"\t\"é\"\n".into()),
        ("a.txt --format text", utf16("\u{feff}a\t1\r\nb\t\\xc3\\xa9\r\n", u16::to_le_bytes)),
        (
            "a.jsonl",
            "\u{feff}{\"Key\":\"a\",\"VALUE\":1}\r\n\r\n{\"value\":\"\\u00e9\",\"key\":\"b\"}"
                .into(),
        ),
        ("a.hex", "61\t31\r\n\r\n62\tC3A9\r\n".into()),
    ];
    for (name, bytes) in files {
        let (ran, loaded) = load(name, &bytes);
        assert!(ran.status == 0 && ran.err.ends_with("Stored 2 pairs.\n"), "{bytes:?}: {ran:?}");
        assert_eq!(loaded.unwrap(), pairs(&[("a", "1"), ("b", "é")]), "{}", bytes.escape_ascii());
    }
}

#[test]
fn a_cell_that_a_person_typed_is_taken_literally() {
    let cells =
        [r"C:\new\x41", "007", "0xff", "'=1+1", " padded ", "5\" nail", "\"so\" it is", "1.50", ""];
    for (name, delimiter) in [("a.csv", ','), ("a.tsv", '\t')] {
        let rows: String =
            (0..).zip(cells).map(|(n, cell)| format!("{n}{delimiter}{cell}\n")).collect();
        let values = load(name, rows)
            .1
            .unwrap()
            .into_iter()
            .map(|(_, value)| String::from_utf8(value).unwrap());
        assert_eq!(values.collect::<Vec<_>>(), cells);
    }
    let quoted = load("a.csv", "a,\"x,\"\"y\"\"\r\n\r\nz\"\n").1.unwrap();
    assert_eq!(quoted, pairs(&[("a", "x,\"y\"\r\n\r\nz")]));
    assert_eq!(load("a.tsv", "a\t\"json\"\n").1.unwrap(), pairs(&[("a", "\"json\"")]));
    let nested = load("a.jsonl", r#"{"key":1.50,"value":{"b": [1e3]}}"#).1.unwrap();
    assert_eq!(nested, pairs(&[("1.50", r#"{"b": [1e3]}"#)]));
    assert_eq!(load("a.csv --no-header", "key,value").1.unwrap(), pairs(&[("key", "value")]));
}

#[test]
fn a_bad_row_is_named_and_the_message_says_what_is_stored() {
    let files: [(&str, &[u8], &str); 9] = [
        ("a.csv", b"a,1\n\nb,2,3\nc,4\n", "column 3 (`3`)"),
        ("a.csv", b"a,1\n\nb\nc,4\n", "expected a key, ',' and a value"),
        ("a.csv", b"a,1\n\n,2\nc,4\n", "the key is empty"),
        ("a.csv", b"a,1\n\nb,\"2\nc,4\n", "a quote opens"),
        ("a.csv", b"a,1\n\nb,\xe9\nc,4\n", "it is not UTF-8"),
        ("a.txt", b"a\t1\n\nb\tC:\\dir\n", "`\\dir` is not an escape"),
        ("a.hex", b"61\t31\n\n6\t32\n", "`6` is not hex"),
        ("a.jsonl", b"{\"key\":\"a\",\"value\":1}\n\n{\"key\":\"b\"}\n", "there is no `value`"),
        ("a.jsonl", b"{\"key\":\"a\",\"value\":1}\n\n{\"key\":\"b\",\n", "column"),
    ];
    for (name, bytes, why) in files {
        let (ran, loaded) = load(name, bytes);
        ran.fails(2, &format!("{name}: line 3: {why}")).fails(2, "Stored 1 pair, up to line 1,");
        assert_eq!(loaded.unwrap(), pairs(&[("a", "1")]));
    }
}

#[test]
fn a_sorted_load_of_unsorted_keys_leaves_nothing_and_removes_nothing() {
    let work = WorkDir::new();
    let fail = || {
        let ran = work.feed("stepwell load db - --format csv --sorted", b"a,1\nc,2\nb,3\n");
        ran.fails(2, "line 3").fails(2, "Nothing was stored");
    };
    fail();
    assert!(!work.path("db").exists());
    for before in [pairs(&[]), pairs(&[("a", "0")])] {
        work.store("db", &before);
        fail();
        assert_eq!(work.pairs("db"), before);
    }
}

#[test]
fn a_file_that_is_ambiguous_or_wrong_from_its_start_creates_nothing() {
    for (name, text, why) in [
        ("a.csv", "a;1,5\nb;2,5\n", "--delimiter"),
        ("a.tsv", "a;1\nb;2\n", "it has ';' and no '\\t'; --delimiter"),
        ("a.txt", "\u{feff}a\t1\n", "--format tsv"),
        ("a.dat", "a\t1\n", "--format"),
        ("a.csv", "PK\x03\x04", "workbook"),
        ("a.csv", "sequence,state,key_escaped,value_escaped\n1,deleted,a,1\n", "column 1"),
        ("a.jsonl", r#"{"state":"deleted","key":"a","value":"1"}"#, "`state`"),
    ] {
        let (ran, loaded) = load(name, text);
        ran.fails(2, why);
        assert_eq!(loaded, None);
    }
}

#[test]
fn line_ends_and_characters_may_straddle_the_chunks_of_a_large_file() {
    let rows: String = (0..150_000).map(|n| format!("{n:06},é\r\n")).collect();
    let (ran, loaded) = load("a.csv", rows + "bad");
    ran.fails(2, "line 150001:").fails(2, "Stored 150000 pairs");
    let loaded = loaded.unwrap();
    assert_eq!(loaded.len(), 150_000);
    assert!(loaded.iter().all(|(key, value)| key.len() == 6 && value == "é".as_bytes()));
}
