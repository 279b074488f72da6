//! The role of an engine that reads a directory which another process may be writing. It stops at
//! the first gap, as recovery does, but takes no lock and writes nothing.

use std::sync::Arc;

use rustc_hash::FxHashMap;

use super::codec::next_codec;
use super::load_version::{check_may_exist, load_version};
use super::read_state::ReadState;
use super::tree::{Edit, Tree};
use crate::directory::manifest::Manifest;
use crate::directory::{Basis, Capture, Follower, table_suffix};
use crate::error::{Error, ErrorKind, Result, catch_panic};
use crate::events::SetAside;
use crate::format::batch::BatchRecord;
use crate::format::codec::Compression;
use crate::format::file_name::{FileNumber, TableSuffix};
use crate::fs::{Directory, Listing};
use crate::history::HistoryNote;
use crate::memtable::MemtableWriter;
use crate::options::Options;
use crate::sync::{FairMutex, Mutex};
use crate::table::{TableFile, Witness};
use crate::version::Version;

pub(crate) struct ReadOnly {
    /// `None` once it is closed.
    following: FairMutex<Option<(Capture, Replica)>>,
    origin: Mutex<Origin>,
    pub(super) tree: Arc<Tree>,
}

/// Where the state that the tree shows came from.
#[derive(Clone, Default)]
pub(super) struct Origin {
    /// Why synced writes may be missing from it.
    pub(super) damage: Option<Error>,
    pub(super) basis: Option<Basis>,
    pub(super) table_suffix: Option<TableSuffix>,
}

/// The capture's tables and writes, in the form that reads need. It may be ahead of the tree, whose
/// sequence number hides what has been added to the memtables since.
struct Replica {
    options: Options,
    tree: Arc<Tree>,
    /// The tables that are known already. Those that are held stay readable when the writer removes
    /// them.
    tables: FxHashMap<FileNumber, Arc<TableFile>>,
    version: Arc<Version>,
    /// How many of the MANIFEST's edits are in `version`.
    edits: u64,
    /// One for each live log that has writes, oldest first.
    memtables: Vec<(FileNumber, MemtableWriter)>,
}

impl ReadOnly {
    pub(super) fn open(options: &Options, dir: &Directory) -> Result<(Self, Vec<SetAside>)> {
        let tree =
            Arc::new(Tree::new(dir.clone(), options.table_cache(dir), options.clock.clone(), None));
        let (mut capture, mut replica) = (Capture::default(), Replica::new(options, &tree));
        capture.follow(dir, &mut replica)?;
        check_may_exist(options, dir)?;
        let mut set_aside = Vec::new();
        match (&capture.table_fault, capture.damage()) {
            (Some(error), _) => return Err(error.clone()),
            (_, Some(error)) if options.paranoid_checks => return Err(error.clone()),
            (_, Some(error)) => {
                let path = error.path().unwrap_or(dir.path()).to_owned();
                set_aside.push(SetAside { path, cause: error.clone(), is_damage: true });
            }
            (None, None) => {}
        }
        let read_only = Self { following: FairMutex::new(None), origin: Mutex::default(), tree };
        read_only.show(&capture, &replica)?;
        *read_only.following.lock() = Some((capture, replica));
        Ok((read_only, set_aside))
    }

    pub(super) fn catch_up(&self) -> Result<()> {
        let mut following = self.following.lock();
        let (capture, replica) = following.as_mut().ok_or_else(Error::closed)?;
        let followed = catch_panic(|| capture.follow(self.tree.dir(), replica));
        if followed.as_ref().is_err_and(|error| error.kind() == ErrorKind::Panicked) {
            // A memtable may hold half a batch.
            *capture = Capture::default();
        }
        followed?;
        if let Some(error) = capture.table_fault.as_ref().or(capture.damage()) {
            return Err(error.clone());
        }
        // Files that can no longer be read, as on a network share, are no sign of a loss.
        let basis = self.origin.lock().basis.clone();
        if capture.prefix.last_applied < self.tree.visible()
            || basis.is_some_and(|basis| basis.is_undercut_by(capture).unwrap_or(false))
        {
            let message = "the database was restored, rebuilt or recovered from damage, and may \
                           lack writes that this handle has shown. Open it again to read what is there";
            return Err(Error::new(ErrorKind::Replaced, message).in_file(self.tree.dir().path()));
        }
        self.show(capture, replica)
    }

    fn show(&self, capture: &Capture, replica: &Replica) -> Result<()> {
        let (manifest, sequence) = (&capture.manifest, capture.prefix.last_applied);
        let memtables = replica.memtables.iter().rev().map(|(_, writer)| writer.memtable().clone());
        let note = HistoryNote::read(&manifest.state.pointers);
        let note = note.filter(|note| note.covers(&manifest.state, sequence));
        let state = ReadState {
            memtables: memtables.collect(),
            version: replica.version.clone(),
            flushed: manifest.state.last_sequence,
            generation: 0,
            history: note.map(|note| Arc::new(note.history)),
        };
        let mut origin = self.origin.lock();
        self.tree.install(Edit::CatchUp {
            state,
            sequence,
            pointers: manifest.state.pointers.clone(),
        })?;
        *origin = Origin {
            damage: capture.damage().cloned(),
            basis: capture.basis(),
            table_suffix: Some(table_suffix(&capture.listing, &manifest.state)),
        };
        self.tree.cache().forget_dropped();
        Ok(())
    }

    /// The codec that a writer with the same options would use.
    pub(super) fn compression(&self) -> Result<Compression> {
        let following = self.following.lock();
        let (_, replica) = following.as_ref().ok_or_else(Error::closed)?;
        let (version, pointers) = (&self.tree.read_state().version, self.tree.compact_pointers());
        next_codec(&replica.options, version, &pointers, self.tree.cache())
    }

    /// Runs `read` on the tree, and returns where the state that it met came from.
    pub(super) fn with_origin<R>(&self, read: impl FnOnce() -> R) -> (R, Origin) {
        let origin = self.origin.lock();
        (read(), origin.clone())
    }

    pub(super) fn close(&self) {
        self.tree.begin_closing();
        let mut following = self.following.lock();
        *following = None;
        *self.origin.lock() = Origin::default();
        self.tree.release();
    }
}

impl Replica {
    fn new(options: &Options, tree: &Arc<Tree>) -> Self {
        let (tables, version, memtables) = Default::default();
        Self { options: options.clone(), tree: tree.clone(), tables, version, edits: 0, memtables }
    }
}

impl Follower for Replica {
    fn start_over(&mut self) {
        *self = Self::new(&self.options, &self.tree);
    }

    fn hold_tables(&mut self, manifest: &Manifest, listing: &Listing) -> Result<()> {
        self.memtables.retain(|(log, _)| manifest.state.needs_log(*log));
        if self.edits == manifest.state.edits {
            return Ok(());
        }
        self.tables.retain(|&number, _| manifest.state.lists_table(number));
        let (dir, place) = (self.tree.dir().clone(), manifest.place.clone());
        let witness: Witness =
            Arc::new(move || place.as_ref().is_some_and(|it| it.is_current(&dir).unwrap_or(false)));
        // Tables that could not be held get another chance, until the budgets run out again.
        let mut has_room = true;
        let version = load_version(&self.options, self.tree.dir(), manifest, |meta| {
            let known = self.tables.get(&meta.number).filter(|file| file.meta == *meta);
            if let Some(file) = known.filter(|file| file.is_held() || !has_room) {
                return Ok(file.clone());
            }
            let name =
                listing.table(meta.number).unwrap_or_else(|| listing.likely_table(meta.number));
            let file = Arc::new(self.tree.cache().hold(meta.clone(), name, &witness)?);
            has_room &= file.is_held();
            self.tables.insert(meta.number, file.clone());
            Ok(file)
        })?;
        (self.version, self.edits) = (Arc::new(version), manifest.state.edits);
        Ok(())
    }

    fn apply(&mut self, log: FileNumber, batch: BatchRecord<'_>) -> Result<()> {
        self.tree.dead_spans().note_writes(batch, self.tree.order());
        match self.memtables.last_mut() {
            _ if batch.count == 0 => {}
            Some((number, memtable)) if *number == log => memtable.insert(batch),
            _ => {
                let mut memtable = self.options.new_memtable();
                memtable.insert(batch);
                self.memtables.push((log, memtable));
            }
        }
        Ok(())
    }
}
