//! `--suite`: a fixed plan of workloads on every engine, summed up in one table.

mod chart;
pub(crate) mod name;
mod plan;
mod shapes;
mod summary;

use std::fs;
use std::io::{self, Write};
use std::path::Path;

use stepwell_tools::escape;
use stepwell_tools::exit::{Failure, Outcome};

use crate::engine::{Engine, Native};
use crate::entrant::{self, Lineup};
use crate::flags::Flags;
use crate::output;
use name::{Shape, Suite};
use plan::Plan;
use summary::Summary;

/// An engine runs each plan in one process, from an empty database.
pub(crate) fn plans(flags: &Flags, suite: Suite) -> Outcome<Vec<Plan>> {
    if flags.use_existing_db {
        return Err(Failure::usage("--suite fills new databases, and cannot use an existing one"));
    }
    Ok(match suite {
        Suite::Warm | Suite::Large => vec![plan::warm(flags, suite)],
        Suite::Hard => vec![plan::hard(flags)],
        Suite::Shapes => Shape::ALL.iter().filter_map(|shape| shape.plan(flags)).collect(),
        Suite::OneShape(shape) => match shape.plan(flags) {
            Some(plan) => vec![plan],
            None => return Err(Failure::usage(format!("--suite={suite} needs --values_from"))),
        },
    })
}

pub(crate) fn run(flags: &Flags, suite: Suite) -> Outcome {
    let plans = plans(flags, suite)?;
    if let Some(path) = &flags.chart {
        check_chart_path(path)?;
    }
    let lineup = Lineup::prepare(flags)?;
    let out = &mut io::stdout().lock();
    if !flags.json {
        output::describe_machine(&Native.version());
        write_header(out, flags, &plans)?;
    }
    let engines = entrant::libraries(flags).map(|library| escape::path(&library)).collect();
    let mut summary = Summary::new(suite, engines);
    for plan in &plans {
        summary.add(plan, &lineup.run(out, Some(plan.suite))?);
    }
    let printed = if flags.json { summary.write_json(out) } else { summary.write_tables(out) };
    // Minutes of work are not lost to a reader that has closed the pipe.
    if let Some(path) = &flags.chart {
        fs::write(path, chart::draw(&summary)).map_err(|cause| Failure::of_file(path, &cause))?;
    }
    Ok(printed?)
}

/// A mistyped path is better found before the runs than after them.
fn check_chart_path(path: &Path) -> Outcome {
    let has_directory = path.parent().is_some_and(|dir| dir == Path::new("") || dir.is_dir());
    if has_directory && !path.is_dir() {
        return Ok(());
    }
    let shown = escape::path(path);
    Err(Failure::usage(format!("--chart needs a file in a directory that exists, not `{shown}`")))
}

fn write_header(out: &mut impl Write, flags: &Flags, plans: &[Plan]) -> io::Result<()> {
    for plan in plans {
        writeln!(out, "Suite {}: {}", plan.suite, plan.description())?;
    }
    writeln!(out, "Runs: {}", flags.runs)?;
    entrant::write_legend(out, flags)?;
    output::end_header(out)
}
