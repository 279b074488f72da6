//! `db_bench`: times either of Stepwell's engines, or any library with LevelDB's or RocksDB's C API.

mod contest;
mod data;
mod directory;
mod engine;
mod entrant;
mod flags;
mod meter;
mod output;
mod page_cache;
mod resources;
mod sample;
mod session;
mod steps;
mod suite;
mod workload;

use std::path::Path;
use std::process::ExitCode;

use clap::{CommandFactory, FromArgMatches};
use stepwell_tools::exit::{self, Outcome};

use engine::{Btree, CLibrary, Engine, Native};
use flags::Flags;
use sample::Sample;
use steps::Step;

fn main() -> ExitCode {
    let matches = Flags::command().get_matches();
    let flags = Flags::from_arg_matches(&matches).unwrap_or_else(|error| error.exit());
    exit::run("db_bench", || {
        flags.check_for_btree(&matches)?;
        run(flags)
    })
}

fn run(mut flags: Flags) -> Outcome {
    if let Some(source) = &flags.values_from {
        directory::keep_apart(source, &directory::of(&flags))?;
        flags.use_sample(Sample::read(source)?);
    }
    match (&flags.engine, flags.suite) {
        (None, Some(suite)) => suite::run(&flags, suite),
        (None, None) if !flags.against.is_empty() || flags.runs > 1 => contest::run(&flags),
        _ if flags.runs_btree() => run_here(&flags, &Btree),
        (Some(library), _) if library != Path::new(Native::NAME) => {
            run_here(&flags, &CLibrary::load(library)?)
        }
        _ => run_here(&flags, &Native),
    }
}

/// Runs one engine once, in this process.
fn run_here(flags: &Flags, engine: &impl Engine) -> Outcome {
    let Some(suite) = flags.suite else {
        let step = |&(name, workload)| Step { name, workload, flags: flags.clone() };
        let steps: Vec<_> = flags.benchmarks.0.iter().map(step).collect();
        return steps::run(flags, &steps, engine);
    };
    for plan in suite::plans(flags, suite)? {
        steps::run(&plan.flags, &plan.steps, engine)?;
    }
    Ok(())
}
