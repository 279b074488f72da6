//! Stepwell, through its Rust API.

use std::cmp::Ordering;
use std::path::Path;

use stepwell::{BloomFilter, Comparator, Compression, Db, EntryKey, MemtableKind, Options};
use stepwell_tools::exit::{Failure, Outcome};

use super::comparator::{self, COMPARATOR_NAME};
use super::interface::{Durability, Engine, Store};
use super::rust_api::reads_and_writes;
use super::settings::Settings;
use crate::flags::Memtable;
use crate::workload::kind::Report;

const LEAST_OPEN_FILES: i32 = 48;

pub(crate) struct Native;

impl Native {
    pub(crate) const NAME: &str = "stepwell";
}

struct Custom;

impl Comparator for Custom {
    fn name(&self) -> &str {
        COMPARATOR_NAME.to_str().unwrap_or_default()
    }

    fn compare(&self, a: &[u8], b: &[u8]) -> Ordering {
        comparator::compare(a, b)
    }

    fn equal_keys_have_equal_bytes(&self) -> bool {
        true
    }
}

fn options(settings: &Settings) -> Options {
    let mut options = Options::new()
        .create_if_missing(settings.create)
        .write_buffer_size(settings.write_buffer_size)
        .cache_size(settings.cache_size)
        .memtable(match settings.memtable {
            Memtable::Skiplist => MemtableKind::Skiplist,
            Memtable::Btree => MemtableKind::BPlusTree,
        });
    // Left unsaid, it is Snappy in a new database, and one that exists keeps its codec.
    if !settings.snappy {
        options = options.compression(Compression::None);
    }
    options = match settings.bloom_bits {
        Some(bits) => options.filter_policy(BloomFilter::new(bits.unsigned_abs())),
        None => options.no_filter(),
    };
    if let Some(bytes) = settings.block_size {
        options = options.block_size(bytes);
    }
    if let Some(bytes) = settings.table_size {
        options = options.table_size(bytes);
    }
    if let Some(bytes) = settings.keep_changes {
        options = options.keep_changes(bytes);
    }
    if let Some(files) = settings.open_files {
        options = options.max_open_files(files.max(LEAST_OPEN_FILES) as usize);
    }
    if settings.custom_comparator { options.comparator(Custom) } else { options }
}

impl Engine for Native {
    type Store = Db;

    fn name(&self) -> &str {
        Self::NAME
    }

    fn version(&self) -> String {
        format!("Stepwell:   version {}", env!("CARGO_PKG_VERSION"))
    }

    fn has_leveldbs_format(&self) -> bool {
        true
    }

    fn open(&self, dir: &Path, settings: &Settings) -> Outcome<Db> {
        options(settings).open(dir).map_err(|error| Failure::of_opening(dir, error))
    }

    fn destroy(&self, dir: &Path, settings: &Settings) -> Outcome {
        Ok(options(settings).destroy(dir)?)
    }
}

impl Store for Db {
    reads_and_writes!(stepwell::Cursor);

    fn compact(&self) -> Outcome {
        Ok(self.compact(..)?)
    }

    fn report(&self, report: Report) -> Outcome<String> {
        let levels = self.stats()?.levels;
        let mut lines = Vec::new();
        if report == Report::Levels {
            let heading = "Level  Files Size(MB) Time(sec) Read(MB) Write(MB)";
            lines =
                vec![format!("{:>42}", "Compactions"), heading.into(), "-".repeat(heading.len())];
        }
        let tables = self.tables()?;
        for (number, level) in levels.iter().enumerate() {
            if report == Report::Tables {
                lines.push(format!("--- level {number} ---"));
                lines.extend(tables.iter().filter(|table| table.level == number).map(|table| {
                    let (first, last) = (shown(&table.smallest), shown(&table.largest));
                    format!(" {}:{}[{first} .. {last}]", table.number, table.bytes)
                }));
            } else if level.tables > 0 || !level.time.is_zero() {
                let [size, read, written] = [level.bytes, level.bytes_read, level.bytes_written]
                    .map(|bytes| bytes as f64 / f64::from(1 << 20));
                let (files, time) = (level.tables, level.time.as_secs_f64());
                lines.push(format!(
                    "{number:3} {files:8} {size:8.0} {time:9.0} {read:8.0} {written:9.0}"
                ));
            }
        }
        Ok(lines.join("\n") + "\n")
    }

    fn as_native(&self) -> Option<&Db> {
        Some(self)
    }
}

fn shown(entry: &EntryKey) -> String {
    format!("'{}' @ {} : {}", entry.key.escape_ascii(), entry.sequence, u8::from(!entry.is_delete))
}
