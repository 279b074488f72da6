//! The cache of decompressed blocks.
//!
//! A cached block hangs on its table, so a read that finds it there takes no lock. A miss takes one
//! only if its block may be added.

use std::cell::Cell;
use std::collections::VecDeque;
use std::sync::atomic::{AtomicU16, AtomicU64, Ordering::Relaxed};
use std::sync::{Arc, Weak};
use std::{fmt, mem};

use arc_swap::{ArcSwapOption, Guard};

use super::block::Block;
use super::cached_block::CachedBlock;
use crate::comparator::KeyOrder;
use crate::format::hash;
use crate::process::{PerProcess, heap};
use crate::sync::{Counters, Mutex, OnceLock, Padded};

/// The cache remembers one miss for each piece of its capacity of this size.
const BYTES_FOR_A_MISS: usize = 8 << 10;
/// A spare block is not counted, so no large one is kept.
const LARGEST_SPARE: usize = 32 << 10;

/// A bounded cache of decompressed blocks. Clones share it, and so can several databases.
///
/// Once it is full, a block gets in only if it is read again within a short while, and only in place
/// of one that has not been read lately. So a scan does not push out what is read often.
/// A forked child finds it empty, and may use it.
///
/// ```
/// use stepwell::{BlockCache, MemoryFileSystem, Options};
///
/// let cache = BlockCache::new(64 << 20);
/// let options = Options::new().file_system(MemoryFileSystem::new()).block_cache(cache.clone());
/// let (users, orders) = (options.open("users.db")?, options.open("orders.db")?);
/// assert!(cache.size() <= cache.capacity());
/// # Ok::<(), stepwell::Error>(())
/// ```
#[derive(Clone)]
pub struct BlockCache {
    contents: Arc<PerProcess<Contents>>,
    capacity: usize,
}

struct Contents {
    shards: Box<[Padded<Mutex<Clock>>]>,
    /// Fingerprints of recent misses, from when the cache first fills.
    missed: OnceLock<Box<[AtomicU16]>>,
    hits_and_misses: Counters<2>,
}

#[derive(Default)]
struct Clock {
    size: usize,
    /// The hand is at the front.
    ring: VecDeque<Place>,
    /// The last block to be evicted. Reusing it keeps the cache's memory from spreading over the
    /// allocator's per-thread arenas, each of which would hold on to its share.
    spare: Option<Arc<CachedBlock>>,
}

/// A block, and where it hangs. That of a closed table stays until the hand comes.
struct Place {
    block: Arc<CachedBlock>,
    slots: Weak<Slots>,
    index: usize,
}

/// A slot for each block of a table.
struct Slots(Vec<ArcSwapOption<CachedBlock>>);

impl Slots {
    /// Dropping a slot has to visit every thread that reads, and most slots hold nothing to free.
    fn clear(&mut self) {
        self.0.drain(..).filter(|slot| slot.load().is_none()).for_each(mem::forget);
    }
}

impl Drop for Slots {
    fn drop(&mut self) {
        self.clear();
    }
}

impl BlockCache {
    /// A cache that holds up to `capacity` bytes. Memory is taken only as blocks arrive.
    pub fn new(capacity: usize) -> Self {
        Self { contents: Arc::default(), capacity }
    }

    #[inline]
    fn contents(&self) -> &Contents {
        self.contents.get_or_init(|| {
            let count = 1 << (self.capacity >> 20).clamp(1, 64).ilog2();
            let (missed, hits_and_misses) = Default::default();
            Contents {
                shards: (0..count).map(|_| Padded::default()).collect(),
                missed,
                hits_and_misses,
            }
        })
    }

    /// The most bytes that the cache holds.
    pub fn capacity(&self) -> usize {
        self.capacity
    }

    /// The bytes that it holds now.
    pub fn size(&self) -> usize {
        self.contents().shards.iter().map(|shard| shard.0.lock().size).sum()
    }

    pub(crate) fn hits_and_misses(&self) -> (u64, u64) {
        self.contents().hits_and_misses.totals().into()
    }
}

/// The part of a [`BlockCache`] that holds the blocks of one open table.
pub(crate) struct TableBlocks {
    cache: BlockCache,
    slots: PerProcess<Arc<Slots>>,
    count: usize,
    /// Differs for every table in the process.
    id: u64,
}

impl TableBlocks {
    pub(crate) fn new(cache: BlockCache, count: usize) -> Self {
        static TABLES: AtomicU64 = AtomicU64::new(0);
        Self { cache, slots: PerProcess::new(), count, id: TABLES.fetch_add(1, Relaxed) }
    }

    #[inline]
    pub(super) fn table_id(&self) -> u64 {
        self.id
    }

    #[inline]
    fn slots(&self) -> &Arc<Slots> {
        self.slots.get_or_init(|| Arc::new(Slots((0..self.count).map(|_| None.into()).collect())))
    }

    #[inline]
    pub(super) fn get(&self, index: usize) -> Guard<Option<Arc<CachedBlock>>> {
        let found = self.peek(index);
        if let Some(block) = &*found {
            block.mark_as_read();
        }
        found
    }

    /// Makes `block` a copy of a cached one, and says whether there is one.
    pub(crate) fn copy_into(&self, index: usize, block: &mut Block) -> bool {
        self.get(index).as_ref().inspect(|cached| cached.block.copy_into(block)).is_some()
    }

    /// Like `get`, but no reason to keep the block.
    #[inline]
    pub(super) fn peek(&self, index: usize) -> Guard<Option<Arc<CachedBlock>>> {
        self.slots().0[index].load()
    }

    #[inline]
    pub(super) fn count(&self, is_hit: bool) {
        self.cache.contents().hits_and_misses.add([is_hit.into(), (!is_hit).into()]);
    }

    #[inline]
    fn hash(&self, index: usize) -> u64 {
        hash::scramble(self.id.rotate_left(40) ^ index as u64)
    }

    /// Call after a miss: whether the block is worth inserting. That costs as much as another miss, so
    /// it does not displace a block that is being read too.
    #[inline]
    pub(crate) fn wants(&self, index: usize, stored_len: u64) -> bool {
        let Some(missed) = self.cache.contents().missed.get() else {
            return self.cache.capacity > 0;
        };
        let hash = self.hash(index);
        let slot = |nth: u64| &missed[((hash >> 32) + nth) as usize & (missed.len() - 1)];
        let (earlier, fingerprint) = (slot(0).load(Relaxed), (hash >> 16) as u16);
        // Blocks that share a slot and are read in turn would otherwise always erase each other.
        if toss_coin() {
            // Few large blocks fit in the cache, so each makes it forget more.
            let forgotten = (2 * stored_len / BYTES_FOR_A_MISS as u64).min(missed.len() as u64);
            (1..forgotten).for_each(|nth| slot(nth).store(0, Relaxed));
            slot(0).store(fingerprint, Relaxed);
        }
        if earlier != fingerprint {
            return false;
        }
        let (shard, capacity) = self.shard(index);
        let clock = &mut *shard.lock();
        // The block's size is not known until it is decoded.
        let may_displace_one = clock.size >= capacity / 8 * 7;
        !(may_displace_one && clock.spare_if_read())
    }

    /// The shard that a block belongs in, and its capacity.
    fn shard(&self, index: usize) -> (&Mutex<Clock>, usize) {
        let shards = &self.cache.contents().shards;
        let shard = (self.hash(index) >> 58) as usize & (shards.len() - 1);
        (&shards[shard].0, self.cache.capacity / shards.len())
    }

    /// `order` is that of its internal keys, if it has such keys.
    pub(crate) fn insert(&self, index: usize, block: &Block, order: Option<&KeyOrder>) {
        let (contents, slots) = (self.cache.contents(), self.slots());
        let (shard, capacity) = self.shard(index);
        let clock = &mut *shard.lock();
        if block.len() > capacity || self.peek(index).is_some() {
            return;
        }
        let mut cached = clock.spare.take().unwrap_or_default();
        let Some(unshared) = Arc::get_mut(&mut cached) else { return };
        unshared.fill(block, order);
        let size = cached.memory();
        if size > capacity {
            return;
        }
        // Readers may mark blocks as fast as the hand clears them.
        let mut second_chances = clock.ring.len();
        while clock.size + size > capacity {
            contents.missed.get_or_init(|| {
                let count = (self.cache.capacity / BYTES_FOR_A_MISS).max(64).next_power_of_two();
                (0..count).map(|_| AtomicU16::new(0)).collect()
            });
            if second_chances > 0 && clock.spare_if_read() {
                second_chances -= 1;
            } else {
                clock.evict();
            }
        }
        clock.size += size;
        clock.ring.push_back(Place { block: cached.clone(), slots: Arc::downgrade(slots), index });
        slots.0[index].store(Some(cached));
    }

    pub(super) fn give_back(self) {
        if let Some(mut slots) = self.slots.into_inner().and_then(Arc::into_inner) {
            slots.clear();
            heap::give_back(mem::take(&mut slots.0));
        }
    }

    /// The heap that the slots take, once the table has been read.
    pub(super) fn memory(&self) -> usize {
        self.count * size_of::<ArcSwapOption<CachedBlock>>()
    }
}

impl Clock {
    /// Moves the hand past its block if that has been read since the last time, and says whether.
    fn spare_if_read(&mut self) -> bool {
        let is_wanted = |place: &Place| place.slots.strong_count() > 0 && place.block.take_mark();
        let is_spared = self.ring.front().is_some_and(is_wanted);
        self.ring.rotate_left(is_spared.into());
        is_spared
    }

    /// Evicts the block under the hand.
    fn evict(&mut self) {
        let Some(place) = self.ring.pop_front() else { return };
        if let Some(slots) = place.slots.upgrade() {
            slots.0[place.index].store(None);
        }
        let size = place.block.memory();
        self.size -= size;
        if Arc::strong_count(&place.block) == 1 && size <= LARGEST_SPARE {
            self.spare = Some(place.block);
        }
    }
}

#[inline]
fn toss_coin() -> bool {
    thread_local!(static TOSSES: Cell<u64> = const { Cell::new(0) });
    hash::scramble(TOSSES.replace(TOSSES.get().wrapping_add(1))) >> 63 == 0
}

impl fmt::Debug for BlockCache {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut fields = f.debug_struct("BlockCache");
        fields.field("capacity", &self.capacity).field("size", &self.size()).finish()
    }
}
