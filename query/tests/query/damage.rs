//! Pairs under the prefix that were changed behind the catalog's back.

use stepwell_query::{Column, ErrorKind, Fetch, Filter, Query, Result, Source, Type};
use stepwell_testkit::random::Rng;

use crate::{Engine, PREFIX, Store, for_each_seed, with_users};

fn key(rest: &[u8]) -> Vec<u8> {
    [PREFIX.as_bytes(), rest].concat()
}

fn problems_after(engine: Engine, change: impl Fn(&Store)) -> Vec<String> {
    let (db, catalog) = with_users(engine, 3);
    change(&db);
    catalog.check().unwrap().iter().map(ToString::to_string).collect()
}

fn the_check_finds_a_missing_a_stray_and_a_wrong_entry_and_a_damaged_row(engine: Engine) {
    let (row, entry) = (&key(b"\x81\x01\x81\x01"), &key(b"\x81\x02\x051@example.com\0\x01"));
    let index = r#"index "by_email" of table "users" has"#;
    let missing = format!("{index} no entry for the row with id = 1");
    let stray = format!("{index} an entry that matches no row at b\"{}\"", entry.escape_ascii());
    let damaged = format!("table \"users\" has a damaged row at b\"{}\"", row.escape_ascii());
    assert_eq!(problems_after(engine, |db| db.delete(entry)), [&*missing]);
    assert_eq!(problems_after(engine, |db| db.delete(row)), [&*stray]);
    assert_eq!(problems_after(engine, |db| db.put(entry, b"\x81\x02")), [&*missing, &*stray]);
    assert_eq!(problems_after(engine, |db| db.put(row, b"\x03\x03")), [damaged, stray]);
}

fn an_entry_with_no_row_fails_the_query_that_meets_it(engine: Engine) {
    let (db, catalog) = with_users(engine, 3);
    db.delete(key(b"\x81\x01\x81\x01"));
    for fetch in [Fetch::RowByRow, Fetch::MultiRange] {
        let query = Query::new(Source::new("users").index("by_email").fetch(fetch));
        let error = catalog.query(&query).unwrap().find_map(Result::err).unwrap();
        assert_eq!(error.kind(), ErrorKind::Corruption);
    }
}

fn a_newer_format_is_refused_and_left_alone(engine: Engine) {
    let (db, _) = with_users(engine, 3);
    db.put(key(b"\x80\x80"), b"stepwell-query\x81\x03\x81\x01");
    let before = db.pairs();
    let error = db.catalog(PREFIX).unwrap_err();
    assert_eq!(error.to_string(), "the tables have format 3, and this version reads up to 2");
    assert!(db.pairs() == before);
}

fn use_everything(db: &Store) -> Result<()> {
    let catalog = db.catalog(PREFIX)?;
    let problems = catalog.check()?;
    for table in catalog.tables()? {
        for index in table.indexes().iter().map(|index| index.name()).chain(["primary"]) {
            let query = Query::new(Source::new(table.name()).index(index));
            let sorted = query.order_by(table.columns().iter().rev().map(|column| column.name()));
            let rows = catalog.query(&sorted)?.collect::<Result<Vec<_>>>();
            assert!(rows.is_ok() || !problems.is_empty(), "the check missed {rows:?}");
        }
        catalog.delete(table.name(), Filter::all([]))?;
        catalog.drop_table(table.name())?;
    }
    Ok(())
}

fn damaged_at_random(engine: Engine, rng: &mut Rng) -> Store {
    let (db, catalog) = with_users(engine, 2);
    if rng.bool() {
        catalog
            .add_column("users", Column::required("age", Type::Integer).with_default(1))
            .unwrap();
    }
    let pairs = db.pairs();
    let (mut key, mut value) = pairs[rng.usize(..pairs.len() + 6) % 7 % pairs.len()].clone();
    let is_key = value.is_empty() || rng.u8(..4) == 0;
    let (bytes, from) = if is_key { (&mut key, PREFIX.len()) } else { (&mut value, 0) };
    let at = rng.usize(from..bytes.len());
    match rng.u8(..4) {
        0 => bytes.truncate(at),
        1 => bytes.insert(at, rng.u8(..9)),
        2 => bytes[at] = rng.u8(0x76..0x8a),
        _ => bytes[at] ^= 1 << rng.u8(..8),
    }
    db.put(key, value);
    db
}

fn no_bytes_under_the_prefix_cause_a_panic(engine: Engine) {
    const TRIALS: usize = 150;
    for_each_seed(4, |rng| {
        let mut refusals = 0;
        for _ in 0..TRIALS {
            if let Err(error) = use_everything(&damaged_at_random(engine, rng)) {
                assert!(matches!(error.kind(), ErrorKind::Corruption | ErrorKind::Incompatible));
                refusals += 1;
            }
        }
        assert!((1..TRIALS).contains(&refusals), "{refusals} of {TRIALS} were refused");
    });
}

on_each_engine!(
    the_check_finds_a_missing_a_stray_and_a_wrong_entry_and_a_damaged_row,
    an_entry_with_no_row_fails_the_query_that_meets_it,
    a_newer_format_is_refused_and_left_alone,
    no_bytes_under_the_prefix_cause_a_panic,
);
