//! `stepwell repair`.

use std::io::Write;
use std::path::PathBuf;

use stepwell::{Options, RepairReport};
use stepwell_tools::escape::{self, count};
use stepwell_tools::exit::{Failure, Outcome, Status};
use stepwell_tools::progress::Progress;

#[derive(clap::Args)]
pub(crate) struct Args {
    /// The database's directory
    dir: PathBuf,
    /// Only report, and exit with 3 if there is damage
    #[arg(long, conflicts_with = "output")]
    dry_run: bool,
    /// Write the repaired database to this new directory, and leave DIR untouched
    #[arg(long, value_name = "NEW")]
    output: Option<PathBuf>,
}

pub(crate) fn run(args: &Args) -> Outcome {
    let progress = Progress::new("repairing");
    let report = match &args.output {
        Some(output) => Options::new().repair_into(&args.dir, output),
        None if args.dry_run => Options::new().repair_dry_run(&args.dir),
        None => Options::new().repair(&args.dir),
    };
    drop(progress);
    let report = report.map_err(|error| Failure::of_opening(&args.dir, error))?;
    let written = std::io::stdout().write_all(describe(args, &report).as_bytes());
    if args.dry_run && !report.damage.is_empty() {
        return Failure::quietly(Status::Damage);
    }
    Ok(written?)
}

fn describe(args: &Args, report: &RepairReport) -> String {
    let mut lines = Vec::new();
    for error in &report.damage {
        let path = escape::path(error.path().unwrap_or(&args.dir));
        let place = error.offset().map(|at| format!(" at offset {at}")).unwrap_or_default();
        lines.push(format!("damage: {path}{place}: {}", error.message()));
    }
    lines.extend(report.lost.iter().map(|range| format!("may be lost: {range}")));
    lines.extend(report.stale.iter().map(|range| format!("may show older values: {range}")));
    lines.extend(report.set_aside.iter().map(|path| format!("set aside: {}", escape::path(path))));
    let verdict = match (args.dry_run, report.damage.is_empty()) {
        (_, true) => "healthy",
        (true, false) => "repairable",
        (false, false) => "repaired",
    };
    lines.push(format!(
        "{verdict}: {}: {}; {} kept, {} rewritten, {} converted{}\n",
        escape::path(args.output.as_ref().unwrap_or(&args.dir)),
        count(report.pairs, "pair"),
        count(report.tables_kept as u64, "table"),
        report.tables_rewritten,
        count(report.logs_converted as u64, "log"),
        if args.dry_run { " (dry run)" } else { "" },
    ));
    lines.join("\n")
}
