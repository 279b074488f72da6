//! Many threads at once, and the same operations under different options.

use std::hash::{DefaultHasher, Hash, Hasher};
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::SeqCst};
use std::thread;

use stepwell::{BloomFilter, Compression, Db, MemtableKind, Options, Snapshot, WriteBatch};
use stepwell_testkit::Pairs;
use stepwell_testkit::disk::Disk;
use stepwell_testkit::random::{self, Rng, for_each_seed};

use crate::{MEMTABLES, PATH, tiny};

const WRITERS: usize = 3;
const ROUNDS: u64 = 2500;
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

fn write(db: &Db, id: usize, returned: &AtomicU64, mut rng: Rng) {
    for count in 1..=ROUNDS {
        let (old, new, mut batch) = (state(id, count - 1), state(id, count), WriteBatch::new());
        old.iter().filter(|pair| !new.contains(pair)).for_each(|(key, _)| batch.delete(key));
        new.iter()
            .filter(|pair| !old.contains(pair))
            .for_each(|(key, value)| batch.put(key, value));
        if rng.u8(..8) == 0 { db.write_sync(&batch) } else { db.write(&batch) }.unwrap();
        returned.store(count, SeqCst);
        assert_eq!(count_of(db.get(format!("{id}/count")).unwrap().as_deref()), count);
    }
}

/// `pairs` must be a state of the writer, and not older than `least`.
fn check(id: usize, pairs: &Pairs, least: u64) -> u64 {
    let count = count_of(pairs.first().map(|(_, value)| &value[..]));
    assert!(count >= least, "write {least} had returned, and a later read saw {count}");
    assert_eq!(*pairs, state(id, count));
    count
}

fn read(db: &Db, returned: &[AtomicU64], is_done: &AtomicBool, mut rng: Rng) {
    let mut held: Vec<(Snapshot, usize, u64)> = Vec::new();
    while !is_done.load(SeqCst) {
        let id = rng.usize(..WRITERS);
        let (least, prefix) = (returned[id].load(SeqCst), format!("{id}/"));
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
        thread::yield_now();
    }
}

/// Compactions, range deletes and loads among the writers' keys, which must not disturb those.
fn disturb(db: &Db, is_done: &AtomicBool, mut rng: Rng) {
    while !is_done.load(SeqCst) {
        let (id, value) = (rng.usize(..WRITERS), random::value(&mut rng));
        match rng.u8(..5) {
            0 => db.compact(format!("{id}")..),
            1 => db.flush(),
            2 => db.delete_range(format!("{id}a")..format!("{id}z")),
            3 => db
                .bulk_load(|load| (10..60).try_for_each(|n| load.put(format!("{id}b{n}"), &value))),
            _ => (0..50).try_for_each(|n| db.put(format!("{id}c{n}"), &value)),
        }
        .unwrap();
    }
}

fn race(memtable: MemtableKind) {
    for_each_seed(1, |rng| {
        let options = tiny().write_buffer_size(8 << 10).memtable(memtable).file_system(Disk::new());
        let db = &options.open(PATH).unwrap();
        let (returned, is_done) = (&<[AtomicU64; WRITERS]>::default(), &AtomicBool::new(false));
        thread::scope(|scope| {
            let [a, b, c] = [rng.fork(), rng.fork(), rng.fork()];
            scope.spawn(move || read(db, returned, is_done, a));
            scope.spawn(move || read(db, returned, is_done, b));
            scope.spawn(move || disturb(db, is_done, c));
            let writers = (0..WRITERS).map(|id| (id, rng.fork()));
            let writers =
                writers.map(|(id, rng)| scope.spawn(move || write(db, id, &returned[id], rng)));
            let outcomes: Vec<_> = Vec::from_iter(writers).into_iter().map(|w| w.join()).collect();
            is_done.store(true, SeqCst);
            assert!(outcomes.iter().all(Result::is_ok));
        });
        db.close().unwrap();
        let db = options.open(PATH).unwrap();
        for id in 0..WRITERS {
            check(id, &db.prefix(format!("{id}/")).map(Result::unwrap).collect(), ROUNDS);
        }
    });
}

#[test]
fn readers_see_whole_batches_in_order_beside_writers_and_compactions() {
    MEMTABLES.into_iter().for_each(race);
}

fn random_options(rng: &mut Rng) -> Options {
    use Compression::{Deflate, Snappy, Zlib, Zstd};
    let options = Options::new()
        .write_buffer_size(1 << rng.u8(11..17))
        .table_size(1 << rng.u8(10..16))
        .block_size(1 << rng.u8(4..13))
        .block_restart_interval(rng.usize(1..30))
        .cache_size(rng.usize(..3) << 14)
        .compression(rng.choice([Compression::None, Snappy, Snappy, Zstd, Zlib, Deflate]).unwrap())
        .max_open_files(rng.usize(32..100))
        .memtable(MEMTABLES[rng.usize(..2)])
        .mapped_reads(rng.bool())
        .seek_compaction(rng.bool())
        .paranoid_checks(rng.bool());
    if rng.bool() {
        options.no_filter()
    } else {
        options.filter_policy(BloomFilter::new(rng.u32(1..20)))
    }
}

/// A hash of each answer to the operations that `seed` gives. `upkeep` picks the options, and adds
/// flushes, compactions and reopens, none of which may show.
fn answers(seed: u64, mut upkeep: Option<Rng>) -> Vec<u64> {
    let (disk, rng) = (Disk::new(), &mut Rng::with_seed(seed));
    let open = |upkeep: &mut Option<Rng>| {
        let options = upkeep.as_mut().map_or_else(Options::new, random_options);
        options.file_system(disk.clone()).open(PATH).unwrap()
    };
    let (mut db, mut answers) = (open(&mut upkeep), Vec::new());
    let mut snapshot = db.snapshot();
    for step in 1..=3000 {
        let (key, other, mut hash) =
            (random::key(rng, 400), random::key(rng, 400), DefaultHasher::new());
        match rng.u16(..400) {
            0..180 => db.put(key, random::value(rng)).unwrap(),
            180..240 => db.delete(key).unwrap(),
            240..290 => db.get(key).unwrap().hash(&mut hash),
            290..330 => snapshot.multi_get(&[key, other]).unwrap().hash(&mut hash),
            330..345 => db.range(key..=other).for_each(|pair| pair.unwrap().hash(&mut hash)),
            345..394 => {
                let mut cursor = if rng.bool() { db.cursor() } else { snapshot.cursor() };
                cursor.seek_le(key).unwrap();
                for _ in 0..20 {
                    if rng.bool() { cursor.next() } else { cursor.prev() }.unwrap();
                    cursor.entry().hash(&mut hash);
                }
            }
            394 => db.delete_range(key..other).unwrap(),
            395 => db.bulk_load(|loader| loader.put(key, other)).unwrap(),
            _ => snapshot = db.snapshot(),
        }
        answers.push(hash.finish());
        match upkeep.as_mut().map(|rng| rng.u16(..400)) {
            Some(0) => db.compact(..).unwrap(),
            Some(1..4) => db.flush().unwrap(),
            _ => {}
        }
        if step % 1000 == 0 {
            if upkeep.is_some() {
                db.close().unwrap();
                db = open(&mut upkeep);
            }
            snapshot = db.snapshot();
        }
    }
    answers
}

#[test]
fn the_same_operations_give_the_same_answers_under_any_options() {
    for_each_seed(3, |rng| {
        let seed = rng.u64(..);
        let expected = answers(seed, None);
        for variant in 0..4 {
            let found = answers(seed, Some(rng.fork()));
            let differs = found.iter().zip(&expected).position(|(a, b)| a != b);
            assert_eq!(differs, None, "the first step at which variant {variant} differs");
        }
    });
}
