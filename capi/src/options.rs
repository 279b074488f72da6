//! `leveldb_options_t`, with LevelDB's defaults and limits, and its translation for the engine.

use std::ffi::c_int;
use std::path::Path;
use std::sync::{Arc, Weak};
use std::time::Duration;

use stepwell::{BlockCache, BloomFilter, Compression};

use crate::callbacks::{Callbacks, Leases};
use crate::compaction_filter::{self, CompactionFilter, Decide};
use crate::comparator::{self, Comparator, CustomComparator};
use crate::diagnostics::{Diagnostics, Log, Logger, Sink};
use crate::env::Env;
use crate::filter::{self, CustomPolicy, Policy};
use crate::status::{Failure, Result};

const NO_COMPRESSION: c_int = 0;
const SNAPPY: c_int = 1;
/// `stepwell_compression_default`, which leaves the choice to LevelDB's option.
const NO_OVERRIDE: c_int = -1;
/// By the other values of `stepwell_compression_*`.
const CODECS: [Compression; 5] = [
    Compression::None,
    Compression::Snappy,
    Compression::Zstd,
    Compression::Zlib,
    Compression::Deflate,
];
const DEFAULT_BLOCK_SIZE: usize = 4 << 10;

pub(crate) struct Options {
    comparator: Option<Weak<Callbacks<comparator::Functions>>>,
    filter: Option<Filter>,
    logger: Option<Weak<Callbacks<Log>>>,
    compaction_filter: Option<Weak<Callbacks<Decide>>>,
    cache: Option<BlockCache>,
    pub(crate) env: Env,
    pub(crate) create_if_missing: bool,
    pub(crate) read_only: bool,
    error_if_exists: bool,
    paranoid_checks: bool,
    write_buffer_size: usize,
    max_open_files: c_int,
    block_size: Option<usize>,
    block_restart_interval: c_int,
    max_file_size: Option<usize>,
    compression: c_int,
    compression_override: c_int,
    mapped_reads: bool,
    mapped_log: bool,
    /// Zero for the default.
    background_threads: usize,
    /// `None` leaves it as the database remembers it.
    keep_changes: Option<u64>,
    change_sync_delay: Option<Duration>,
}

enum Filter {
    Bloom(BloomFilter),
    Custom(Weak<Callbacks<filter::Functions>>),
}

/// The engine's options, and what must live for as long as the engine uses them.
pub(crate) struct Prepared {
    pub(crate) options: stepwell::Options,
    pub(crate) diagnostics: Arc<Diagnostics>,
    pub(crate) leases: Leases,
}

impl Options {
    pub(crate) fn prepare(&self, name: &Path) -> Result<Prepared> {
        let mut leases = Leases::default();
        let mut options = self.with_order_and_filter(self.sizes_and_codec()?, &mut leases)?;
        options = options
            .file_system(self.env.lease(name, &mut leases))
            .create_if_missing(self.create_if_missing)
            .read_only(self.read_only)
            .error_if_exists(self.error_if_exists)
            .paranoid_checks(self.paranoid_checks)
            .mapped_reads(self.mapped_reads)
            .mapped_log(self.mapped_log);
        if self.background_threads > 0 {
            options = options.background_threads(self.background_threads);
        }
        if let Some(bytes) = self.keep_changes {
            options = options.keep_changes(bytes);
        }
        if let Some(delay) = self.change_sync_delay {
            options = options.change_sync_delay(delay);
        }
        if let Some(cache) = &self.cache {
            options = options.block_cache(cache.clone());
        }
        if let Some(filter) = &self.compaction_filter {
            let filter = leases.take(filter, "compaction filter")?;
            options = options.compaction_filter(compaction_filter::for_engine(&filter));
        }
        let diagnostics = Diagnostics::new(match &self.logger {
            Some(logger) => Sink::Logger(leases.take(logger, "logger")?),
            None if !self.env.is_system() || self.read_only => Sink::Nowhere,
            None => Sink::file_in(name),
        });
        let sink = diagnostics.clone();
        options = options.on_event(move |event| sink.event(event));
        Ok(Prepared { options, diagnostics, leases })
    }

    /// For a standalone table, whose blocks LevelDB makes as small as it is told to.
    pub(crate) fn for_table(&self) -> Result<(stepwell::Options, Leases)> {
        let mut leases = Leases::default();
        let options = self.with_order_and_filter(self.sizes_and_codec()?, &mut leases)?;
        let block_size = self.block_size.unwrap_or(DEFAULT_BLOCK_SIZE).clamp(1, 64 << 20);
        let options = options.block_cache(self.cache.clone().unwrap_or_else(|| BlockCache::new(0)));
        Ok((options.block_size(block_size).paranoid_checks(self.paranoid_checks), leases))
    }

    fn with_order_and_filter(
        &self,
        mut options: stepwell::Options,
        leases: &mut Leases,
    ) -> Result<stepwell::Options> {
        if let Some(comparator) = &self.comparator {
            options =
                options.comparator(CustomComparator::new(&leases.take(comparator, "comparator")?));
        }
        Ok(match &self.filter {
            None => options.no_filter(),
            Some(Filter::Bloom(bloom)) => options.filter_policy(*bloom),
            Some(Filter::Custom(policy)) => {
                options.filter_policy(CustomPolicy::new(&*leases.take(policy, "filter policy")?))
            }
        })
    }

    fn sizes_and_codec(&self) -> Result<stepwell::Options> {
        let mut options = stepwell::Options::new()
            .write_buffer_size(self.write_buffer_size.clamp(64 << 10, 1 << 30))
            .max_open_files(self.max_open_files.clamp(74, 50_000) as usize)
            .block_restart_interval(self.block_restart_interval.max(1) as usize);
        if let Some(bytes) = self.max_file_size {
            options = options.table_size(bytes.clamp(1 << 20, 1 << 30));
        }
        // Bindings pass LevelDB's defaults explicitly, so neither 4 KiB nor Snappy shows a wish to
        // convert a directory that was written in another way.
        options = match self.block_size {
            None => options,
            Some(DEFAULT_BLOCK_SIZE) => options.fallback_block_size(DEFAULT_BLOCK_SIZE),
            Some(bytes) => options.block_size(bytes.clamp(1 << 10, 4 << 20)),
        };
        if self.compression_override != NO_OVERRIDE {
            return Ok(options.compression(codec_numbered(self.compression_override)?));
        }
        match self.compression {
            NO_COMPRESSION => Ok(options.compression(Compression::None)),
            SNAPPY => Ok(options.fallback_compression(Compression::Snappy)),
            other => Err(Failure::invalid(format_args!(
                "compression is {other}, and must be 0 (none) or 1 (Snappy)"
            ))),
        }
    }
}

fn codec_numbered(number: c_int) -> Result<Compression> {
    match usize::try_from(number).ok().and_then(|index| CODECS.get(index)) {
        Some(&codec) => Ok(codec),
        None => Err(Failure::invalid(format_args!("{number} is no stepwell_compression_ value"))),
    }
}

#[unsafe(no_mangle)]
extern "C" fn leveldb_options_create() -> Box<Options> {
    Box::new(Options {
        comparator: None,
        filter: None,
        logger: None,
        compaction_filter: None,
        cache: None,
        env: Env::default(),
        create_if_missing: false,
        read_only: false,
        error_if_exists: false,
        paranoid_checks: false,
        write_buffer_size: 4 << 20,
        max_open_files: 1000,
        block_size: None,
        block_restart_interval: 16,
        max_file_size: None,
        compression: SNAPPY,
        compression_override: NO_OVERRIDE,
        mapped_reads: true,
        mapped_log: true,
        background_threads: 0,
        keep_changes: None,
        change_sync_delay: None,
    })
}

#[unsafe(no_mangle)]
extern "C" fn leveldb_options_destroy(_: Option<Box<Options>>) {}

/// Each line is a function, the field that it sets, its argument, and the field's new value.
macro_rules! setters {
    ($($function:ident: $field:ident = |$argument:ident: $type:ty| $value:expr;)*) => {$(
        #[unsafe(no_mangle)]
        pub(crate) extern "C" fn $function(options: &mut Options, $argument: $type) {
            options.$field = $value;
        }
    )*};
}

setters! {
    leveldb_options_set_comparator: comparator = |c: Option<&Comparator>| c.map(Arc::downgrade);
    leveldb_options_set_info_log: logger = |logger: Option<&Logger>| logger.map(Arc::downgrade);
    leveldb_options_set_cache: cache = |cache: Option<&BlockCache>| cache.cloned();
    leveldb_options_set_env: env = |env: Option<&Env>| env.cloned().unwrap_or_default();
    leveldb_options_set_create_if_missing: create_if_missing = |on: u8| on != 0;
    leveldb_options_set_error_if_exists: error_if_exists = |on: u8| on != 0;
    leveldb_options_set_paranoid_checks: paranoid_checks = |on: u8| on != 0;
    leveldb_options_set_write_buffer_size: write_buffer_size = |bytes: usize| bytes;
    leveldb_options_set_max_open_files: max_open_files = |files: c_int| files;
    leveldb_options_set_block_size: block_size = |bytes: usize| Some(bytes);
    leveldb_options_set_block_restart_interval: block_restart_interval = |keys: c_int| keys;
    leveldb_options_set_max_file_size: max_file_size = |bytes: usize| Some(bytes);
    leveldb_options_set_compression: compression = |codec: c_int| codec;
    stepwell_options_set_read_only: read_only = |on: u8| on != 0;
    stepwell_options_set_mapped_reads: mapped_reads = |on: u8| on != 0;
    stepwell_options_set_mapped_log: mapped_log = |on: u8| on != 0;
    stepwell_options_set_compression: compression_override = |codec: c_int| codec;
    stepwell_options_set_background_threads: background_threads = |threads: usize| threads;
    stepwell_options_set_keep_changes: keep_changes = |bytes: u64| Some(bytes);
    stepwell_options_set_change_sync_delay: change_sync_delay =
        |millis: u64| Some(Duration::from_millis(millis));
    stepwell_options_set_compaction_filter: compaction_filter =
        |filter: Option<&CompactionFilter>| filter.map(Arc::downgrade);
}

#[unsafe(no_mangle)]
extern "C" fn leveldb_options_set_filter_policy(options: &mut Options, policy: Option<&Policy>) {
    options.filter = policy.map(|policy| match policy {
        Policy::Bloom(bloom) => Filter::Bloom(*bloom),
        Policy::Custom(callbacks) => Filter::Custom(Arc::downgrade(callbacks)),
    });
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Writes the same pairs each time, and returns the size of the table that they make.
    fn table_size(options: &stepwell::Options, dir: &Path) -> u64 {
        let db = options.open(dir).unwrap();
        (0..5000).for_each(|n| db.put(format!("chunk {n:05}"), "stone, dirt, air").unwrap());
        db.compact(..).unwrap();
        db.tables().unwrap().iter().map(|table| table.bytes).sum()
    }

    #[test]
    fn the_default_of_snappy_converts_only_an_uncompressed_directory() {
        use Compression::{Deflate, Snappy, Zlib};
        for (written, kept) in [(Deflate, Deflate), (Zlib, Zlib), (Compression::None, Snappy)] {
            let [ours, reference] = [(); 2].map(|()| tempfile::tempdir().unwrap());
            let with = |codec| stepwell::Options::new().no_filter().compression(codec);
            table_size(&with(written), ours.path());
            table_size(&with(written), reference.path());

            let defaults = leveldb_options_create().prepare(ours.path()).unwrap();
            let expected = table_size(&with(kept), reference.path());
            assert_eq!(table_size(&defaults.options, ours.path()), expected, "{written:?}");
        }
    }
}
