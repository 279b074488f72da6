//! What the operations need from the test that runs them.

use std::sync::Arc;

use stepwell::{Cursor, Db, FileSystem, Options, Snapshot};

use super::Model;
use crate::Pairs;
use crate::check::{Check, ensure};
use crate::random::Rng;

/// What a call promises about its own writes and all earlier ones.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Durability {
    /// They survive a crash of the process.
    Logged,
    /// They survive a power cut.
    Synced,
}

/// An open database beside its model. The provided methods suit a disk that never fails and a
/// database that nobody else writes.
pub trait Harness {
    /// The database.
    fn db(&self) -> Db;

    /// What it holds now.
    fn model(&self) -> &Model;

    /// The source of every choice.
    fn rng(&mut self) -> &mut Rng;

    /// The readers that outlive an operation.
    fn readers(&mut self) -> &mut Readers;

    /// Options that can open the database. They may differ from call to call.
    fn options(&mut self) -> Options;

    /// Where the database lies.
    fn file_system(&self) -> Arc<dyn FileSystem>;

    /// Runs `call`, whose effect on the model is `effect`.
    fn change(
        &mut self,
        durability: Durability,
        effect: impl FnOnce(&mut Model),
        call: impl FnOnce(&Db) -> stepwell::Result<()>,
    ) -> Check;

    /// Runs a call that changes no pair, and after which every write must survive a power cut.
    fn make_durable(&mut self, call: impl FnOnce(&Db) -> stepwell::Result<()>) -> Check {
        self.change(Durability::Synced, |_| (), call)
    }

    /// `None` for an error that the test has caused.
    fn excuse<T>(&self, result: stepwell::Result<T>) -> Check<Option<T>> {
        Ok(Some(result?))
    }

    /// Where to look for a checkpoint or a backup that has just been made.
    fn file_system_for_copies(&mut self) -> Arc<dyn FileSystem> {
        self.file_system()
    }

    /// Checks a whole scan of the database's handle, or of a copy from it.
    fn check_pairs(&self, pairs: &Pairs) -> Check {
        ensure(self.model().matches(pairs), || "a scan differs from the model".into())
    }

    /// Checks what a reader has found in the files without the writer's help.
    fn check_pairs_on_disk(&self, pairs: &Pairs) -> Check {
        self.check_pairs(pairs)
    }
}

/// Snapshots, cursors and a read-only handle that stay open while other operations run.
#[derive(Debug, Default)]
pub struct Readers {
    pub(super) frozen: Vec<Frozen>,
    pub(super) follower: Option<Db>,
}

/// A snapshot and a cursor, with the pairs that they must go on showing.
#[derive(Debug)]
pub(super) struct Frozen {
    pub(super) snapshot: Snapshot,
    pub(super) cursor: Cursor,
    pub(super) model: Model,
}

impl Readers {
    /// Drops the snapshots and cursors, which do not outlive a close. The read-only handle does.
    pub fn release_snapshots(&mut self) {
        self.frozen.clear();
    }
}
