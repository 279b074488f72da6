//! LevelDB's properties, in its layout, and ours.

use std::fmt::{self, Display, Write};

use super::role::Engine;
use super::stats::{EntryKey, LevelStats, TableInfo};
use crate::error::Result;
use crate::version::LEVELS;

pub(crate) fn property(engine: &Engine, name: &str) -> Result<Option<String>> {
    Ok(match name {
        "leveldb.stats" => Some(level_table(&engine.stats()?.levels)),
        "leveldb.sstables" => Some(table_list(&engine.tables()?)),
        "leveldb.approximate-memory-usage" => {
            let stats = engine.stats()?;
            Some((stats.memtable_bytes + stats.cache_bytes + stats.index_bytes).to_string())
        }
        "stepwell.version" => Some(env!("CARGO_PKG_VERSION").to_owned()),
        "stepwell.prometheus" => Some(engine.stats()?.to_prometheus()),
        "stepwell.reads" => Some(engine.stats()?.reads.to_string()),
        "stepwell.seeks" => Some(engine.stats()?.seeks.to_string()),
        "stepwell.writes" => Some(engine.stats()?.writes.to_string()),
        "stepwell.conflicts" => Some(engine.stats()?.conflicts.to_string()),
        "stepwell.snapshots" => Some(engine.stats()?.snapshots.to_string()),
        "stepwell.oldest-snapshot-millis" => {
            Some(engine.stats()?.oldest_snapshot_age.unwrap_or_default().as_millis().to_string())
        }
        "stepwell.kept-change-bytes" => Some(engine.stats()?.kept_change_bytes.to_string()),
        _ => match name.strip_prefix("leveldb.num-files-at-level").and_then(number) {
            Some(level) => engine.stats()?.levels.get(level).map(|level| level.tables.to_string()),
            None => None,
        },
    })
}

fn number(digits: &str) -> Option<usize> {
    digits.parse().ok().filter(|_| !digits.starts_with('+'))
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
            let (first, last) = (&table.smallest, &table.largest);
            text += &format!(" {}:{}[{first} .. {last}]\n", table.number, table.bytes);
        }
    }
    text
}

/// As LevelDB shows it: `'key' @ 7 : 1`, where the last figure is 0 for a delete.
impl Display for EntryKey {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_char('\'')?;
        for &byte in &self.key {
            match byte {
                b' '..=b'~' => f.write_char(byte.into())?,
                _ => write!(f, "\\x{byte:02x}")?,
            }
        }
        write!(f, "' @ {} : {}", self.sequence, u8::from(!self.is_delete))
    }
}
