//! `ldbdump`: reads a database, or one of its files, and changes nothing.

mod manifest;
mod page;
mod records;
mod space;

use std::path::{Path, PathBuf};
use std::process::ExitCode;

use clap::Parser;
use stepwell::inspect::{FileKind, Inspector, Options};
use stepwell_tools::escape;
use stepwell_tools::exit::{self, Failure, Outcome, Status};
use stepwell_tools::filter::{self, Dump, FilterArgs};
use stepwell_tools::inspection::Inspection;
use stepwell_tools::nearby;
use stepwell_tools::progress::Progress;
use stepwell_tools::rows::{Cell, Format, Rows};

const EXAMPLES: &str = r"Examples:
  ldbdump orders.db --prefix user: --limit 10
  ldbdump orders.db --format jsonl > orders.jsonl
  ldbdump ~/.config/chromium --recursive --history --grep 'door code'
  ldbdump 'Local Storage/leveldb' --history --key '_https://example.com\x00\x01draft'
  ldbdump world/db --verify
  ldbdump broken.db --salvage --format hex > rescued.hex
  ldbdump orders.db --html levels.html";

/// Read a LevelDB database without changing it, even while a program writes to it.
///
/// By default, prints the live pairs in the order of their keys' bytes.
#[derive(Parser)]
#[command(name = "ldbdump", version, after_help = format!("{EXAMPLES}\n\n{}", exit::HELP))]
struct Args {
    /// A database's directory, or one log, MANIFEST or table
    path: PathBuf,
    /// Cover every database below PATH, such as a whole browser profile
    #[arg(short, long, conflicts_with = "html")]
    recursive: bool,
    /// Read around damage, and say on standard error what was skipped
    #[arg(long, conflicts_with_all = ["manifest", "levels", "records", "verify", "html"])]
    salvage: bool,
    /// Take a lone table's keys as stored, with no sequence number at their end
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
    /// Every record still on disk, overwritten and deleted ones too
    #[arg(long)]
    history: bool,
    /// The MANIFEST's edits, one by one
    #[arg(long, conflicts_with_all = filter::ARGUMENTS)]
    manifest: bool,
    /// The tables of each level, with sizes and key ranges
    #[arg(long, conflicts_with_all = filter::ARGUMENTS)]
    levels: bool,
    /// The fragments and batches of each log
    #[arg(long, conflicts_with_all = filter::ARGUMENTS)]
    records: bool,
    /// What takes the space: files by their use, and records by their state
    #[arg(long, conflicts_with_all = filter::ARGUMENTS)]
    space: bool,
    /// Check checksums, key order, filters, and the MANIFEST against the files
    #[arg(long, conflicts_with_all = filter::ARGUMENTS)]
    verify: bool,
    /// Write a page that draws the levels through the MANIFEST's history
    #[arg(long, value_name = "FILE", conflicts_with_all = filter::ARGUMENTS, conflicts_with = "format")]
    html: Option<PathBuf>,
}

fn main() -> ExitCode {
    let args = Args::parse();
    exit::run("ldbdump", || run(&args))
}

fn run(args: &Args) -> Outcome {
    let Args { view, filter, .. } = args;
    let progress = match view.verify || view.space || filter.count {
        true => Progress::new("reading"),
        false => Progress::beside_output("reading"),
    };
    let options = Options::new().salvage(args.salvage).plain_keys(args.plain);
    let mut inspection = Inspection::new("ldbdump", options, progress);
    let paths = paths(args, &mut inspection)?;
    if view.verify {
        return inspection.verify(&paths, filter.format);
    }
    if let Some(target) = &view.html {
        return page::write(inspection, &args.path, target);
    }
    let (origin, format) = (args.recursive.then_some("database"), filter.format);
    let (mut rows, report): (_, fn(&Inspector, &mut Rows) -> stepwell::Result<()>) = match view {
        View { levels: true, .. } => {
            (Rows::aligned(format, origin, manifest::LEVEL_COLUMNS), manifest::levels)
        }
        View { records: true, .. } => {
            (Rows::aligned(format, origin, records::COLUMNS), records::print)
        }
        View { space: true, .. } => (Rows::aligned(format, origin, space::COLUMNS), space::print),
        _ if view.manifest || !view.history && !filter.chooses() && is_manifest(&args.path) => {
            (Rows::tabbed(format, origin, manifest::EDIT_COLUMNS), manifest::edits)
        }
        _ => return dump(args, inspection, &paths),
    };
    for path in &paths {
        rows.set_origin(path);
        if view.manifest && args.recursive && format == Format::Text {
            let _ = rows.push_line(&format!("{}:", escape::path(path)));
        }
        inspection.visit(path, |inspector| report(inspector, &mut rows));
        if rows.has_failed() {
            break;
        }
    }
    let status = inspection.status();
    drop(inspection);
    Failure::quietly(status)?;
    Ok(rows.finish()?)
}

fn is_manifest(path: &Path) -> bool {
    path.is_file()
        && Inspector::open(path).is_ok_and(|file| file.lone_file() == Some(FileKind::Manifest))
}

fn paths(args: &Args, inspection: &mut Inspection) -> Outcome<Vec<PathBuf>> {
    if !args.recursive || !args.path.is_dir() {
        return Ok(vec![args.path.clone()]);
    }
    let mut paths = Vec::new();
    for found in nearby::databases(&args.path) {
        match found {
            Ok(path) => paths.push(path),
            Err(error) => {
                let message = escape::text(error.to_string().as_bytes());
                inspection.fail(&Failure::new(Status::System, message));
            }
        }
    }
    if paths.is_empty() && inspection.status() == Status::Success {
        return Err(Failure::usage(format!(
            "there is no database below {}",
            escape::path(&args.path)
        )));
    }
    Ok(paths)
}

fn dump(args: &Args, mut inspection: Inspection, paths: &[PathBuf]) -> Outcome {
    let details: &[_] =
        if args.view.history { &["sequence", "state", "file", "offset"] } else { &[] };
    let mut dump = Dump::new(&args.filter, args.recursive.then_some("database"), details)?;
    for path in paths {
        dump.begin(path);
        let read = inspection.visit(path, |inspector| {
            if !args.view.history {
                return inspector
                    .pairs(dump.bounds(), |key, value| dump.offer(&[], key, Some(value)));
            }
            inspector.history(dump.bounds(), |record, state| {
                let (file, offset) =
                    (file_name(inspector, record.path), Cell::Number(record.offset));
                let details = [record.sequence.into(), Cell::Text(state.name()), file, offset];
                dump.offer(&details, record.key, record.value)
            })
        });
        if read.is_some() {
            dump.end();
        }
        if dump.is_done() {
            break;
        }
    }
    let status = inspection.status();
    drop(inspection);
    dump.finish(status)
}

/// A file's name within its database.
fn file_name<'a>(inspector: &Inspector, path: &'a Path) -> Cell<'a> {
    Cell::Path(match inspector.lone_file() {
        Some(_) => path.file_name().map_or(path, Path::new),
        None => path.strip_prefix(inspector.path()).unwrap_or(path),
    })
}
