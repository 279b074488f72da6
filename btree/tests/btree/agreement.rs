//! The same calls give the same answers and kinds of error as on `stepwell::Db`.

use std::fmt::Debug;
use std::ops::Bound::{Excluded, Included};
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::time::Instant;

use stepwell::{Error, MemoryFileSystem, Result, TransactOptions, WriteBatch};
use stepwell_testkit::random::{self, Rng};

use crate::{PATH, panic_quietly, with_seeds};

/// Each call's source text, with what it has returned.
#[derive(Default)]
struct Transcript(Vec<String>);

impl Transcript {
    fn note<T: Debug>(&mut self, call: &str, result: Result<T>) {
        self.0.push(format!("{call} -> {:?}", result.map_err(|error| error.kind())));
    }

    #[track_caller]
    fn assert_same(&self, engine: &Self) {
        let lines = self.0.iter().zip(&engine.0).filter(|(tree, db)| tree != db);
        let differences: Vec<_> =
            lines.map(|(tree, db)| format!("Tree: {tree}\n  Db: {db}")).collect();
        assert!(differences.is_empty(), "{}", differences[..differences.len().min(20)].join("\n"));
        assert_eq!(self.0.len(), engine.0.len());
    }
}

macro_rules! note {
    ($transcript:ident: $($call:expr),+ $(,)?) => {{
        $($transcript.note(stringify!($call), $call);)+
    }};
}

/// Runs `$body` once with each engine's options, and compares the transcripts.
macro_rules! on_both {
    (|$options:ident, $transcript:ident| $body:block) => {{
        let tree = on_both!(@one stepwell_btree::Options, $options, $transcript, $body);
        tree.assert_same(&on_both!(@one stepwell::Options, $options, $transcript, $body));
    }};
    (@one $type:ty, $options:ident, $transcript:ident, $body:block) => {{
        let $options = <$type>::new().file_system(MemoryFileSystem::new());
        let mut $transcript = Transcript::default();
        $body
        $transcript
    }};
}

fn all<T>(items: impl Iterator<Item = Result<T>>) -> Result<Vec<T>> {
    items.collect()
}

macro_rules! every_read {
    ($t:ident, $source:expr) => {{
        let source = &$source;
        let mut cursor = source.cursor();
        note!($t: source.get("a"), source.get_with("a", <[u8]>::len), source.contains_key("a"));
        note!($t: source.multi_get(&["a", "", "a"]), source.multi_get::<&str>(&[]));
        note!($t: all(source.iter()), all(source.prefix("a").rev()), all(source.range("b".."a")));
        note!($t: source.estimate(..).map(drop), source.estimate("b".."a"));
        note!($t: cursor.next(), cursor.first(), cursor.prev(), cursor.seek_le("z"), Ok(cursor.key()));
    }};
}

macro_rules! every_write {
    ($t:ident, $db:ident) => {{
        let batch = WriteBatch::from_iter([("c", Some("3"))]);
        note!($t: $db.put("a", "1"), $db.delete("b"), $db.write(&batch), $db.write_sync(&batch));
        note!($t: $db.delete_range("x".."z"), $db.transaction().commit());
        note!($t: $db.update("d", |_| None), $db.compare_and_swap("a", None, None));
        note!($t: $db.compare_and_swap("e", None, Some(b"5")));
        note!($t: $db.bulk_load(|loader| loader.put("f", "6")), $db.bulk_load(|_| Ok(())));
        note!($t: $db.transact(|transaction| transaction.put("g", "7")));
        note!($t: $db.transact(|transaction| transaction.get("a")));
    }};
}

/// These change no pair. In the closure of an update or a load, the tree allows them and `Db` does not.
macro_rules! every_empty_write {
    ($t:ident, $db:ident) => {{
        let empty = WriteBatch::new();
        note!($t: $db.write(&empty), $db.write_sync(&empty), $db.sync(), $db.flush());
        note!($t: $db.delete_range("z".."x"), $db.transaction().commit_sync());
    }};
}

#[test]
fn random_calls_give_the_same_answers() {
    with_seeds(3, |rng| {
        let seed = rng.u64(..);
        on_both!(|options, t| {
            let (db, rng) = (options.open(PATH).unwrap(), &mut Rng::with_seed(seed));
            let (mut snapshot, mut transaction) = (db.snapshot(), db.transaction());
            for _ in 0..1500 {
                let (key, other) = (random::key(rng, 40), random::key(rng, 40));
                let value = vec![rng.u8(..3); rng.usize(..3)];
                let range = (Excluded(&key), Included(&other));
                match rng.u8(..16) {
                    0..4 => note!(t: db.put(&key, &value)),
                    4 => note!(t: db.delete(&key)),
                    5 => note!(t: db.compare_and_swap(&key, Some(&value), None)),
                    6 => note!(t: db.update(&key, |old| old.map(|old| [old, &value].concat()))),
                    7 => note!(t: all(db.range(range).rev().take(3)), db.get(&key)),
                    8 => note!(t: all(snapshot.prefix(&key)), snapshot.get(&other)),
                    9 => snapshot = db.snapshot(),
                    10 => note!(t: transaction.put(&key, &value), transaction.delete(&other)),
                    11 => note!(t: transaction.get(&key), all(transaction.range(range).take(2))),
                    12 => {
                        // Whether it conflicts with a write that changed nothing is each engine's choice.
                        drop(std::mem::replace(&mut transaction, db.transaction()));
                    }
                    13 if rng.u8(..8) == 0 => note!(t: db.delete_range(range)),
                    14 if rng.u8(..8) == 0 => note!(t: db.bulk_load(|loader| {
                        loader.put(&key, &value).and_then(|()| loader.put(&other, &value))
                    })),
                    _ => note!(t: all(db.iter().after(&key).before(&other).keys())),
                }
            }
            note!(t: all(db.iter()));
        });
    });
}

#[test]
fn open_closed_and_read_only_handles_answer_alike() {
    on_both!(|options, t| {
        note!(t: options.clone().read_only(true).open(PATH).map(drop));
        note!(t: options.clone().create_if_missing(false).open(PATH).map(drop));
        let db = options.open(PATH).unwrap();
        note!(t: options.open(PATH).map(drop), options.destroy(PATH), Ok(db.path()));
        every_read!(t, db);
        every_write!(t, db);
        every_empty_write!(t, db);
        every_read!(t, db);

        let (snapshot, mut transaction) = (db.snapshot(), db.transaction());
        let (mut cursor, mut iter) = (db.cursor(), db.iter());
        note!(t: cursor.first(), iter.next().transpose(), transaction.put("h", "8"));
        note!(t: db.close(), db.close(), db.wait_for_background(), db.stats().map(drop));
        note!(t: cursor.next(), Ok(cursor.key()), iter.next().transpose(), iter.next().transpose());
        every_read!(t, db);
        every_read!(t, snapshot);
        every_read!(t, transaction);
        every_write!(t, db);
        every_empty_write!(t, db);
        note!(t: transaction.put("i", "9"), transaction.commit());

        note!(t: options.clone().error_if_exists(true).open(PATH).map(drop));
        let reader = options.clone().read_only(true).open(PATH).unwrap();
        every_write!(t, reader);
        every_empty_write!(t, reader);
        every_read!(t, reader);
        note!(t: reader.wait_for_background(), reader.close());
        note!(t: options.destroy(PATH), options.destroy(PATH));
    });
}

#[test]
fn closures_that_write_fail_or_panic_are_treated_alike() {
    on_both!(|options, t| {
        let db = options.open(PATH).unwrap();
        db.put("a", "0").unwrap();
        let updated = db.update("a", |_| {
            every_read!(t, db);
            every_write!(t, db);
            note!(t: db.close());
            Some(b"updated".to_vec())
        });
        let loaded = db.bulk_load(|loader| {
            loader.put("b", "loaded")?;
            every_read!(t, db);
            every_write!(t, db);
            note!(t: db.close());
            Ok(())
        });
        note!(t: updated, loaded, db.get_with("a", |_| db.put("a", "from a read").is_ok()));
        let ignoring_errors = db.bulk_load(|loader| {
            note!(t: loader.put("n", ""), loader.put("n", ""), loader.put("o", ""));
            Ok(())
        });
        note!(t: ignoring_errors);
        let panics: [&dyn Fn() -> Result<()>; 4] = [
            &|| db.update("a", |_| panic_quietly()).map(drop),
            &|| db.get_with("a", |_| panic_quietly()).map(drop),
            &|| db.bulk_load(|loader| loader.put("p", "").map(|()| panic_quietly())),
            &|| db.transact(|transaction| transaction.put("q", "").map(|()| panic_quietly())),
        ];
        for call in panics {
            note!(t: Ok(catch_unwind(AssertUnwindSafe(call)).is_err()), db.put("a", "after"));
        }
        note!(t: all(db.iter()));
    });
}

#[test]
fn the_same_transactions_conflict() {
    on_both!(|options, t| {
        let db = options.open(PATH).unwrap();
        for (read, write) in (0..9).flat_map(|read| (0..10).map(move |write| (read, write))) {
            db.delete_range(..).unwrap();
            ["b", "d", "f"].iter().for_each(|key| db.put(key, "old").unwrap());
            let mut transaction = db.transaction();
            match read {
                0 => {}
                1 => note!(t: transaction.get("d")),
                2 => note!(t: transaction.contains_key("c")),
                3 => note!(t: all(transaction.range("c".."e"))),
                4 => note!(t: all(transaction.iter().take(1))),
                5 => note!(t: all(transaction.iter().rev().take(2))),
                6 => note!(t: transaction.cursor().seek_ge("c")),
                7 => note!(t: transaction.put("d", "own"), transaction.get("d")),
                _ => note!(t: transaction.multi_get(&["a", "e"])),
            }
            match write {
                0 => note!(t: db.put("a", "new")),
                1 => note!(t: db.put("c", "new")),
                2 => note!(t: db.put("d", "new")),
                3 => note!(t: db.put("e", "new")),
                4 => note!(t: db.put("g", "new")),
                5 => note!(t: db.delete("d")),
                6 => note!(t: db.put("c", "new"), db.delete("c"), db.wait_for_background()),
                7 => note!(t: db.put("d", "new"), db.put("d", "old")),
                8 => note!(t: db.delete_range("d"..="d")),
                _ => note!(t: db.bulk_load(|loader| loader.put("c", "new"))),
            }
            transaction.put("z", "").unwrap();
            t.note(&format!("a commit after read {read} and write {write}"), transaction.commit());
        }

        let mut attempts = 0;
        let always_overtaken = db.transact(|transaction| {
            attempts += 1;
            transaction.get("a")?;
            db.put("a", attempts.to_string())?;
            transaction.put("b", "")
        });
        note!(t: always_overtaken, Ok(attempts));
        let late = TransactOptions::new().deadline(Instant::now()).sync(true);
        note!(t: db.transact_with(late, |transaction| transaction.put("late", "")), db.get("late"));
        note!(t: db.transact(|_| Ok::<_, Error>(7)));
    });
}
