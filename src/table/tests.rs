use std::cmp::Reverse;
use std::collections::BTreeSet;
use std::ops::Range;
use std::sync::Arc;

use proptest::collection::{btree_set, vec};
use proptest::prelude::*;
use stepwell_testkit::forge;

use super::layout::BlockFile;
use super::reader::Table;
use super::*;
use crate::comparator::{KeyOrder, common_prefix_len};
use crate::cursor::Cursor;
use crate::error::{ErrorKind, Result};
use crate::format::codec::Compression;
use crate::format::file_name::{FileName, FileNumber};
use crate::format::key::{InternalKey, Lookup, SequenceNumber, Target};
use crate::fs::{Directory, MemoryFileSystem};

const NAME: FileName = FileName::Table(FileNumber(1));

fn build_options() -> BuildOptions {
    BuildOptions {
        order: KeyOrder::Bytewise,
        filtering: Some(Filtering::Bloom(BloomFilter::default())),
        compression: Compression::None,
        block_size: BlockSize::Fixed(128),
        restart_interval: 4,
    }
}

fn directory() -> Directory {
    let dir = Directory::new(Arc::new(MemoryFileSystem::new()), "db");
    dir.create_all().unwrap();
    dir
}

fn key(number: usize) -> Vec<u8> {
    format!("key{number:05}").into_bytes()
}

fn table_bytes(count: usize) -> Vec<u8> {
    let keys: Vec<_> = (0..count).map(key).collect();
    table_of(keys.iter().map(|key| InternalKey::visible_at(key, SequenceNumber(5))))
}

fn table_of<'a>(keys: impl Iterator<Item = InternalKey<'a>>) -> Vec<u8> {
    table_with(build_options(), keys)
}

fn table_with<'a>(options: BuildOptions, keys: impl Iterator<Item = InternalKey<'a>>) -> Vec<u8> {
    let dir = directory();
    let mut builder = TableBuilder::new(dir.create(NAME).unwrap(), &options);
    keys.for_each(|key| builder.add(key, key.user).unwrap());
    let mut bytes = vec![0; builder.finish(FileNumber(1)).unwrap().0.size as usize];
    dir.open(NAME).unwrap().read_at(&mut bytes, 0).unwrap();
    bytes
}

fn open(bytes: &[u8], cache: &BlockCache) -> Result<Arc<Table>> {
    let dir = directory();
    dir.create(NAME)?.append(bytes)?;
    let BuildOptions { order, filtering, .. } = build_options();
    let options = ReadOptions {
        order,
        filtering,
        cache: cache.clone(),
        residency: Arc::default(),
        paranoid: false,
    };
    let file = Arc::new(BlockFile::new(dir.open(NAME)?)?);
    Table::open(file, &options).map(Arc::new)
}

fn probe(table: &Table, key: &[u8]) -> Result<Probe> {
    let lookup = Lookup::new(key, SequenceNumber::MAX, &KeyOrder::Bytewise);
    table.get(lookup, Caching::Fill, &mut |value| assert_eq!(value, key))
}

#[test]
fn the_builder_refuses_keys_out_of_order() {
    let (dir, options) = (directory(), build_options());
    let mut builder = TableBuilder::new(dir.create(NAME).unwrap(), &options);
    let mut add = |user: &[u8], sequence| {
        builder
            .add(InternalKey::visible_at(user, SequenceNumber(sequence)), b"")
            .map_err(|e| e.kind())
    };
    assert_eq!(add(b"b", 5), Ok(()));
    for (user, sequence) in [(b"a", 4), (b"b", 5), (b"b", 6)] {
        assert_eq!(add(user, sequence), Err(ErrorKind::InvalidArgument));
    }
    assert_eq!(add(b"b", 4), Ok(()));
}

fn short_key() -> impl Strategy<Value = (Vec<u8>, Reverse<u64>)> {
    // Bytes that tags hold too, so that a key can share its neighbour's tag as a prefix.
    let user = vec(prop_oneof![3 => Just(0), 3 => Just(1), 1 => Just(2), 1 => Just(0xff)], 0..11);
    (user, (0..3u64).prop_map(Reverse))
}

/// One block whose keys share all that they can, tags included, as LevelDB's do.
fn foreign_table<'a>(keys: impl Iterator<Item = InternalKey<'a>>, is_compressed: bool) -> Vec<u8> {
    let (mut block, mut last) = (Vec::new(), Vec::new());
    for key in keys {
        let encoded = [key.user, &key.tag.to_bytes()].concat();
        let shared = common_prefix_len(&last, &encoded);
        block.extend([shared, encoded.len() - shared, key.user.len()].map(|len| len as u8));
        block.extend([&encoded[shared..], key.user].concat());
        last = encoded;
    }
    block.extend(forge::RESTARTS);
    if is_compressed {
        block = snap::raw::Encoder::new().compress_vec(&block).unwrap();
    }
    let mut table = forge::Table::default();
    let index = forge::block_of([(
        forge::internal_key(&[0xff; 12], 0, 0),
        table.add(is_compressed.into(), &block),
    )]);
    table.finish(forge::RESTARTS, &index)
}

proptest! {
    #[test]
    fn lookups_agree_with_a_sorted_list_in_stored_and_in_cached_blocks(
        prefix in vec(0..2u8, 0..2),
        keys in btree_set(short_key(), 1..120),
        others in vec(short_key(), 20),
        (is_foreign, is_compressed) in any::<(bool, bool)>(),
        cache_size in prop_oneof![Just(0), Just(1 << 20)],
    ) {
        let prefixed = |(user, sequence): &(Vec<u8>, _)| ([&prefix[..], user].concat(), *sequence);
        let keys: BTreeSet<_> = keys.iter().map(prefixed).collect();
        let internal = keys.iter().map(|(user, it)| InternalKey::visible_at(user, SequenceNumber(it.0)));
        let compression = if is_compressed { Compression::Snappy } else { Compression::None };
        let options = BuildOptions { compression, block_size: BlockSize::Fixed(1500), filtering: None, ..build_options() };
        let bytes = if is_foreign { foreign_table(internal, is_compressed) } else { table_with(options, internal) };
        let table = open(&bytes, &BlockCache::new(cache_size)).unwrap();
        for wanted in keys.iter().cloned().chain(others.iter().map(prefixed)).chain(others.clone()) {
            let lookup = Lookup::new(&wanted.0, SequenceNumber(wanted.1.0), &KeyOrder::Bytewise);
            let found = match table.get(lookup, Caching::Fill, &mut |value| assert_eq!(value, wanted.0)).unwrap() {
                Probe::Found(tag) => Some(Reverse(tag.sequence().0)),
                Probe::RuledOut | Probe::Missed => None,
            };
            let next = keys.range(wanted.clone()..).next();
            prop_assert_eq!(found, next.filter(|key| key.0 == wanted.0).map(|key| key.1));
        }
    }

    #[test]
    fn seeks_and_short_steps_agree_with_a_sorted_list(
        keys in btree_set(short_key(), 1..60),
        others in vec(short_key(), 20),
    ) {
        fn internal((user, sequence): &(Vec<u8>, Reverse<u64>)) -> InternalKey<'_> {
            InternalKey::visible_at(user, SequenceNumber(sequence.0))
        }
        let table = open(&table_of(keys.iter().map(internal)), &BlockCache::new(0)).unwrap();
        let (mut lookups, mut cursor) =
            (SortedLookups::new(table.clone(), None), TableCursor::over(table.clone(), Caching::Bypass));
        let rising: BTreeSet<_> = keys.iter().step_by(3).chain(&others).collect();
        for wanted @ (user, sequence) in rising {
            let lookup = Lookup::new(user, SequenceNumber(sequence.0), &KeyOrder::Bytewise);
            let found = match lookups.get(lookup, Caching::Bypass, &mut |_| ()).unwrap() {
                Probe::Found(tag) => Some(InternalKey { user, tag }),
                Probe::RuledOut | Probe::Missed => None,
            };
            let next = keys.range(wanted.clone()..).next();
            prop_assert_eq!(found, next.filter(|key| key.0 == *user).map(internal));
        }
        for wanted in keys.iter().chain(&others) {
            let mut rest = keys.range(wanted.clone()..).map(internal);
            cursor.seek(Target::new(internal(wanted), &KeyOrder::Bytewise)).unwrap();
            let found = rest.next();
            prop_assert_eq!(cursor.key(), found);
            match cursor.try_next_key() {
                None => prop_assert_eq!(cursor.key(), found),
                Some(next) => {
                    prop_assert_eq!(Some(next), rest.next());
                    prop_assert_ne!(next.user, found.unwrap().user);
                }
            }
        }
    }
}

#[test]
fn a_flipped_bit_gives_an_error_or_the_right_answer() {
    let keys: Vec<_> = (0..20).map(key).collect();
    for compression in [Compression::None, Compression::Snappy] {
        let keys = keys.iter().map(|key| InternalKey::visible_at(key, SequenceNumber(5)));
        flip_each_bit(table_with(BuildOptions { compression, ..build_options() }, keys));
    }
}

fn flip_each_bit(mut bytes: Vec<u8>) {
    for bit in 0..bytes.len() * 8 {
        bytes[bit / 8] ^= 1 << (bit % 8);
        let read = open(&bytes, &BlockCache::new(0)).and_then(|table| {
            (0..20).try_for_each(|n| {
                probe(&table, &key(n)).map(|p| assert!(matches!(p, Probe::Found(_))))
            })
        });
        assert!(read.err().is_none_or(|error| error.offset().is_some()), "bit {bit}");
        bytes[bit / 8] ^= 1 << (bit % 8);
    }
}

#[test]
fn the_filter_turns_away_nearly_every_absent_key() {
    let table = open(&table_bytes(5000), &BlockCache::new(0)).unwrap();
    let absent = (0..5000).map(|n| [&key(n)[..], b"."].concat());
    let read = absent.filter(|key| matches!(probe(&table, key), Ok(Probe::Missed))).count();
    assert!((1..100).contains(&read), "{read} false positives");
}

#[test]
fn a_scan_does_not_push_hot_blocks_out_of_a_full_cache() {
    let cache = BlockCache::new(16 << 10);
    let table = open(&table_bytes(5000), &cache).unwrap();
    let scan = || {
        let mut cursor = TableCursor::over(table.clone(), Caching::Fill);
        cursor.first().unwrap();
        while cursor.key().is_some() {
            cursor.next().unwrap();
        }
    };
    let misses_of_hot_keys = || {
        let before = cache.hits_and_misses().1;
        (2000..2050).for_each(|n| drop(probe(&table, &key(n))));
        cache.hits_and_misses().1 - before
    };
    scan();
    assert!(misses_of_hot_keys() > 0);
    scan();
    assert_eq!(misses_of_hot_keys(), 0);
    assert!((8 << 10..=16 << 10).contains(&cache.size()));
}

#[test]
fn blocks_that_are_being_read_keep_their_place_until_they_are_not() {
    let cache = BlockCache::new(16 << 10);
    let table = open(&table_bytes(5000), &cache).unwrap();
    let misses_of = |keys: Range<usize>| {
        let before = cache.hits_and_misses().1;
        keys.for_each(|n| drop(probe(&table, &key(n))));
        cache.hits_and_misses().1 - before
    };
    let settled_misses_of = |keys: Range<usize>| {
        (0..20).for_each(|_| _ = misses_of(keys.clone()));
        misses_of(keys)
    };
    // As many keys as fill the cache.
    let fitting = (1..500).take_while(|&end| settled_misses_of(0..end) == 0).count();
    for other in (1000..2000).step_by(50) {
        settled_misses_of(0..fitting);
        (0..2).for_each(|_| _ = misses_of(other..other + 1));
        assert_eq!(misses_of(0..fitting), 0, "{other}");
    }
    assert_eq!(settled_misses_of(3000..3050), 0);
}

#[test]
fn after_many_hits_the_filter_still_answers_for_a_key_in_a_damaged_block() {
    let mut bytes = table_bytes(5000);
    bytes[10] ^= 1;
    let table = open(&bytes, &BlockCache::new(0)).unwrap();
    let find_many = || {
        let mut scattered = (0..1000).map(|n| key(1000 + n * 1009 % 4000));
        assert!(scattered.all(|key| matches!(probe(&table, &key), Ok(Probe::Found(_)))));
    };
    for absent in [b"key00001.", b"key04000."] {
        find_many();
        assert!(matches!(probe(&table, absent), Ok(Probe::Missed)));
        assert!(matches!(probe(&table, absent), Ok(Probe::RuledOut)));
    }
    find_many();
    assert!(probe(&table, &key(1)).is_err_and(|error| error.is_corruption()));
}

#[test]
fn a_full_cache_takes_in_all_of_a_working_set_that_is_read_in_a_fixed_order() {
    let cache = BlockCache::new(64 << 10);
    let table = open(&table_bytes(20_000), &cache).unwrap();
    (0..5000).for_each(|n| drop(probe(&table, &key(n))));
    let misses_of_a_round = || {
        let before = cache.hits_and_misses().1;
        (5000..20_000).step_by(150).for_each(|n| drop(probe(&table, &key(n))));
        cache.hits_and_misses().1 - before
    };
    // A block gets in by chance. Of 3,000 trials, half took 37 rounds and the longest 489.
    assert!((0..20_000).any(|_| misses_of_a_round() == 0));
}
