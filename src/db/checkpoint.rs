//! A consistent copy of a live database.

use std::sync::Arc;

use super::Db;
use super::log::Log;
use super::read::ReadState;
use crate::comparator::KeyOrder;
use crate::cursor::Cursor;
use crate::error::Result;
use crate::format::batch::WriteBatch;
use crate::format::file_name::{FileName, FileNumber};
use crate::format::key::{Kind, SequenceNumber};
use crate::fs::Directory;
use crate::table::layout::BlockFile;
use crate::table::{Caching, TableFile};
use crate::version::{Change, FileNumbers, Flushed, Pointers, Version, VersionSet};

const BATCH_SIZE: usize = 256 << 10;

/// A database at one moment. Its tables stay readable while this lives.
pub(crate) struct Image<'a> {
    db: &'a Db,
    state: Arc<ReadState>,
    sequence: SequenceNumber,
    pointers: Pointers,
}

impl<'a> Image<'a> {
    pub(crate) fn of(db: &'a Db) -> Result<Self> {
        let engine = db.engine();
        engine.check_owner()?;
        let pointers = engine.scheduler.lock().pointers.clone();
        let (state, sequence) = db.reader.current();
        engine.check_open()?;
        Ok(Self { db, state, sequence, pointers })
    }

    pub(crate) fn tables(&self) -> impl Iterator<Item = &Arc<TableFile>> {
        self.state.version.tables().map(|(_, file)| file)
    }

    pub(crate) fn order(&self) -> &KeyOrder {
        self.db.engine().order()
    }

    pub(crate) fn open_table(&self, file: &TableFile) -> Result<Arc<BlockFile>> {
        self.db.engine().factory.cache.open_file(file)
    }

    /// Writes everything but the tables: a log with what the memtables hold, a MANIFEST, and last
    /// of all CURRENT. The live log and MANIFEST are still changing, so they cannot be linked.
    pub(crate) fn write_metadata(&self, dir: &Directory) -> Result<()> {
        let highest = self.tables().map(|file| file.meta.number).max().unwrap_or_default();
        let numbers = FileNumbers::starting_at(FileNumber(highest.0 + 1));
        let flushed = Flushed { next_log: numbers.take(), last_sequence: self.sequence };
        self.write_log(dir, flushed.next_log)?;
        let (order, version) =
            (self.db.engine().order().clone(), Version::clone(&self.state.version));
        VersionSet::new(dir.clone(), order, numbers, version, self.pointers.clone(), flushed)
            .commit(&Change::default())
    }

    /// The newest write to each key, numbered afresh above everything in the tables.
    fn write_log(&self, dir: &Directory, number: FileNumber) -> Result<()> {
        let engine = self.db.engine();
        let mut next = self.sequence.plus(1);
        let mut log = Log::create_plain(dir, number, next)?;
        let mut entries = self.state.memtables_only().entries(engine, Caching::Bypass);
        let (mut batch, mut last) = (WriteBatch::new(), None::<Vec<u8>>);
        // Makes the sync below do its work even if the memtables are empty.
        log.append(batch.as_record(next))?;
        entries.first()?;
        while let Some(key) = entries.key() {
            let is_new = last.as_ref().is_none_or(|last| !engine.order().equal(last, key.user));
            if is_new && key.tag.sequence() <= self.sequence {
                batch.push(key.user, (key.tag.kind() == Kind::Put).then(|| entries.value()));
                key.user.clone_into(last.get_or_insert_default());
            }
            entries.next()?;
            if batch.size() >= BATCH_SIZE || entries.key().is_none() {
                batch.check()?;
                log.append(batch.as_record(next))?;
                next = next.plus(batch.len() as u64);
                batch.clear();
            }
        }
        log.sync(dir)
    }
}

use crate::new_directory::fill_new_directory;

pub(super) fn checkpoint(db: &Db, dir: &Directory) -> Result<()> {
    let image = Image::of(db)?;
    fill_new_directory(dir, || {
        for file in image.tables() {
            // Fails across file systems, and if another process has removed the table meanwhile.
            if dir.link_from(db.engine().dir(), file.name).is_err() {
                image.open_table(file)?.input().copy_to(dir.create(file.name)?, |_| ())?;
            }
        }
        image.write_metadata(dir)
    })
}
