//! What the tables put in the store, and what they give back.

use stepwell::{MemoryFileSystem, Options};
use stepwell_query::{Catalog, ErrorKind, Index, Query, Table, Type, Value, asc, col, desc};
use stepwell_testkit::disk::Disk;
use stepwell_testkit::pairs_of;
use stepwell_testkit::random::Rng;

use crate::{PREFIX, in_memory, rows_of, users, with_users};

/// The format is in `docs/query-format.md`.
#[test]
fn rows_and_entries_have_the_bytes_that_the_manual_gives() {
    let (db, _) = in_memory();
    let catalog = Catalog::open(&db, "t/").unwrap();
    catalog.create_table(&users().index(Index::new("by_score", [desc("score")]))).unwrap();
    catalog.insert("users", (300, "a\0", 1.0)).unwrap();
    let pairs = pairs_of(&db);
    let expected: [(&[u8], &[u8]); 4] = [
        (b"t/\x80\x80", b"stepwell-query\x81\x01\x81\x01"),
        (b"t/\x81\x01\x82\x01\x2c", b"\x07\x81\x02a\0\x04\xbf\xf0\0\0\0\0\0\0"),
        (b"t/\x81\x02\x05a\0\xff\0\x01", b"\x82\x01\x2c"),
        (b"t/\x81\x03\xfb\x40\x0f\xff\xff\xff\xff\xff\xff\x82\x01\x2c", b""),
    ];
    assert_eq!([0, 2, 3, 4].map(|at| (&pairs[at].0[..], &pairs[at].1[..])), expected);
}

#[test]
fn catalogs_and_the_callers_keys_share_a_database_and_a_transaction() {
    let (db, first) = with_users(2);
    let second = Catalog::open(&db, "more/").unwrap();
    second.create_table(&users()).unwrap();
    let mut transaction = second.transaction().unwrap();
    transaction.insert("users", (7, "7@example.com", 0)).unwrap();
    transaction.store().put("newest", "7").unwrap();
    assert_eq!(transaction.count(&Query::new("users")).unwrap(), 1);
    assert_eq!((second.get("users", [7]).unwrap(), db.get("newest").unwrap()), (None, None));
    transaction.commit().unwrap();
    first.drop_table("users").unwrap();
    assert_eq!(second.count(&Query::new("users")).unwrap(), 1);
    assert_eq!(db.get("newest").unwrap().unwrap(), b"7");
}

#[test]
fn nulls_do_not_collide_in_a_unique_index() {
    let (_db, catalog) = with_users(0);
    (0..3).for_each(|id| catalog.insert("users", (id, Value::Null, 0)).unwrap());
    assert_eq!(catalog.count(&Query::new("users").filter(col("email").is_null())).unwrap(), 3);
}

#[test]
fn rows_come_from_the_moment_of_the_query_even_after_a_drop() {
    let (db, catalog) = with_users(500);
    let query = Query::new("users").order_by([asc("email")]);
    let (expected, mut rows) = (rows_of(&catalog, &query), catalog.query(&query).unwrap());
    let first = rows.next();
    catalog.update("users", col("id").lt(400), [("score", -1)]).unwrap();
    catalog.drop_table("users").unwrap();
    db.compact(..).unwrap();
    let found = first.into_iter().chain(rows).map(|row| row.unwrap().values().to_vec());
    assert!(found.eq(expected));
}

#[test]
fn a_second_handle_sees_a_table_dropped_and_made_anew() {
    let (db, catalog) = with_users(2);
    let other = Catalog::open(&db, PREFIX).unwrap();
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

#[test]
fn a_read_only_database_answers_queries_and_catches_up() {
    let options = Options::new().file_system(MemoryFileSystem::new());
    let writer = Catalog::open(&options.open("db").unwrap(), PREFIX).unwrap();
    let follower = options.read_only(true).open("db").unwrap();
    let reader = Catalog::open(&follower, PREFIX).unwrap();
    writer.create_table(&users()).unwrap();
    writer.insert("users", (1, "a", 0)).unwrap();
    follower.catch_up().unwrap();
    assert_eq!(reader.count(&Query::new("users")).unwrap(), 1);
    let refused = reader.insert("users", (2, "b", 0)).unwrap_err();
    assert_eq!(refused.store_error().unwrap().kind(), stepwell::ErrorKind::ReadOnly);
}

#[test]
fn a_drop_frees_its_space_at_once() {
    let (disk, mut rng) = (Disk::new(), Rng::with_seed(0));
    let db = Options::new().file_system(disk.clone()).open("db").unwrap();
    let catalog = Catalog::open(&db, PREFIX).unwrap();
    let table = Table::new("blobs").column("blob", Type::Bytes);
    catalog.create_table(&table.index(Index::new("by_blob", ["blob"]))).unwrap();
    for _ in 0..1000 {
        catalog.insert("blobs", [(0..1000).map(|_| rng.u8(..)).collect::<Vec<_>>()]).unwrap();
    }
    let stored = || db.stats().unwrap().levels.iter().map(|level| level.bytes).sum::<u64>();
    db.flush().unwrap();
    assert!(stored() > 2_000_000);
    catalog.drop_index("blobs", "by_blob").unwrap();
    assert!((1_000_000..1_100_000).contains(&stored()), "{}", stored());
    catalog.drop_table("blobs").unwrap();
    assert!(stored() < 2000, "{}", stored());
    assert_eq!(pairs_of(&db).len(), 2, "only the header and the schema are left");
}
