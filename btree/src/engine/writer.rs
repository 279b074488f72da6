//! One atomic write: a put, a batch, a transaction's commit, a range delete or a load.
//!
//! It changes each record in place, together with an undo record. Readers pass over its versions until
//! it commits. It changes no key twice.

use std::sync::Arc;

use stepwell::{MAX_VALUE_LEN, Result};

use super::upkeep::Upkeep;
use crate::error::check_size;
use crate::index::{self, Edit, Position};
use crate::page::Page;
use crate::page::node::record_size;
use crate::page::record::{MAX_KEY_LEN, Overflow, Stored, UndoPointer, Version, WriterId};
use crate::span::{Direction, Span, successor};
use crate::storage::overflow;
use crate::undo::record::{Action, set_garbage};
use crate::undo::{Durability, UndoLog};

/// A key and its new value, or `None` to delete it.
pub(crate) type Write<'a> = (&'a [u8], Option<&'a [u8]>);

pub(crate) fn check_write((key, value): Write<'_>) -> Result<()> {
    check_size("key", key.len(), MAX_KEY_LEN)?;
    check_size("value", value.map_or(0, <[u8]>::len), MAX_VALUE_LEN)
}

/// Dropping it rolls it back.
pub(crate) struct Writer<'a> {
    pub(super) upkeep: &'a Arc<Upkeep>,
    pub(super) id: WriterId,
    /// `None` only once it has committed.
    undo: Option<UndoLog>,
    payload: Vec<u8>,
}

impl<'a> Writer<'a> {
    pub(super) fn begin(upkeep: &'a Arc<Upkeep>) -> Result<Self> {
        let mut undo = upkeep.lend_undo_log()?;
        match upkeep.views.begin() {
            Ok(id) => {
                undo.begin(id);
                Ok(Self { upkeep, id, undo: Some(undo), payload: Vec::new() })
            }
            Err(error) => {
                upkeep.abort(undo);
                Err(error)
            }
        }
    }

    fn undo(undo: &mut Option<UndoLog>) -> &mut UndoLog {
        undo.as_mut().expect("a writer has its undo log until it commits")
    }

    pub(crate) fn apply(&mut self, (key, value): Write<'_>) -> Result<()> {
        let applied = match value {
            Some(value) => self.put(key, value).map(drop),
            None => self.mark(key),
        };
        applied.map_err(|error| self.upkeep.locate(error))
    }

    /// If no key comes after this one, returns about how much room is left in its leaf.
    pub(super) fn put(&mut self, key: &[u8], value: &[u8]) -> Result<Option<usize>> {
        let chain = Overflow::is_needed(key, value).then(|| self.write_chain(value)).transpose()?;
        let reference = chain.map(|(overflow, _)| overflow.encode());
        let body = reference.as_ref().map_or(value, |reference| reference);
        self.upkeep.make_room()?;

        let len = Version::LEN + body.len();
        let mut edit = Edit::with_room(&self.upkeep.storage, key, len)?;
        let (leaf, room, undo) =
            (edit.leaf_id(), edit.room_at_the_end(), Self::undo(&mut self.undo));
        let (old, mini) = edit.parts()?;
        let pointer = match old {
            None => undo.append(mini, Action::Insert, key, &[], None)?,
            Some(old) => {
                let garbage = Stored::parse(old.payload, leaf)?.chain();
                undo.append(mini, Action::Replace, key, old.payload, garbage)?
            }
        };
        if let Some((_, owner)) = chain {
            set_garbage(mini, owner, None)?;
        }
        let older = old.map(|_| pointer);
        let version =
            Version { writer: self.id, older, is_marked: false, overflows: chain.is_some() };
        version.encode_with(body, &mut self.payload);
        edit.set(&self.payload)?;
        undo.appended(pointer);
        Ok(room.map(|room| room.saturating_sub(record_size(key.len(), len))))
    }

    /// Returns the chain, and the undo record that has it as garbage until a leaf takes it over.
    fn write_chain(&mut self, value: &[u8]) -> Result<(Overflow, UndoPointer)> {
        let (storage, undo) = (&self.upkeep.storage, Self::undo(&mut self.undo));
        self.upkeep.make_room()?;
        let mut mini = storage.begin();
        let owner = undo.append(&mut mini, Action::Chain, &[], &[], None)?;
        let first = overflow::extend(&mut mini, None, value)?;
        set_garbage(&mut mini, owner, Some(first))?;
        mini.commit();
        undo.appended(owner);

        let mut last = first;
        for start in (0..value.len()).step_by(overflow::BYTES_PER_PAGE).skip(1) {
            self.upkeep.make_room()?;
            let mut mini = storage.begin();
            last = overflow::extend(&mut mini, Some(last), &value[start..])?;
            mini.commit();
        }
        Ok((Overflow { first, len: value.len() }, owner))
    }

    fn mark(&mut self, key: &[u8]) -> Result<()> {
        self.upkeep.make_room()?;
        let mut edit = Edit::open(&self.upkeep.storage, key)?;
        let (leaf, undo) = (edit.leaf_id(), Self::undo(&mut self.undo));
        let (Some(record), mini) = edit.parts()? else { return Ok(()) };
        let old = Stored::parse(record.payload, leaf)?.version;
        if !old.is_marked {
            let pointer = undo.append(mini, Action::Mark, key, &old.encode(), None)?;
            edit.overwrite(
                &Version { writer: self.id, older: Some(pointer), is_marked: true, ..old }.encode(),
            );
            undo.appended(pointer);
        }
        Ok(())
    }

    pub(crate) fn delete_span(&mut self, span: &Span) -> Result<()> {
        let mut from = span.start.clone();
        loop {
            let keys = self.keys_of_a_leaf(&from).map_err(|error| self.upkeep.locate(error))?;
            let Some(last) = keys.last() else { return Ok(()) };
            from = successor(last);
            for key in &keys {
                if span.ends_before(key) {
                    return Ok(());
                }
                self.apply((key, None))?;
            }
        }
    }

    /// The next keys from `from` on. They are copied, so that the leaf need not be.
    fn keys_of_a_leaf(&self, from: &[u8]) -> Result<Vec<Vec<u8>>> {
        let first = Position::seek(&self.upkeep.storage.pool, Some(from), Direction::Forward)?;
        let Some(first) = first else { return Ok(Vec::new()) };
        let keys: Vec<_> =
            first.rest_of_leaf().map(|it| Ok(it?.key.to_vec())).collect::<Result<_>>()?;
        if keys.last().is_some_and(|last| &last[..] < from) {
            return Err(first.page().damaged("has keys out of order"));
        }
        Ok(keys)
    }

    /// See [`index::append_leaf`]. The records must be this writer's, with no overflow chains.
    pub(super) fn append_leaf(&mut self, last_key: &[u8], records: &Page) -> Result<()> {
        self.upkeep.make_room()?;
        let (undo, mut pointer) = (Self::undo(&mut self.undo), None);
        index::append_leaf(&self.upkeep.storage, last_key, records, |mini| {
            pointer =
                Some(undo.append(mini, Action::AppendLeaf, records.record(0)?.key, &[], None)?);
            Ok(())
        })?;
        pointer.into_iter().for_each(|pointer| undo.appended(pointer));
        Ok(())
    }

    pub(super) fn commit(mut self, durability: Durability) -> Result<UndoLog> {
        let Upkeep { storage, views, .. } = &**self.upkeep;
        let undo = Self::undo(&mut self.undo);
        match undo.set_open(storage, None).map_err(|error| self.upkeep.locate(error))? {
            Some(commit) => views.commit(self.id, commit, durability)?,
            None => {
                if durability == Durability::Synced {
                    storage.log.sync(storage.log.end())?;
                }
                views.end(self.id);
            }
        }
        undo.open = None;
        Ok(self.undo.take().expect("a writer commits once"))
    }
}

impl Drop for Writer<'_> {
    fn drop(&mut self) {
        if let Some(undo) = self.undo.take().filter(|_| self.upkeep.process.is_current()) {
            self.upkeep.abort(undo);
        }
    }
}
