//! Whether what a transaction read still holds.

use std::ops::Bound;
use std::sync::Arc;
use std::time::Instant;

use super::attempts::timed_out;
use super::priority::has_come;
use super::read_set::ReadSet;
use crate::cursor::Cursor;
use crate::engine::db_iterator::DbIterator;
use crate::engine::read_state::ReadState;
use crate::engine::snapshots::{Alteration, HeldSnapshot};
use crate::engine::tree::Tree;
use crate::error::{Error, ErrorKind, Result, ShownKey};
use crate::format::batch::WriteBatch;
use crate::format::key::{InternalKey, Lookup, SequenceNumber, Tag, Target};
use crate::format::range::Bounds;
use crate::table::{Caching, Probe, TableFile};
use crate::version::{LastTables, Level, Version};

/// A transaction that is ready to be validated, perhaps by another thread.
pub(in crate::engine) struct Commit {
    writes: WriteBatch,
    snapshot: Arc<HeldSnapshot>,
    keys: Vec<Vec<u8>>,
    ranges: Vec<Bounds>,
    pub(crate) deadline: Option<Instant>,
}

impl Commit {
    pub(crate) fn new(
        writes: WriteBatch,
        reads: &ReadSet,
        snapshot: Arc<HeldSnapshot>,
        deadline: Option<Instant>,
    ) -> Self {
        // A cursor that outlives the transaction goes on recording, so its range must stay.
        let (keys, ranges) = (std::mem::take(&mut *reads.keys.lock()), reads.ranges.lock().clone());
        Self { writes, snapshot, keys, ranges, deadline }
    }

    pub(crate) fn writes(&self) -> &WriteBatch {
        &self.writes
    }

    /// Call with the write lock. `earlier` are the writes of the group that go before this one.
    pub(crate) fn validate(&self, tree: &Tree, earlier: &WriteBatch) -> Result<()> {
        if has_come(self.deadline) {
            return Err(timed_out());
        }
        self.check_group(tree, earlier)?;
        let (state, visible) = tree.latest();
        if visible > self.snapshot.state.sequence {
            self.check_later_writes(tree, &state)?;
        }
        self.check_alterations(tree, &state)
    }

    fn check_group(&self, tree: &Tree, earlier: &WriteBatch) -> Result<()> {
        if earlier.is_empty() {
            return Ok(());
        }
        let order = tree.order();
        let mut keys: Vec<_> = self.keys.iter().collect();
        keys.sort_unstable_by(|a, b| order.compare(a, b));
        for (key, _) in earlier {
            if keys.binary_search_by(|read| order.compare(read, key)).is_ok()
                || self.ranges.iter().any(|range| range.contains(key, order))
            {
                return Err(conflict(key));
            }
        }
        Ok(())
    }

    /// The open snapshot has made compactions keep every later write, tombstones too.
    fn check_later_writes(&self, tree: &Tree, state: &ReadState) -> Result<()> {
        let (order, sequence) = (tree.order(), self.snapshot.state.sequence);
        let state = written_since(state, sequence);
        for key in &self.keys {
            if newest_write(tree, &state, key)?.is_some_and(|tag| tag.sequence() > sequence) {
                return Err(conflict(key));
            }
        }
        let mut entries = state.entries(tree.cache(), Caching::Peek);
        for range in self.ranges.iter().filter(|range| !range.is_empty(order)) {
            match range.start_key() {
                None => entries.first()?,
                Some(key) => entries.seek(Target::new(InternalKey::newest(key), order))?,
            }
            while let Some(key) = entries.key().filter(|key| !range.ends_before(key.user, order)) {
                if key.tag.sequence() > sequence && !range.starts_after(key.user, order) {
                    return Err(conflict(key.user));
                }
                entries.next()?;
            }
        }
        Ok(())
    }

    /// Range deletes and compaction filters leave no entry with a later sequence number.
    fn check_alterations(&self, tree: &Tree, state: &ReadState) -> Result<()> {
        let (order, snapshot) = (tree.order(), &self.snapshot.state);
        let (Some(old), Some(alterations)) = (snapshot.pinned.get(), &snapshot.alterations) else {
            return Ok(());
        };
        let alterations = alterations.lock().clone();
        let keys = self.keys.iter().map(|key| Bounds::spanning(key, key));
        for read in keys.chain(self.ranges.iter().cloned()).filter(|read| !read.is_empty(order)) {
            for alteration in &alterations {
                match alteration {
                    Alteration::Filter(changed) => {
                        for keys in changed.within(&read, order) {
                            check_same_pairs(tree, [old, state], snapshot.sequence, &keys)?;
                        }
                    }
                    Alteration::RangeDelete(deleted) if deleted.overlaps(&read, order) => {
                        let keys = deleted.intersection(&read, order);
                        check_same_pairs(tree, [old, state], snapshot.sequence, &keys)?;
                        // Like a delete, it conflicts even where there was no pair.
                        return Err(conflict(keys.start_key().unwrap_or_default()));
                    }
                    Alteration::RangeDelete(_) => {}
                }
            }
        }
        Ok(())
    }
}

fn conflict(key: &[u8]) -> Error {
    let key = ShownKey(key);
    Error::new(ErrorKind::Conflict, format!("{key} has changed since the transaction read it"))
}

/// The part of `state` that may hold writes after `sequence`. A table with no summary yet is older
/// than this open.
fn written_since(state: &ReadState, sequence: SequenceNumber) -> ReadState {
    let is_recent = |file: &&Arc<TableFile>| {
        file.summary.get().is_some_and(|summary| summary.newest > sequence)
    };
    let mut version = Version::default();
    if state.flushed > sequence {
        for (recent, level) in version.levels.iter_mut().zip(&state.version.levels) {
            *recent =
                Arc::new(Level::new(level.files().iter().filter(is_recent).cloned().collect()));
        }
    }
    ReadState { version: Arc::new(version), ..state.clone() }
}

fn newest_write(tree: &Tree, state: &ReadState, key: &[u8]) -> Result<Option<Tag>> {
    let lookup = Lookup::new(key, SequenceNumber::MAX, tree.order());
    if let Some(tag) = state.get_from_memtables(lookup, &mut |_| ()) {
        return Ok(Some(tag));
    }
    let found = state.version.search(lookup.target, &mut LastTables::default(), |file| {
        let probe = tree.cache().with(file, |table| table.get(lookup, Caching::Peek, &mut |_| ()));
        match probe {
            Ok(Probe::Found(tag)) => Some(Ok(tag)),
            Ok(Probe::RuledOut | Probe::Missed) => None,
            Err(error) => Some(Err(error)),
        }
    });
    found.transpose()
}

/// Fails with the first key in `keys` whose value differs between the two states.
fn check_same_pairs(
    tree: &Tree,
    states: [&ReadState; 2],
    sequence: SequenceNumber,
    keys: &Bounds,
) -> Result<()> {
    let [mut old, mut new] = states.map(|state| {
        let entries = state.entries(tree.cache(), Caching::Peek);
        DbIterator::new(entries, tree.order().clone(), sequence.into(), keys.clone(), None)
    });
    old.seek_forward(Bound::Unbounded)?;
    new.seek_forward(Bound::Unbounded)?;
    // An alteration adds no key, so the first difference is at a key of the old state.
    while let Some((key, value)) = old.pair() {
        if new.pair() != Some((key, value)) {
            return Err(conflict(key));
        }
        old.next()?;
        new.next()?;
    }
    Ok(())
}
