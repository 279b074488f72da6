//! Times Stepwell's B+ tree, redb, SQLite and LMDB on the same work, and checks all that is read.

mod args;
mod data;
mod error;
mod report;
mod round;
mod stores;
mod workload;

use std::process::ExitCode;

use args::Args;
use data::Data;
use error::Result;
use report::Report;

fn run() -> Result {
    let Some(args) = Args::parse(std::env::args_os().skip(1))? else {
        println!("{}", args::usage());
        return Ok(());
    };
    let data = Data::new(args.pairs, args.keys);
    let mut report = Report::new(&args.stores);
    for number in 0..args.rounds {
        eprintln!("round {} of {}", number + 1, args.rounds);
        round::run(&args, number, &data, &mut report)?;
    }
    println!("{} pairs\n\n{report}", args.pairs);
    Ok(())
}

fn main() -> ExitCode {
    let Err(error) = run() else { return ExitCode::SUCCESS };
    eprintln!("{error}");
    ExitCode::FAILURE
}
