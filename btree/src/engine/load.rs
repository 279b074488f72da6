//! Bulk loads. Keys among those that the tree has are inserted one by one. From its last key on, whole
//! leaves are filled in memory and added at the right edge.

use std::fmt;

use stepwell::{Error, ErrorKind, Result};

use super::writer::{Writer, check_write};
use crate::error;
use crate::page::change::Change;
use crate::page::node::record_size;
use crate::page::record::{Overflow, Version};
use crate::page::{Kind, Page, PageId};

/// Takes the pairs of a [bulk load](crate::Tree::bulk_load).
pub struct Loader<'a> {
    writer: Writer<'a>,
    pairs: u64,
    last_key: Vec<u8>,
    /// The room in the tree's last leaf, once the load has passed its last key.
    room_at_the_end: Option<usize>,
    /// The next leaf, and the key before its first.
    leaf: Box<Page>,
    key_before_leaf: Vec<u8>,
    payload: Vec<u8>,
    failure: Option<Error>,
}

impl<'a> Loader<'a> {
    pub(super) fn new(writer: Writer<'a>) -> Self {
        let (pairs, last_key, room_at_the_end, key_before_leaf, payload, failure) =
            Default::default();
        let mut leaf = Box::new(Page::blank());
        leaf.format(PageId::ROOT, Kind::Node, 0);
        Self { writer, pairs, last_key, room_at_the_end, leaf, key_before_leaf, payload, failure }
    }

    /// Adds a pair, whose key must sort after the one before.
    ///
    /// # Errors
    ///
    /// [`InvalidArgument`](ErrorKind::InvalidArgument) for a key out of order, and those of
    /// [`Tree::put`](crate::Tree::put). After any error the whole load fails.
    pub fn put(&mut self, key: impl AsRef<[u8]>, value: impl AsRef<[u8]>) -> Result<()> {
        self.unless_failed(|loader| loader.add(key.as_ref(), value.as_ref()))
    }

    fn unless_failed(&mut self, work: impl FnOnce(&mut Self) -> Result<()>) -> Result<()> {
        if !self.writer.upkeep.process.is_current() {
            return Err(error::closed());
        }
        if let Some(failure) = &self.failure {
            return Err(failure.clone());
        }
        let worked = work(self).map_err(|error| self.writer.upkeep.locate(error));
        self.failure = worked.clone().err();
        worked
    }

    fn add(&mut self, key: &[u8], value: &[u8]) -> Result<()> {
        check_write((key, Some(value)))?;
        if self.pairs > 0 && key <= &self.last_key[..] {
            let (number, key, last) =
                (self.pairs + 1, error::shown(key), error::shown(&self.last_key));
            let message = format!("key {number} of a load, {key}, does not sort after {last}");
            return Err(error::plain(ErrorKind::InvalidArgument, message));
        }
        let (size, overflows) =
            (record_size(key.len(), Version::LEN + value.len()), Overflow::is_needed(key, value));
        if overflows || size > self.leaf.room() {
            self.append_leaf()?;
        }
        let needs_new_leaf = self.room_at_the_end.is_some_and(|room| room < size);
        if !overflows && (self.leaf.count() > 0 || needs_new_leaf) {
            self.add_to_leaf(key, value);
        } else {
            self.room_at_the_end = self.writer.put(key, value)?;
        }
        key.clone_into(&mut self.last_key);
        self.pairs += 1;
        Ok(())
    }

    fn add_to_leaf(&mut self, key: &[u8], value: &[u8]) {
        let index = self.leaf.count();
        if index == 0 {
            self.key_before_leaf.clone_from(&self.last_key);
        }
        let version =
            Version { writer: self.writer.id, older: None, is_marked: false, overflows: false };
        version.encode_with(value, &mut self.payload);
        let insert = Change::Insert { index, key, payload: &self.payload };
        insert.apply(PageId::ROOT, &mut self.leaf).expect("the leaf has room");
    }

    fn append_leaf(&mut self) -> Result<()> {
        if self.leaf.count() > 0 {
            self.writer.append_leaf(&self.key_before_leaf, &self.leaf)?;
            self.room_at_the_end = Some(self.leaf.room());
            self.leaf.format(PageId::ROOT, Kind::Node, 0);
        }
        Ok(())
    }

    pub(super) fn finish(mut self) -> Result<Writer<'a>> {
        self.unless_failed(Self::append_leaf)?;
        Ok(self.writer)
    }
}

impl fmt::Debug for Loader<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Loader").field("pairs", &self.pairs).finish_non_exhaustive()
    }
}
