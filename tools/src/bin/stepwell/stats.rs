//! `stepwell stats`.

use std::io::Write;
use std::path::{Path, PathBuf};

use serde_json::{Value, json};
use stepwell::{Db, LevelStats, Stats};
use stepwell_btree::Shape;
use stepwell_tools::exit::Outcome;
use stepwell_tools::kept::{ChangeFiles, history_notes};
use stepwell_tools::rows::{Cell, Format, Rows};

use crate::open;
use crate::store::{self, Store};

#[derive(clap::Args)]
pub(crate) struct Args {
    /// The database's directory
    dir: PathBuf,
    /// The output format
    #[arg(long, value_enum, default_value = "text")]
    format: StatsFormat,
}

#[derive(Clone, Copy, clap::ValueEnum)]
pub(crate) enum StatsFormat {
    /// One line for each figure, after the levels of an LSM store
    Text,
    /// One JSON object on one line
    #[value(alias = "jsonl")]
    Json,
}

const LEVEL_COLUMNS: [&str; 6] =
    ["level", "tables", "bytes", "bytes_read", "bytes_written", "seconds"];

pub(crate) fn run(args: &Args) -> Outcome {
    store::to_read(&args.dir, |store| {
        let stats = match store {
            Store::Lsm(opened) => of_lsm(&opened.db, &args.dir)?,
            Store::Btree(tree) => of_shape(&tree.check()?),
        };
        show(&stats, args.format)
    })
}

pub(crate) fn show(stats: &Value, format: StatsFormat) -> Outcome {
    match format {
        StatsFormat::Json => Ok(writeln!(std::io::stdout(), "{stats}")?),
        StatsFormat::Text => print(stats),
    }
}

pub(crate) fn of_shape(shape: &Shape) -> Value {
    json!({
        "pairs": shape.pairs,
        "delete_marked_records": shape.delete_marked_records,
        "height": shape.height,
        "leaf_pages": shape.leaf_pages,
        "inner_pages": shape.inner_pages,
        "overflow_pages": shape.overflow_pages,
        "undo_pages": shape.undo_pages,
        "free_pages": shape.free_pages,
        "leaf_fill": shape.leaf_fill,
    })
}

fn of_lsm(db: &Db, dir: &Path) -> Outcome<Value> {
    let mut stats = to_json(&db.stats()?);
    if let Some(files) = ChangeFiles::of(dir)
        && let Some(note) = history_notes(&open::to_inspect(dir)?).pop()
    {
        stats["kept_change_bytes"] = files.bytes.into();
        stats["kept_change_limit"] = note.limit.into();
    }
    Ok(stats)
}

fn to_json(stats: &Stats) -> Value {
    let level = |(level, stats): (usize, &LevelStats)| {
        json!({
            "level": level,
            "tables": stats.tables,
            "bytes": stats.bytes,
            "bytes_read": stats.bytes_read,
            "bytes_written": stats.bytes_written,
            "seconds": stats.time.as_secs_f64(),
        })
    };
    json!({
        "levels": stats.levels.iter().enumerate().map(level).collect::<Vec<_>>(),
        "read_amplification": stats.read_amplification,
        "pending_compaction_bytes": stats.pending_compaction_bytes,
        "memtable_bytes": stats.memtable_bytes,
        "index_bytes": stats.index_bytes,
        "cache_bytes": stats.cache_bytes,
        "bytes_written": stats.bytes_written,
        "write_amplification": stats.write_amplification,
        "cache_hits": stats.cache_hits,
        "cache_misses": stats.cache_misses,
        "table_hits": stats.table_hits,
        "filter_hits": stats.filter_hits,
        "filter_misses": stats.filter_misses,
        "stalls": stats.stalls,
        "stall_seconds": stats.stall_time.as_secs_f64(),
        "last_background_error": stats.last_background_error.as_ref().map(ToString::to_string),
    })
}

fn cell(value: &Value) -> Cell<'_> {
    let number = value.as_u64().map(Cell::Number).or(value.as_f64().map(Cell::Ratio));
    number.unwrap_or(Cell::Text(value.as_str().unwrap_or("none")))
}

fn print(stats: &Value) -> Outcome {
    let levels = stats["levels"].as_array();
    let mut rows = match levels {
        Some(_) => Rows::aligned(Format::Text, None, &LEVEL_COLUMNS),
        None => Rows::tabbed(Format::Text, None, &[]),
    };
    if let Some(levels) = levels {
        for level in levels {
            let _ = rows.push(&LEVEL_COLUMNS.map(|name| cell(&level[name])));
        }
        rows.flush();
        let _ = rows.push_line("");
    }
    for (name, value) in
        stats.as_object().into_iter().flatten().filter(|(_, value)| !value.is_array())
    {
        let _ = rows.push_line(&format!("{:25} {}", name.replace('_', " "), cell(value)));
    }
    Ok(rows.finish()?)
}
