use std::sync::Arc;

use super::layout::BlockFile;
use super::*;
use crate::comparator::KeyOrder;
use crate::cursor::Cursor;
use crate::error::{ErrorKind, Result};
use crate::format::codec::Compression;
use crate::format::file_name::{FileName, FileNumber};
use crate::format::key::{InternalKey, Lookup, SequenceNumber};
use crate::fs::{Directory, MemoryFileSystem};

const NAME: FileName = FileName::Table(FileNumber(1));

fn build_options() -> BuildOptions {
    BuildOptions {
        order: KeyOrder::Bytewise,
        filtering: Some(Filtering::Bloom(BloomFilter::default())),
        compression: Compression::None,
        block_size: 128,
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
    let (dir, options) = (directory(), build_options());
    let mut builder = TableBuilder::new(dir.create(NAME).unwrap(), &options);
    for key in (0..count).map(key) {
        builder.add(InternalKey::visible_at(&key, SequenceNumber(5)), &key).unwrap();
    }
    let mut bytes = vec![0; builder.finish(FileNumber(1)).unwrap().0.size as usize];
    dir.open(NAME).unwrap().read_at(&mut bytes, 0).unwrap();
    bytes
}

fn open(bytes: &[u8], cache: &BlockCache) -> Result<Arc<Table>> {
    let dir = directory();
    dir.create(NAME)?.append(bytes)?;
    let BuildOptions { order, filtering, .. } = build_options();
    let options = ReadOptions { order, filtering, cache: cache.clone(), paranoid: false };
    let file = Arc::new(BlockFile::new(dir.open(NAME)?)?);
    Table::open(file, &options, block_cache::CacheId::unique()).map(Arc::new)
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

#[test]
fn a_flipped_bit_gives_an_error_or_the_right_answer() {
    let mut bytes = table_bytes(20);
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
        let mut cursor = table.clone().cursor(Caching::Fill);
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
