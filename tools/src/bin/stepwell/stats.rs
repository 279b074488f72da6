//! `stepwell stats`.

use std::io::Write;
use std::path::PathBuf;

use serde_json::{Value, json};
use stepwell::{LevelStats, Stats};
use stepwell_tools::exit::Outcome;
use stepwell_tools::kept::{ChangeFiles, history_notes};
use stepwell_tools::rows::{Cell, Format, Rows};

use crate::open;

#[derive(clap::Args)]
pub(crate) struct Args {
    /// The database's directory
    dir: PathBuf,
    /// How to print
    #[arg(long, value_enum, default_value = "text")]
    format: StatsFormat,
}

#[derive(Clone, Copy, clap::ValueEnum)]
enum StatsFormat {
    /// A table of the levels, and one line for each other figure
    Text,
    /// One object on one line
    #[value(alias = "jsonl")]
    Json,
}

const LEVEL_COLUMNS: [&str; 6] =
    ["level", "tables", "bytes", "bytes_read", "bytes_written", "seconds"];

pub(crate) fn run(args: &Args) -> Outcome {
    open::to_read(&args.dir, |opened| {
        let mut stats = to_json(&opened.db.stats()?);
        if let Some(files) = ChangeFiles::of(&args.dir)
            && let Some(note) = history_notes(&open::to_inspect(&args.dir)?).pop()
        {
            stats["kept_change_bytes"] = files.bytes.into();
            stats["kept_change_limit"] = note.limit.into();
        }
        match args.format {
            StatsFormat::Json => Ok(writeln!(std::io::stdout(), "{stats}")?),
            StatsFormat::Text => print(&stats),
        }
    })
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
    let mut rows = Rows::aligned(Format::Text, None, &LEVEL_COLUMNS);
    for level in stats["levels"].as_array().into_iter().flatten() {
        let _ = rows.push(&LEVEL_COLUMNS.map(|name| cell(&level[name])));
    }
    rows.flush();
    let _ = rows.push_line("");
    for (name, value) in
        stats.as_object().into_iter().flatten().filter(|(_, value)| !value.is_array())
    {
        let _ = rows.push_line(&format!("{:25} {}", name.replace('_', " "), cell(value)));
    }
    Ok(rows.finish()?)
}
