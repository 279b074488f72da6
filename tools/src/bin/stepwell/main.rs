//! `stepwell`: reads, changes, backs up and repairs a database.

mod backup;
mod check;
mod choice;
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
mod retry;
mod sql;
mod stats;
mod store;
mod tree;
mod undelete;
mod writer;

use std::io::Write;
use std::process::ExitCode;

use clap::{CommandFactory, FromArgMatches};
use command::{Args, Command};
use stepwell_tools::exit::{self, Outcome};

fn main() -> ExitCode {
    let mut parser = Args::command();
    let words = sql::leading_comment::protect(std::env::args_os());
    let matches = parser.try_get_matches_from_mut(words).unwrap_or_else(|error| error.exit());
    let args =
        Args::from_arg_matches(&matches).unwrap_or_else(|error| error.format(&mut parser).exit());
    exit::run("stepwell", || {
        choice::check_command(&matches)?;
        run(args.command)
    })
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
        Command::Check(args) => check::run(&args),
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
