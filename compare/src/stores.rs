//! The three stores behind one trait, with options as alike as they allow.

use std::path::Path;
use std::rc::Rc;

use fjall::config::{
    BlockSizePolicy, BloomConstructionPolicy, CompressionPolicy, FilterPolicy, FilterPolicyEntry,
    PinningPolicy,
};
use rusty_leveldb::{CompressorId, LdbIterator};

use crate::error::Result;

const WRITE_BUFFER: usize = 4 << 20;
const CACHE: usize = 8 << 20;
const BLOCK: usize = 4 << 10;
const BLOOM_BITS: u32 = 10;

pub trait Store: Sized {
    const NAME: &str;

    fn open(dir: &Path) -> Result<Self>;
    fn put(&mut self, key: &[u8], value: &[u8]) -> Result;
    fn put_batch<'a>(&mut self, pairs: impl Iterator<Item = ([u8; 16], &'a [u8])>) -> Result;
    /// Whether the key has this value, or none.
    fn holds(&mut self, key: &[u8], value: Option<&[u8]>) -> Result<bool>;
    /// Visits up to `limit` pairs, from `start` on.
    fn scan(&mut self, start: &[u8], limit: usize, visit: impl FnMut(&[u8], &[u8])) -> Result;
}

impl Store for stepwell::Db {
    const NAME: &str = "stepwell";

    fn open(dir: &Path) -> Result<Self> {
        let options = stepwell::Options::new()
            .write_buffer_size(WRITE_BUFFER)
            .cache_size(CACHE)
            .block_size(BLOCK)
            .filter_policy(stepwell::BloomFilter::new(BLOOM_BITS));
        Ok(options.open(dir)?)
    }

    fn put(&mut self, key: &[u8], value: &[u8]) -> Result {
        Ok(Self::put(self, key, value)?)
    }

    fn put_batch<'a>(&mut self, pairs: impl Iterator<Item = ([u8; 16], &'a [u8])>) -> Result {
        let mut batch = stepwell::WriteBatch::new();
        pairs.for_each(|(key, value)| batch.put(key, value));
        Ok(self.write(&batch)?)
    }

    fn holds(&mut self, key: &[u8], value: Option<&[u8]>) -> Result<bool> {
        Ok(self.get(key)?.as_deref() == value)
    }

    fn scan(&mut self, start: &[u8], limit: usize, mut visit: impl FnMut(&[u8], &[u8])) -> Result {
        let mut cursor = self.cursor();
        for step in 0..limit {
            if step == 0 { cursor.seek_ge(start) } else { cursor.next() }?;
            let Some((key, value)) = cursor.entry() else { break };
            visit(key, value);
        }
        Ok(())
    }
}

pub struct Fjall {
    pairs: fjall::Keyspace,
    db: fjall::Database,
}

impl Store for Fjall {
    const NAME: &str = "fjall";

    fn open(dir: &Path) -> Result<Self> {
        let db = fjall::Database::builder(dir).cache_size(CACHE as u64).open()?;
        let bloom =
            FilterPolicyEntry::Bloom(BloomConstructionPolicy::BitsPerKey(BLOOM_BITS as f32));
        let options = fjall::KeyspaceCreateOptions::default()
            .max_memtable_size(WRITE_BUFFER as u64)
            .data_block_size_policy(BlockSizePolicy::all(BLOCK as u32))
            .data_block_compression_policy(CompressionPolicy::all(fjall::CompressionType::Lz4))
            .filter_policy(FilterPolicy::all(bloom))
            // As in the other two. A large table's filter would not stay in so small a cache.
            .filter_block_pinning_policy(PinningPolicy::all(true))
            .index_block_pinning_policy(PinningPolicy::all(true));
        Ok(Self { pairs: db.keyspace("pairs", || options)?, db })
    }

    fn put(&mut self, key: &[u8], value: &[u8]) -> Result {
        Ok(self.pairs.insert(key, value)?)
    }

    fn put_batch<'a>(&mut self, pairs: impl Iterator<Item = ([u8; 16], &'a [u8])>) -> Result {
        let mut batch = self.db.batch();
        pairs.for_each(|(key, value)| batch.insert(&self.pairs, &key[..], value));
        Ok(batch.commit()?)
    }

    fn holds(&mut self, key: &[u8], value: Option<&[u8]>) -> Result<bool> {
        Ok(self.pairs.get(key)?.as_deref() == value)
    }

    fn scan(&mut self, start: &[u8], limit: usize, mut visit: impl FnMut(&[u8], &[u8])) -> Result {
        for pair in self.pairs.range(start..).take(limit) {
            let (key, value) = pair.into_inner()?;
            visit(&key, &value);
        }
        Ok(())
    }
}

impl Store for rusty_leveldb::DB {
    const NAME: &str = "rusty-leveldb";

    fn open(dir: &Path) -> Result<Self> {
        let options = rusty_leveldb::Options {
            write_buffer_size: WRITE_BUFFER,
            block_cache_capacity_bytes: CACHE,
            block_size: BLOCK,
            compressor: rusty_leveldb::compressor::SnappyCompressor::ID,
            filter_policy: Rc::new(Box::new(rusty_leveldb::BloomPolicy::new(BLOOM_BITS))),
            ..Default::default()
        };
        Ok(Self::open(dir, options)?)
    }

    fn put(&mut self, key: &[u8], value: &[u8]) -> Result {
        Ok(Self::put(self, key, value)?)
    }

    fn put_batch<'a>(&mut self, pairs: impl Iterator<Item = ([u8; 16], &'a [u8])>) -> Result {
        let mut batch = rusty_leveldb::WriteBatch::default();
        pairs.for_each(|(key, value)| batch.put(&key, value));
        Ok(self.write(batch, false)?)
    }

    fn holds(&mut self, key: &[u8], value: Option<&[u8]>) -> Result<bool> {
        Ok(self.get(key).as_deref() == value)
    }

    fn scan(&mut self, start: &[u8], limit: usize, mut visit: impl FnMut(&[u8], &[u8])) -> Result {
        let mut iterator = self.new_iter()?;
        iterator.seek(start);
        for step in 0..limit {
            if step > 0 && !iterator.advance() {
                break;
            }
            let Some((key, value)) = iterator.current() else { break };
            visit(&key, &value);
        }
        Ok(())
    }
}
