//! What the operations need from the test that runs them.

use std::sync::Arc;

use stepwell::{Cursor, Db, Feed, FileSystem, Options, Snapshot};

use super::clock::Clock;
use super::contents::Model;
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

    /// The clock that those options have.
    fn clock(&self) -> Clock;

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

    /// Whether the test has made a call fail, so that a feed may have to wait for the fault to end.
    fn is_disk_failing(&self) -> bool {
        false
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

/// Snapshots, cursors, a read-only handle and standbys that stay open while other operations run.
#[derive(Debug, Default)]
pub struct Readers {
    pub(super) frozen: Vec<Frozen>,
    pub(super) follower: Option<Db>,
    pub(super) standby_of_writer: Option<Standby>,
    pub(super) standby_of_reader: Option<Standby>,
}

/// A database that follows another, with the feed that has led it so far.
#[derive(Debug)]
pub(super) struct Standby {
    pub(super) db: Db,
    pub(super) feed: Option<Feed>,
}

/// A snapshot and a cursor, with the pairs that they must go on showing.
#[derive(Debug)]
pub(super) struct Frozen {
    pub(super) snapshot: Snapshot,
    pub(super) cursor: Cursor,
    pub(super) model: Model,
}

impl Readers {
    /// Drops the snapshots, the cursors and the writer's feed, which do not outlive a close.
    pub fn release_snapshots(&mut self) {
        self.frozen.clear();
        self.standby_of_writer.iter_mut().for_each(|standby| standby.feed = None);
    }
}
