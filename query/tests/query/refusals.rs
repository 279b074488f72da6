//! Bad input gets an error that names its cause, and changes nothing.

use stepwell_query::ErrorKind::*;
use stepwell_query::{Algorithm, Filter, Index, Query, Source, Table, Type, Value, col};

use crate::{Engine, PREFIX, in_memory, refused, users, with_users};

fn a_bad_write_names_its_column_and_changes_nothing(engine: Engine) {
    let (db, catalog) = with_users(engine, 3);
    let before = db.pairs();
    let (every, none) = (|| Filter::all([]), Value::Null);
    refused(catalog.insert("user", (9, "a", 1.0)), NotFound, r#"no table "user""#);
    refused(catalog.insert("users", (9, "a")), InvalidArgument, "3 columns, and the row has 2");
    refused(catalog.insert("users", ("9", "a", 1.0)), WrongType, "users.id has type integer");
    refused(catalog.insert("users", (9, "a", f64::NAN)), WrongType, "cannot hold NaN");
    refused(catalog.insert("users", (9, "a", i64::MAX)), WrongType, "users.score");
    refused(catalog.insert("users", (&none, "a", 1.0)), Null, "users.id cannot be null");
    refused(catalog.insert("users", (2, "a", 1.0)), Duplicate, "id = 2 in the primary key");
    refused(
        catalog.insert("users", (9, "1@example.com", 1.0)),
        Duplicate,
        r#"email = "1@example.com" in unique index "by_email" of table "users""#,
    );
    refused(catalog.insert("users", (9, "a".repeat(70_000), 1.0)), TooLarge, "users.by_email");
    refused(catalog.update("users", every(), [("mail", "a")]), NotFound, r#"no column "mail""#);
    refused(catalog.update("users", every(), [("id", &none)]), Null, "users.id");
    refused(catalog.update("users", every(), [("score", true)]), WrongType, "users.score");
    refused(catalog.update("users", every(), [("id", 7), ("id", 8)]), InvalidArgument, "twice");
    refused(catalog.update("users", every(), [("email", "same")]), Duplicate, "by_email");
    refused(catalog.delete("users", col("id").eq("1")), WrongType, "users.id");
    assert!(db.pairs() == before);
}

fn a_bad_definition_changes_nothing(engine: Engine) {
    let (db, catalog) = with_users(engine, 20);
    let before = db.pairs();
    let create = |table: Table| catalog.create_table(&table);
    let plain = || Table::new("t").column("a", Type::Integer).nullable("b", Type::Text);
    refused(create(users()), AlreadyExists, r#"a table "users""#);
    refused(create(Table::new("t")), InvalidArgument, "no columns");
    refused(create(plain().column("a", Type::Text)), InvalidArgument, r#"two columns "a""#);
    for name in ["", "a.b", "\x1b[2J"] {
        refused(create(plain().column(name, Type::Text)), InvalidArgument, &format!("{name:?}"));
    }
    refused(create(plain().column("n".repeat(256), Type::Text)), TooLarge, "limit of 255");
    refused(create(plain().primary_key(["c"])), NotFound, r#"no column "c""#);
    refused(create(plain().primary_key(["b"])), InvalidArgument, "t.b is nullable");
    refused(create(plain().primary_key(["a", "a"])), InvalidArgument, "t.a twice");
    refused(create(plain().index(Index::new("primary", ["a"]))), InvalidArgument, "primary key");
    refused(create(plain().index(Index::new("i", [""; 0]))), InvalidArgument, "no columns");
    let index = |index: Index| catalog.create_index("users", &index);
    refused(index(Index::new("by_email", ["score"])), AlreadyExists, "by_email");
    refused(index(Index::new("i", ["age"])), NotFound, r#"no column "age""#);
    refused(catalog.drop_index("users", "primary"), NotFound, r#"no index "primary""#);
    refused(catalog.drop_table("t"), NotFound, r#"no table "t""#);
    assert!(db.pairs() == before);

    refused(index(Index::unique("i", ["score"])), Duplicate, r#"score = 0.0 in unique index "i""#);
    assert_eq!(catalog.tables().unwrap(), [users()]);
    assert_eq!(db.pairs().len(), before.len());
}

fn a_bad_query_is_refused_before_it_reads(engine: Engine) {
    let (_db, catalog) = with_users(engine, 3);
    let (all, run) = (|| Query::new("users"), |query: Query| catalog.query(&query));
    let other = || Source::new("users").alias("other");
    let on = || col("users.score").lt(col("other.score"));
    refused(run(all().select(["age"])), NotFound, r#"no column "age""#);
    refused(run(all().order_by(["other.id"])), NotFound, r#"no "other""#);
    refused(run(all().filter(col("id").is_in(["a"]))), WrongType, "users.id");
    refused(run(all().filter(col("id").starts_with(1))), WrongType, "no prefixes");
    refused(run(all().filter(col("id").eq(col("email")))), WrongType, "cannot be compared");
    refused(run(all().join("users", on())), InvalidArgument, "give one an alias");
    refused(run(all().join(other(), on()).select(["id"])), InvalidArgument, "users.id or other.id");
    refused(run(Query::new(other().index("by_age"))), NotFound, r#"no index "by_age""#);
    for algorithm in [Algorithm::Hash, Algorithm::IndexNestedLoop, Algorithm::BatchedKeyAccess] {
        refused(run(all().join(other().algorithm(algorithm), on())), InvalidArgument, "equality");
    }
    let deep = (0..1_000_000).fold(col("id").eq(1), |filter, _| !filter);
    refused(run(all().filter(deep)), TooLarge, "nested deeper");

    refused(catalog.get("users", (1, 2)), InvalidArgument, "1 columns, not 2");
    refused(catalog.get("users", ["1"]), WrongType, "users.id");
    let row = catalog.get("users", [1]).unwrap().unwrap();
    refused(row.get::<&str>("id"), WrongType, r#"column "id" is 1"#);
    refused(row.get::<i64>("age"), NotFound, "only id, email, score");
}

fn a_long_chain_of_one_operator_is_not_too_deep(engine: Engine) {
    let (_db, catalog) = with_users(engine, 100);
    let even = Filter::any((0..20_000).map(|half| col("id").eq(half * 2)));
    assert_eq!(catalog.count(&Query::new("users").filter(even)).unwrap(), 50);
}

fn a_spill_that_fails_names_its_directory_and_ends_the_rows(engine: Engine) {
    let (_db, catalog) = with_users(engine, 100);
    let scratch = tempfile::tempdir().unwrap();
    let sorted = Query::new("users").order_by(["score"]).memory_budget(100);
    let mut rows = catalog.spill_to(scratch.path().join("missing")).query(&sorted).unwrap();
    refused(rows.next().unwrap(), Spill, "missing");
    assert!(rows.next().is_none());
}

fn a_catalog_needs_a_prefix_of_its_own(engine: Engine) {
    let (db, _) = in_memory(engine);
    refused(db.catalog(""), InvalidArgument, "empty");
    db.put(b"mine/\x81\x01", "where a first table would go");
    refused(db.catalog("mine/"), Incompatible, "mine/");
}

fn a_new_prefix_can_neither_begin_another_catalogs_nor_begin_with_it(engine: Engine) {
    let (db, _) = in_memory(engine);
    db.put("shop-notes", "a key of no catalog");
    let [early, shop] = ["shop", "shop/"].map(|prefix| db.catalog(prefix).unwrap());
    shop.create_table(&users()).unwrap();
    for prefix in [&b"s"[..], b"shop", b"shop/old/", b"shop/\x81"] {
        refused(db.catalog(prefix), Incompatible, r#"the catalog "shop/""#);
    }
    refused(early.create_table(&users()), Incompatible, r#"the catalog "shop/""#);
    db.catalog(b"shop\xff").unwrap().create_table(&users()).unwrap();
    assert_eq!(db.prefixes(), [&b"shop/"[..], b"shop\xff"]);
}

fn catalogs_that_exist_open_although_their_prefixes_overlap(engine: Engine) {
    let (db, _) = with_users(engine, 2);
    for (key, value) in db.pairs() {
        db.put([b"tables/old/", &key[PREFIX.len()..]].concat(), value);
    }
    assert_eq!(db.prefixes(), [&b"tables/"[..], b"tables/old/"]);
    for prefix in [PREFIX, "tables/old/"] {
        let catalog = db.catalog(prefix).unwrap();
        catalog.rename_table("users", "people").unwrap();
        assert_eq!(catalog.count(&Query::new("people")).unwrap(), 2);
    }
}

on_each_engine!(
    a_bad_write_names_its_column_and_changes_nothing,
    a_bad_definition_changes_nothing,
    a_bad_query_is_refused_before_it_reads,
    a_long_chain_of_one_operator_is_not_too_deep,
    a_spill_that_fails_names_its_directory_and_ends_the_rows,
    a_catalog_needs_a_prefix_of_its_own,
    a_new_prefix_can_neither_begin_another_catalogs_nor_begin_with_it,
    catalogs_that_exist_open_although_their_prefixes_overlap,
);
