//! Writing a run of new tables, none of which stays on disk unless all of them are finished.

use std::mem;
use std::sync::Arc;

use crate::error::Result;
use crate::format::file_name::{FileName, FileNumber, TableSuffix};
use crate::format::key::InternalKey;
use crate::fs::{Directory, Output};
use crate::process::{Purpose, Task};
use crate::table::{BuildOptions, TableBuilder, TableCache, TableFile};
use crate::version::FileNumbers;

/// What it takes to add a table to a database's directory.
pub(crate) struct TableFactory {
    pub(crate) dir: Directory,
    pub(crate) numbers: FileNumbers,
    pub(crate) suffix: TableSuffix,
    pub(crate) options: BuildOptions,
    pub(crate) cache: Arc<TableCache>,
}

/// Tables that no MANIFEST lists yet. Dropping this removes them.
pub(crate) struct NewTables<'a> {
    factory: &'a TableFactory,
    finished: Vec<Arc<TableFile>>,
    open: Option<(FileNumber, TableBuilder<'a>)>,
    created: Vec<FileName>,
    expects_readers: bool,
    /// The sync of the last table to be ended, if that is still under way.
    syncing: Option<Task<Result<()>>>,
}

impl<'a> NewTables<'a> {
    pub(crate) fn new(factory: &'a TableFactory) -> Self {
        Self {
            factory,
            finished: Vec::new(),
            open: None,
            created: Vec::new(),
            expects_readers: false,
            syncing: None,
        }
    }

    /// Whether the tables should stay open. Those that nobody reads need not keep their indexes and
    /// filters in memory.
    pub(super) fn expecting_readers(mut self, expects: bool) -> Self {
        self.expects_readers = expects;
        self
    }

    /// The tables that have been ended.
    pub(crate) fn files(&self) -> &[Arc<TableFile>] {
        &self.finished
    }

    pub(crate) fn count(&self) -> usize {
        self.finished.len()
    }

    /// The table being written, if there is one.
    #[inline]
    pub(crate) fn open_table(&self) -> Option<&TableBuilder<'a>> {
        self.open.as_ref().map(|(_, builder)| builder)
    }

    #[inline]
    pub(crate) fn add(&mut self, key: InternalKey<'_>, value: &[u8]) -> Result<()> {
        let (_, builder) = match &mut self.open {
            Some(open) => open,
            None => {
                let number = self.factory.numbers.take();
                let name = self.factory.suffix.name(number);
                self.created.push(name);
                let file = self.factory.dir.create(name)?;
                self.open.insert((number, TableBuilder::new(file, &self.factory.options)))
            }
        };
        builder.add(key, value)
    }

    /// Ends the open table. It must not fall between two versions of one key.
    pub(crate) fn end_table(&mut self) -> Result<()> {
        if let Some(output) = self.close_table()? {
            sync(output)?;
        }
        self.wait_for_sync()
    }

    /// The same where another table follows, which is built while this one is synced. A sync takes
    /// about as long as the building.
    pub(crate) fn cut_table(&mut self) -> Result<()> {
        if let Some(output) = self.close_table()? {
            self.wait_for_sync()?;
            self.syncing = Some(Task::start(Purpose::Other, || sync(output)));
        }
        Ok(())
    }

    /// Returns the table's file, which is not yet synced.
    fn close_table(&mut self) -> Result<Option<Output>> {
        let Some((number, builder)) = self.open.take() else { return Ok(None) };
        let (meta, summary, output) = builder.finish(number)?;
        let file = Arc::new(TableFile::new(meta, self.factory.suffix.name(number)));
        file.summary.get_or_init(|| summary);
        // Opening it also shows that it can be read.
        if self.expects_readers {
            self.factory.cache.preload(&file)?;
        } else {
            self.factory.cache.get_once(&file)?;
        }
        self.finished.push(file);
        Ok(Some(output))
    }

    fn wait_for_sync(&mut self) -> Result<()> {
        match self.syncing.take() {
            Some(sync) => sync.join(),
            None => Ok(()),
        }
    }

    /// Takes over the tables of `other`, whose last one has been ended.
    pub(crate) fn append(&mut self, mut other: Self) {
        self.finished.append(&mut other.finished);
        self.created.append(&mut other.created);
    }

    /// Becomes answerable for tables that another's `finish` gave.
    pub(crate) fn adopt(&mut self, tables: Vec<Arc<TableFile>>) {
        self.created.extend(tables.iter().map(|file| file.name));
        self.finished.extend(tables);
    }

    /// Makes the tables durable, and the caller answerable for them.
    pub(crate) fn finish(mut self) -> Result<Vec<Arc<TableFile>>> {
        self.end_table()?;
        // The directory is synced before the edit is logged. Otherwise a power cut could leave a
        // MANIFEST that names a table or a log with no directory entry.
        self.factory.dir.sync()?;
        self.created.clear();
        Ok(mem::take(&mut self.finished))
    }
}

fn sync(mut table: Output) -> Result<()> {
    table.sync()
}

impl Drop for NewTables<'_> {
    fn drop(&mut self) {
        (self.open, self.syncing) = (None, None);
        self.finished.clear();
        self.created.iter().for_each(|&name| self.factory.dir.discard(name));
    }
}
