//! What released versions stored must open whole for ever. `tests/fixtures/` has a database for each
//! stored format, which is never changed again.

use std::path::{Path, PathBuf};

use stepwell_query::{
    Catalog, Column, Index, Insert, IntoValues, KeyReuse, Query, Source, Table, Type, Value, asc,
    col, desc,
};
use stepwell_testkit::{files, fixtures};

use crate::{Engine, PREFIX, rows_of};

fn tables() -> [Table; 2] {
    let columns = |name: &str| {
        Table::new(name)
            .column("n", Type::Integer)
            .column("text", Type::Text)
            .nullable("float", Type::Float)
            .nullable("bytes", Type::Bytes)
            .nullable("flag", Type::Boolean)
            .index(Index::unique("unique", [desc("float")]))
            .index(Index::new("plain", [asc("flag"), desc("bytes")]))
    };
    [columns("hidden ids"), columns("keyed").primary_key([desc("text"), asc("n")])]
}

fn row(at: i64) -> Vec<Value> {
    let (n, text) = (at.pow(11), format!("é\0{}", at % 3));
    let bytes = (at % 5 != 0).then(|| vec![0, 0xff, at as u8]);
    (n, text, (at % 4 != 0).then_some(at as f64 / 8.0), bytes, (at != 0).then_some(at % 2 == 0))
        .into_values()
}

/// What format 2 brought: a generated key, a default, and a column that the first row predates.
fn write_tickets(catalog: &Catalog) {
    let tickets =
        Table::new("tickets").column("id", Type::Integer).generated_key("id", KeyReuse::Never);
    catalog.create_table(&tickets).unwrap();
    catalog.insert("tickets", [Value::Null]).unwrap();
    catalog
        .add_column("tickets", Column::required("state", Type::Text).with_default("open"))
        .unwrap();
    catalog.insert_with(&Insert::new("tickets").values((2, "closed")).values((7, "spam"))).unwrap();
    catalog.delete("tickets", col("id").eq(7)).unwrap();
}

fn check_tickets(catalog: &Catalog) {
    catalog.insert_with(&Insert::new("tickets").columns([""; 0]).values(())).unwrap();
    let expected = [(1, "open"), (2, "closed"), (8, "open")].map(IntoValues::into_values);
    assert_eq!(rows_of(catalog, &Query::new("tickets").order_by(["id"])), expected);
    catalog.drop_table("tickets").unwrap();
}

/// In an LSM tree, leaves half of the rows in a table file and half in the log.
fn write(engine: Engine, path: &Path) {
    let db = engine.open_directory(path);
    let catalog = db.catalog(PREFIX).unwrap();
    tables().iter().for_each(|table| catalog.create_table(table).unwrap());
    for at in -40..40 {
        tables().iter().for_each(|table| catalog.insert(table.name(), row(at)).unwrap());
        if at == 0 {
            db.flush();
        }
    }
    write_tickets(&catalog);
    db.close();
}

/// Checks on `engine` what `writer` stored. From one engine to the other, the pairs are copied.
fn check(engine: Engine, writer: Engine, path: &Path) {
    let copy = files::copy_of(path);
    let mut db = writer.open_directory(copy.path());
    if engine != writer {
        let pairs = db.pairs();
        db = engine.in_memory();
        db.load(&pairs);
    }
    let catalog = db.catalog(PREFIX).unwrap();
    if !path.ends_with("format-1") {
        check_tickets(&catalog);
    }
    assert_eq!(catalog.tables().unwrap(), tables());
    for table in tables() {
        catalog.insert(table.name(), row(40)).unwrap();
        for index in [Index::PRIMARY, "unique", "plain"] {
            let query = Query::new(Source::new(table.name()).index(index)).order_by(["n"]);
            assert_eq!(rows_of(&catalog, &query), (-40..=40).map(row).collect::<Vec<_>>());
        }
    }
    assert_eq!(catalog.check().unwrap(), []);
}

fn what_each_release_stored_opens_whole(engine: Engine) {
    let sets = fixtures::released(env!("CARGO_MANIFEST_DIR"), "format-");
    sets.iter().for_each(|set| check(engine, Engine::Lsm, set));
}

/// With `STEPWELL_NEW_FIXTURES=<new directory>`, this leaves the LSM tree there to be committed.
fn what_this_version_stores_opens_whole(engine: Engine) {
    let scratch = tempfile::tempdir().unwrap();
    let directory = std::env::var_os("STEPWELL_NEW_FIXTURES").filter(|_| engine == Engine::Lsm);
    let directory = directory.map_or(scratch.path().join("db"), PathBuf::from);
    std::fs::create_dir(&directory).unwrap();
    write(engine, &directory);
    check(Engine::Lsm, engine, &directory);
    check(Engine::Btree, engine, &directory);
}

/// The fields of format 2 that its database lacks: keys that may be reused, a drop that a crash cut
/// short, and a half-built index. Each is the rest of a key, and its value. They are never changed either.
const INTERRUPTED: [(&[u8], &[u8]); 5] = [
    (b"\x80\x80", b"stepwell-query\x81\x02\x81\x07"),
    (
        b"\x80\x81\x01",
        // Three spaces, of which the second is dropped. The table `t` with its column `n` and its key.
        // The index `i` with the token of its build.
        b"\x81\x03\x81\x01\x81\x02\
          \x81\x01\x07\x81\x01t\x81\x01\x81\x01\x07\x81\x01n\x80\x02\
          \x81\x01\x07\x81\x01n\x02\x81\x01\x81\x01\x01\
          \x81\x01\x07\x81\x01i\x81\x03\x03\x7e\xfe\x81\x01\x07\x81\x01n\x03",
    ),
    (b"\x81\x01\x81\x05", b""),
    (b"\x81\x02\x81\x09", b""),
    (b"\x81\x03\x7e\xfa", b"\x81\x05"),
];

fn what_a_crash_left_in_format_2_is_cleaned_up(engine: Engine) {
    let db = engine.in_memory();
    let key = |rest: &[u8]| [PREFIX.as_bytes(), rest].concat();
    for (rest, value) in INTERRUPTED {
        db.put(key(rest), value);
    }
    let catalog = db.catalog(PREFIX).unwrap();
    let table = Table::new("t").column("n", Type::Integer).generated_key("n", KeyReuse::Allowed);
    assert_eq!(catalog.tables().unwrap(), [table]);
    assert_eq!(rows_of(&catalog, &Query::new("t")), [[Value::Integer(5)]]);
    let left: Vec<_> = db.pairs().into_iter().map(|(key, _)| key).collect();
    assert_eq!(left, INTERRUPTED[..3].iter().map(|(rest, _)| key(rest)).collect::<Vec<_>>());
}

on_each_engine!(
    what_each_release_stored_opens_whole,
    what_this_version_stores_opens_whole,
    what_a_crash_left_in_format_2_is_cleaned_up,
);
