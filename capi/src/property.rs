//! What a database says about itself: properties, in LevelDB's layout, and the sizes of ranges.

use std::ptr;

use stepwell::{Db, LevelStats, TableInfo};

use crate::db::{Database, VERSION};
use crate::memory::{Text, array, hand_over};
use crate::status::Result;
use crate::text::entry_key;

pub(crate) const LEVELS: usize = 7;

fn property(db: &Db, name: &[u8]) -> Result<Option<String>> {
    Ok(match name {
        b"leveldb.stats" => Some(level_table(&db.stats()?.levels)),
        b"leveldb.sstables" => Some(table_list(&db.tables()?)),
        b"leveldb.approximate-memory-usage" => {
            let stats = db.stats()?;
            Some((stats.memtable_bytes + stats.cache_bytes + stats.index_bytes).to_string())
        }
        b"stepwell.version" => Some(VERSION.to_owned()),
        b"stepwell.prometheus" => Some(db.stats()?.to_prometheus()),
        b"stepwell.reads" => Some(db.stats()?.reads.to_string()),
        b"stepwell.seeks" => Some(db.stats()?.seeks.to_string()),
        b"stepwell.writes" => Some(db.stats()?.writes.to_string()),
        b"stepwell.conflicts" => Some(db.stats()?.conflicts.to_string()),
        b"stepwell.snapshots" => Some(db.stats()?.snapshots.to_string()),
        b"stepwell.oldest-snapshot-millis" => {
            Some(db.stats()?.oldest_snapshot_age.unwrap_or_default().as_millis().to_string())
        }
        b"stepwell.kept-change-bytes" => Some(db.stats()?.kept_change_bytes.to_string()),
        _ => match name.strip_prefix(b"leveldb.num-files-at-level").and_then(number) {
            Some(level) => db.stats()?.levels.get(level).map(|level| level.tables.to_string()),
            None => None,
        },
    })
}

fn number(digits: &[u8]) -> Option<usize> {
    str::from_utf8(digits).ok().filter(|text| !text.starts_with('+'))?.parse().ok()
}

fn level_table(levels: &[LevelStats]) -> String {
    let columns = "Level  Files Size(MB) Time(sec) Read(MB) Write(MB)";
    let mut text = format!("{:>42}\n{columns}\n{}\n", "Compactions", "-".repeat(columns.len()));
    for (number, level) in levels.iter().enumerate() {
        if level.tables > 0 || !level.time.is_zero() {
            let [size, read, written] = [level.bytes, level.bytes_read, level.bytes_written]
                .map(|bytes| bytes as f64 / f64::from(1 << 20));
            let (files, time) = (level.tables, level.time.as_secs_f64());
            text +=
                &format!("{number:3} {files:8} {size:8.0} {time:9.0} {read:8.0} {written:9.0}\n");
        }
    }
    text
}

fn table_list(tables: &[TableInfo]) -> String {
    let mut text = String::new();
    for level in 0..LEVELS {
        text += &format!("--- level {level} ---\n");
        for table in tables.iter().filter(|table| table.level == level) {
            let (first, last) = (entry_key(&table.smallest), entry_key(&table.largest));
            text += &format!(" {}:{}[{first} .. {last}]\n", table.number, table.bytes);
        }
    }
    text
}

#[unsafe(no_mangle)]
extern "C" fn leveldb_property_value(db: &Database, name: Text) -> *mut u8 {
    let copy =
        || property(&db.db, name.bytes())?.map(|text| hand_over(text.as_bytes())).transpose();
    db.logging("reading a property", copy).flatten().unwrap_or(ptr::null_mut())
}

#[unsafe(no_mangle)]
unsafe extern "C" fn leveldb_approximate_sizes(
    db: &Database,
    count: std::ffi::c_int,
    starts: *const *const u8,
    start_lens: *const usize,
    limits: *const *const u8,
    limit_lens: *const usize,
    sizes: *mut u64,
) {
    for n in 0..usize::try_from(count).unwrap_or(0) {
        // SAFETY: by the contract each array has `count` items, and each key has its length.
        unsafe {
            let start = array(*starts.add(n), *start_lens.add(n));
            let limit = array(*limits.add(n), *limit_lens.add(n));
            let size = db.logging("sizing a range", || Ok(db.db.estimate(start..limit)?.bytes));
            sizes.add(n).write(size.unwrap_or(0));
        }
    }
}
