//! Tests of the public API. `STEPWELL_QUERY_SEEDS` multiplies the seeds of the random ones.
//!
//! A test that opens a store runs on each engine, and has `lsm` or `btree` in its path.

#[macro_use]
mod engines;

mod btree_only;
mod crashes;
mod damage;
mod expressions;
mod fixtures;
mod lsm_only;
mod plans;
mod races;
mod random;
mod refusals;
mod sql;
mod sqlite;
mod storage;
mod writes;

use engines::{Engine, Store};
use stepwell_query::{Catalog, ErrorKind, Index, IntoValues, Query, Result, Table, Type, Value};
use stepwell_testkit::random::Rng;

const PREFIX: &str = "tables/";

fn for_each_seed(count: u64, test: impl FnMut(&mut Rng)) {
    let factor = std::env::var("STEPWELL_QUERY_SEEDS").map_or(1, |factor| factor.parse().unwrap());
    stepwell_testkit::random::for_each_seed(count * factor, test);
}

fn in_memory(engine: Engine) -> (Store, Catalog) {
    let db = engine.in_memory();
    let catalog = db.catalog(PREFIX).unwrap();
    (db, catalog)
}

fn rows_of(catalog: &Catalog, query: &Query) -> Vec<Vec<Value>> {
    catalog.query(query).unwrap().map(|row| row.unwrap().into_values()).collect()
}

#[track_caller]
fn refused<T>(result: Result<T>, kind: ErrorKind, words: &str) {
    let Err(error) = result else { panic!("it was accepted") };
    assert_eq!(error.kind(), kind, "{error}");
    assert!(error.to_string().contains(words), "{error}");
}

fn users() -> Table {
    Table::new("users")
        .column("id", Type::Integer)
        .nullable("email", Type::Text)
        .nullable("score", Type::Float)
        .primary_key(["id"])
        .index(Index::unique("by_email", ["email"]))
}

/// `count` users, with ids from zero.
fn with_users(engine: Engine, count: i64) -> (Store, Catalog) {
    let (db, catalog) = in_memory(engine);
    catalog.create_table(&users()).unwrap();
    let mut transaction = catalog.transaction().unwrap();
    for id in 0..count {
        transaction.insert("users", (id, format!("{id}@example.com"), id % 10)).unwrap();
    }
    transaction.commit().unwrap();
    (db, catalog)
}
