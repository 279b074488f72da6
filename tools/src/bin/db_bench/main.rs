//! `db_bench`: times Stepwell, or any library with LevelDB's or RocksDB's C API.

mod contest;
mod data;
mod directory;
mod engine;
mod flags;
mod meter;
mod output;
mod resources;
mod session;
mod workload;

use std::path::Path;
use std::process::ExitCode;

use clap::Parser;
use stepwell_tools::exit::{self, Outcome};

use engine::{CLibrary, Native};
use flags::Flags;

fn main() -> ExitCode {
    let flags = Flags::parse();
    exit::run("db_bench", || run(&flags))
}

fn run(flags: &Flags) -> Outcome {
    match &flags.engine {
        None if !flags.against.is_empty() || flags.runs > 1 => contest::run(flags),
        Some(library) if library != Path::new(Native::NAME) => {
            session::run(flags, &CLibrary::load(library)?)
        }
        _ => session::run(flags, &Native),
    }
}
