//! `ldbdump --decode` with the other options.

use serde_json::json;
use stepwell::Db;

use crate::program::WorkDir;

const ORIGIN: &[u8] = b"_https://example.com\0";

/// A Local Storage in `profile/local`, and a Foundry pack in `profile/pack`.
fn profile() -> WorkDir {
    let work = WorkDir::new();
    let db = Db::open(work.path("profile/local")).unwrap();
    let key = |name: &[u8]| [ORIGIN, name].concat();
    db.put("VERSION", "1").unwrap();
    db.put(key(b"\x01city"), b"\x01caf\xe9 Z\xfcrich").unwrap();
    db.put(key(b"\x01draft"), b"\0\x1f\x04@\x04\n\0").unwrap();
    db.put(key(b"\x01formula"), b"\x01=1+1\x1b").unwrap();
    db.put(key(b"\x01odd"), b"\x07?").unwrap();
    db.delete(key(b"\x01draft")).unwrap();
    let pack = Db::open(work.path("profile/pack")).unwrap();
    pack.put("!actors!a", "{\n \"name\": \"Ada \\\"A\\\"\", \"gold\": 12345678901234567890123 }")
        .unwrap();
    pack.put("!actors!b", "\"text\"").unwrap();
    pack.put("!actors!c", "{broken").unwrap();
    work
}

#[test]
fn each_database_below_a_directory_is_decoded_as_its_own_kind_and_a_bad_record_stops_nothing() {
    let rows = profile().run("ldbdump profile -r --decode --format jsonl").json();
    let field = |name: &str| rows.iter().map(|row| row[name].clone()).collect::<Vec<_>>();
    assert_eq!(field("key"), ["city", "formula", "odd", "!actors!a", "!actors!b", "!actors!c"]);
    assert_eq!(field("kind"), [["local_storage"; 3], ["json"; 3]].concat());
    assert_eq!([&rows[0]["origin"], &rows[0]["value"]], ["https://example.com", "café Zürich"]);
    assert_eq!(
        [&rows[2]["value"], &rows[2]["error"]],
        ["\x07?", "a string starts with 7, which names no encoding"]
    );
    assert_eq!([&rows[3]["value"]["name"], &rows[4]["value"]], ["Ada \"A\"", "text"]);
    assert!(
        rows[5]["value"] == "{broken" && rows[5]["error"].as_str().unwrap().contains("not JSON")
    );
}

#[test]
fn every_format_shows_the_decoded_text_and_keeps_it_text() {
    let work = profile();
    let dump = |options: &str| work.run(&format!("ldbdump profile/local --decode {options}"));
    assert_eq!(
        dump("--key formula").lines()[1],
        r"local_storage https://example.com formula =1+1\x1b"
    );
    let csv = dump("--key formula --format csv").ok();
    assert!(
        csv.starts_with("kind,type,origin,") && csv.contains(r",formula,\x3d1+1\x1b,"),
        "{csv}"
    );
    assert!(
        dump("--key city --format hex").ok().contains("\t63697479\t636166c3a9205ac3bc72696368")
    );
    assert_eq!(dump("--key draft --state deleted --format raw").ok(), "Пр\n");
    assert!(dump("--key odd --format raw").err.contains("as it is stored: a string starts with 7"));
    let json = work.run("ldbdump profile/pack --decode --limit 1 --format raw").ok();
    assert_eq!(json, r#"{"name":"Ada \"A\"","gold":12345678901234567890123}"#);
}

#[test]
fn filters_see_the_decoded_record_and_still_take_a_stored_key() {
    let work = profile();
    let count = |options: &str| {
        let rows = work
            .run(&format!("ldbdump profile -r --decode --count --format jsonl {options}"))
            .json();
        rows.iter().map(|row| row["count"].as_u64().unwrap()).sum::<u64>()
    };
    for (options, expected) in [
        ("--prefix c", 1),
        ("--prefix _https", 3),
        (r"--key _https://example.com\0\x01city", 1),
        ("--key VERSION", 1),
        ("--metadata", 7),
        ("--history --key draft", 2),
        ("--at 3 --salvage --prefix _", 2),
        ("--grep example.com", 3),
        ("--history --grep пР -i", 1),
        ("--grep ^café.*h$ --regex", 1),
        // Within a string of the JSON, and across its line.
        ("--grep \"A\"", 1),
        ("--grep \"gold\":123", 1),
        (r"--grep \x01", 0),
    ] {
        assert_eq!(count(options), expected, "{options}");
    }
}

#[test]
fn a_kind_can_be_forced_and_a_lone_file_is_recognised() {
    let work = profile();
    let rows = work.run("ldbdump profile/pack --decode=indexeddb --format jsonl").json();
    assert!(rows.len() == 3 && rows.iter().all(|row| row["error"].is_string()));
    let log = stepwell_testkit::files::named(&work.path("profile/local"), ".log").remove(0);
    assert_eq!(work.run_on("ldbdump --decode --key city --format raw", &log).ok(), "café Zürich");

    work.write("other", r#"version=1 map_1=2 user:1234={"a":[1]} n=5 m=text"#);
    let rows = work.run("ldbdump other --decode --format jsonl").json();
    assert!(rows.iter().all(|row| row["kind"] == "unknown" && row.get("error").is_none()));
    assert_eq!([&rows[2]["value"], &rows[3]["value"]], [&json!("5"), &json!({"a": [1]})]);
}

#[test]
fn damage_is_reported_once_though_decoding_reads_twice() {
    let work = profile();
    let log = stepwell_testkit::files::named(&work.path("profile/local"), ".log").remove(0);
    stepwell_testkit::files::edit(&log, |bytes| {
        let at = bytes.windows(7).position(|it| it == b"formula").unwrap();
        bytes[at] ^= 1;
    });
    let ran = work.run("ldbdump profile/local --decode --salvage").fails(3, "damage");
    assert!(ran.err.matches("damage:").count() == 1 && ran.out.contains("café"), "{ran:?}");
}

#[test]
fn keys_that_only_resemble_a_kind_are_not_taken_for_it_and_a_wrong_kind_hides_nothing() {
    let work = WorkDir::new();
    work.write("maps", r#"map-1-name={"ab":1} map-2-name={"ab":2}"#);
    work.write("scores", "scoreboard:1=[1] player_2=[2]");
    let rows = work.run("ldbdump maps scores --decode --format jsonl").json();
    assert!(rows.len() == 4 && rows.iter().all(|row| row["kind"] == "json"), "{rows:?}");
    for kind in ["chainstate", "local_storage", "session_storage", "indexeddb", "bedrock"] {
        assert_eq!(work.run(&format!("ldbdump scores --decode={kind} --count")).ok(), "2\n");
    }
}
