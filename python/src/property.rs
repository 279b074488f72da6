//! What a database says about itself: statistics, and LevelDB's properties in its layout.

use stepwell::{Db, EntryKey, LevelStats, Result, Stats, TableInfo};

use crate::interpreter::cancellation::is_cancellation;

const LEVELS: usize = 7;

pub(crate) fn stats(db: &Db) -> Result<Stats> {
    let mut stats = db.stats()?;
    // The engine takes a compaction that Ctrl-C has stopped for one that failed.
    stats.last_background_error.take_if(|error| is_cancellation(error));
    Ok(stats)
}

pub(crate) fn property(db: &Db, name: &[u8]) -> Result<Option<String>> {
    Ok(match name {
        b"leveldb.stats" => Some(level_table(&db.stats()?.levels)),
        b"leveldb.sstables" => Some(table_list(&db.tables()?)),
        b"leveldb.approximate-memory-usage" => {
            let stats = db.stats()?;
            Some((stats.memtable_bytes + stats.cache_bytes + stats.index_bytes).to_string())
        }
        b"stepwell.version" => Some(env!("CARGO_PKG_VERSION").to_owned()),
        b"stepwell.prometheus" => Some(stats(db)?.to_prometheus()),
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

fn entry_key(entry: &EntryKey) -> String {
    let escape = |&byte: &u8| match byte {
        b' '..=b'~' => char::from(byte).to_string(),
        _ => format!("\\x{byte:02x}"),
    };
    let key: String = entry.key.iter().map(escape).collect();
    format!("'{key}' @ {} : {}", entry.sequence, u8::from(!entry.is_delete))
}
