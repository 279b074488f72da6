//! Changing one record.

use std::sync::Arc;

use stepwell::Result;

use super::{descent, merge, split};
use crate::page::change::Change;
use crate::page::node::{Place, Record, record_size};
use crate::page::{Page, PageId};
use crate::storage::{MiniTransaction, Storage};

/// A key's leaf, latched for writing. Other changes can join its mini-transaction.
pub(crate) struct Edit<'a> {
    mini: MiniTransaction<'a>,
    key: &'a [u8],
    leaf: Arc<Page>,
    place: Place,
}

impl<'a> Edit<'a> {
    pub(crate) fn open(storage: &'a Storage, key: &'a [u8]) -> Result<Self> {
        let mut mini = storage.begin();
        let leaf = descent::latch(&mut mini, Some(key), 0)?.expect("every tree has leaves");
        Ok(Self { place: leaf.search(key)?, mini, key, leaf })
    }

    /// With room to [`set`](Self::set) a payload of `len` bytes.
    ///
    /// It is optimistic, and latches the leaf alone. Only if that is full does it let go, to split it
    /// under the latch of its parent.
    pub(crate) fn with_room(storage: &'a Storage, key: &'a [u8], len: usize) -> Result<Self> {
        let size = record_size(key.len(), len);
        loop {
            let edit = Self::open(storage, key)?;
            if split::has_room(&edit.leaf, edit.place, size)? {
                return Ok(edit);
            }
            let next = edit.leaf.next();
            drop(edit);
            // The split will need it, and readers should not wait at the parent while it is read.
            let _ = next.map(|next| storage.pool.image(next));
            split::make_room(storage, 0, key, size)?;
        }
    }

    pub(crate) fn leaf_id(&self) -> PageId {
        self.leaf.id()
    }

    /// If no key comes after this one, the room in its leaf.
    pub(crate) fn room_at_the_end(&self) -> Option<usize> {
        let is_last = self.place.index + usize::from(self.place.is_taken) == self.leaf.count();
        (is_last && self.leaf.next().is_none()).then(|| self.leaf.room())
    }

    /// The record that the key has now, and the mini-transaction.
    pub(crate) fn parts(&mut self) -> Result<(Option<Record<'_>>, &mut MiniTransaction<'a>)> {
        let record = self.place.is_taken.then(|| self.leaf.record(self.place.index)).transpose()?;
        Ok((record, &mut self.mini))
    }

    /// Gives the key this payload, and commits.
    pub(crate) fn set(mut self, payload: &[u8]) -> Result<()> {
        let (id, index, key) = (self.leaf.id(), self.place.index, self.key);
        let old_len = self.parts()?.0.map(|old| old.payload.len());
        if old_len == Some(payload.len()) {
            self.overwrite(payload);
            return Ok(());
        }
        if old_len.is_some() {
            self.mini.stage(id, Change::Remove { index, count: 1 });
        }
        self.mini.stage(id, Change::Insert { index, key, payload });
        self.commit(old_len.map_or(0, |old| old.saturating_sub(payload.len())));
        Ok(())
    }

    /// Replaces the start of the record's payload, and commits.
    pub(crate) fn overwrite(mut self, bytes: &[u8]) {
        self.mini.stage(self.leaf.id(), Change::Overwrite { index: self.place.index, bytes });
        self.commit(0);
    }

    /// Takes the record out of the tree, and commits.
    pub(crate) fn remove(mut self) -> Result<()> {
        let (id, index) = (self.leaf.id(), self.place.index);
        let size = self.leaf.record(index)?.size();
        self.mini.stage(id, Change::Remove { index, count: 1 });
        self.commit(size);
        Ok(())
    }

    fn commit(self, freed: usize) {
        let Self { mini, key, leaf, .. } = self;
        let (storage, is_sparse) = (mini.storage, freed > 0 && leaf.used() - freed < merge::SPARSE);
        drop(leaf);
        mini.commit();
        if is_sparse {
            // The change stands either way, and a sparse page is a valid one.
            let _ = merge::merge(storage, key);
        }
    }
}
