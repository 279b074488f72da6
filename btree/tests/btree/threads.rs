//! Writers, readers, transactions, the purge and checkpoints, all at once.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering::SeqCst};

use stepwell_btree::{Error, ErrorKind, Readable, Result, Transaction, Tree, WriteBatch};
use stepwell_testkit::random::Rng;
use stepwell_testkit::threads::{Task, eventually};

use crate::data::{Keys, Lengths, Model, apply, batch_of, compare, contents, key, long_key, noise};
use crate::{PAGE, PATH, error_kind, new_tree, scaled, settled, small, with_seeds};

/// Threads that each repeat a chore for as long as some others work.
#[derive(Default)]
struct Chores {
    is_over: Arc<AtomicBool>,
    tasks: Vec<Task<()>>,
}

impl Chores {
    fn add(&mut self, tree: &Tree, mut chore: impl FnMut(&Tree, &mut Rng) + Send + 'static) {
        let (tree, is_over) = (tree.clone(), self.is_over.clone());
        let mut rng = Rng::with_seed(self.tasks.len() as u64);
        self.tasks.push(Task::spawn("a chore", move || {
            while !is_over.load(SeqCst) {
                chore(&tree, &mut rng);
                std::thread::yield_now();
            }
        }));
    }

    fn add_upkeep(&mut self, tree: &Tree) {
        self.add(tree, |tree, rng| match rng.u8(..4) {
            0 => tree.flush().unwrap(),
            1 => tree.wait_for_background().unwrap(),
            2 => drop(tree.check().unwrap()),
            _ => drop(contents(tree).unwrap()),
        });
    }

    fn finish(mut self) {
        self.is_over.store(true, SeqCst);
        self.tasks.drain(..).for_each(Task::finish);
    }
}

impl Drop for Chores {
    fn drop(&mut self) {
        self.is_over.store(true, SeqCst);
    }
}

/// Runs `work` on `count` threads, each with its number.
fn on_threads<T: Send + 'static>(
    tree: &Tree,
    count: usize,
    rng: &mut Rng,
    work: impl Fn(&Tree, usize, &mut Rng) -> T + Clone + Send + 'static,
) -> Vec<T> {
    let spawn = |number| {
        let (tree, mut rng, work) = (tree.clone(), rng.fork(), work.clone());
        Task::spawn("a worker", move || work(&tree, number, &mut rng))
    };
    Vec::from_iter((0..count).map(spawn)).into_iter().map(Task::finish).collect()
}

fn number_in(value: &[u8]) -> u64 {
    u64::from_le_bytes(value[..8].try_into().unwrap())
}

/// A value of random length, so that rewriting it splits and empties pages.
fn padded(number: u64, rng: &mut Rng) -> Vec<u8> {
    let len = if rng.u8(..40) == 0 { rng.usize(..2 * PAGE) } else { rng.usize(..1500) };
    [&number.to_le_bytes()[..], &noise(0, len)].concat()
}

#[test]
fn writers_that_share_leaves_each_read_their_own_writes_while_the_tree_splits_and_merges() {
    with_seeds(2, |rng| {
        let (disk, tree) = new_tree();
        let keys =
            if rng.bool() { Keys::new(600, Lengths::Mixed) } else { Keys::new(300, Lengths::Long) };
        // The fifth share of the keys never changes, so every reader must find all of it.
        let share_of = |keys: &Keys, key: &_| keys.all().binary_search(key).unwrap() % 5;
        let fixed = keys.all().iter().filter(|key| share_of(&keys, key) == 4);
        let fixed: Model = fixed.map(|key| (key.clone(), b"fixed"[..].into())).collect();
        tree.bulk_load(|loader| fixed.iter().try_for_each(|(key, value)| loader.put(key, value)))
            .unwrap();

        let mut chores = Chores::default();
        chores.add_upkeep(&tree);
        let expected = fixed.clone();
        chores.add(&tree, move |tree, rng| {
            let mut found: Vec<_> = match rng.bool() {
                true => tree.iter().map(Result::unwrap).collect(),
                false => Vec::from_iter(tree.iter().rev().map(Result::unwrap))
                    .into_iter()
                    .rev()
                    .collect(),
            };
            assert!(found.is_sorted_by(|a, b| a.0 < b.0));
            found.retain(|pair| pair.1 == b"fixed");
            assert!(found.iter().map(|pair| &pair.0[..]).eq(expected.keys().map(|key| &key[..])));
            for key in expected.keys() {
                assert_eq!(tree.get(key).unwrap().unwrap(), b"fixed");
                tree.estimate(key.clone()..).unwrap();
            }
        });
        let models = on_threads(&tree, 4, rng, move |tree, share, rng| {
            let mut model = Model::new();
            for round in 0..360 {
                let mut writes = keys.writes(rng, 30, if round / 60 % 2 == 0 { 10 } else { 90 });
                writes.retain(|write| share_of(&keys, &write.0) == share);
                if rng.bool() {
                    tree.write(&batch_of(&writes)).unwrap();
                } else {
                    writes.chunks(1).for_each(|one| tree.write(&batch_of(&one.to_vec())).unwrap());
                }
                apply(&mut model, &writes);
                for (key, _) in &writes {
                    assert!(
                        tree.get(key).unwrap().as_deref() == model.get(key).map(|value| &value[..])
                    );
                }
            }
            model
        });
        chores.finish();

        let expected: Model = models.into_iter().flatten().chain(fixed).collect();
        assert_eq!(settled(&tree).delete_marked_records, 0);
        compare(&contents(&tree).unwrap(), &expected).unwrap();
        let recovered = small(&disk.image().after_kill(rng)).open(PATH).unwrap();
        compare(&contents(&recovered).unwrap(), &expected).unwrap();
    });
}

#[test]
fn no_reader_sees_half_a_batch_load_or_range_delete_of_writers_that_share_keys() {
    with_seeds(1, |rng| {
        let (_, tree) = new_tree();
        let keys = || (0..24).map(long_key);
        let mut chores = Chores::default();
        chores.add_upkeep(&tree);
        chores.add(&tree, move |tree, rng| {
            let snapshot = tree.snapshot();
            let values: Vec<_> = match rng.u8(..3) {
                0 => {
                    tree.multi_get(&Vec::from_iter(keys())).unwrap().into_iter().flatten().collect()
                }
                1 => tree.iter().rev().map(|pair| pair.unwrap().1).collect(),
                _ => keys().filter_map(|key| snapshot.get(key).unwrap()).collect(),
            };
            let writers: Vec<_> = values.iter().map(|value| number_in(value)).collect();
            assert!(writers.is_empty() || writers == [writers[0]; 24], "{writers:?}");
        });
        on_threads(&tree, 3, rng, move |tree, _, rng| {
            for _ in 0..200 {
                let stamp = rng.u64(..);
                let mut pairs: Vec<_> = keys().map(|key| (key, Some(padded(stamp, rng)))).collect();
                match rng.u8(..6) {
                    0 => tree.delete_range(..),
                    1 => tree.bulk_load(|loader| {
                        pairs
                            .iter()
                            .try_for_each(|pair| loader.put(&pair.0, pair.1.as_ref().unwrap()))
                    }),
                    2 => tree.write(&keys().map(|key| (key, None::<&[u8]>)).collect()),
                    _ => {
                        rng.shuffle(&mut pairs);
                        tree.write(&WriteBatch::from_iter(pairs))
                    }
                }
                .unwrap();
            }
        });
        chores.finish();
        assert_eq!(settled(&tree).pairs % 24, 0);
    });
}

#[test]
fn a_reader_that_sees_a_write_sees_every_write_that_returned_before_it() {
    let (_, tree) = new_tree();
    let mut chores = Chores::default();
    let latest = |source: &stepwell_btree::Snapshot, n| {
        source.get(long_key(n)).unwrap().map_or(0, |value| number_in(&value))
    };
    chores.add(&tree, move |tree, _| {
        let snapshot = tree.snapshot();
        let seen: Vec<_> = (0..20).map(|n| latest(&snapshot, n)).collect();
        assert!(seen.is_sorted_by(|a, b| a >= b) && seen[0] <= seen[19] + 1, "{seen:?}");
        assert!((0..20).all(|n| latest(&snapshot, n) == seen[n]), "a snapshot has changed");
    });
    chores.add(&tree, |tree, rng| tree.put(long_key(rng.usize(20..40)), padded(0, rng)).unwrap());
    on_threads(&tree, 1, &mut Rng::with_seed(0), |tree, _, rng| {
        for (round, n) in
            (1..=scaled(600) as u64).flat_map(|round| (0..20).map(move |n| (round, n)))
        {
            tree.put(long_key(n), padded(round, rng)).unwrap();
        }
    });
    chores.finish();
}

const ACCOUNTS: usize = 12;

fn balances(source: &impl Readable) -> Result<Vec<u64>> {
    source.prefix("p").map(|pair| Ok(number_in(&pair?.1))).collect()
}

/// An empty account has no pair, so that transfers also insert and delete.
fn transfer(transaction: &mut Transaction, rng: &mut Rng) -> Result<()> {
    let (from, to) = (long_key(rng.usize(..ACCOUNTS)), long_key(rng.usize(..ACCOUNTS)));
    let has = transaction.get_with(&from, number_in)?.unwrap_or(0);
    let amount = has.min(rng.u64(..150));
    transaction.put(&from, padded(has - amount, rng))?;
    if amount == has {
        transaction.delete(&from)?;
    }
    let other_has = transaction.get_with(&to, number_in)?.unwrap_or(0);
    transaction.put(&to, padded(other_has + amount, rng))
}

#[test]
fn transfers_keep_the_total() {
    with_seeds(1, |rng| {
        let (_, tree) = new_tree();
        (0..ACCOUNTS).for_each(|n| tree.put(long_key(n), padded(100, rng)).unwrap());
        let is_whole = |tree: &Tree, _: &mut Rng| {
            assert_eq!(balances(tree).unwrap().iter().sum::<u64>(), 100 * ACCOUNTS as u64);
        };
        let mut chores = Chores::default();
        chores.add_upkeep(&tree);
        chores.add(&tree, is_whole);
        on_threads(&tree, 4, rng, |tree, _, rng| {
            (0..1500)
                .for_each(|_| tree.transact(|transaction| transfer(transaction, rng)).unwrap());
        });
        chores.finish();
        is_whole(&tree, rng);
    });
}

#[test]
fn no_increment_is_lost_among_updates_swaps_and_transactions() {
    with_seeds(1, |rng| {
        let (_, tree) = new_tree();
        tree.put("count", 0u64.to_le_bytes()).unwrap();
        let mut chores = Chores::default();
        chores.add(&tree, |tree, rng| tree.put(key(rng.usize(..50)), padded(0, rng)).unwrap());
        on_threads(&tree, 3, rng, |tree, way, rng| {
            let mut next = |old: Option<&[u8]>| padded(number_in(old.unwrap()) + 1, rng);
            for _ in 0..4000 {
                match way {
                    0 => drop(tree.update("count", |old| Some(next(old))).unwrap()),
                    1 => loop {
                        let old = tree.get("count").unwrap();
                        let new = next(old.as_deref());
                        if tree.compare_and_swap("count", old.as_deref(), Some(&new)).unwrap() {
                            break;
                        }
                    },
                    _ => loop {
                        let mut transaction = tree.transaction();
                        let new = next(transaction.get("count").unwrap().as_deref());
                        transaction.put("count", new).unwrap();
                        match error_kind(transaction.commit()) {
                            None => break,
                            kind => assert_eq!(kind, Some(ErrorKind::Conflict)),
                        }
                    },
                }
            }
        });
        chores.finish();
        assert_eq!(tree.get_with("count", number_in).unwrap(), Some(12_000));
    });
}

/// Each thread writes only its own key, and only if no other thread has one.
#[test]
fn neither_write_skew_nor_a_phantom_lets_two_threads_take_one_seat() {
    with_seeds(1, |rng| {
        let (_, tree) = new_tree();
        let mut chores = Chores::default();
        chores.add_upkeep(&tree);
        let taken = on_threads(&tree, 4, rng, |tree, own, rng| {
            let mut taken = 0;
            for _ in 0..1500 {
                let has_seat = tree.transact(|transaction| {
                    let is_free = if rng.bool() {
                        transaction.iter().next().transpose()?.is_none()
                    } else {
                        transaction.multi_get(&[0, 1, 2, 3].map(key))?.iter().all(Option::is_none)
                    };
                    std::thread::yield_now();
                    if is_free {
                        transaction.put(key(own), "")?;
                    }
                    Ok::<_, Error>(is_free)
                });
                if has_seat.unwrap() {
                    std::thread::yield_now();
                    assert_eq!(tree.iter().count(), 1);
                    tree.delete(key(own)).unwrap();
                    taken += 1;
                }
            }
            taken
        });
        chores.finish();
        assert!(taken.iter().sum::<usize>() > 0);
    });
}

#[test]
fn a_slow_transaction_wins_in_the_end_against_quick_ones() {
    let (_, tree) = new_tree();
    let commits = Arc::new(AtomicUsize::new(0));
    let (mut chores, counted) = (Chores::default(), commits.clone());
    chores.add(&tree, move |tree, rng| {
        tree.transact(|transaction| transaction.put("hot", rng.u64(..).to_le_bytes())).unwrap();
        counted.fetch_add(1, SeqCst);
    });
    let slow = tree.transact(|transaction| {
        transaction.get("hot")?;
        let before = commits.load(SeqCst);
        eventually("the quick ones commit or wait", || {
            commits.load(SeqCst) > before + 1 || chores.tasks[0].is_blocked()
        });
        transaction.put("slow", "won")
    });
    chores.finish();
    slow.unwrap();
}

#[test]
fn a_close_that_races_with_every_call_fails_them_cleanly_and_keeps_what_returned() {
    with_seeds(60, |rng| {
        let (disk, tree) = new_tree();
        let (progress, close_at) = (Arc::new(AtomicUsize::new(0)), rng.usize(..200));
        let written = on_threads(&tree, 5, rng, move |tree, thread, rng| {
            let mut written = Vec::new();
            for number in (thread..).step_by(5) {
                let (key, value) = (long_key(number), padded(0, rng));
                let is_late = progress.fetch_add(1, SeqCst) >= close_at;
                let way = if is_late && thread < 2 { u8::MAX } else { rng.u8(..12) };
                let result = match way {
                    0 | 1 => tree.put(&key, value),
                    2 => tree.write_sync(&WriteBatch::from_iter([(&key, Some(value))])),
                    3 => tree.update(&key, |_| Some(value)).map(drop),
                    4 => tree.transact(|transaction| transaction.put(&key, &value)),
                    5 => tree.bulk_load(|loader| loader.put(&key, value)),
                    6 => tree.put("a", value).and_then(|()| tree.delete_range(.."b")),
                    7 => contents(&tree.snapshot()).map(drop),
                    8 => tree.flush(),
                    9 => tree.wait_for_background(),
                    10 => tree.check().map(drop),
                    11 => tree.get(&key).map(drop),
                    _ => {
                        tree.close().unwrap();
                        break;
                    }
                };
                match result {
                    Ok(()) => written.extend((way < 6).then_some(key)),
                    Err(error) if error.kind() == ErrorKind::Closed => break,
                    Err(error) => panic!("{error}"),
                }
            }
            written
        });
        let reopened = small(&disk).paranoid_checks(true).open(PATH).unwrap();
        reopened.check().unwrap();
        let mut written = written.concat();
        written.sort();
        assert!(reopened.prefix("p").keys().map(Result::unwrap).eq(written));
    });
}
