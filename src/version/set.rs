//! The current version, and writing each change to the MANIFEST.

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

use super::edit::{Pointers, VersionEdit};
use super::manifest_file::ManifestFile;
use super::tables::{Placed, Version};
use crate::comparator::KeyOrder;
use crate::error::Result;
use crate::format::file_name::{FileName, FileNumber};
use crate::format::key::{InternalKeyBuf, SequenceNumber};
use crate::fs::Directory;
use crate::table::TableFile;

/// The counter that numbers new files. Clones share it.
#[derive(Clone)]
pub(crate) struct FileNumbers(Arc<AtomicU64>);

impl FileNumbers {
    pub(crate) fn starting_at(first: FileNumber) -> Self {
        Self(Arc::new(AtomicU64::new(first.0)))
    }

    pub(crate) fn take(&self) -> FileNumber {
        FileNumber(self.0.fetch_add(1, Ordering::Relaxed))
    }

    pub(crate) fn next(&self) -> FileNumber {
        FileNumber(self.0.load(Ordering::Relaxed))
    }
}

/// How much of the order of writes is in tables.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Flushed {
    /// The first log that is still needed.
    pub(crate) next_log: FileNumber,
    /// Never the live sequence number: goleveldb drops log records below the recorded one.
    pub(crate) last_sequence: SequenceNumber,
}

/// One atomic step. A table that is both removed and added moves to another level.
#[derive(Default)]
pub(crate) struct Change {
    pub(crate) removed: Vec<Placed>,
    /// New tables must be synced, and so must their directory.
    pub(crate) added: Vec<Placed>,
    pub(crate) pointer: Option<(usize, InternalKeyBuf)>,
    pub(crate) flushed: Option<Flushed>,
}

impl Change {
    /// The tables that leave the version for good.
    pub(crate) fn into_dropped_tables(self) -> impl Iterator<Item = Arc<TableFile>> {
        let mut staying: Vec<_> = self.added.iter().map(|(_, file)| file.meta.number).collect();
        staying.sort_unstable();
        let removed = self.removed.into_iter().map(|(_, file)| file);
        removed.filter(move |file| staying.binary_search(&file.meta.number).is_err())
    }
}

/// Everything that a MANIFEST records.
#[derive(Clone)]
struct State {
    version: Arc<Version>,
    pointers: Pointers,
    flushed: Flushed,
}

pub(crate) struct VersionSet {
    dir: Directory,
    order: KeyOrder,
    numbers: FileNumbers,
    state: State,
    /// `None` at first and after any failure. The next change then starts a fresh file.
    manifest: Option<ManifestFile>,
    /// Files that the MANIFEST on disk may need, since a failed write can still have reached it.
    /// They are removed once a fresh one is current.
    doubtful: Vec<FileName>,
}

impl VersionSet {
    /// Writes nothing until the first change.
    pub(crate) fn new(
        dir: Directory,
        order: KeyOrder,
        numbers: FileNumbers,
        version: Version,
        pointers: Pointers,
        flushed: Flushed,
    ) -> Self {
        let state = State { version: Arc::new(version), pointers, flushed };
        Self { dir, order, numbers, state, manifest: None, doubtful: Vec::new() }
    }

    pub(crate) fn current(&self) -> &Arc<Version> {
        &self.state.version
    }

    pub(crate) fn flushed(&self) -> Flushed {
        self.state.flushed
    }

    pub(crate) fn pointers(&self) -> &Pointers {
        &self.state.pointers
    }

    /// Makes `change` durable, and then current. After a failure nothing has changed in memory, and
    /// the new tables are this set's to remove.
    pub(crate) fn commit(&mut self, change: &Change) -> Result<()> {
        let committed = self.try_commit(change);
        if committed.is_err() {
            let moves = |name| change.removed.iter().any(|(_, file)| file.name == name);
            let names = change.added.iter().map(|(_, file)| file.name);
            self.doubtful.extend(names.filter(|&name| !moves(name)));
        }
        committed
    }

    /// Settles what a failed commit left open, and so frees its space before the next attempt.
    pub(crate) fn roll_if_failed(&mut self) -> Result<()> {
        if self.manifest.is_none() { self.commit(&Change::default()) } else { Ok(()) }
    }

    fn try_commit(&mut self, change: &Change) -> Result<()> {
        let mut next = self.state.clone();
        next.version =
            Arc::new(next.version.changed(&change.removed, &change.added, &self.order)?);
        next.flushed = change.flushed.unwrap_or(next.flushed);
        if let Some((level, key)) = &change.pointer {
            next.pointers[*level] = Some(key.clone());
        }
        let edit = VersionEdit {
            pointers: change.pointer.iter().cloned().collect(),
            removed: change.removed.iter().map(|(at, file)| (*at, file.meta.number)).collect(),
            added: change.added.iter().map(|(at, file)| (*at, file.meta.clone())).collect(),
            ..self.counters(next.flushed)
        };
        // While it is being written, the MANIFEST counts as failed.
        let open = self.manifest.take();
        self.doubtful.extend(open.as_ref().map(|manifest| manifest.name));
        let manifest = match open {
            Some(mut manifest) if !manifest.is_full() => {
                manifest.append(&edit)?;
                manifest
            }
            _ => self.start_manifest(&next)?,
        };
        for name in self.doubtful.drain(..).filter(|&name| name != manifest.name) {
            self.dir.discard(name);
        }
        (self.manifest, self.state) = (Some(manifest), next);
        Ok(())
    }

    fn counters(&self, flushed: Flushed) -> VersionEdit {
        VersionEdit {
            log_number: Some(flushed.next_log),
            last_sequence: Some(flushed.last_sequence),
            next_file: Some(self.numbers.next()),
            ..VersionEdit::default()
        }
    }

    /// Writes all of `state` to a new MANIFEST, and points CURRENT at it.
    fn start_manifest(&mut self, state: &State) -> Result<ManifestFile> {
        let number = self.numbers.take();
        let edit = VersionEdit {
            comparator: Some(self.order.name().into()),
            pointers: VersionEdit::listed(&state.pointers),
            added: state.version.tables().map(|(level, file)| (level, file.meta.clone())).collect(),
            ..self.counters(state.flushed)
        };
        self.doubtful.push(FileName::Manifest(number));
        ManifestFile::create(&self.dir, number, &edit)
    }
}
