//! `stepwell repair`.

mod order;

use std::io::Write;
use std::path::{Path, PathBuf};

use stepwell::RepairReport;
use stepwell_tools::escape::{self, count};
use stepwell_tools::exit::{Failure, Outcome, Status, note};
use stepwell_tools::kept::{ChangeFiles, history_notes};
use stepwell_tools::progress::Progress;

use crate::editor::keeping_history;
use crate::open::{self, Order, is_other_order};

#[derive(clap::Args)]
pub(crate) struct Args {
    /// The database's directory
    dir: PathBuf,
    /// Only report what a repair would do, and exit with 3 if there is damage
    #[arg(long, conflicts_with = "output")]
    dry_run: bool,
    /// Write the repaired database to this new directory, and leave DIR untouched
    #[arg(long, value_name = "NEW")]
    output: Option<PathBuf>,
    /// The order of the keys [default: as the MANIFEST names it, or else as the keys suggest]
    #[arg(long, value_enum, value_name = "NAME")]
    comparator: Option<Order>,
}

pub(crate) fn run(args: &Args) -> Outcome {
    Failure::if_unfinished_copy(&args.dir)?;
    let progress = Progress::new("repairing");
    let had_history = has_history(&args.dir);
    let repair = |order: Order| {
        let options = order.apply(keeping_history());
        match &args.output {
            Some(output) => options.repair_into(&args.dir, output),
            None if args.dry_run => options.repair_dry_run(&args.dir),
            None => options.repair(&args.dir),
        }
    };
    let mut choice = args.comparator.map_or_else(|| order::choose(&args.dir), order::Choice::sure);
    let mut report = repair(choice.order);
    // A table that Stepwell wrote names its comparator, and a refusal has changed nothing.
    if choice.is_guess_of_indexed_db()
        && report.as_ref().is_err_and(is_other_order)
        && let Ok(second) = repair(Order::Bytewise)
    {
        (choice, report) = (order::Choice::sure(Order::Bytewise), Ok(second));
    }
    drop(progress);
    choice.remark.iter().for_each(note);
    let report = report.map_err(|error| {
        let advice = match is_other_order(&error) {
            true => "\n--comparator names the order, and `stepwell copy --comparator` changes it.",
            false => "",
        };
        let failure = Failure::of_opening(&args.dir, error);
        Failure { message: failure.message + advice, ..failure }
    })?;
    if args.output.is_some() {
        choice.order.note_blobs(&args.dir);
    }
    if had_history {
        note(
            "a repaired database has no position and keeps no changes. `stepwell keep-changes` starts \
             a new history, and standbys start again from a copy.",
        );
    }
    let written = std::io::stdout().write_all(describe(args, &report).as_bytes());
    if args.dry_run && !report.damage.is_empty() {
        return Failure::quietly(Status::Damage);
    }
    Ok(written?)
}

fn has_history(dir: &Path) -> bool {
    ChangeFiles::of(dir).is_some()
        || open::to_inspect(dir).is_ok_and(|inspector| !history_notes(&inspector).is_empty())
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
