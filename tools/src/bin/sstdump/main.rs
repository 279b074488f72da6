//! `sstdump`: reads tables, and changes nothing.

use std::ops::ControlFlow;
use std::path::PathBuf;
use std::process::ExitCode;

use clap::Parser;
use stepwell::inspect::{FileKind, Inspector, Options};
use stepwell_tools::dump::{self, Dump, FilterArgs, Showing};
use stepwell_tools::escape;
use stepwell_tools::exit::{self, Failure, Outcome};
use stepwell_tools::inspection::Inspection;
use stepwell_tools::keys;
use stepwell_tools::progress::Progress;
use stepwell_tools::rows::Cell::{self, Empty, Number, Ratio, Text};
use stepwell_tools::rows::{Format, Rows};

const EXAMPLES: &str = "Examples:
  sstdump orders.db/000042.ldb --prefix user: --limit 10
  sstdump orders.db/000042.ldb --layout
  sstdump orders.db/*.ldb --stats --format csv
  sstdump orders.db/*.ldb --verify";

const LAYOUT_COLUMNS: &[&str] =
    &["block", "offset", "bytes", "codec", "raw_bytes", "entries", "key", "restarts"];
const STATS_COLUMNS: &[&str] = &[
    "file",
    "bytes",
    "entries",
    "deletes",
    "lowest_sequence",
    "highest_sequence",
    "key_bytes",
    "mean_key",
    "longest_key",
    "value_bytes",
    "mean_value",
    "longest_value",
    "data_blocks",
    "codecs",
    "data_bytes",
    "raw_data_bytes",
    "compression_ratio",
    "index_bytes",
    "filter",
    "filter_bytes",
    "filter_bits_per_entry",
];

/// Read LevelDB's SSTables (*.ldb, *.sst) without changing them.
///
/// By default, prints the entries in the order of the file, each with its sequence number and
/// whether it is a put or a delete.
#[derive(Parser)]
#[command(name = "sstdump", version, after_help = format!("{EXAMPLES}\n\n{}", exit::HELP))]
struct Args {
    /// The SSTable files
    #[arg(required = true, value_name = "FILE")]
    files: Vec<PathBuf>,
    /// Skip damaged data instead of stopping at it, and say on standard error what was skipped
    #[arg(long, conflicts_with_all = ["layout", "stats", "verify"])]
    salvage: bool,
    /// Read an SSTable that no database wrote, whose keys do not end in a sequence number
    #[arg(long)]
    plain: bool,
    #[command(flatten)]
    view: View,
    #[command(flatten)]
    filter: FilterArgs,
}

#[derive(clap::Args)]
#[group(multiple = false)]
#[command(next_help_heading = "Other views")]
struct View {
    /// Print each block's offset, size, codec and restart points, and the index and the footer
    #[arg(long, conflicts_with_all = dump::ARGUMENTS)]
    layout: bool,
    /// Print counts, key and value sizes, the compression ratio and the filter's size
    #[arg(long, conflicts_with_all = dump::ARGUMENTS)]
    stats: bool,
    /// Check checksums, key order, the index and the filter
    #[arg(long, conflicts_with_all = dump::ARGUMENTS)]
    verify: bool,
}

fn main() -> ExitCode {
    let args = Args::parse();
    exit::run("sstdump", || run(&args))
}

fn run(args: &Args) -> Outcome {
    let Args { view, filter, .. } = args;
    let progress = match view.verify || filter.count {
        true => Progress::new("reading"),
        false => Progress::beside_output("reading"),
    };
    let options = Options::new().salvage(args.salvage).plain_keys(args.plain);
    let mut inspection = Inspection::new("sstdump", options, progress);
    let mut files = args.files.clone();
    files.retain(|path| match Inspector::open(path) {
        // This is refused when it is visited.
        _ if Failure::if_btree(path).is_err() => true,
        Ok(other) if other.lone_file() != Some(FileKind::Table) => {
            let what = other.lone_file().map_or("database", FileKind::name);
            let path = escape::path(path);
            inspection.fail(&Failure::usage(format!(
                "{path} is a {what}, not a table; ldbdump reads it"
            )));
            false
        }
        _ => true,
    });
    if view.verify {
        return inspection.verify(&files, filter.style()?);
    }
    let origin = (args.files.len() > 1).then_some("file");
    let (rows, report): (_, fn(&Inspector, &mut Rows) -> stepwell::Result<()>) = match view {
        View { layout: true, .. } => {
            (Rows::aligned(filter.style()?, origin, LAYOUT_COLUMNS), layout)
        }
        View { stats: true, .. } => (Rows::tabbed(filter.style()?, None, STATS_COLUMNS), stats),
        _ => {
            let dump = Dump::new(filter, Showing::Stored, origin, &["sequence", "kind"])?;
            return entries(dump, inspection, &files);
        }
    };
    inspection.print_rows(&files, rows, |_| None, report)
}

fn entries(mut dump: Dump, mut inspection: Inspection, files: &[PathBuf]) -> Outcome {
    let bounds = dump.selection().bounds(None);
    for path in files {
        dump.begin(path);
        let read = inspection.visit(path, |inspector| {
            inspector.entries(|record| {
                if !keys::contains(&bounds, record.key) {
                    return ControlFlow::Continue(());
                }
                let kind = Text(if record.value.is_some() { "put" } else { "delete" });
                dump.offer(&[record.sequence.into(), kind], record.key, record.value)
            })
        });
        if read.is_some() {
            dump.end();
        }
        if dump.is_done() {
            break;
        }
    }
    dump.finish(inspection.finish())
}

fn layout(inspector: &Inspector, rows: &mut Rows) -> stepwell::Result<()> {
    inspector.layout(|block| {
        let restarts = block.restarts.iter().map(u32::to_string).collect::<Vec<_>>().join(" ");
        rows.push(&[
            Text(block.role.name()),
            Number(block.offset),
            Number(block.bytes),
            Text(&block.compression.to_string()),
            Number(block.raw_bytes),
            block.entries.into(),
            block.key.as_deref().into(),
            if restarts.is_empty() { Empty } else { Text(&restarts) },
        ])
    })
}

fn stats(inspector: &Inspector, rows: &mut Rows) -> stepwell::Result<()> {
    let stats = inspector.table_stats()?;
    let ratio = |a: u64, b: u64| if b == 0 { Empty } else { Ratio(a as f64 / b as f64) };
    let codecs: Vec<_> =
        stats.blocks.iter().map(|(codec, count)| format!("{count} {codec}")).collect();
    let (codecs, filter) =
        (codecs.join(", "), stats.filter.as_deref().map(String::from_utf8_lossy));
    let cells = [
        Cell::Path(inspector.path()),
        Number(stats.bytes),
        Number(stats.entries),
        Number(stats.deletes),
        stats.sequences.map(|(lowest, _)| lowest).into(),
        stats.sequences.map(|(_, highest)| highest).into(),
        Number(stats.key_bytes),
        ratio(stats.key_bytes, stats.entries),
        Number(stats.longest_key),
        Number(stats.value_bytes),
        ratio(stats.value_bytes, stats.entries - stats.deletes),
        Number(stats.longest_value),
        Number(stats.blocks.iter().map(|(_, count)| count).sum()),
        Text(&codecs),
        Number(stats.data_bytes),
        Number(stats.raw_data_bytes),
        ratio(stats.raw_data_bytes, stats.data_bytes),
        Number(stats.index_bytes),
        filter.as_deref().map_or(Empty, Text),
        Number(stats.filter_bytes),
        ratio(8 * stats.filter_bytes, stats.entries),
    ];
    if rows.format() != Format::Text {
        let _ = rows.push(&cells);
        return Ok(());
    }
    let _ = rows.push_line(&escape::path(inspector.path()));
    for (name, cell) in
        STATS_COLUMNS.iter().zip(cells).skip(1).filter(|(_, cell)| !matches!(cell, Empty))
    {
        let _ = rows.push_line(&format!("  {:22} {cell}", name.replace('_', " ")));
    }
    Ok(())
}
