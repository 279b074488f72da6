//! Generated keys, defaults, upserts, and columns and names that change.

use std::collections::BTreeSet;
use std::thread;

use stepwell::MemoryFileSystem;
use stepwell_query::ErrorKind::{
    AlreadyExists, Duplicate, InvalidArgument, NotFound, Null, Overflow, WrongType,
};
use stepwell_query::{
    Catalog, Column, Filter, Index, Insert, IntoValues, KeyReuse, Query, Source, Table, Type,
    Value, col,
};

use crate::{Engine, PREFIX, Store, in_memory, refused, rows_of, users, with_users};

fn stock(reuse: KeyReuse) -> Table {
    Table::new("stock")
        .column("id", Type::Integer)
        .nullable("name", Type::Text)
        .with_column(Column::required("count", Type::Integer).with_default(1))
        .generated_key("id", reuse)
        .index(Index::unique("by_name", ["name"]))
}

fn with_stock(engine: Engine, reuse: KeyReuse) -> (Store, Catalog) {
    let (db, catalog) = in_memory(engine);
    catalog.create_table(&stock(reuse)).unwrap();
    (db, catalog)
}

fn named(names: &[&str]) -> Insert {
    names.iter().fold(Insert::new("stock").columns(["name"]), |insert, &name| insert.values([name]))
}

fn nameless() -> Insert {
    Insert::new("stock").columns([""; 0]).values(())
}

fn next_key(catalog: &Catalog) -> i64 {
    catalog.insert_with(&nameless()).unwrap().last_key().unwrap()
}

#[track_caller]
fn assert_stock(catalog: &Catalog, expected: &[(i64, &str, i64)]) {
    let expected: Vec<_> = expected.iter().map(|row| row.into_values()).collect();
    assert_eq!(rows_of(catalog, &Query::new("stock").order_by(["id"])), expected);
    assert_eq!(catalog.check().unwrap(), []);
}

fn a_row_that_leaves_columns_out_gets_the_next_key_and_the_defaults(engine: Engine) {
    let (_db, catalog) = with_stock(engine, KeyReuse::Allowed);
    let written = catalog.insert_with(&named(&["rope", "lamp"])).unwrap();
    assert_eq!((written.changed(), written.last_key()), (2, Some(2)));
    catalog.insert("stock", (10, "tile", 5)).unwrap();
    catalog.insert("stock", (Value::Null, "bucket", 7)).unwrap();
    assert_stock(&catalog, &[(1, "rope", 1), (2, "lamp", 1), (10, "tile", 5), (11, "bucket", 7)]);
    refused(catalog.insert("stock", (12, "chisel", Value::Null)), Null, "stock.count");
    catalog.insert("stock", (i64::MAX, "last", 0)).unwrap();
    refused(catalog.insert_with(&nameless()), Overflow, "no key left");
}

fn a_key_comes_back_after_a_delete_or_an_update_only_where_that_is_allowed(engine: Engine) {
    for (reuse, expected) in [(KeyReuse::Allowed, [3, 3, 1]), (KeyReuse::Never, [4, 5, 6])] {
        let files = MemoryFileSystem::new();
        let open = || engine.open(files.clone(), 1 << 20).catalog(PREFIX).unwrap();
        open().create_table(&stock(reuse)).unwrap();
        open().insert_with(&named(&["a", "b", "c"])).unwrap();
        open().delete("stock", col("id").eq(3)).unwrap();
        let after_delete = next_key(&open());
        open().update("stock", col("id").eq(after_delete), [("id", -1)]).unwrap();
        let after_update = next_key(&open());
        let mut both = open().transaction().unwrap();
        both.delete("stock", Filter::all([])).unwrap();
        let in_transaction = both.insert_with(&nameless()).unwrap().last_key().unwrap();
        assert_eq!([after_delete, after_update, in_transaction], expected);
    }
}

fn open_transactions_get_different_keys_and_do_not_conflict(engine: Engine) {
    let (_db, catalog) = with_stock(engine, KeyReuse::Never);
    let mut open = [(); 3].map(|()| catalog.transaction().unwrap());
    assert_eq!(next_key(&catalog), 1);
    let keys: Vec<_> = (0..6)
        .map(|at| open[at % 3].insert_with(&nameless()).unwrap().last_key().unwrap())
        .collect();
    assert_eq!(keys, [2, 3, 4, 5, 6, 7]);
    open.into_iter().for_each(|transaction| transaction.commit().unwrap());

    // Nor do they after a key of their own choice, a skipped row or the delete of an old one.
    catalog.insert("stock", (-9, "old", 0)).unwrap();
    let [mut first, mut second] = [(); 2].map(|()| catalog.transaction().unwrap());
    first.insert("stock", (-1, "chosen", 0)).unwrap();
    second.delete("stock", col("id").eq(1)).unwrap();
    for transaction in [&mut first, &mut second] {
        transaction.insert_with(&named(&["old"]).values([Value::Null]).or_ignore()).unwrap();
    }
    first.commit().and_then(|()| second.commit()).unwrap();

    // A key that nobody committed is not lost.
    catalog.transaction().unwrap().insert_with(&nameless()).unwrap();
    assert_eq!(next_key(&catalog), 10);
}

fn threads_with_handles_of_their_own_never_get_a_key_twice(engine: Engine) {
    let (db, _catalog) = with_stock(engine, KeyReuse::Never);
    let take_and_return = || {
        let catalog = db.catalog(PREFIX).unwrap();
        let keys = (0..300).map(|_| next_key(&catalog));
        keys.inspect(|&key| assert_eq!(catalog.delete("stock", col("id").eq(key)).unwrap(), 1))
            .collect::<Vec<_>>()
    };
    let keys = thread::scope(|scope| {
        [(); 4].map(|()| scope.spawn(take_and_return)).map(|t| t.join().unwrap())
    });
    assert_eq!(BTreeSet::from_iter(keys.concat()).len(), 1200);
}

fn a_duplicate_is_skipped_replaced_or_updated(engine: Engine) {
    let (_db, catalog) = with_stock(engine, KeyReuse::Allowed);
    assert_eq!(catalog.insert_with(&named(&["a", "b", "a"]).or_ignore()).unwrap().changed(), 2);
    let more = [("count", col("count") + col("excluded.count"))];
    let upsert = named(&["b", "c", "c", "b"]).or_update(["name"], more);
    let written = catalog.insert_with(&upsert).unwrap();
    assert_eq!((written.changed(), written.last_key()), (4, Some(3)));
    assert_stock(&catalog, &[(1, "a", 1), (2, "b", 3), (3, "c", 2)]);
    catalog.insert_with(&Insert::new("stock").values((1, "c", 9)).or_replace()).unwrap();
    assert_stock(&catalog, &[(1, "c", 9), (2, "b", 3)]);
}

fn a_write_that_fails_halfway_changes_nothing_and_its_transaction_goes_on(engine: Engine) {
    let (_db, catalog) = with_stock(engine, KeyReuse::Allowed);
    let mut transaction = catalog.transaction().unwrap();
    transaction.insert_with(&named(&["a", "b"])).unwrap();
    let mut insert = |insert: Insert| transaction.insert_with(&insert);
    refused(insert(named(&["c", "d", "a"])), Duplicate, "by_name");
    refused(insert(named(&["c", "a"]).or_update(["id"], [("count", 0)])), Duplicate, "by_name");
    refused(insert(named(&["c", "a"]).or_update(["name"], [("name", "b")])), Duplicate, "by_name");
    let doubled = [("count", col("count") * i64::MAX)];
    refused(insert(named(&["a", "a", "a"]).or_update(["name"], doubled)), Overflow, "*");
    refused(insert(named(&["a"]).values([1]).or_replace()), WrongType, "stock.name");
    refused(insert(named(&["a"]).or_update(["count"], [("count", 0)])), InvalidArgument, "(count)");
    refused(insert(named(&[]).values(("a", 1))), InvalidArgument, "names 1 columns");
    let overflowing = [("count", col("id") * i64::MAX)];
    refused(transaction.update_with("stock", Filter::all([]), overflowing), Overflow, "2 *");
    refused(
        transaction.update_with("stock", col("id").eq(1), [("id", col("id") + 1)]),
        Duplicate,
        "id = 2",
    );
    transaction.insert_with(&named(&["e"])).unwrap();
    transaction.commit().unwrap();
    assert_stock(&catalog, &[(1, "a", 1), (2, "b", 1), (3, "e", 1)]);
}

fn a_new_column_or_name_rewrites_no_row_and_every_handle_sees_it(engine: Engine) {
    let (db, catalog) = with_users(engine, 3);
    let other = db.catalog(PREFIX).unwrap();
    assert_eq!(other.get("users", [1]).unwrap().unwrap().values().len(), 3);
    let before = db.pairs();
    catalog.add_column("users", Column::nullable("note", Type::Text)).unwrap();
    catalog.add_column("users", Column::required("credit", Type::Float).with_default(5)).unwrap();
    catalog.rename_column("users", "id", "number").unwrap();
    catalog.rename_column("users", "email", "id").unwrap();
    catalog.rename_table("users", "people").unwrap();
    assert!(db.pairs()[2..] == before[2..]);

    refused(other.get("users", [1]), NotFound, "users");
    let row = other.get("people", [1]).unwrap().unwrap();
    assert_eq!(row.columns(), ["number", "id", "score", "note", "credit"]);
    assert_eq!(row.into_values(), (1, "1@example.com", 1.0, Value::Null, 5.0).into_values());
    other.update("people", col("number").eq(2), [("credit", 9)]).unwrap();
    other.create_index("people", &Index::new("by_credit", ["credit"])).unwrap();
    for index in ["primary", "by_email", "by_credit"] {
        let query = Query::new(Source::new("people").index(index)).filter(col("credit").eq(5));
        assert_eq!(catalog.count(&query).unwrap(), 2);
    }
    assert_eq!(catalog.check().unwrap(), []);
}

fn a_bad_change_to_a_table_changes_nothing(engine: Engine) {
    let (db, catalog) = with_users(engine, 3);
    catalog.create_table(&stock(KeyReuse::Never)).unwrap();
    let before = db.pairs();
    let add = |column| catalog.add_column("users", column);
    refused(add(Column::required("age", Type::Integer)), Null, "needs a default");
    refused(
        add(Column::nullable("age", Type::Integer).with_default("old")),
        WrongType,
        "users.age",
    );
    refused(add(Column::nullable("email", Type::Text)), AlreadyExists, "email");
    refused(catalog.rename_column("users", "id", "score"), AlreadyExists, "score");
    refused(catalog.rename_column("users", "age", "years"), NotFound, "age");
    refused(catalog.rename_table("users", "stock"), AlreadyExists, "stock");
    refused(catalog.rename_table("users", "a.b"), InvalidArgument, "a.b");
    let by_text = Table::new("t").column("a", Type::Text).generated_key("a", KeyReuse::Never);
    refused(catalog.create_table(&by_text), InvalidArgument, "not an integer");
    let computed = Index::new("i", [(col("id") + 1).asc()]);
    refused(catalog.create_index("users", &computed), InvalidArgument, "an expression");

    assert!(!catalog.create_table_if_absent(&Table::new("users")).unwrap());
    assert!(!catalog.create_index_if_absent("users", &Index::new("by_email", ["score"])).unwrap());
    assert!(db.pairs() == before);
    assert_eq!(catalog.tables().unwrap(), [stock(KeyReuse::Never), users()]);
    assert!(catalog.create_index_if_absent("users", &Index::new("by_score", ["score"])).unwrap());
    assert!(catalog.create_table_if_absent(&Table::new("t").column("a", Type::Text)).unwrap());
}

on_each_engine!(
    a_row_that_leaves_columns_out_gets_the_next_key_and_the_defaults,
    a_key_comes_back_after_a_delete_or_an_update_only_where_that_is_allowed,
    open_transactions_get_different_keys_and_do_not_conflict,
    threads_with_handles_of_their_own_never_get_a_key_twice,
    a_duplicate_is_skipped_replaced_or_updated,
    a_write_that_fails_halfway_changes_nothing_and_its_transaction_goes_on,
    a_new_column_or_name_rewrites_no_row_and_every_handle_sees_it,
    a_bad_change_to_a_table_changes_nothing,
);
