//! Recent writes, sorted in memory.

mod anchored;
mod arena;
mod atomic;
mod btree;
mod cursor;
mod key_filter;
mod skiplist;
#[cfg(test)]
mod tests;

use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;

use anchored::{Anchored, InArena};
pub(crate) use arena::release_spare_memory;
use atomic::{AtomicU64, AtomicUsize};
use btree::{BTree, BTreeCursor, BTreeWriter};
pub(crate) use cursor::MemtableCursor;
use key_filter::KeyFilter;
use skiplist::{Skiplist, SkiplistCursor, SkiplistWriter};

use crate::comparator::KeyOrder;
use crate::cursor::Either;
use crate::format::batch::BatchRecord;
use crate::format::hash::KeyHash;
use crate::format::key::{InternalKey, Kind, Lookup, Tag, Target};

/// The structure that sorts recent writes in memory. It leaves no trace on disk, so it can differ
/// from one open to the next.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum MemtableKind {
    /// A skiplist, whose readers never wait.
    #[default]
    Skiplist,
    /// A B+ tree, which is faster for random keys and large write buffers. A reader waits while the
    /// writer changes the page that it needs.
    BPlusTree,
}

enum Index<'a> {
    Skiplist(&'a Skiplist<'a>),
    BTree(&'a BTree<'a>),
}

impl InArena for Index<'static> {
    type Borrowing<'a> = Index<'a>;
}

enum IndexWriter<'a> {
    Skiplist(SkiplistWriter<'a>),
    BTree(BTreeWriter<'a>),
}

impl InArena for IndexWriter<'static> {
    type Borrowing<'a> = IndexWriter<'a>;
}

/// The readers' side. An entry appears as soon as it is inserted: readers ignore those above the
/// published sequence number, and so never see half a batch.
pub(crate) struct Memtable {
    index: Anchored<Index<'static>>,
    filter: Option<KeyFilter>,
    counts: Counts,
    /// How many of its tombstones cursors have stepped over.
    skipped: AtomicU64,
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
        let (key, value) = self.entry_from(lookup.target)?;
        lookup.answer(key, value, lend)
    }

    /// False if it certainly has no version of the key.
    #[inline]
    pub(crate) fn may_contain(&self, lookup: Lookup<'_>) -> bool {
        match &self.filter {
            Some(filter) => filter.may_contain(lookup.hash),
            None => self.get(lookup, &mut |_| ()).is_some(),
        }
    }

    pub(crate) fn cursor(&self) -> MemtableCursor {
        MemtableCursor(self.index.derive(|index, _| match index {
            Index::Skiplist(list) => Either::Left(SkiplistCursor::new(list)),
            Index::BTree(tree) => Either::Right(BTreeCursor::new(tree)),
        }))
    }

    /// Whether any entry lies at or after `start` and before `end`.
    pub(crate) fn has_entry_between(&self, start: Target<'_>, end: Target<'_>) -> bool {
        self.entry_from(start).is_some_and(|(key, _)| end.is_after(key))
    }

    #[inline]
    fn entry_from(&self, target: Target<'_>) -> Option<(InternalKey<'_>, &[u8])> {
        self.index.with(|index| match index {
            Index::Skiplist(list) => list.entry_from(target),
            Index::BTree(tree) => tree.entry_from(target),
        })
    }

    /// About how many entries lie at or after `start` and before `end`.
    pub(crate) fn count_between(&self, start: Option<Target<'_>>, end: Option<Target<'_>>) -> u64 {
        let entries = self.entries();
        self.index.with(|index| match index {
            _ if start.is_none() && end.is_none() => entries,
            Index::Skiplist(list) => list.count_between(start, end).min(entries),
            Index::BTree(tree) => tree.count_between(start, end, entries).min(entries),
        })
    }

    pub(crate) fn entries(&self) -> u64 {
        self.counts.entries.load(Relaxed)
    }

    pub(crate) fn deletions(&self) -> u64 {
        self.counts.deletions.load(Relaxed)
    }

    pub(crate) fn count_skipped(&self, tombstones: u32) {
        self.skipped.fetch_add(tombstones.into(), Relaxed);
    }

    /// Whether its tombstones have cost cursors as much as a flush and the merge after it would.
    pub(crate) fn slows_cursors(&self) -> bool {
        /// Writing an entry twice takes as long as stepping over this many.
        const STEPS_FOR_AN_ENTRY: u64 = 16;
        /// The syncs alone take some ten milliseconds.
        const LEAST_STEPS: u64 = 1 << 18;
        self.skipped.load(Relaxed) > (STEPS_FOR_AN_ENTRY * self.entries()).max(LEAST_STEPS)
    }

    pub(crate) fn memory(&self) -> usize {
        self.counts.memory.load(Relaxed)
    }
}

/// The writer's side.
pub(crate) struct MemtableWriter {
    memtable: Arc<Memtable>,
    index: Anchored<IndexWriter<'static>>,
    order: KeyOrder,
}

impl MemtableWriter {
    /// `capacity` is the memory at which the caller means to stop inserting.
    pub(crate) fn new(kind: MemtableKind, order: KeyOrder, capacity: usize) -> Self {
        let hashes_keys = order.equal_keys_have_equal_bytes();
        Self::with_filter(kind, order, hashes_keys.then(|| KeyFilter::for_memtable_of(capacity)))
    }

    /// For a handful of writes.
    pub(crate) fn unfiltered(order: KeyOrder) -> Self {
        Self::with_filter(MemtableKind::Skiplist, order, None)
    }

    fn with_filter(kind: MemtableKind, order: KeyOrder, filter: Option<KeyFilter>) -> Self {
        let index = Anchored::<IndexWriter<'_>>::new(|arena| match kind {
            MemtableKind::Skiplist => IndexWriter::Skiplist(SkiplistWriter::new(arena)),
            MemtableKind::BPlusTree => IndexWriter::BTree(BTreeWriter::new(arena)),
        });
        let shared = index.derive(|index, _| match index {
            IndexWriter::Skiplist(writer) => Index::Skiplist(writer.list()),
            IndexWriter::BTree(writer) => Index::BTree(writer.tree()),
        });
        let memtable = Memtable {
            index: shared,
            filter,
            counts: Counts::default(),
            skipped: AtomicU64::new(0),
        };
        Self { memtable: Arc::new(memtable), index, order }
    }

    /// An empty memtable of the same kind.
    pub(crate) fn successor(&self, capacity: usize) -> Self {
        let kind = self.index.with(|index| match index {
            IndexWriter::Skiplist(_) => MemtableKind::Skiplist,
            IndexWriter::BTree(_) => MemtableKind::BPlusTree,
        });
        Self::new(kind, self.order.clone(), capacity)
    }

    #[inline]
    pub(crate) fn memtable(&self) -> &Arc<Memtable> {
        &self.memtable
    }

    /// [`Memtable::get`] for the newest version of a key that is written next. The two share a search.
    #[inline]
    pub(crate) fn get_before_insert(
        &mut self,
        lookup: Lookup<'_>,
        lend: &mut dyn FnMut(&[u8]),
    ) -> Option<Tag> {
        self.index.with_mut(|index| match index {
            IndexWriter::Skiplist(list) => {
                let (key, value) = list.entry_before_insert(lookup.target)?;
                lookup.answer(key, value, lend)
            }
            IndexWriter::BTree(_) => self.memtable.get(lookup, lend),
        })
    }

    #[inline]
    pub(crate) fn insert(&mut self, batch: BatchRecord<'_>) {
        let Memtable { filter, counts, .. } = &*self.memtable;
        let mut deletions = 0;
        for (key, value) in batch.entries() {
            if let Some(filter) = filter {
                filter.add(KeyHash::of(key.user));
            }
            deletions += u64::from(key.tag.kind() == Kind::Delete);
            self.index.with_mut(|index| match index {
                IndexWriter::Skiplist(list) => list.insert(key, value, &self.order),
                IndexWriter::BTree(tree) => tree.insert(key, value, &self.order),
            });
        }
        counts.entries.store(counts.entries.load(Relaxed) + u64::from(batch.count), Relaxed);
        counts.deletions.store(counts.deletions.load(Relaxed) + deletions, Relaxed);
        let memory = self.index.with(|index| match index {
            IndexWriter::Skiplist(list) => list.memory(),
            IndexWriter::BTree(tree) => tree.memory(),
        });
        counts.memory.store(memory, Relaxed);
    }
}
