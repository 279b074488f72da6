//! What the tables put in the store, and what they give back.

use stepwell::MemoryFileSystem;
use stepwell_query::{ErrorKind, Index, Query, Table, Type, Value, asc, col, desc};
use stepwell_testkit::disk::Disk;
use stepwell_testkit::random::Rng;

use crate::{Engine, PREFIX, in_memory, rows_of, users, with_users};

/// The format is in `docs/query-format.md`.
fn rows_and_entries_have_the_bytes_that_the_manual_gives(engine: Engine) {
    let (db, _) = in_memory(engine);
    let catalog = db.catalog("t/").unwrap();
    catalog.create_table(&users().index(Index::new("by_score", [desc("score")]))).unwrap();
    catalog.insert("users", (300, "a\0", 1.0)).unwrap();
    let pairs = db.pairs();
    let expected: [(&[u8], &[u8]); 4] = [
        (b"t/\x80\x80", b"stepwell-query\x81\x01\x81\x01"),
        (b"t/\x81\x01\x82\x01\x2c", b"\x07\x81\x02a\0\x04\xbf\xf0\0\0\0\0\0\0"),
        (b"t/\x81\x02\x05a\0\xff\0\x01", b"\x82\x01\x2c"),
        (b"t/\x81\x03\xfb\x40\x0f\xff\xff\xff\xff\xff\xff\x82\x01\x2c", b""),
    ];
    assert_eq!([0, 2, 3, 4].map(|at| (&pairs[at].0[..], &pairs[at].1[..])), expected);
}

fn catalogs_and_the_callers_keys_share_a_database_and_a_transaction(engine: Engine) {
    let (db, first) = with_users(engine, 2);
    let second = db.catalog("more/").unwrap();
    second.create_table(&users()).unwrap();
    let mut transaction = second.transaction().unwrap();
    transaction.insert("users", (7, "7@example.com", 0)).unwrap();
    engine.put_in(&mut transaction, "newest", "7");
    assert_eq!(transaction.count(&Query::new("users")).unwrap(), 1);
    assert_eq!((second.get("users", [7]).unwrap(), db.get("newest")), (None, None));
    transaction.commit().unwrap();
    first.drop_table("users").unwrap();
    assert_eq!(second.count(&Query::new("users")).unwrap(), 1);
    assert_eq!(db.get("newest").unwrap(), b"7");
}

fn nulls_do_not_collide_in_a_unique_index(engine: Engine) {
    let (_db, catalog) = with_users(engine, 0);
    (0..3).for_each(|id| catalog.insert("users", (id, Value::Null, 0)).unwrap());
    assert_eq!(catalog.count(&Query::new("users").filter(col("email").is_null())).unwrap(), 3);
}

fn rows_come_from_the_moment_of_the_query_even_after_a_drop(engine: Engine) {
    let (db, catalog) = with_users(engine, 500);
    let query = Query::new("users").order_by([asc("email")]);
    let (expected, mut rows) = (rows_of(&catalog, &query), catalog.query(&query).unwrap());
    let first = rows.next();
    catalog.update("users", col("id").lt(400), [("score", -1)]).unwrap();
    catalog.drop_table("users").unwrap();
    db.settle();
    let found = first.into_iter().chain(rows).map(|row| row.unwrap().values().to_vec());
    assert!(found.eq(expected));
}

fn a_second_handle_sees_a_table_dropped_and_made_anew(engine: Engine) {
    let (db, catalog) = with_users(engine, 2);
    let other = db.catalog(PREFIX).unwrap();
    assert!(other.get("users", [1]).unwrap().is_some());
    let mut late = other.transaction().unwrap();
    late.insert("users", (5, "5@example.com", 0)).unwrap();
    catalog.drop_table("users").unwrap();
    assert_eq!(late.commit().unwrap_err().kind(), ErrorKind::Conflict);
    assert_eq!(other.get("users", [1]).unwrap_err().kind(), ErrorKind::NotFound);
    let anew = Table::new("users").column("name", Type::Text).primary_key(["name"]);
    catalog.create_table(&anew).unwrap();
    catalog.insert("users", ["Ada"]).unwrap();
    assert!(other.get("users", ["Ada"]).unwrap().is_some());
}

fn a_read_only_database_answers_queries(engine: Engine) {
    let files = MemoryFileSystem::new();
    let writer = engine.open(files.clone(), 1 << 20).catalog(PREFIX).unwrap();
    writer.create_table(&users()).unwrap();
    writer.insert("users", (1, "a", 0)).unwrap();
    let reader = engine.open_read_only(files).catalog(PREFIX).unwrap();
    assert_eq!(reader.count(&Query::new("users")).unwrap(), 1);
    let refused = reader.insert("users", (2, "b", 0)).unwrap_err();
    assert_eq!(refused.store_error().unwrap().kind(), stepwell::ErrorKind::ReadOnly);
}

fn a_drop_frees_its_space_at_once(engine: Engine) {
    let (disk, mut rng) = (Disk::new(), Rng::with_seed(0));
    let db = engine.open(disk, 4 << 20);
    let catalog = db.catalog(PREFIX).unwrap();
    let table = Table::new("blobs").column("blob", Type::Bytes);
    catalog.create_table(&table.index(Index::new("by_blob", ["blob"]))).unwrap();
    for _ in 0..1000 {
        catalog.insert("blobs", [(0..1000).map(|_| rng.u8(..)).collect::<Vec<_>>()]).unwrap();
    }
    db.flush();
    let whole = db.bytes_in_use();
    assert!(whole > 2_000_000, "{whole}");
    catalog.drop_index("blobs", "by_blob").unwrap();
    // Pages are never quite full, and the root stays.
    let (rows, nothing) = match engine {
        Engine::Lsm => (1_000_000..1_100_000, 0..2000),
        Engine::Btree => (1_000_000..1_200_000, 0..40_000),
    };
    assert!(rows.contains(&db.bytes_in_use()), "{}", db.bytes_in_use());
    catalog.drop_table("blobs").unwrap();
    assert!(nothing.contains(&db.bytes_in_use()), "{}", db.bytes_in_use());
    assert_eq!(db.pairs().len(), 2, "only the header and the schema are left");
}

on_each_engine!(
    rows_and_entries_have_the_bytes_that_the_manual_gives,
    catalogs_and_the_callers_keys_share_a_database_and_a_transaction,
    nulls_do_not_collide_in_a_unique_index,
    rows_come_from_the_moment_of_the_query_even_after_a_drop,
    a_second_handle_sees_a_table_dropped_and_made_anew,
    a_read_only_database_answers_queries,
    a_drop_frees_its_space_at_once,
);
