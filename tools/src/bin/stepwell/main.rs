//! `stepwell`: reads, changes, backs up and repairs a database.

mod backup;
mod command;
mod compact;
mod copy;
mod csv;
mod delete;
mod diff;
mod editor;
mod expiring;
mod feed;
mod lines;
mod load;
mod open;
mod pairs;
mod repair;
mod sql;
mod stats;
mod undelete;

use std::io::Write;
use std::process::ExitCode;

use clap::{CommandFactory, Parser};
use command::{Args, Command};
use stepwell_tools::exit::{self, Outcome};

fn main() -> ExitCode {
    let command = Args::parse_from(sql::leading_comment::protect(std::env::args_os())).command;
    exit::run("stepwell", || run(command))
}

fn run(command: Command) -> Outcome {
    match command {
        Command::Get(args) => pairs::get(&args),
        Command::Put(args) => pairs::put(&args),
        Command::Delete(args) => delete::keys(&args),
        Command::DeleteRange(args) => delete::range(&args),
        Command::Undelete(args) => undelete::run(&args),
        Command::Rollback(args) => copy::rollback(&args),
        Command::Copy(args) => copy::copy(&args),
        Command::Diff(args) => diff::run(&args),
        Command::Scan(args) => pairs::scan(&args),
        Command::Load(args) => load::run(&args),
        Command::Sql(args) => sql::run(&args),
        Command::Compact(args) => compact::run(&args),
        Command::Stats(args) => stats::run(&args),
        Command::Checkpoint(args) => backup::checkpoint(&args),
        Command::Backup(args) => backup::create(&args),
        Command::Backups(command) => backup::keep_up(&command),
        Command::Restore(args) => backup::restore(&args),
        Command::KeepChanges(args) => feed::keep::run(&args),
        Command::Position(args) => feed::position::run(&args),
        Command::Changes(args) => feed::changes::run(&args),
        Command::Apply(args) => feed::apply::run(&args),
        Command::Repair(args) => repair::run(&args),
        Command::Completions { shell } => {
            // The generator panics on a failed write, so it gets a buffer.
            let mut script = Vec::new();
            clap_complete::generate(shell, &mut Args::command(), "stepwell", &mut script);
            Ok(std::io::stdout().write_all(&script)?)
        }
    }
}
