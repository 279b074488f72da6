//! Several threads on one catalog.

use std::sync::Barrier;
use std::sync::atomic::{AtomicBool, Ordering::SeqCst};
use std::thread;

use stepwell_query::{ErrorKind, Index, Query, Table, Type, col};

use crate::{for_each_seed, in_memory, with_users};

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

#[test]
fn an_index_that_is_built_beside_writers_ends_up_whole() {
    for_each_seed(3, |rng| {
        let (_db, catalog) = with_users(4000);
        let is_built = AtomicBool::new(false);
        thread::scope(|scope| {
            for mut rng in [rng.fork(), rng.fork()] {
                let (catalog, is_built) = (&catalog, &is_built);
                scope.spawn(move || {
                    while !is_built.load(SeqCst) {
                        let (id, score) = (rng.i64(0..5000), rng.i64(0..10));
                        let written = match rng.u8(..4) {
                            0 => catalog.insert("users", (id, id.to_string(), score)).map(|()| 1),
                            1 => catalog.delete("users", col("id").eq(id)),
                            2 => catalog.update("users", col("id").eq(id), [("id", 5000 - id)]),
                            _ => catalog.update("users", col("id").eq(id), [("score", score)]),
                        };
                        assert!(written.err().is_none_or(|e| e.kind() == ErrorKind::Duplicate));
                    }
                });
            }
            let built = [Index::new("plain", ["score"]), Index::unique("both", ["score", "email"])]
                .map(|index| catalog.create_index("users", &index));
            is_built.store(true, SeqCst);
            built.into_iter().for_each(Result::unwrap);
        });
        assert_eq!(catalog.table("users").unwrap().unwrap().indexes().len(), 3);
        assert_eq!(catalog.check().unwrap(), []);
    });
}
