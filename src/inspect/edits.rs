//! What the MANIFEST says: edit by edit, and in sum.

use std::ops::ControlFlow;

use super::{FileKind, Inspector, Standing};
use crate::comparator::BYTEWISE_NAME;
use crate::db::{EntryKey, TableInfo};
use crate::directory::manifest;
use crate::error::{Error, ErrorKind, Result};
use crate::format::file_name::FileName;
use crate::fs::Input;
use crate::table::TableMeta;
use crate::version::{ManifestState, VersionEdit};

/// One record of a MANIFEST: a change to the set of tables and to the counters.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Edit {
    /// Its offset in the MANIFEST.
    pub offset: u64,
    /// The name of the comparator.
    pub comparator: Option<Vec<u8>>,
    /// Logs below this number are in tables.
    pub log_number: Option<u64>,
    /// One more live log, unless it is zero.
    pub previous_log: Option<u64>,
    /// The next unused file number.
    pub next_file: Option<u64>,
    /// No entry in a table has a higher sequence number.
    pub last_sequence: Option<u64>,
    /// Levels, each with the key at which its last compaction ended.
    pub compact_pointers: Vec<(usize, EntryKey)>,
    /// The level and the number of each table that it removes.
    pub removed: Vec<(usize, u64)>,
    /// The tables that it adds.
    pub added: Vec<TableInfo>,
}

impl Edit {
    fn new(offset: u64, edit: VersionEdit) -> Self {
        let pointers = edit.pointers.iter().map(|(level, key)| (*level, EntryKey::new(key)));
        Self {
            offset,
            comparator: edit.comparator,
            log_number: edit.log_number.map(|number| number.0),
            previous_log: edit.previous_log.map(|number| number.0),
            next_file: edit.next_file.map(|number| number.0),
            last_sequence: edit.last_sequence.map(|sequence| sequence.0),
            compact_pointers: pointers.collect(),
            removed: edit.removed.iter().map(|(level, number)| (*level, number.0)).collect(),
            added: edit.added.iter().map(|(level, meta)| table_info(*level, meta)).collect(),
        }
    }
}

fn table_info(level: usize, meta: &TableMeta) -> TableInfo {
    let (smallest, largest) = (EntryKey::new(&meta.smallest), EntryKey::new(&meta.largest));
    TableInfo { level, number: meta.number.0, bytes: meta.size, smallest, largest }
}

/// # The MANIFEST
///
/// These apply to a directory and to a lone MANIFEST.
impl Inspector {
    /// Visits the edits in order. If one is damaged, this fails after those before it.
    pub fn edits(&self, mut visit: impl FnMut(Edit) -> ControlFlow<()>) -> Result<()> {
        let mut flow = ControlFlow::Continue(());
        let tail = manifest::read_edits(&mut crate::wal::Reader::new(self.manifest()?), |edit| {
            let (offset, edit) = edit?;
            if flow.is_continue() {
                flow = visit(Edit::new(offset, edit));
            }
            Ok(())
        })?;
        tail.iter().for_each(|flaw| self.report_flaw(flaw, Standing::Current));
        // CURRENT may be the damaged file, and the MANIFEST then a guess.
        self.catalog().map(drop)
    }

    /// The tables that the MANIFEST lists, by level and then by number.
    pub fn tables(&self) -> Result<Vec<TableInfo>> {
        Ok(self.catalog()?.tables().map(|(level, meta)| table_info(level, meta)).collect())
    }

    /// The name of the comparator that orders the keys.
    pub fn comparator(&self) -> Result<Vec<u8>> {
        Ok(self.catalog()?.comparator.clone().unwrap_or_else(|| BYTEWISE_NAME.into()))
    }

    fn manifest(&self) -> Result<Input> {
        let mut manifests = self.files_of(FileKind::Manifest);
        match (manifests.find(|file| file.standing == Standing::Current), &self.catalog) {
            (Some(file), _) => self.input(file),
            (None, Some(Err(error))) => Err(error.clone()),
            (None, _) => Err(self.is_not("a database or a MANIFEST")),
        }
    }

    pub(super) fn catalog(&self) -> Result<&ManifestState> {
        let catalog =
            self.catalog.as_ref().ok_or_else(|| self.is_not("a database or a MANIFEST"))?;
        catalog.as_ref().map_err(Error::clone)
    }

    /// The catalog, if it can be read and every table in it is there.
    pub(super) fn whole_catalog(&self) -> Option<&ManifestState> {
        let is_there = |(_, meta)| self.position_of(meta).is_some();
        self.catalog().ok().filter(|catalog| catalog.tables().all(is_there))
    }

    pub(super) fn position_of(&self, meta: &TableMeta) -> Option<usize> {
        self.table_positions.get(&meta.number.0).copied()
    }

    /// Where in `files` a listed table is. Fails if it is missing or has another size.
    pub(super) fn find_table(&self, meta: &TableMeta) -> Result<usize> {
        let Some(index) = self.position_of(meta) else {
            let path = self.path.join(FileName::Table(meta.number).to_string());
            let message = "the MANIFEST lists this table, and it is missing";
            return Err(Error::new(ErrorKind::MissingFile, message).in_file(path));
        };
        let file = &self.files[index];
        meta.check_size(file.bytes).map_err(|error| error.in_file(&file.path))?;
        Ok(index)
    }
}
