//! Many threads at once: writers, readers, compactions, copies and crashes.

use std::io;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::SeqCst};
use std::thread;

use parking_lot::Mutex;
use stepwell::{Db, Decision, ErrorKind, MemtableKind, Options, Snapshot, WriteBatch};
use stepwell_testkit::Pairs;
use stepwell_testkit::disk::{CallKind, Disk, Verdict};
use stepwell_testkit::model::expiry;
use stepwell_testkit::random::{self, Rng, for_each_seed};

use crate::{MEMTABLES, PATH, copies, tiny};

const WRITERS: usize = 3;
/// The writers go on until each has made this many writes, and each other kind of thread has
/// gone round its loop this often.
const ROUNDS: u64 = 1500;
const LOOPS: u64 = 30;
const SLOTS: u64 = 24;

/// Writer `id` makes each of these states in turn, in one step. The pair under `/count` gives its
/// number, and the others follow from that, so any one reading can be checked by itself.
fn state(id: usize, count: u64) -> Pairs {
    let pair = |name: String, n: u64| (format!("{id}/{name}").into(), n.to_le_bytes().repeat(4));
    let recent = (count.saturating_sub(SLOTS / 2) + 1..=count).map(|n| (n * 7 % SLOTS, n));
    let mut pairs: Pairs = recent.map(|(slot, n)| pair(format!("slot{slot:02}"), n)).collect();
    pairs.extend((count > 0).then(|| pair("count".into(), count)));
    pairs.sort();
    pairs
}

fn count_of(value: Option<&[u8]>) -> u64 {
    value.map_or(0, |value| u64::from_le_bytes(value[..8].try_into().unwrap()))
}

/// `pairs` must be a state of the writer, and not older than `least`.
fn check(id: usize, pairs: &Pairs, least: u64) -> u64 {
    let count = count_of(pairs.first().map(|(_, value)| &value[..]));
    assert!(count >= least, "write {least} had returned, and a later read saw {count}");
    assert_eq!(*pairs, state(id, count));
    count
}

fn check_all(db: &Db, least: [u64; WRITERS]) {
    for (id, least) in least.into_iter().enumerate() {
        check(id, &db.prefix(format!("{id}/")).map(Result::unwrap).collect(), least);
    }
}

/// The number of a write, for each writer.
#[derive(Default)]
struct Counts([AtomicU64; WRITERS]);

impl Counts {
    fn now(&self) -> [u64; WRITERS] {
        self.0.each_ref().map(|count| count.load(SeqCst))
    }

    fn raise_to(&self, counts: [u64; WRITERS]) {
        self.0.iter().zip(counts).for_each(|(own, count)| _ = own.fetch_max(count, SeqCst));
    }
}

struct Race {
    disk: Disk,
    /// All but the file system.
    options: Options,
    db: Db,
    has_faults: bool,
    returned: Counts,
    synced: Counts,
    reads: AtomicU64,
    disturbances: AtomicU64,
    copies: AtomicU64,
    /// How many calls an injected fault has failed.
    failures: AtomicU64,
    is_over: AtomicBool,
}

impl Race {
    /// Repeats a call for as long as injected faults fail it.
    fn insist(&self, mut call: impl FnMut() -> stepwell::Result<()>) {
        while let Err(error) = call() {
            assert!(self.has_faults && error.kind() == ErrorKind::Io, "{error}");
            self.failures.fetch_add(1, SeqCst);
        }
    }

    fn write(&self, id: usize, mut rng: Rng) {
        let (db, count_key) = (&self.db, format!("{id}/count"));
        for count in (1..).take_while(|_| !self.is_over.load(SeqCst)) {
            let (old, new, mut batch) = (state(id, count - 1), state(id, count), WriteBatch::new());
            old.iter().filter(|pair| !new.contains(pair)).for_each(|(key, _)| batch.delete(key));
            new.iter()
                .filter(|pair| !old.contains(pair))
                .for_each(|(key, value)| batch.put(key, value));
            let (way, mut earlier) = (rng.u8(..8), self.returned.now());
            self.insist(|| match way {
                0 => db.write_sync(&batch),
                1 => db.transact(|transaction| {
                    assert_eq!(count_of(transaction.get(&count_key)?.as_deref()), count - 1);
                    batch.iter().try_for_each(|(key, value)| match value {
                        Some(value) => transaction.put(key, value),
                        None => transaction.delete(key),
                    })
                }),
                _ => db.write(&batch),
            });
            earlier[id] = count;
            self.returned.raise_to(earlier);
            if way == 0 {
                // A sync covers the other writers' earlier writes too.
                self.synced.raise_to(earlier);
            }
            assert_eq!(count_of(db.get(&count_key).unwrap().as_deref()), count);
            let loops = [&self.reads, &self.disturbances, &self.copies].map(|n| n.load(SeqCst));
            if earlier.iter().all(|&n| n >= ROUNDS) && loops.iter().all(|&n| n >= LOOPS) {
                return;
            }
        }
    }

    fn read(&self, mut rng: Rng) {
        let (db, mut held) = (&self.db, Vec::<(Snapshot, usize, u64)>::new());
        while !self.is_over.load(SeqCst) {
            let id = rng.usize(..WRITERS);
            let (least, prefix) = (self.returned.now()[id], format!("{id}/"));
            assert!(count_of(db.get(format!("{id}/count")).unwrap().as_deref()) >= least);
            let mut pairs: Pairs = db.prefix(&prefix).rev().map(Result::unwrap).collect();
            pairs.reverse();
            let least = check(id, &pairs, least);
            let snapshot = db.snapshot();
            let count = check(id, &snapshot.prefix(&prefix).map(Result::unwrap).collect(), least);
            held.push((snapshot, id, count));
            if held.len() > 20 {
                let (snapshot, id, count) = held.swap_remove(rng.usize(..held.len()));
                let (keys, values): (Vec<_>, Vec<_>) = state(id, count).into_iter().unzip();
                let found = snapshot.multi_get(&keys).unwrap();
                assert_eq!(found.into_iter().flatten().collect::<Vec<_>>(), values);
                assert_eq!(snapshot.prefix(format!("{id}/")).count(), keys.len());
            }
            self.reads.fetch_add(1, SeqCst);
            thread::yield_now();
        }
    }

    /// Compactions, range deletes and loads among the writers' keys, which must not disturb those.
    fn disturb(&self, mut rng: Rng) {
        let db = &self.db;
        while !self.is_over.load(SeqCst) {
            let (id, value, way) = (rng.usize(..WRITERS), random::value(&mut rng), rng.u8(..5));
            self.insist(|| match way {
                0 => db.compact(format!("{id}")..),
                1 => db.flush(),
                2 => db.delete_range(format!("{id}a")..format!("{id}z")),
                3 => db.bulk_load(|loader| {
                    (10..60).try_for_each(|n| loader.put(format!("{id}b{n}"), &value))
                }),
                _ => (0..50).try_for_each(|n| db.put(format!("{id}c{n}"), &value)),
            });
            self.disturbances.fetch_add(1, SeqCst);
        }
    }

    /// Each way of getting at the pairs beside the handle, in turn.
    fn copy(&self, mut rng: Rng) {
        let on = |disk: &Disk| self.options.clone().file_system(disk.clone());
        let recovered = |disk: Disk| on(&disk).paranoid_checks(true).open(PATH).unwrap();
        let (options, store) = (on(&self.disk), copies::store(&self.disk));
        let follower = options.clone().read_only(true).open(PATH).unwrap();
        let check_copy = |least| {
            check_all(&options.clone().create_if_missing(false).open("copy").unwrap(), least);
            options.destroy("copy").unwrap();
        };
        while !self.is_over.load(SeqCst) {
            let (returned, synced) = (self.returned.now(), self.synced.now());
            let source = if rng.bool() { &self.db } else { &follower };
            match self.copies.fetch_add(1, SeqCst) % 6 {
                0 => check_all(&recovered(self.disk.image().after_kill(&mut rng)), returned),
                1 | 2 => check_all(&recovered(self.disk.image().after_power_cut(&mut rng)), synced),
                3 => {
                    follower.catch_up().unwrap();
                    check_all(&follower, returned);
                }
                4 => {
                    source.catch_up().and_then(|()| source.checkpoint("copy")).unwrap();
                    check_copy(returned);
                }
                _ => {
                    let backup = source.catch_up().and_then(|()| store.create(source)).unwrap();
                    store.prune(1).and_then(|_| store.restore(backup.id, "copy")).unwrap();
                    check_copy(returned);
                }
            }
        }
    }

    /// Runs `part`, and ends the race when it returns or panics.
    fn take_part(&self, part: impl FnOnce(&Self)) {
        struct Ending<'a>(&'a AtomicBool);
        impl Drop for Ending<'_> {
            fn drop(&mut self) {
                self.0.store(true, SeqCst);
            }
        }
        let _ending = Ending(&self.is_over);
        part(self);
    }
}

/// Fails a few of the calls that change the database's own directory.
fn make_unreliable(disk: &Disk, rng: Rng) {
    let rng = Mutex::new(rng);
    disk.intercept(move |call| {
        let may_fail = call.kind > CallKind::Lock && call.path.starts_with(PATH);
        let fails = may_fail && rng.lock().u8(..150) == 0;
        if fails { Verdict::Fail(io::ErrorKind::Other) } else { Verdict::Proceed }
    });
}

pub(crate) fn race(rng: &mut Rng, memtable: MemtableKind, has_faults: bool) {
    let options = tiny().write_buffer_size(8 << 10).memtable(memtable);
    let options = options.compaction_filter(|key, value| match key {
        [_, b'/', ..] => Decision::Keep,
        _ => expiry::decide(value),
    });
    let disk = Disk::new();
    let db = options.clone().file_system(disk.clone()).open(PATH).unwrap();
    if has_faults {
        make_unreliable(&disk, rng.fork());
    }
    let (returned, synced, reads, disturbances, copies, failures, is_over) = Default::default();
    let race = &Race {
        disk,
        options,
        db,
        has_faults,
        returned,
        synced,
        reads,
        disturbances,
        copies,
        failures,
        is_over,
    };
    thread::scope(|scope| {
        for part in [Race::read, Race::read, Race::disturb, Race::copy] {
            let rng = rng.fork();
            scope.spawn(move || race.take_part(|race| part(race, rng)));
        }
        for id in 0..WRITERS {
            let rng = rng.fork();
            scope.spawn(move || race.take_part(|race| race.write(id, rng)));
        }
    });
    assert_eq!(race.failures.load(SeqCst) > 0, has_faults);
    race.disk.heal();
    race.insist(|| race.db.close());
    let db = race.options.clone().file_system(race.disk.clone()).open(PATH).unwrap();
    check_all(&db, race.returned.now());
}

#[test]
fn readers_copies_and_crashes_see_whole_batches_in_order_beside_writers_and_compactions() {
    for_each_seed(1, |rng| MEMTABLES.into_iter().for_each(|memtable| race(rng, memtable, false)));
}

#[test]
fn so_they_do_while_calls_fail_at_random() {
    for_each_seed(1, |rng| MEMTABLES.into_iter().for_each(|memtable| race(rng, memtable, true)));
}
