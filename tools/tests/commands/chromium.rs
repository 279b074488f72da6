//! The programs on profiles that real Chromium writes and reads.

use std::fs;
use std::path::PathBuf;

use serde_json::{Value, json};
use stepwell_testkit::{corpus, files};

use crate::browser::Site;
use crate::program::WorkDir;

const SCRIPT: &str = include_str!("chromium.js");

/// Equal, except that `decoded` may say more of an object that JSON does not have. A string may be
/// cut short in `seen`, as `{"$string": START, "length": N}`.
fn agrees(decoded: &Value, seen: &Value, may_say_more: bool) -> bool {
    match (decoded, seen) {
        (Value::Array(a), Value::Array(b)) => {
            a.len() == b.len() && a.iter().zip(b).all(|(a, b)| agrees(a, b, false))
        }
        (Value::Object(a), Value::Object(b)) => {
            let is_tagged = b.keys().any(|name| name.starts_with('$'));
            (may_say_more || is_tagged || a.len() == b.len())
                && b.iter().all(|(name, b)| {
                    a.get(name).is_some_and(|a| agrees(a, b, is_tagged && name != "$array"))
                })
        }
        (Value::String(text), Value::Object(cut)) => {
            cut["length"] == text.len() && text.starts_with(cut["$string"].as_str().unwrap())
        }
        (Value::Number(a), Value::Number(b)) => a.as_f64() == b.as_f64(),
        _ => decoded == seen,
    }
}

#[track_caller]
fn assert_decodes_to(rows: &[Value], records: &[Value]) {
    for (row, record) in rows.iter().zip(records) {
        assert!(
            agrees(row, record, true),
            "{:.3000}\n{:.3000}",
            row.to_string(),
            record.to_string()
        );
    }
    assert_eq!(rows.len(), records.len());
}

fn of_kind<'a>(
    rows: &'a [Value],
    kind: &'a str,
    origin: &'a Value,
) -> impl Iterator<Item = &'a Value> {
    rows.iter().filter(move |row| row["kind"] == kind && row["origin"] == *origin)
}

fn items<'a>(rows: impl Iterator<Item = &'a Value>) -> Value {
    rows.map(|row| (row["key"].as_str().unwrap(), row["value"].clone())).collect()
}

struct Profile {
    work: WorkDir,
    site: Site,
    /// The IndexedDB's directory, within `work`.
    database: String,
}

impl Profile {
    fn new() -> Self {
        let site = Site::new();
        let name = site.origin.replace("://", "_").replace(':', "_");
        let database = format!("profile/Default/IndexedDB/{name}.indexeddb.leveldb");
        Self { work: WorkDir::new(), site, database }
    }

    fn visit(&self, call: &str) -> Value {
        self.site.visit(&self.work, SCRIPT, call)
    }

    /// Runs a command in which `DB` stands for the IndexedDB.
    fn run(&self, line: &str) -> crate::program::Ran {
        self.work.run(&line.replace("DB", &self.database))
    }

    #[track_caller]
    fn assert_shows(&self, seen: &Value) {
        let (rows, origin) = (
            self.run("ldbdump profile -r --decode --format jsonl").json(),
            json!(self.site.origin),
        );
        let records: Vec<_> = of_kind(&rows, "indexeddb", &origin).cloned().collect();
        let seen_records = seen["records"].as_array().unwrap();
        let is_of_app = |row: &Value| row["database_name"] == "app";
        let (records, others): (Vec<_>, Vec<_>) = records.into_iter().partition(is_of_app);
        assert_eq!(others.len(), usize::from(seen["databases"] == json!(["app", "gone"])));
        assert_eq!(seen["found"], seen_records.len());
        // Both are in the order of the stores' creation.
        assert_decodes_to(&records, seen_records);
        assert_eq!(items(of_kind(&rows, "local_storage", &origin)), seen["local"]);
    }

    fn replace_database_with(&self, other: &str) {
        fs::remove_dir_all(self.work.path(&self.database)).unwrap();
        fs::rename(self.work.path(other), self.work.path(&self.database)).unwrap();
    }
}

#[test]
#[ignore = "needs Chromium"]
fn what_a_page_stored_decodes_to_what_it_reads_and_what_it_deleted_comes_back() {
    let profile = Profile::new();
    let first = profile.visit("fill()");
    profile.assert_shows(&first);
    let second = profile.visit("remove()");
    profile.assert_shows(&second);

    let deleted =
        profile.run("ldbdump DB --decode --state deleted,overwritten --format jsonl").json();
    let find = |store: &str, key: u64| {
        deleted.iter().find(|row| row["store_name"] == store && row["key"] == key)
    };
    assert_eq!(find("notes", 2).unwrap()["value"], json!({"id": 2, "title": "note 2"}));
    assert_ne!(find("notes", 4).unwrap()["value"]["file"]["$blob"], "replaced");

    let restored = profile.run("stepwell undelete DB --decode --key 2");
    assert_eq!(restored.out, format!("{} app notes 2\n", profile.site.origin));
    assert!(restored.err.contains("1 key may be missing from an index"), "{restored:?}");
    profile.run("stepwell undelete DB --decode --key 3").fails(1, "in a unique index");
    profile.run("stepwell undelete DB --decode --key 6").fails(1, "never committed");
    let local_storage = profile.work.path("profile/Default/Local Storage/leveldb");
    profile.work.run_on("stepwell undelete --decode --key draft", &local_storage).ok();
    let third = profile.visit("read()");
    profile.assert_shows(&third);
    assert_eq!(third["local"], first["local"]);
    assert_eq!(third["indexed"]["byTitle"], json!([1, 2, 5, 4]));
    assert_eq!(third["found"], second["found"].as_u64().unwrap() + 1);
    profile.assert_shows(&profile.visit("removeDatabase()"));
}

#[test]
#[ignore = "needs Chromium"]
fn chromium_reads_what_we_compact_repair_copy_and_restore() {
    let profile = Profile::new();
    profile.visit("fill()");
    let seen = profile.visit("remove()");
    let assert_same = |step: &str| {
        let verdict = profile.run("ldbdump DB --verify").ok();
        assert!(verdict.lines().count() <= 2 && !verdict.contains("order"), "{step}: {verdict}");
        assert!(profile.visit("read()") == seen, "after {step}");
    };
    for manifest in files::named(&profile.work.path(&profile.database), "MANIFEST") {
        fs::remove_file(manifest).unwrap();
    }
    assert!(profile.run("stepwell repair DB").err.contains("every key is an IndexedDB's"));
    assert_same("repair");
    profile.run("stepwell compact DB").ok();
    assert_same("compact");
    assert!(
        profile.run("stepwell copy DB copy").err.contains(".indexeddb.blob, which was not copied")
    );
    profile.run("stepwell checkpoint copy checkpoint").ok();
    profile.run("stepwell backup checkpoint store").ok();
    profile.run("stepwell restore store restored").ok();
    profile.replace_database_with("restored");
    assert_same("copy, checkpoint, backup and restore");
}

fn sample_profile() -> PathBuf {
    corpus::root().with_file_name("samples").join("chromium-profile")
}

/// What the sample's page read on each origin, after its first or its last visit.
fn sample_reports(visit: &str) -> Vec<Value> {
    let text = fs::read_to_string(sample_profile().join(format!("seen-{visit}.jsonl"))).unwrap();
    text.lines().map(|line| serde_json::from_str(line).unwrap()).collect()
}

#[test]
#[ignore = "needs the corpus and the samples beside it"]
fn the_sample_profile_decodes_to_what_its_page_saw_on_both_visits() {
    let work = WorkDir::new();
    let dump = |options: &str| {
        work.run_on(&format!("ldbdump -r --decode --format jsonl{options}"), &sample_profile())
            .json()
    };
    let (live, history) = (dump(""), dump(" --history"));
    // Each key's oldest value is that of the first visit.
    let same_key = |a: &Value, b: &Value| {
        a["database"] == b["database"] && a["stored_key_hex"] == b["stored_key_hex"]
    };
    let oldest: Vec<_> =
        history.chunk_by(same_key).map(|versions| versions.last().unwrap().clone()).collect();
    for (rows, visit) in [(&live, "last"), (&oldest, "first")] {
        assert_eq!(sample_reports(visit).len(), 2);
        for seen in sample_reports(visit) {
            let of_kind = |kind| of_kind(rows, kind, &seen["origin"]);
            assert_eq!(items(of_kind("local_storage")), seen["localStorage"]);
            if visit == "last" {
                assert_eq!(items(of_kind("session_storage")), seen["sessionStorage"]);
            }
            for (store, records) in seen["idb"].as_object().unwrap() {
                let rows = of_kind("indexeddb").filter(|row| row["store_name"] == *store);
                assert_decodes_to(&rows.cloned().collect::<Vec<_>>(), records.as_array().unwrap());
            }
        }
    }
    let states = |options| dump(options).iter().map(|row| row["state"].clone()).collect::<Vec<_>>();
    assert_eq!(states(" --history --grep saffron"), ["deleted"; 2]);
    assert_eq!(states(" --history --key theme"), ["live", "overwritten", "live", "overwritten"]);
    for text in ["Zürich", "Заметка", "needle-in-large", "zebra-crossing", "marmalade"] {
        assert_eq!(dump(&format!(" --grep {text}")).len(), 2, "{text}");
    }
    assert!(dump(" --history --metadata --salvage").iter().all(|row| row.get("error").is_none()));
}
