//! Several threads on one catalog.

use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::SeqCst};
use std::sync::{Arc, Barrier};
use std::thread;

use stepwell::Options;
use stepwell_query::{Catalog, Column, ErrorKind, Index, Insert, Query, Result, Table, Type, col};
use stepwell_testkit::disk::{CallKind, Disk, Verdict};
use stepwell_testkit::threads::eventually;

use crate::{Engine, PREFIX, Store, for_each_seed, in_memory, with_users};

fn of_two_transactions_that_claim_one_value_the_second_conflicts(engine: Engine) {
    let (_db, catalog) = with_users(engine, 0);
    let [first, second] = [1, 2].map(|id| {
        let mut transaction = catalog.transaction().unwrap();
        transaction.insert("users", (id, "same", 0)).unwrap();
        transaction
    });
    first.commit().unwrap();
    assert_eq!(second.commit().unwrap_err().kind(), ErrorKind::Conflict);
}

fn of_threads_that_race_for_a_value_one_wins_and_the_rest_are_told_which(engine: Engine) {
    let (_db, catalog) = with_users(engine, 0);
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

fn inserts_with_hidden_ids_do_not_conflict_even_across_blocks(engine: Engine) {
    let (_db, catalog) = in_memory(engine);
    catalog.create_table(&Table::new("events").column("what", Type::Integer)).unwrap();
    let mut open = [(); 3].map(|()| catalog.transaction().unwrap());
    (0..9000).for_each(|at| open[at % 3].insert("events", [7]).unwrap());
    open.into_iter().for_each(|transaction| transaction.commit().unwrap());
    assert_eq!(catalog.count(&Query::new("events")).unwrap(), 9000);
}

/// Opens a copy of `source` whose rows have to be read from the disk.
fn on_disk(engine: Engine, source: &Store) -> (Disk, Catalog) {
    let disk = Disk::new();
    let open = || match engine {
        Engine::Lsm => {
            let options = Options::new().file_system(disk.clone()).mapped_reads(false);
            Store::Lsm(options.cache_size(0).open("db").unwrap())
        }
        Engine::Btree => engine.open(disk.clone(), 256 << 10),
    };
    open().load(&source.pairs());
    let catalog = open().catalog(PREFIX).unwrap();
    (disk, catalog)
}

/// Opens such a copy, and counts in `overlaps` how often `writes` grows between this thread's reads. On
/// the LSM tree a read waits for that. On the B+ tree it cannot, as a writer may need the same page.
fn watched(
    engine: Engine,
    source: &Store,
    writes: Arc<AtomicU64>,
    overlaps: Arc<AtomicU64>,
) -> Catalog {
    let (disk, catalog) = on_disk(engine, source);
    let (builder, reads, seen) = (thread::current().id(), AtomicU64::new(0), AtomicU64::new(0));
    disk.intercept(move |call| {
        let is_builders = call.kind == CallKind::Read && thread::current().id() == builder;
        if is_builders && reads.fetch_add(1, SeqCst) % 4 == 0 && overlaps.load(SeqCst) < OVERLAPS {
            let now = writes.load(SeqCst);
            if engine == Engine::Lsm {
                eventually("a write beside the build", || writes.load(SeqCst) > now + 2);
            }
            let has_grown = writes.load(SeqCst) > seen.swap(now, SeqCst);
            overlaps.fetch_add(has_grown.into(), SeqCst);
        }
        Verdict::Proceed
    });
    catalog
}

const OVERLAPS: u64 = 5;

/// Builds `index` until a build has had its overlaps. Returns false if none has.
fn build_beside_writes(catalog: &Catalog, index: &Index, overlaps: &AtomicU64) -> Result<bool> {
    for _ in 0..1000 {
        overlaps.store(0, SeqCst);
        catalog.create_index("users", index)?;
        if overlaps.load(SeqCst) == OVERLAPS {
            return Ok(true);
        }
        catalog.drop_index("users", index.name())?;
    }
    Ok(false)
}

fn an_index_that_is_built_beside_writers_ends_up_whole(engine: Engine) {
    for_each_seed(3, |rng| {
        let (writes, overlaps) = (Arc::new(AtomicU64::new(0)), Arc::new(AtomicU64::new(0)));
        let catalog =
            watched(engine, &with_users(engine, 4000).0, writes.clone(), overlaps.clone());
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
                .map(|index| build_beside_writes(&catalog, &index, &overlaps));
            is_built.store(true, SeqCst);
            assert_eq!(built.map(Result::unwrap), [true; 2], "writes did not reach each build");
        });
        assert_eq!(catalog.table("users").unwrap().unwrap().indexes().len(), 3);
        assert_eq!(catalog.check().unwrap(), []);
    });
}

/// Runs `meanwhile` when `index` is in the catalog and not yet filled. Returns the build's outcome too.
fn build_around(
    engine: Engine,
    index: Index,
    meanwhile: impl FnOnce(&Catalog) + Send,
) -> (Catalog, Result<()>) {
    let (disk, catalog) = on_disk(engine, &with_users(engine, 2000).0);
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

fn an_index_build_follows_new_names_and_columns(engine: Engine) {
    let (catalog, built) = build_around(engine, Index::new("by_score", ["score"]), |catalog| {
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

fn a_unique_index_that_may_yet_fail_costs_no_row(engine: Engine) {
    let (catalog, built) = build_around(engine, Index::unique("by_score", ["score"]), |catalog| {
        catalog.insert("users", (-1, "first", 0.5)).unwrap();
        let second = || Insert::new("users").values((-2, "second", 0.5));
        for insert in [second().or_replace(), second().or_ignore()] {
            assert_eq!(catalog.insert_with(&insert).unwrap_err().kind(), ErrorKind::Duplicate);
        }
    });
    assert_eq!(built.unwrap_err().kind(), ErrorKind::Duplicate);
    assert!(catalog.get("users", [-1]).unwrap().is_some());
}

on_each_engine!(
    of_two_transactions_that_claim_one_value_the_second_conflicts,
    of_threads_that_race_for_a_value_one_wins_and_the_rest_are_told_which,
    inserts_with_hidden_ids_do_not_conflict_even_across_blocks,
    an_index_that_is_built_beside_writers_ends_up_whole,
    an_index_build_follows_new_names_and_columns,
    a_unique_index_that_may_yet_fail_costs_no_row,
);
