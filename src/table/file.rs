//! The tables of a database, open or not, and the cache that bounds how many are open.

use std::collections::VecDeque;
use std::mem;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicU64};
use std::sync::{Arc, Weak};

use arc_swap::ArcSwapOption;

use super::deadlines::Deadlines;
use super::layout::BlockFile;
use super::properties::Summary;
use super::reader::{ReadOptions, Table};
use super::sample;
use super::source::{Source, Tenure, Witness};
use crate::error::{Error, Result};
use crate::format::file_name::{FileName, FileNumber};
use crate::format::key::InternalKeyBuf;
use crate::format::range::Bounds;
use crate::fs::Directory;
use crate::process::PerProcess;
use crate::sync::{Mutex, OnceLock};

/// Without a limit from the caller: how many tables stay mapped, and how many hold a descriptor.
/// The second suits the smallest common limit of a process, 256.
const DEFAULT_MAPPINGS: usize = 8192;
const DEFAULT_DESCRIPTORS: usize = 128;

/// What the MANIFEST says of a table.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct TableMeta {
    pub(crate) number: FileNumber,
    pub(crate) size: u64,
    pub(crate) smallest: InternalKeyBuf,
    pub(crate) largest: InternalKeyBuf,
}

impl TableMeta {
    pub(crate) fn check_size(&self, file: &BlockFile) -> Result<()> {
        /// Java's iq80 port counts an empty block's restart count into each compacted table's size.
        const OVERSTATEMENT: u64 = 4;
        let (found, listed) = (file.size(), self.size);
        if found == listed || listed.checked_sub(found) == Some(OVERSTATEMENT) && file.is_whole()? {
            return Ok(());
        }
        let message = format!("it has {found} bytes, and the MANIFEST says {listed}");
        Err(Error::corruption(message).in_file(file.input().path()))
    }
}

/// A table on disk. Its file is not removed while a reader holds this.
pub(crate) struct TableFile {
    pub(crate) meta: TableMeta,
    pub(crate) name: FileName,
    /// Less than the size in `meta` if a read-only engine has found that overstated.
    pub(crate) true_size: u64,
    /// Known at once for a new table, and read in the background for the others.
    pub(crate) summary: OnceLock<Summary>,
    /// Why a compaction could not read it. Later ones go around it.
    pub(crate) damage: OnceLock<Error>,
    /// The stored bytes of the values that its tombstones hide, if that has been measured.
    pub(crate) hidden_bytes: OnceLock<u64>,
    /// When its pairs expire. Only housekeeping takes the lock, and `None` has it find out.
    pub(crate) deadlines: Mutex<Option<Deadlines>>,
    /// How much of it had expired when housekeeping last looked.
    expired_bytes: AtomicU64,
    /// The stored size of its largest block, once it has been open.
    largest_block: AtomicU64,
    /// The work that reads have wasted on it, as the bytes that a compaction rewrites in that time.
    waste: AtomicU64,
    table: ArcSwapOption<Table>,
    tenure: Tenure,
    /// Set once the table has left the version.
    last_use: OnceLock<Arc<dyn LastUse>>,
    was_used: AtomicBool,
}

impl TableFile {
    pub(crate) fn new(meta: TableMeta, name: FileName) -> Self {
        Self {
            true_size: meta.size,
            meta,
            name,
            summary: OnceLock::new(),
            damage: OnceLock::new(),
            hidden_bytes: OnceLock::new(),
            deadlines: Mutex::default(),
            expired_bytes: AtomicU64::new(0),
            largest_block: AtomicU64::new(0),
            waste: AtomicU64::new(0),
            table: ArcSwapOption::empty(),
            tenure: Tenure::Owned,
            last_use: OnceLock::new(),
            was_used: AtomicBool::new(false),
        }
    }

    /// The same table, not yet opened, as a MANIFEST with this size would list it.
    pub(crate) fn with_size(&self, size: u64) -> Self {
        Self::new(TableMeta { size, ..self.meta.clone() }, self.name)
    }

    #[inline]
    pub(crate) fn first_key(&self) -> &[u8] {
        &self.meta.smallest.user
    }

    #[inline]
    pub(crate) fn last_key(&self) -> &[u8] {
        &self.meta.largest.user
    }

    pub(crate) fn bounds(&self) -> Bounds {
        Bounds::spanning(self.first_key(), self.last_key())
    }

    /// False until its summary is known.
    pub(crate) fn has_deletions(&self) -> bool {
        self.summary.get().is_some_and(|summary| summary.deletions > 0)
    }

    pub(crate) fn expired_bytes(&self) -> u64 {
        self.expired_bytes.load(Relaxed)
    }

    pub(crate) fn set_expired_bytes(&self, bytes: u64) {
        self.expired_bytes.store(bytes, Relaxed);
    }

    pub(crate) fn largest_block(&self) -> u64 {
        self.largest_block.load(Relaxed)
    }

    /// Adds to its [waste](Self::waste). Says whether that has grown enough for another look.
    pub(crate) fn charge(&self, waste: u64) -> bool {
        let before = self.waste.fetch_add(waste, Relaxed);
        before / self.allowed_waste() != (before + waste) / self.allowed_waste()
    }

    /// What reads have wasted on it, once that is enough to consider a compaction. It takes the
    /// place of LevelDB's allowed seeks.
    pub(crate) fn waste(&self) -> Option<u64> {
        Some(self.waste.load(Relaxed)).filter(|&waste| waste >= self.allowed_waste())
    }

    pub(crate) fn forgive_waste(&self) {
        self.waste.store(0, Relaxed);
    }

    /// However small a compaction is, its syncs take as long as rewriting a quarter of a megabyte.
    fn allowed_waste(&self) -> u64 {
        self.meta.size.max(256 << 10)
    }

    /// Whether a reader has needed it lately.
    pub(crate) fn was_used(&self) -> bool {
        self.was_used.load(Relaxed)
    }

    pub(crate) fn is_held(&self) -> bool {
        matches!(self.tenure, Tenure::Held(_))
    }

    /// Has `heir` told when the last reference to this is dropped.
    pub(crate) fn report_last_use_to(&self, heir: Arc<dyn LastUse>) {
        self.last_use.get_or_init(|| heir);
    }
}

impl Drop for TableFile {
    fn drop(&mut self) {
        if let Some(heir) = self.last_use.take() {
            heir.take(UnusedTable { name: self.name, table: mem::take(&mut self.table) });
        }
    }
}

/// Whoever removes a table's file.
pub(crate) trait LastUse: Send + Sync {
    /// It is called on any thread, under any lock.
    fn take(&self, table: UnusedTable);
}

/// A table that no reader holds any more.
pub(crate) struct UnusedTable {
    pub(crate) name: FileName,
    table: ArcSwapOption<Table>,
}

impl UnusedTable {
    /// Some systems need that before they remove the file.
    pub(crate) fn close(self) -> FileName {
        self.table.into_inner().and_then(Arc::into_inner).into_iter().for_each(Table::give_back);
        self.name
    }
}

/// Opens tables on demand, and closes those that have not been used lately. An open table hangs on
/// its [`TableFile`], so a read that finds it there takes no lock.
pub(crate) struct TableCache {
    source: Source,
    options: ReadOptions,
    limit: Option<usize>,
    open: PerProcess<Mutex<OpenTables>>,
}

#[derive(Default)]
struct OpenTables {
    /// A clock, with its hand at the front. Each table comes with its share of the capacity.
    ring: VecDeque<(Weak<TableFile>, usize)>,
    used: usize,
}

impl TableCache {
    pub(crate) fn new(
        dir: Directory,
        options: ReadOptions,
        maps_files: bool,
        limit: Option<usize>,
    ) -> Self {
        Self { source: Source::new(dir, maps_files), options, limit, open: PerProcess::new() }
    }

    pub(crate) fn options(&self) -> &ReadOptions {
        &self.options
    }

    #[inline]
    pub(crate) fn with<R>(
        &self,
        file: &Arc<TableFile>,
        read: impl FnOnce(&Arc<Table>) -> Result<R>,
    ) -> Result<R> {
        if !file.was_used.load(Relaxed) {
            file.was_used.store(true, Relaxed);
        }
        let (loaded, opened);
        loaded = file.table.load();
        read(match &*loaded {
            Some(table) => table,
            None => {
                opened = self.admit(file)?;
                &opened
            }
        })
    }

    pub(crate) fn get(&self, file: &Arc<TableFile>) -> Result<Arc<Table>> {
        self.with(file, |table| Ok(table.clone()))
    }

    /// Opens a new table, which spares its first reader the wait.
    pub(crate) fn preload(&self, file: &Arc<TableFile>) -> Result<()> {
        self.admit(file).map(drop)
    }

    /// For the engine's own lookups, which do not make a table [used](TableFile::was_used).
    pub(crate) fn get_unnoticed(&self, file: &Arc<TableFile>) -> Result<Arc<Table>> {
        file.table.load_full().map_or_else(|| self.admit(file), Ok)
    }

    /// The table for one use, which is no reason to keep it open.
    pub(crate) fn get_once(&self, file: &TableFile) -> Result<Arc<Table>> {
        match file.table.load_full() {
            Some(table) => Ok(table),
            None => self.open(file),
        }
    }

    pub(crate) fn summary(&self, file: &TableFile) -> Result<Summary> {
        if let Some(&summary) = file.summary.get() {
            return Ok(summary);
        }
        let summary = sample::summary(&*self.get_once(file)?)?;
        Ok(*file.summary.get_or_init(|| summary))
    }

    /// A table that stays readable whatever happens to its name, if the process's budgets allow.
    /// Otherwise a read that finds it gone fails with [`Stale`](crate::ErrorKind::Stale).
    pub(crate) fn hold(
        &self,
        meta: TableMeta,
        name: FileName,
        witness: &Witness,
    ) -> Result<TableFile> {
        let (blocks, tenure) = self.source.hold(name, witness)?;
        let mut file = TableFile::new(meta, name);
        (file.tenure, file.true_size) = (tenure, blocks.size());
        file.meta.check_size(&blocks).map(|()| file)
    }

    pub(crate) fn open_file(&self, file: &TableFile) -> Result<Arc<BlockFile>> {
        let blocks = self.source.open(file.name, &file.tenure)?;
        file.meta.check_size(&blocks).map(|()| blocks)
    }

    fn open(&self, file: &TableFile) -> Result<Arc<Table>> {
        let table = Table::open(self.open_file(file)?, &self.options)?;
        file.largest_block.store(table.index().largest_block(), Relaxed);
        Ok(Arc::new(table))
    }

    #[cold]
    fn admit(&self, file: &Arc<TableFile>) -> Result<Arc<Table>> {
        let table = self.open(file)?;
        let (capacity, share) = match self.limit {
            Some(limit) => (limit, 1),
            None if table.is_mapped() => (DEFAULT_MAPPINGS, 1),
            None => (DEFAULT_MAPPINGS, DEFAULT_MAPPINGS / DEFAULT_DESCRIPTORS),
        };
        // Declared before the lock, so that the files are closed after it is released.
        let mut evicted = Vec::new();
        let open = &mut *self.open.get().lock();
        if let Some(table) = file.table.load_full() {
            return Ok(table);
        }
        let mut second_chances = open.ring.len();
        while open.used + share > capacity
            && let Some((oldest, its_share)) = open.ring.pop_front()
        {
            match oldest.upgrade() {
                Some(file) if second_chances > 0 && file.was_used.swap(false, Relaxed) => {
                    second_chances -= 1;
                    open.ring.push_back((oldest, its_share));
                }
                file => {
                    evicted.push(file.map(|file| file.table.swap(None)));
                    open.used -= its_share;
                }
            }
        }
        file.table.store(Some(table.clone()));
        open.ring.push_back((Arc::downgrade(file), share));
        open.used += share;
        Ok(table)
    }

    /// Frees the shares of tables whose [`TableFile`] is gone.
    pub(crate) fn forget_dropped(&self) {
        let open = &mut *self.open.get().lock();
        open.ring.retain(|(file, _)| file.strong_count() > 0);
        open.used = open.ring.iter().map(|(_, share)| share).sum();
    }

    /// Closes a table, though a cursor that is in it keeps it open.
    pub(crate) fn close(&self, file: &TableFile) {
        // A store has to visit every thread that reads, and most tables may never have been opened.
        if file.table.load().is_some() {
            file.table.store(None);
        }
    }

    /// The heap that the indexes and filters of the open tables take.
    pub(crate) fn memory(&self) -> usize {
        let open = self.open.get().lock();
        let tables = open.ring.iter().filter_map(|(file, _)| file.upgrade()?.table.load_full());
        tables.map(|table| table.memory()).sum()
    }
}
