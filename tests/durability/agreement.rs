//! The same operations under different options give the same answers.

use std::hash::{DefaultHasher, Hash, Hasher};

use stepwell::{BloomFilter, Compression, Options};
use stepwell_testkit::disk::Disk;
use stepwell_testkit::random::{self, Rng, for_each_seed};

use crate::{MEMTABLES, copies};

fn random_options(rng: &mut Rng) -> Options {
    use Compression::{Deflate, Snappy, Zlib, Zstd};
    let options = Options::new()
        .write_buffer_size(1 << rng.u8(11..17))
        .table_size(1 << rng.u8(10..16))
        .block_size(1 << rng.u8(4..13))
        .block_restart_interval(rng.usize(1..30))
        .cache_size(rng.usize(..3) << 14)
        .compression(rng.choice([Compression::None, Snappy, Snappy, Zstd, Zlib, Deflate]).unwrap())
        .max_open_files(rng.usize(48..300))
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
/// flushes, compactions, reopens and moves to a copy, none of which may show.
fn answers(seed: u64, mut upkeep: Option<Rng>) -> Vec<u64> {
    let (disk, rng) = (Disk::new(), &mut Rng::with_seed(seed));
    let open = |upkeep: &mut Option<Rng>, path: &str| {
        let options = upkeep.as_mut().map_or_else(Options::new, random_options);
        options.file_system(disk.clone()).open(path).unwrap()
    };
    let mut path = "first";
    let (mut db, mut answers) = (open(&mut upkeep, path), Vec::new());
    let mut snapshot = db.snapshot();
    for step in 1..=3000 {
        let (key, other, mut hash) =
            (random::key(rng, 400), random::key(rng, 400), DefaultHasher::new());
        match rng.u16(..400) {
            0..170 => db.put(key, random::value(rng)).unwrap(),
            170..180 => {
                let mut transaction = db.transaction();
                let moved = transaction.get(&key).unwrap().unwrap_or_default();
                transaction.put(&other, moved).and_then(|()| transaction.delete(&key)).unwrap();
                transaction.range(key..).take(5).for_each(|pair| pair.unwrap().hash(&mut hash));
                transaction.commit().unwrap();
            }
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
        if step % 750 == 0 {
            if upkeep.is_some() {
                if step == 1500 {
                    path = "checkpoint";
                    db.checkpoint(path).unwrap();
                } else if step == 2250 {
                    let store = copies::store(&disk);
                    path = "restored";
                    store.restore(store.create(&db).unwrap().id, path).unwrap();
                }
                db.close().unwrap();
                db = open(&mut upkeep, path);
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
