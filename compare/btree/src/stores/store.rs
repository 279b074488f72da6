//! What each store is asked to do. Each loop is inside a store's own method, so that a run of reads
//! shares one transaction and no call in it is dynamic.

use crate::data::{Digest, Key, Values};
use crate::error::Result;

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Durability {
    /// A commit that has returned survives a power cut.
    Synced,
    /// No commit waits for the disk. Each store's file says what is left of its promises.
    Unsynced,
}

pub trait Store {
    fn insert(
        &self,
        keys: &[Key],
        values: &Values,
        per_commit: usize,
        durability: Durability,
    ) -> Result;

    /// Fills an empty store with sorted keys in its fastest way, in one synced commit.
    fn load(&self, keys: &[Key], values: &Values) -> Result;

    /// Finishes the work that writes have put off, so that it falls into no other store's turn.
    fn settle(&self) -> Result;

    /// Looks up each key in one snapshot, and borrows the values.
    fn get(&self, keys: &[Key]) -> Result<Digest>;

    /// Reads up to `limit` pairs from each start on, in one snapshot, and borrows them.
    fn scan(&self, starts: &[Key], limit: usize) -> Result<Digest>;

    /// How full the leaves are, from 0 to 1, if the store says.
    fn leaf_fill(&self) -> Result<Option<f64>> {
        Ok(None)
    }

    fn close(self: Box<Self>) -> Result;
}
