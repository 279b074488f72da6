//! `leveldb_cache_t`.

use stepwell::BlockCache;

#[unsafe(no_mangle)]
extern "C" fn leveldb_cache_create_lru(capacity: usize) -> Box<BlockCache> {
    Box::new(BlockCache::new(capacity))
}

#[unsafe(no_mangle)]
extern "C" fn leveldb_cache_destroy(_: Option<Box<BlockCache>>) {}

#[unsafe(no_mangle)]
extern "C" fn stepwell_cache_size(cache: &BlockCache) -> usize {
    cache.size()
}
