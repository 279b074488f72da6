//! How a database is opened.

use std::fmt;
use std::ops::RangeInclusive;
use std::path::Path;
use std::sync::Arc;
use std::thread;
use std::time::{Duration, SystemTime};

use crate::clock::Clock;
use crate::compaction::{Decision, Tuning, UserFilter};
use crate::comparator::{Comparator, KeyOrder};
use crate::environment::{self, Setting};
use crate::error::{Error, ErrorKind, Result};
use crate::events::{Event, EventSink};
use crate::file_budget;
use crate::format::codec::Compression;
use crate::fs::{Directory, FileSystem, OsFileSystem};
use crate::memtable::{MemtableKind, MemtableWriter};
use crate::process::PerProcess;
use crate::table::{
    BlockCache, BlockSize, BloomFilter, BuildOptions, FilterPolicy, Filtering, ReadOptions,
    TableCache,
};
use crate::version::{Pointers, note};

/// Settings for opening a database. The defaults suit most programs.
///
/// Only the [comparator](Self::comparator) must be the same each time. A value outside its range
/// makes [`open`](Self::open) fail with [`ErrorKind::InvalidArgument`].
///
/// The environment variable `STEPWELL_OPTIONS` overrides four of them, as in
/// `mapped_reads=off,mapped_log=off,compression=none,background_threads=2`. A word in it that is
/// not understood fails the open in the same way.
///
/// ```
/// use stepwell::Options;
/// # let dir = tempfile::tempdir()?;
/// # let path = dir.path().join("big.db");
///
/// let db = Options::new().cache_size(256 << 20).write_buffer_size(64 << 20).open(path)?;
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
#[derive(Clone)]
#[must_use]
pub struct Options {
    pub(crate) file_system: Arc<dyn FileSystem>,
    pub(crate) order: KeyOrder,
    pub(crate) create_if_missing: Option<bool>,
    pub(crate) error_if_exists: bool,
    pub(crate) paranoid_checks: bool,
    pub(crate) write_buffer_size: usize,
    table_size: Option<usize>,
    pub(crate) block_size: Option<usize>,
    fallback_block_size: Option<usize>,
    pub(crate) block_restart_interval: usize,
    pub(crate) compression: Option<Compression>,
    pub(crate) fallback_compression: Option<Compression>,
    /// The outer `None` stands for the default, which depends on the comparator.
    filter: Option<Option<Filtering>>,
    cache_size: usize,
    block_cache: Option<BlockCache>,
    pub(crate) max_open_files: Option<usize>,
    mapped_reads: bool,
    mapped_log: bool,
    background_threads: Option<usize>,
    pub(crate) seek_compaction: bool,
    pub(crate) keep_old_versions: bool,
    pub(crate) events: EventSink,
    pub(crate) read_only: bool,
    memtable: MemtableKind,
    pub(crate) compaction_filter: Option<UserFilter>,
    pub(crate) keep_changes: Option<u64>,
    pub(crate) change_sync_delay: Duration,
    pub(crate) clock: Clock,
}

impl Default for Options {
    fn default() -> Self {
        Self::new()
    }
}

impl Options {
    /// The defaults.
    pub fn new() -> Self {
        Self {
            file_system: Arc::new(OsFileSystem::new()),
            order: KeyOrder::Bytewise,
            create_if_missing: None,
            error_if_exists: false,
            paranoid_checks: false,
            write_buffer_size: 4 << 20,
            table_size: None,
            block_size: None,
            fallback_block_size: None,
            block_restart_interval: 16,
            compression: None,
            fallback_compression: None,
            filter: None,
            cache_size: 8 << 20,
            block_cache: None,
            max_open_files: None,
            mapped_reads: true,
            mapped_log: true,
            background_threads: None,
            seek_compaction: true,
            keep_old_versions: false,
            events: EventSink::default(),
            read_only: false,
            memtable: MemtableKind::default(),
            compaction_filter: None,
            keep_changes: None,
            change_sync_delay: Duration::from_millis(50),
            clock: Clock::default(),
        }
    }

    /// Whether to create a database where there is none. By default one is created in a missing or
    /// empty directory only. `true` creates it among other files too, and `false` never does.
    pub fn create_if_missing(mut self, create: bool) -> Self {
        self.create_if_missing = Some(create);
        self
    }

    /// Whether to open the database only for reading. Nothing is then written and no lock is taken,
    /// so this works on read-only media, in many processes, and beside a running writer.
    ///
    /// The handle sees the writes up to its opening, or to its last [`catch_up`](crate::Db::catch_up).
    /// It holds every table mapped or open, whatever [`max_open_files`](Self::max_open_files) says, so
    /// that the writer may remove them. Where the process cannot spare that many, a read of a table
    /// that is gone fails with [`ErrorKind::Stale`]. Writes fail with [`ErrorKind::ReadOnly`].
    pub fn read_only(mut self, read_only: bool) -> Self {
        self.read_only = read_only;
        self
    }

    /// Whether to refuse a database that exists already. Off by default.
    pub fn error_if_exists(mut self, refuse: bool) -> Self {
        self.error_if_exists = refuse;
        self
    }

    /// Whether to refuse damage that could be worked around: in a table's filter, in a log, or at
    /// the end of the MANIFEST. By default the writes before it are kept and the rest is
    /// [reported](crate::Db::recovery_report). Checksums are verified either way.
    pub fn paranoid_checks(mut self, refuse: bool) -> Self {
        self.paranoid_checks = refuse;
        self
    }

    /// The memory that writes fill before they become a table: from 1 KiB to 2 GiB, and 4 MiB by
    /// default. Up to two more such buffers wait while tables are written. A larger one makes heavy
    /// writing faster and the next open slower.
    pub fn write_buffer_size(mut self, bytes: usize) -> Self {
        self.write_buffer_size = bytes;
        self
    }

    /// The structure of the write buffer. The default is a skiplist.
    pub fn memtable(mut self, kind: MemtableKind) -> Self {
        self.memtable = kind;
        self
    }

    /// The size at which compaction ends a table: from 1 KiB to 1 GiB.
    ///
    /// By default that is 2 MiB, and grows to 64 MiB as a level grows from 512 MiB to 16 GiB.
    pub fn table_size(mut self, bytes: usize) -> Self {
        self.table_size = Some(bytes);
        self
    }

    /// The size of a block before compression: from 1 byte to 64 MiB. A lookup reads one block.
    ///
    /// The default is 4 KiB, or 2 KiB where that takes under 4% more space. Under zlib and deflate
    /// it is 160 KiB, as in Minecraft.
    pub fn block_size(mut self, bytes: usize) -> Self {
        self.block_size = Some(bytes);
        self
    }

    /// Like [`block_size`](Self::block_size), but it leaves zlib and deflate their large blocks. It is
    /// for a program that opens any database with the same options, so that a Minecraft world does not
    /// grow. `block_size` overrides it.
    pub fn fallback_block_size(mut self, bytes: usize) -> Self {
        self.fallback_block_size = Some(bytes);
        self
    }

    /// How often a block stores a key in full: at least every key, and every 16th by default.
    pub fn block_restart_interval(mut self, keys: usize) -> Self {
        self.block_restart_interval = keys;
        self
    }

    /// The codec for new tables, whatever the database has used so far.
    ///
    /// By default a new database gets Snappy and an existing one keeps the codec that it shows, or
    /// none if it shows none, so that the program that wrote it can still read it.
    pub fn compression(mut self, codec: Compression) -> Self {
        self.compression = Some(codec);
        self
    }

    /// The codec for a database that is new or has not been compressed so far. One that has keeps
    /// its own.
    pub fn fallback_compression(mut self, codec: Compression) -> Self {
        self.fallback_compression = Some(codec);
        self
    }

    /// The filter that new tables get and that lookups use. The default is a 10-bit
    /// [`BloomFilter`], unless the comparator
    /// [rules that out](Comparator::equal_keys_have_equal_bytes).
    pub fn filter_policy(mut self, policy: impl FilterPolicy) -> Self {
        self.filter = Some(Some(Filtering::new(policy)));
        self
    }

    /// Neither writes nor uses filters.
    pub fn no_filter(mut self) -> Self {
        self.filter = Some(None);
        self
    }

    /// The order of keys, in place of the order of their bytes.
    pub fn comparator(mut self, comparator: impl Comparator) -> Self {
        self.order = KeyOrder::Custom(Arc::new(comparator));
        self
    }

    /// Gives the database a block cache of its own, of this size. The default is 8 MiB.
    pub fn cache_size(mut self, bytes: usize) -> Self {
        (self.cache_size, self.block_cache) = (bytes, None);
        self
    }

    /// Makes the database use a cache that others may share.
    pub fn block_cache(mut self, cache: BlockCache) -> Self {
        self.block_cache = Some(cache);
        self
    }

    /// How many files may be open or mapped, at least 48, besides those that cursors are in.
    ///
    /// By default 8,192 tables stay mapped, which takes no descriptors, or 128 stay open for plain
    /// reads. An open table keeps its index and filter in memory.
    pub fn max_open_files(mut self, files: usize) -> Self {
        self.max_open_files = Some(files);
        self
    }

    /// Whether tables are read through memory mappings, as they are by default. Plain reads are
    /// slower, but turn a device's read error into an [`Error`], where a mapping ends the process.
    /// `false` also turns the [mapped log](Self::mapped_log) off, so that no file is mapped.
    pub fn mapped_reads(mut self, map: bool) -> Self {
        self.mapped_reads = map;
        self
    }

    /// Whether the write-ahead log is written through a memory mapping, as it is by default on Linux
    /// with ext4, XFS or tmpfs. A plain log costs a system call for each write. In return it never
    /// ends the process with SIGBUS, has no zeros at its end after a crash, and grows at its end
    /// only, as programs expect that copy a live directory.
    pub fn mapped_log(mut self, map: bool) -> Self {
        self.mapped_log = map;
        self
    }

    /// The size of the pool of threads that all databases in the process share: at least 1, and the
    /// number of cores by default.
    ///
    /// A database with work to do always gets a thread to flush and one to compact. It gets more for
    /// compactions and bulk loads only while fewer than this many run in the whole process.
    pub fn background_threads(mut self, threads: usize) -> Self {
        self.background_threads = Some(threads);
        self
    }

    /// Whether a table is compacted when many reads pass through it in vain, or step over its
    /// deleted keys. On by default.
    pub fn seek_compaction(mut self, compact: bool) -> Self {
        self.seek_compaction = compact;
        self
    }

    /// Whether overwritten and deleted values stay on disk, where an
    /// [inspector](crate::inspect::Inspector::history) finds them. Off by default.
    ///
    /// This is for a program that edits a database from which someone may want to recover data.
    /// While the handle is open, no flush or compaction drops a record, and so no space is given
    /// back. Obsolete files that the last program left behind stay, unfinished ones move to `lost/`,
    /// and a [repair](Self::repair) copies old versions too. Only
    /// [`delete_range`](crate::Db::delete_range) and a compaction filter still erase.
    pub fn keep_old_versions(mut self, keep: bool) -> Self {
        self.keep_old_versions = keep;
        self
    }

    /// Lets `decide` drop or rewrite pairs as compactions merge them. It gets a key and its value, on
    /// background threads, and must not use the database.
    ///
    /// Open snapshots and cursors do not change. A pair may wait long for a compaction, or meet
    /// many; [`compact`](crate::Db::compact) passes every pair in its range through the filter.
    pub fn compaction_filter(
        mut self,
        decide: impl Fn(&[u8], &[u8]) -> Decision + Send + Sync + 'static,
    ) -> Self {
        self.compaction_filter = Some(UserFilter(Arc::new(decide)));
        self
    }

    /// Keeps up to this many bytes of history on disk, for [`changes_since`](crate::Db::changes_since).
    /// The live write-ahead logs do not count. Older changes are removed a write buffer at a time.
    ///
    /// The database remembers the setting, so that a program or a command that does not name it leaves
    /// no gap. Zero ends it and removes what was kept. Copies do not inherit it.
    pub fn keep_changes(mut self, bytes: u64) -> Self {
        self.keep_changes = Some(bytes);
        self
    }

    /// While changes are [kept](Self::keep_changes), how long after a write its sync begins at the
    /// latest: up to an hour, and 50 ms by default. A feed yields the write when that sync has ended.
    pub fn change_sync_delay(mut self, delay: Duration) -> Self {
        self.change_sync_delay = delay;
        self
    }

    /// The time by which pairs [expire](crate::Keyspace::expiring), in place of the system's. It is
    /// for tests. `now` is called on any thread, and must not use the database.
    pub fn clock(mut self, now: impl Fn() -> SystemTime + Send + Sync + 'static) -> Self {
        self.clock = Clock::new(now);
        self
    }

    /// Where the files are kept, in place of the operating system's file system.
    pub fn file_system(mut self, file_system: impl FileSystem) -> Self {
        self.file_system = Arc::new(file_system);
        self
    }

    /// Calls `sink` with each [`Event`], on whichever thread it happens. The sink must not write to
    /// the database, wait for it or close it. Events also go to the [`log`] crate.
    pub fn on_event(mut self, sink: impl Fn(Event<'_>) + Send + Sync + 'static) -> Self {
        self.events = EventSink::new(sink);
        self
    }

    pub(crate) fn directory(&self, path: &Path) -> Result<Directory> {
        Directory::at(self.file_system.clone(), path)
    }

    pub(crate) fn maps_log(&self) -> bool {
        self.mapped_log && self.mapped_reads
    }

    pub(crate) fn filtering(&self) -> Option<Filtering> {
        let bloom = Filtering::Bloom(BloomFilter::default());
        let default = || self.order.equal_keys_have_equal_bytes().then_some(bloom);
        self.filter.clone().unwrap_or_else(default)
    }

    pub(crate) fn new_memtable(&self) -> MemtableWriter {
        MemtableWriter::new(self.memtable, self.order.clone(), self.write_buffer_size)
    }

    /// The shared block cache, or else a new one.
    pub(crate) fn cache(&self) -> BlockCache {
        self.block_cache.clone().unwrap_or_else(|| BlockCache::new(self.cache_size))
    }

    pub(crate) fn table_cache(&self, dir: &Directory) -> Arc<TableCache> {
        let read = ReadOptions {
            order: self.order.clone(),
            filtering: self.filtering(),
            cache: self.cache(),
            residency: Arc::default(),
            paranoid: self.paranoid_checks,
        };
        let subcompactions = self.tuning().most_subcompactions;
        let limit =
            self.max_open_files.map(|files| file_budget::cached_tables(files, subcompactions));
        Arc::new(TableCache::new(dir.clone(), read, self.mapped_reads, limit))
    }

    pub(crate) fn tuning(&self) -> Tuning {
        let pool_size = self.background_threads.unwrap_or_else(cores);
        Tuning {
            write_buffer_size: self.write_buffer_size as u64,
            least_table_size: self.table_size.unwrap_or(2 << 20) as u64,
            greatest_table_size: self.table_size.unwrap_or(64 << 20) as u64,
            compacts_for_reads: self.seek_compaction,
            most_subcompactions: file_budget::subcompactions(
                self.max_open_files,
                self.mapped_reads,
                pool_size,
            ),
            pool_size,
        }
    }

    /// The codec for the tables of a new database.
    pub(crate) fn first_codec(&self) -> Compression {
        self.compression.or(self.fallback_compression).unwrap_or(Compression::Snappy)
    }

    /// The codec for new tables of an existing database, so that whoever wrote it can still read
    /// it. `shown` gives the codec that each of its tables shows, newest first.
    pub(crate) fn next_codec(
        &self,
        shown: impl IntoIterator<Item = Result<Option<Compression>>>,
        pointers: &Pointers,
    ) -> Result<Compression> {
        if let Some(codec) = self.compression {
            return Ok(codec);
        }
        // Tables that show no codec were written by someone else, after any note of ours.
        let mut in_use = note::codec(pointers);
        for codec in shown {
            in_use = codec?;
            if in_use.is_some() {
                break;
            }
        }
        let compressed = in_use.filter(|&codec| codec != Compression::None);
        Ok(compressed.or(self.fallback_compression).unwrap_or(Compression::None))
    }

    pub(crate) fn build_options(&self, compression: Compression) -> BuildOptions {
        let default_block_size = BlockSize::for_codec(compression, self.fallback_block_size);
        BuildOptions {
            order: self.order.clone(),
            filtering: self.filtering(),
            compression,
            block_size: self.block_size.map_or(default_block_size, BlockSize::Fixed),
            restart_interval: self.block_restart_interval,
        }
    }

    /// The options to work with: these, under those of the environment, if all are in range.
    pub(crate) fn checked(&self) -> Result<Self> {
        let mut options = self.clone();
        for setting in environment::settings()? {
            options = match setting {
                Setting::MappedReads(map) => options.mapped_reads(map),
                Setting::MappedLog(map) => options.mapped_log(map),
                Setting::Compression(codec) => options.compression(codec),
                Setting::BackgroundThreads(threads) => options.background_threads(threads),
            };
        }
        options.check_ranges().map(|()| options)
    }

    pub(crate) fn check_ranges(&self) -> Result<()> {
        let check = |name, value: Option<usize>, range: RangeInclusive<usize>| {
            let limit = match value {
                Some(value) if value < *range.start() => format!("least is {}", range.start()),
                Some(value) if value > *range.end() => format!("most is {}", range.end()),
                _ => return Ok(()),
            };
            let message = format!("{name} is {}, and the {limit}", value.unwrap_or_default());
            Err(Error::new(ErrorKind::InvalidArgument, message))
        };
        check("write_buffer_size", Some(self.write_buffer_size), 1 << 10..=2 << 30)?;
        check("table_size", self.table_size, 1 << 10..=1 << 30)?;
        check("block_size", self.block_size, 1..=64 << 20)?;
        check("fallback_block_size", self.fallback_block_size, 1..=64 << 20)?;
        check("block_restart_interval", Some(self.block_restart_interval), 1..=usize::MAX)?;
        check("background_threads", self.background_threads, 1..=usize::MAX)?;
        let delay = usize::try_from(self.change_sync_delay.as_millis()).unwrap_or(usize::MAX);
        check("change_sync_delay in milliseconds", Some(delay), 0..=3_600_000)?;
        check("max_open_files", self.max_open_files, file_budget::LEAST_FILES..=usize::MAX)
    }
}

/// Asking takes some ten system calls, so it is done once.
fn cores() -> usize {
    static CORES: PerProcess<usize> = PerProcess::new();
    *CORES.get_or_init(|| thread::available_parallelism().map_or(1, usize::from))
}

impl fmt::Debug for Options {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Options")
            .field("comparator", &self.order)
            .field("write_buffer_size", &self.write_buffer_size)
            .field("table_size", &self.table_size)
            .field("compression", &self.compression)
            .field("filter", &self.filter)
            .finish_non_exhaustive()
    }
}
