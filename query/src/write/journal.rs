//! The store's transaction, with a way to take back the writes of a statement that fails halfway.

use crate::error::{Error, Result};
use crate::layout::Pair;
use crate::store::{Readable, StoreTransaction};

pub(crate) struct Journal {
    pub(crate) store: StoreTransaction,
    /// Set if the store refused a write after it had taken part of a row.
    failure: Option<Error>,
    /// While a statement may still be taken back.
    undo: Option<Vec<Overwritten>>,
}

/// A key that was written, with its value before.
type Overwritten = (Vec<u8>, Option<Vec<u8>>);

impl Journal {
    pub(crate) fn new(store: StoreTransaction) -> Self {
        Self { store, failure: None, undo: None }
    }

    /// For a key that is known to have no value.
    pub(super) fn put_new(&mut self, pair: &Pair) -> Result<()> {
        if let Some(undo) = &mut self.undo {
            undo.push((pair.key.clone(), None));
        }
        self.write(&pair.key, Some(&pair.value))
    }

    /// `None` deletes the key.
    pub(crate) fn set(&mut self, key: &[u8], value: Option<&[u8]>) -> Result<()> {
        if let Some(undo) = &mut self.undo {
            undo.push((key.to_vec(), self.store.get(key)?));
        }
        self.write(key, value)
    }

    fn write(&mut self, key: &[u8], value: Option<&[u8]>) -> Result<()> {
        let written = match value {
            Some(value) => self.store.put(key, value),
            None => self.store.delete(key),
        };
        written.map_err(|error| self.failure.insert(error.into()).clone())
    }

    pub(super) fn begin_statement(&mut self) {
        self.undo = Some(Vec::new());
    }

    pub(super) fn keep_statement(&mut self) {
        self.undo = None;
    }

    pub(super) fn undo_statement(&mut self) {
        for (key, value) in self.undo.take().into_iter().flatten().rev() {
            // If this fails, so will the commit.
            _ = self.write(&key, value.as_deref());
        }
    }

    pub(crate) fn into_store(self) -> Result<StoreTransaction> {
        self.failure.map_or(Ok(self.store), Err)
    }
}
