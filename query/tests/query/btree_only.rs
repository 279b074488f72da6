//! What only the B+ tree has: a lower limit on keys, and another type of transaction.

use stepwell_btree::MAX_KEY_LEN;
use stepwell_query::ErrorKind::{InvalidArgument, TooLarge};
use stepwell_query::sql::Session;
use stepwell_query::{
    Algorithm, Catalog, Error, Fetch, Index, Insert, Query, Source, Table, Transaction, Type, col,
};

use crate::{Engine, PREFIX, Store, in_memory, refused, with_users};

/// The longest text that can be a whole key: the space takes two bytes, and the text's tag and end three.
const LONGEST: usize = MAX_KEY_LEN - PREFIX.len() - 5;

fn text(len: usize) -> String {
    "x".repeat(len)
}

/// One row, whose key is as long as can be and whose `body` is too long for any key.
fn with_notes() -> (Store, Catalog) {
    let (db, catalog) = in_memory(Engine::Btree);
    let notes = Table::new("notes").column("title", Type::Text).column("body", Type::Text);
    catalog.create_table(&notes.primary_key(["title"])).unwrap();
    catalog.insert("notes", (text(LONGEST), text(MAX_KEY_LEN))).unwrap();
    (db, catalog)
}

#[test]
fn a_primary_key_may_take_all_that_the_prefix_leaves() {
    let (db, catalog) = with_notes();
    assert_eq!(db.pairs().last().unwrap().0.len(), MAX_KEY_LEN);
    let words = "4088 bytes in a key of notes.primary are over the limit of 4087";
    refused(catalog.insert("notes", (text(LONGEST + 1), "")), TooLarge, words);
}

#[test]
fn a_write_with_too_long_an_entry_changes_nothing_and_its_transaction_goes_on() {
    let (db, catalog) = with_users(Engine::Btree, 3);
    let (before, long) = (db.pairs(), &text(LONGEST + 1));
    let mut changes = catalog.transaction().unwrap();
    let two = || Insert::new("users").values((8, "short", 0)).values((1, long, 0));
    refused(changes.insert("users", (9, long, 0)), TooLarge, "users.by_email");
    refused(changes.insert_with(&two().or_replace()), TooLarge, "users.by_email");
    let upsert = two().or_update(["id"], [("email", col("excluded.email"))]);
    refused(changes.insert_with(&upsert), TooLarge, "users.by_email");
    refused(
        changes.update("users", col("id").eq(1), [("email", long)]),
        TooLarge,
        "users.by_email",
    );
    changes.insert("users", (9, text(LONGEST), 0)).unwrap();
    changes.commit().unwrap();
    assert_eq!(catalog.delete("users", col("id").eq(9)).unwrap(), 1);
    assert!(db.pairs() == before);
}

#[test]
fn an_index_over_too_long_a_value_is_refused_and_leaves_no_entry() {
    let (db, catalog) = with_notes();
    catalog.insert("notes", ("first", "short")).unwrap();
    let pairs = db.pairs().len();
    let index = Index::new("by_body", ["body"]);
    refused(catalog.create_index("notes", &index), TooLarge, "notes.by_body");

    let mut session = Session::new(&catalog);
    session.execute("begin", ()).unwrap();
    refused(session.execute("create index by_body on notes (body)", ()), TooLarge, "notes.by_body");
    session.execute("insert into notes values ('second', '')", ()).unwrap();
    session.execute("commit", ()).unwrap();
    assert_eq!(catalog.table("notes").unwrap().unwrap().indexes(), []);
    assert_eq!(db.pairs().len(), pairs + 1);
}

#[test]
fn lookups_filters_and_joins_take_values_that_no_key_could_hold() {
    let (_db, catalog) = with_notes();
    let (long, title) = (&text(3 * MAX_KEY_LEN), || col("title"));
    // In a transaction, what was read is checked again at the commit.
    let mut changes = catalog.transaction().unwrap();
    assert_eq!(catalog.get("notes", [long]).unwrap(), None);
    assert_eq!(changes.get("notes", [long]).unwrap(), None);
    let mut assert_count = |query: Query, count: u64| {
        assert_eq!([catalog.count(&query).unwrap(), changes.count(&query).unwrap()], [count; 2]);
        assert_eq!(changes.delete("notes", title().eq(long)).unwrap(), 0);
    };
    for (filter, count) in [
        (title().eq(long), 0),
        (title().lt(long), 1),
        (title().ge(long), 0),
        (title().starts_with(long), 0),
        (title().is_in([long, &text(LONGEST)]), 1),
    ] {
        for fetch in [Fetch::RowByRow, Fetch::MultiRange] {
            assert_count(
                Query::new(Source::new("notes").fetch(fetch)).filter(filter.clone()),
                count,
            );
        }
    }
    for algorithm in [Algorithm::IndexNestedLoop, Algorithm::BatchedKeyAccess] {
        let other = Source::new("notes").alias("other").algorithm(algorithm);
        assert_count(Query::new("notes").join(other, col("other.title").eq(col("notes.body"))), 0);
    }
    changes.insert("notes", ("new", long)).unwrap();
    changes.commit().unwrap();
}

#[test]
fn a_prefix_must_leave_room_for_the_catalogs_own_keys() {
    let db = Engine::Btree.in_memory();
    refused(db.catalog(text(MAX_KEY_LEN - 11)), TooLarge, "prefix");
    let catalog = db.catalog(text(MAX_KEY_LEN - 12)).unwrap();
    catalog.create_table(&Table::new("t").column("n", Type::Integer)).unwrap();
    catalog.insert("t", [1]).unwrap();
    catalog.drop_table("t").unwrap();
}

#[test]
fn the_lsm_trees_transaction_is_a_stand_in_that_fails_the_commit() {
    let (db, catalog) = with_users(Engine::Btree, 0);
    let before = db.pairs();
    for commit in [Transaction::commit, Transaction::commit_sync] {
        let mut changes = catalog.transaction().unwrap();
        changes.insert("users", (1, "a", 0)).unwrap();
        let store = changes.store();
        assert!(store.put("mine", "").is_err() && store.delete("mine").is_err());
        assert!(store.get("mine").is_err() && store.cursor().first().is_err());
        refused(commit(changes), InvalidArgument, "btree_store");
    }
    let passed_on = catalog.transact(|changes| Ok(changes.store().put("mine", "")?));
    refused(passed_on, InvalidArgument, "btree_store");
    let ignored = catalog.transact(|changes| Ok::<_, Error>(changes.store().put("mine", "")));
    refused(ignored, InvalidArgument, "btree_store");
    assert!(db.pairs() == before);
}
