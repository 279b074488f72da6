//! Several threads on one catalog.

use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::SeqCst};
use std::sync::{Arc, Barrier};
use std::thread;

use stepwell::{Db, Options};
use stepwell_query::{Catalog, Column, ErrorKind, Index, Insert, Query, Result, Table, Type, col};
use stepwell_testkit::disk::{CallKind, Disk, Verdict};
use stepwell_testkit::pairs_of;
use stepwell_testkit::threads::eventually;

use crate::{PREFIX, for_each_seed, in_memory, with_users};

#[test]
fn of_two_transactions_that_claim_one_value_the_second_conflicts() {
    let (_db, catalog) = with_users(0);
    let [first, second] = [1, 2].map(|id| {
        let mut transaction = catalog.transaction().unwrap();
        transaction.insert("users", (id, "same", 0)).unwrap();
        transaction
    });
    first.commit().unwrap();
    assert_eq!(second.commit().unwrap_err().kind(), ErrorKind::Conflict);
}

#[test]
fn of_threads_that_race_for_a_value_one_wins_and_the_rest_are_told_which() {
    let (_db, catalog) = with_users(0);
    let start = Barrier::new(4);
    let outcomes = thread::scope(|scope| {
        let racers = [0, 1, 2, 3].map(|racer| {
            let (catalog, start) = (&catalog, &start);
            let claim = move |round: i64| {
                start.wait();
                catalog.insert("users", (round * 4 + racer, format!("prize {round}"), 0))
            };
            scope.spawn(move || (0..300).map(claim).collect::<Vec<_>>())
        });
        racers.map(|racer| racer.join().unwrap())
    });
    for round in 0..300 {
        let lost: Vec<_> = outcomes.iter().filter_map(|all| all[round].clone().err()).collect();
        let expected = format!(
            r#"duplicate email = "prize {round}" in unique index "by_email" of table "users""#
        );
        assert_eq!(lost.iter().map(ToString::to_string).collect::<Vec<_>>(), [&*expected; 3]);
    }
    assert_eq!(catalog.check().unwrap(), []);
}

#[test]
fn inserts_with_hidden_ids_do_not_conflict_even_across_blocks() {
    let (_db, catalog) = in_memory();
    catalog.create_table(&Table::new("events").column("what", Type::Integer)).unwrap();
    let mut open = [(); 3].map(|()| catalog.transaction().unwrap());
    (0..9000).for_each(|at| open[at % 3].insert("events", [7]).unwrap());
    open.into_iter().for_each(|transaction| transaction.commit().unwrap());
    assert_eq!(catalog.count(&Query::new("events")).unwrap(), 9000);
}

/// Opens a copy of `source` whose rows are in tables, and are read from there each time.
fn in_tables(source: &Db) -> (Disk, Catalog) {
    let disk = Disk::new();
    let options = Options::new().file_system(disk.clone()).mapped_reads(false).cache_size(0);
    let db = options.open("db").unwrap();
    let pairs = pairs_of(source);
    db.bulk_load(|loader| pairs.iter().try_for_each(|(key, value)| loader.put(key, value)))
        .unwrap();
    (disk, Catalog::open(&db, PREFIX).unwrap())
}

/// In such a copy, now and then a read by this thread waits for `writes` to grow, and counts that in
/// `waits`.
fn slowed_by(source: &Db, writes: Arc<AtomicU64>, waits: Arc<AtomicU64>) -> Catalog {
    let (disk, catalog) = in_tables(source);
    let (builder, reads) = (thread::current().id(), AtomicU64::new(0));
    disk.intercept(move |call| {
        let is_builders = call.kind == CallKind::Read && thread::current().id() == builder;
        if is_builders && reads.fetch_add(1, SeqCst) % 4 == 0 && waits.load(SeqCst) < WAITS {
            let seen = writes.load(SeqCst);
            eventually("a write beside the build", || writes.load(SeqCst) > seen + 2);
            waits.fetch_add(1, SeqCst);
        }
        Verdict::Proceed
    });
    catalog
}

const WAITS: u64 = 5;

#[test]
fn an_index_that_is_built_beside_writers_ends_up_whole() {
    for_each_seed(3, |rng| {
        let (writes, waits) = (Arc::new(AtomicU64::new(0)), Arc::new(AtomicU64::new(0)));
        let catalog = slowed_by(&with_users(4000).0, writes.clone(), waits.clone());
        let is_built = AtomicBool::new(false);
        thread::scope(|scope| {
            for mut rng in [rng.fork(), rng.fork()] {
                let (catalog, is_built, writes) = (&catalog, &is_built, &writes);
                scope.spawn(move || {
                    while !is_built.load(SeqCst) {
                        let (id, score) = (rng.i64(0..5000), rng.i64(0..10));
                        let written = match rng.u8(..4) {
                            0 => catalog.insert("users", (id, id.to_string(), score)).map(|()| 1),
                            1 => catalog.delete("users", col("id").eq(id)),
                            2 => catalog.update("users", col("id").eq(id), [("id", 5000 - id)]),
                            _ => catalog.update("users", col("id").eq(id), [("score", score)]),
                        };
                        match written {
                            Ok(rows) => _ = writes.fetch_add(rows, SeqCst),
                            Err(error) => assert_eq!(error.kind(), ErrorKind::Duplicate),
                        }
                    }
                });
            }
            let built = [Index::new("plain", ["score"]), Index::unique("both", ["score", "email"])]
                .map(|index| {
                    waits.store(0, SeqCst);
                    catalog.create_index("users", &index).map(|_| waits.swap(WAITS, SeqCst))
                });
            is_built.store(true, SeqCst);
            assert_eq!(built.map(Result::unwrap), [WAITS; 2], "writes did not reach each build");
        });
        assert_eq!(catalog.table("users").unwrap().unwrap().indexes().len(), 3);
        assert_eq!(catalog.check().unwrap(), []);
    });
}

/// Runs `meanwhile` when `index` is in the catalog and not yet filled. Returns the build's outcome too.
fn build_around(index: Index, meanwhile: impl FnOnce(&Catalog) + Send) -> (Catalog, Result<()>) {
    let (disk, catalog) = in_tables(&with_users(2000).0);
    let [is_paused, may_go_on] = [(); 2].map(|()| Arc::new(AtomicBool::new(false)));
    let (builder, paused, go_on) = (thread::current().id(), is_paused.clone(), may_go_on.clone());
    let has_written = AtomicBool::new(false);
    disk.intercept(move |call| {
        if thread::current().id() == builder {
            // The catalog is synced before any row is read.
            has_written.fetch_or(call.kind == CallKind::Sync, SeqCst);
            if call.kind == CallKind::Read && has_written.load(SeqCst) {
                paused.store(true, SeqCst);
                eventually("the other thread", || go_on.load(SeqCst));
            }
        }
        Verdict::Proceed
    });
    let built = thread::scope(|scope| {
        scope.spawn(|| {
            eventually("the build's first read", || is_paused.load(SeqCst));
            meanwhile(&catalog);
            may_go_on.store(true, SeqCst);
        });
        catalog.create_index("users", &index)
    });
    (catalog, built)
}

#[test]
fn an_index_build_follows_new_names_and_columns() {
    let (catalog, built) = build_around(Index::new("by_score", ["score"]), |catalog| {
        catalog.rename_table("users", "people").unwrap();
        catalog.rename_column("people", "score", "points").unwrap();
        catalog.add_column("people", Column::nullable("score", Type::Text)).unwrap();
        catalog.insert("people", (-1, "new", 0.5, "high")).unwrap();
    });
    built.unwrap();
    assert_eq!(
        catalog.table("people").unwrap().unwrap().indexes()[1],
        Index::new("by_score", ["points"])
    );
    assert_eq!(catalog.check().unwrap(), []);
}

#[test]
fn a_unique_index_that_may_yet_fail_costs_no_row() {
    let (catalog, built) = build_around(Index::unique("by_score", ["score"]), |catalog| {
        catalog.insert("users", (-1, "first", 0.5)).unwrap();
        let second = || Insert::new("users").values((-2, "second", 0.5));
        for insert in [second().or_replace(), second().or_ignore()] {
            assert_eq!(catalog.insert_with(&insert).unwrap_err().kind(), ErrorKind::Duplicate);
        }
    });
    assert_eq!(built.unwrap_err().kind(), ErrorKind::Duplicate);
    assert!(catalog.get("users", [-1]).unwrap().is_some());
}
