//! A consistent copy of a live database.

use std::ops::Range;
use std::path::Path;
use std::sync::Arc;

use super::log::Log;
use super::read_state::ReadState;
use super::role::{Engine, Role};
use super::tree::Tree;
use crate::comparator::KeyOrder;
use crate::cursor::Cursor;
use crate::directory::manifest::Place;
use crate::error::Result;
use crate::format::batch::{BatchRecord, WriteBatch};
use crate::format::codec::Compression;
use crate::format::file_name::{FileName, FileNumber, TableSuffix};
use crate::format::key::{Kind, SequenceNumber};
use crate::fs::Directory;
use crate::history::HistoryNote;
use crate::new_directory::fill_new_directory;
use crate::table::TableFile;
use crate::table::layout::BlockFile;
use crate::version::{Change, FileNumbers, Flushed, Note, Pointers, Version, VersionSet, note};

const BATCH_SIZE: usize = 256 << 10;

/// A write's sequence number, and where its bytes lie in a buffer.
type PlacedWrite = (SequenceNumber, Range<usize>);

/// A database at one moment. Its tables stay readable while this lives.
pub(crate) struct Image<'a> {
    tree: &'a Tree,
    state: Arc<ReadState>,
    sequence: SequenceNumber,
    /// The MANIFEST that a read-only engine had read.
    manifest: Option<Place>,
    /// The suffix that a read-only engine had found. A primary has it in its note.
    table_suffix: Option<TableSuffix>,
}

impl<'a> Image<'a> {
    /// Refuses a read-only engine that has met damage, since the copy would pass for whole.
    pub(crate) fn of(engine: &'a Engine) -> Result<Self> {
        engine.tree.check_owner()?;
        let tree = &*engine.tree;
        let ((state, sequence), origin) = match &engine.role {
            Role::Primary(_) => (tree.latest(), Default::default()),
            Role::ReadOnly(read_only) => read_only.with_origin(|| tree.latest()),
        };
        tree.check_open()?;
        if let (Role::Primary(primary), Some(_)) = (&engine.role, tree.recorder()) {
            primary.sync_for_copy()?;
        }
        match origin.damage {
            Some(damage) => Err(damage),
            None => {
                let manifest = origin.basis.map(|it| it.manifest);
                Ok(Self { tree, state, sequence, manifest, table_suffix: origin.table_suffix })
            }
        }
    }

    pub(crate) fn order(&self) -> &KeyOrder {
        self.tree.order()
    }

    pub(crate) fn tables(&self) -> impl Iterator<Item = &Arc<TableFile>> {
        self.state.version.tables().map(|(_, file)| file)
    }

    pub(crate) fn open_table(&self, file: &TableFile) -> Result<Arc<BlockFile>> {
        self.tree.cache().open_file(file)
    }

    pub(crate) fn checkpoint(&self, destination: &Path) -> Result<()> {
        let (source, dir) = (self.tree.dir(), self.tree.dir().elsewhere(destination)?);
        fill_new_directory(&dir, || {
            // In a database that has been rebuilt since, the same names are other tables. This is
            // also asked first, since Windows may keep the name of a removed link while it is open.
            let is_rebuilt =
                || self.manifest.as_ref().is_some_and(|it| !it.is_current(source).unwrap_or(false));
            let may_link = !is_rebuilt();
            // A link fails across file systems, and if another process has removed the table.
            let (linked, mut to_copy): (Vec<_>, Vec<_>) = self
                .tables()
                .partition(|file| may_link && dir.link_from(source, file.name).is_ok());
            // A file system may also have linked a symbolic link, which then leads nowhere.
            let is_sound =
                |file: &&Arc<TableFile>| dir.size_of(file.name).ok() == Some(file.true_size);
            if is_rebuilt() || !linked.iter().all(is_sound) {
                linked.iter().try_for_each(|file| dir.remove(file.name))?;
                to_copy.extend(linked);
            }
            for file in to_copy {
                self.open_table(file)?.input().copy_to(dir.create(file.name)?, |_| ())?;
            }
            self.write_metadata(&dir)
        })
    }

    /// Writes everything but the tables: a log with what the memtables hold, a MANIFEST, and last
    /// of all CURRENT. The live log and MANIFEST are still changing, so they cannot be linked.
    pub(crate) fn write_metadata(&self, dir: &Directory) -> Result<()> {
        let highest = self.tables().map(|file| file.meta.number).max().unwrap_or_default();
        let numbers = FileNumbers::starting_at(FileNumber(highest.0 + 1));
        let next_log = numbers.take();
        let written = self.write_log(dir, next_log)?;
        let flushed = Flushed { next_log, last_sequence: written.start };
        let mut pointers = Pointers::clone(&self.tree.compact_pointers());
        self.note(&pointers).write(&mut pointers);
        let history = self.state.history.as_ref().map(|it| HistoryNote::closed(it, written.end));
        let pointer = history.and_then(|history| note::with_history(&pointers, &history.to_text()));
        let (order, version) = (self.order().clone(), self.version_with_true_sizes()?);
        VersionSet::new(dir.clone(), order, numbers, version, pointers, flushed)
            .commit(&Change { pointer, ..Change::default() })
    }

    /// The copy's MANIFEST is ours, and so must say what another engine's showed by its form.
    fn note(&self, pointers: &Pointers) -> Note {
        let noted = Note::read(pointers).unwrap_or(Note::new(Compression::None));
        Note {
            codec: noted.codec,
            suffix: self.table_suffix.unwrap_or(noted.suffix),
            unordered_below: self.state.version.unordered_below(),
        }
    }

    /// Recovery corrects the sizes that a MANIFEST overstates, and a read-only engine does not.
    fn version_with_true_sizes(&self) -> Result<Version> {
        let (version, mut corrected) = (&self.state.version, Vec::new());
        for (level, file) in version.tables().filter(|(_, it)| it.true_size != it.meta.size) {
            corrected.push((level, Arc::new(file.with_size(file.true_size))));
        }
        version.changed(&corrected, &corrected, self.order())
    }

    /// Every write keeps its sequence number. Returns the last sequence number for the MANIFEST, and
    /// the last of all.
    fn write_log(&self, dir: &Directory, number: FileNumber) -> Result<Range<SequenceNumber>> {
        let (bytes, writes) = self.unflushed_writes()?;
        // C++ LevelDB records the live number, and goleveldb drops log records below that.
        let flushed = match (writes.first(), writes.last()) {
            (Some((first, _)), Some((last, _))) if *last >= self.state.flushed => {
                self.state.flushed.min(SequenceNumber(first.0.saturating_sub(1)))
            }
            _ => self.state.flushed,
        };
        let mut log = Log::new(number, dir.create(FileName::Log(number))?);
        log.start(flushed.plus(1))?;
        let mut record = Vec::new();
        for run in writes.chunk_by(|a, b| a.0.plus(1) == b.0) {
            let mut count = 0;
            for (sequence, write) in run {
                record.extend_from_slice(&bytes[write.clone()]);
                count += 1;
                if record.len() >= BATCH_SIZE || Some(sequence) == run.last().map(|last| &last.0) {
                    let sequence = SequenceNumber(sequence.0 + 1 - u64::from(count));
                    log.append(BatchRecord { sequence, count, writes: &record })?;
                    record.clear();
                    count = 0;
                }
            }
        }
        log.sync(dir)?;
        Ok(flushed..writes.last().map_or(flushed, |(last, _)| flushed.max(*last)))
    }

    /// The memtables' writes as a log holds them, and the place of each in order.
    fn unflushed_writes(&self) -> Result<(Vec<u8>, Vec<PlacedWrite>)> {
        let (mut bytes, mut writes, mut batch) = (Vec::new(), Vec::new(), WriteBatch::new());
        for memtable in &self.state.memtables {
            let mut cursor = memtable.cursor();
            cursor.first()?;
            while let Some(key) = cursor.key() {
                let sequence = key.tag.sequence();
                if sequence <= self.sequence {
                    let value = (key.tag.kind() == Kind::Put).then(|| cursor.value());
                    batch.clear();
                    let write = batch.push_as_record(key.user, value, sequence)?.writes;
                    writes.push((sequence, bytes.len()..bytes.len() + write.len()));
                    bytes.extend_from_slice(write);
                }
                cursor.next()?;
            }
        }
        writes.sort_unstable_by_key(|(sequence, _)| *sequence);
        Ok((bytes, writes))
    }
}
