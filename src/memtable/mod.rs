//! Recent writes, sorted in memory.

mod arena;
mod key_filter;
mod skiplist;

use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicU64, AtomicUsize};

use key_filter::KeyFilter;
pub(crate) use skiplist::SkiplistCursor as MemtableCursor;
use skiplist::{Skiplist, SkiplistWriter};

use crate::comparator::KeyOrder;
use crate::format::batch::BatchRecord;
use crate::format::hash::KeyHash;
use crate::format::key::{InternalKey, Kind, Lookup, Tag, Target};

/// The readers' side. An entry appears as soon as it is inserted: readers ignore those above the
/// published sequence number, and so never see half a batch.
pub(crate) struct Memtable {
    list: Arc<Skiplist>,
    filter: Option<KeyFilter>,
    counts: Counts,
}

/// On a cache line of their own, since every write changes them.
#[derive(Default)]
#[repr(align(64))]
struct Counts {
    entries: AtomicU64,
    deletions: AtomicU64,
    memory: AtomicUsize,
}

impl Memtable {
    /// Finds the version that `lookup` asks for, and lends its value if it is a put.
    #[inline]
    pub(crate) fn get(&self, lookup: Lookup<'_>, lend: &mut dyn FnMut(&[u8])) -> Option<Tag> {
        if self.filter.as_ref().is_some_and(|filter| !filter.may_contain(lookup.hash)) {
            return None;
        }
        self.list.with_entry(lookup.target, |key, value| lookup.answer(key, value, lend))
    }

    pub(crate) fn cursor(&self) -> MemtableCursor {
        MemtableCursor::new(self.list.clone())
    }

    /// About how many entries lie at or after `start` and before `end`.
    pub(crate) fn count_between(&self, start: Option<Target<'_>>, end: Option<Target<'_>>) -> u64 {
        match (start, end) {
            (None, None) => self.entries(),
            _ => self.list.count_between(start, end).min(self.entries()),
        }
    }

    pub(crate) fn entries(&self) -> u64 {
        self.counts.entries.load(Relaxed)
    }

    pub(crate) fn deletions(&self) -> u64 {
        self.counts.deletions.load(Relaxed)
    }

    pub(crate) fn memory(&self) -> usize {
        self.counts.memory.load(Relaxed)
    }
}

/// The writer's side.
pub(crate) struct MemtableWriter {
    memtable: Arc<Memtable>,
    list: SkiplistWriter,
    order: KeyOrder,
}

impl MemtableWriter {
    /// `capacity` is the memory at which the caller means to stop inserting.
    pub(crate) fn new(order: KeyOrder, capacity: usize) -> Self {
        let hashes_keys = order.equal_keys_have_equal_bytes();
        Self::with_filter(order, hashes_keys.then(|| KeyFilter::for_memtable_of(capacity)))
    }

    /// For a handful of writes.
    pub(crate) fn unfiltered(order: KeyOrder) -> Self {
        Self::with_filter(order, None)
    }

    fn with_filter(order: KeyOrder, filter: Option<KeyFilter>) -> Self {
        let list = SkiplistWriter::new();
        let memtable = Memtable { list: list.list().clone(), filter, counts: Counts::default() };
        Self { memtable: Arc::new(memtable), list, order }
    }

    #[inline]
    pub(crate) fn memtable(&self) -> &Arc<Memtable> {
        &self.memtable
    }

    #[inline]
    pub(crate) fn insert(&mut self, batch: BatchRecord<'_>) {
        let Memtable { filter, counts, .. } = &*self.memtable;
        let mut deletions = 0;
        for (index, (user, value)) in (0..).zip(batch.iter()) {
            let kind = if value.is_some() { Kind::Put } else { Kind::Delete };
            let key = InternalKey { user, tag: Tag::new(batch.sequence.plus(index), kind) };
            if let Some(filter) = filter {
                filter.add(KeyHash::of(user));
            }
            self.list.insert(key, value.unwrap_or_default(), &self.order);
            deletions += u64::from(value.is_none());
        }
        counts.entries.store(counts.entries.load(Relaxed) + u64::from(batch.count), Relaxed);
        counts.deletions.store(counts.deletions.load(Relaxed) + deletions, Relaxed);
        counts.memory.store(self.list.memory(), Relaxed);
    }
}
