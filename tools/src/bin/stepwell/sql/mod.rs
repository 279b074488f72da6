//! `stepwell sql`.

mod connection;
mod dot;
mod failure;
mod formula;
mod hint;
mod import;
mod interrupt;
pub(crate) mod leading_comment;
mod number;
mod output;
mod parameters;
mod request;
mod runner;
mod shell;
mod steps;
mod tab;

use std::ffi::OsString;
use std::io::{self, IsTerminal};
use std::path::PathBuf;

use stepwell_tools::exit::{Failure, Outcome};
use stepwell_tools::keys::Typing;

use crate::choice::EngineArgs;
use crate::editor::{CodecArgs, keeping_history};
use crate::lines::Lines;
use connection::Connection;
use dot::DotCommand;
use import::Import;
use output::{Format, Output};
use parameters::Parameters;
use runner::Runner;
use steps::{Action, Step, Steps};

#[derive(clap::Args)]
pub(crate) struct Args {
    /// The database's directory
    dir: PathBuf,
    /// SQL statements, or a command such as .tables [default: read standard input, as an
    /// interactive shell on a terminal]
    statement: Option<String>,
    /// The output format
    #[arg(long, value_enum, default_value_t, ignore_case = true)]
    format: Format,
    #[command(flatten)]
    parameters: Parameters,
    /// The key prefix under which the SQL tables are stored [default: detected, or sql/ if there
    /// are no tables yet]
    #[arg(long, value_name = "KEY", allow_negative_numbers = true)]
    prefix: Option<OsString>,
    #[command(flatten)]
    typing: Typing,
    #[command(flatten)]
    codec: CodecArgs,
    #[command(flatten)]
    engine: EngineArgs,
    /// Add the rows of a CSV file to --table, in one transaction; - is standard input
    #[arg(long, value_name = "FILE", requires = "table", help_heading = "Import")]
    #[arg(conflicts_with_all = ["statement", "param", "number"])]
    import: Option<PathBuf>,
    /// The table to import into, which is created if it is missing
    #[arg(long, value_name = "NAME", requires = "import", help_heading = "Import")]
    table: Option<String>,
    #[command(flatten, next_help_heading = "Import")]
    csv: import::Options,
}

pub(crate) fn run(args: &Args) -> Outcome {
    if args.import.is_none() && args.csv.describes_a_file() {
        return Err(Failure::usage(
            "the options that describe a CSV file go with --import, or after .import",
        ));
    }
    let prefix = args.typing.optional("--prefix", &args.prefix)?;
    let (choice, options) =
        (args.engine.choice(args.codec.flag()), args.codec.apply(keeping_history()));
    let connection = Connection::open(&args.dir, choice, options, prefix)?;
    let output = Output::new(args.format, args.csv.formulas());
    let mut runner = Runner::new(connection, output, args.parameters.clone());
    let done = match (args.import.clone().zip(args.table.clone()), &args.statement) {
        (Some((file, table)), _) => {
            runner.command(DotCommand::Import(Import { file, table, options: args.csv.clone() }))
        }
        (None, Some(text)) => run_argument(&mut runner, text, args),
        (None, None) if io::stdin().is_terminal() => shell::run(&mut runner, &args.csv),
        (None, None) => run_script(&mut runner, args),
    };
    runner.finish(done)
}

/// Nothing runs unless all of `text` can be parsed, and has a value for each parameter.
fn run_argument(runner: &mut Runner, text: &str, args: &Args) -> Outcome {
    let mut steps = Steps::of_argument(&args.csv);
    steps.push_text(text);
    steps.end();
    let steps: Vec<Step> = std::iter::from_fn(|| steps.next()).collect::<Outcome<_>>()?;
    let wanted = steps.iter().map(|step| match &step.action {
        Action::Statement { statement, .. } => statement.parameter_count(),
        Action::Command(_) => 0,
    });
    args.parameters.check_count(wanted.sum())?;
    for step in steps {
        if !runner.has_quit() {
            runner.step(step)?;
        }
    }
    runner.check_statement_or_database()
}

fn run_script(runner: &mut Runner, args: &Args) -> Outcome {
    let mut lines = Lines::new(Box::new(io::stdin().lock()), args.csv.encoding())?;
    let mut steps = Steps::of_script(&args.csv);
    while !runner.has_quit() {
        let Some(line) = lines.next()? else { break };
        steps.push_line(&(line.text + line.ending));
        runner.drain(&mut steps)?;
    }
    steps.end();
    runner.drain(&mut steps)?;
    runner.check_statement_or_database()?;
    runner.check_parameters_are_used()
}
