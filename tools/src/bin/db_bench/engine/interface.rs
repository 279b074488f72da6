//! The calls that the workloads make, on whichever engine.

use std::path::Path;

use stepwell_tools::engine::Engine as Kind;
use stepwell_tools::exit::Outcome;
use stepwell_tools::keys::Direction;

use super::settings::Settings;
use crate::workload::kind::Report;

pub(crate) trait Engine: Sync {
    type Store: Store;

    /// What the user called it.
    fn name(&self) -> &str;
    fn version(&self) -> String;
    fn kind(&self) -> Kind {
        Kind::Lsm
    }
    fn has_leveldbs_format(&self) -> bool;
    fn open(&self, dir: &Path, settings: &Settings) -> Outcome<Self::Store>;
    /// Removes the database's own files, unless it is in use.
    fn destroy(&self, dir: &Path, settings: &Settings) -> Outcome;
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Durability {
    Buffered,
    Synced,
}

/// An open database. Dropping it closes it.
pub(crate) trait Store: Sync {
    type Batch: Batch;
    type Cursor<'a>: Cursor
    where
        Self: 'a;

    /// A put, or with no value a delete.
    fn set(&self, key: &[u8], value: Option<&[u8]>) -> Outcome;
    fn batch(&self) -> Self::Batch;
    /// Applies the batch, and clears it.
    fn write(&self, batch: &mut Self::Batch, durability: Durability) -> Outcome;
    /// Has the engine copy the value out, and lends the copy.
    fn get<R>(&self, key: &[u8], read: impl FnOnce(&[u8]) -> R) -> Outcome<Option<R>>;
    fn cursor(&self) -> Self::Cursor<'_>;
    fn compact(&self) -> Outcome;
    fn report(&self, report: Report) -> Outcome<String>;

    /// For the workloads that need Stepwell's own API.
    fn as_native(&self) -> Option<&stepwell::Db> {
        None
    }

    fn as_tree(&self) -> Option<&stepwell_btree::Tree> {
        None
    }
}

pub(crate) trait Batch {
    fn set(&mut self, key: &[u8], value: Option<&[u8]>);
}

#[derive(Clone, Copy)]
pub(crate) enum Move<'a> {
    First,
    Last,
    Next,
    Prev,
    Seek(&'a [u8]),
}

impl Move<'_> {
    /// The move that begins a scan.
    pub(crate) fn start(direction: Direction) -> Self {
        match direction {
            Direction::Forward => Self::First,
            Direction::Backward => Self::Last,
        }
    }

    /// The move that continues a scan.
    pub(crate) fn step(direction: Direction) -> Self {
        match direction {
            Direction::Forward => Self::Next,
            Direction::Backward => Self::Prev,
        }
    }
}

pub(crate) trait Cursor {
    /// Moves, and lends the key and value there.
    fn go(&mut self, movement: Move<'_>) -> Outcome<Option<(&[u8], &[u8])>>;
}
