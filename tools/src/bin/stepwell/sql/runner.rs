//! Carrying out statements and dot commands, wherever they come from.

use stepwell_query::sql::{self, Statement};
use stepwell_tools::escape;
use stepwell_tools::exit::{Failure, Outcome, Status};

use super::connection::Connection;
use super::dot::{self, DotCommand};
use super::failure::with_result;
use super::output::Output;
use super::parameters::Parameters;
use super::request::Request;
use super::steps::{Action, Step, Steps, at_line};
use super::{import, interrupt};

pub(super) struct Runner {
    connection: Connection,
    output: Output,
    parameters: Parameters,
    has_started: bool,
    has_quit: bool,
}

impl Runner {
    pub(super) fn new(connection: Connection, output: Output, parameters: Parameters) -> Self {
        Self { connection, output, parameters, has_started: false, has_quit: false }
    }

    pub(super) fn connection(&mut self) -> &mut Connection {
        &mut self.connection
    }

    pub(super) fn has_quit(&self) -> bool {
        self.has_quit
    }

    /// Carries out the steps that are complete, up to the first that fails.
    pub(super) fn drain(&mut self, steps: &mut Steps<'_>) -> Outcome {
        while !self.has_quit {
            let Some(step) = steps.next() else { break };
            self.step(step?)?;
        }
        Ok(())
    }

    pub(super) fn step(&mut self, step: Step) -> Outcome {
        interrupt::check()?;
        self.has_started = true;
        let done = match step.action {
            Action::Statement { statement, sql } => self.statement(&statement, &sql),
            Action::Command(command) => self.command(command),
        };
        done.map_err(|failure| at_line(step.line, failure))
    }

    fn statement(&mut self, statement: &Statement, sql: &str) -> Outcome {
        let values = self.parameters.take(statement.parameter_count())?;
        let request = Request { statement, sql, values: &values };
        self.connection.run(&request, |answer| self.output.answer(answer))
    }

    pub(super) fn command(&mut self, command: DotCommand) -> Outcome {
        match command {
            DotCommand::Tables => self.connection.with_tables(|tables| {
                self.output.texts("name", tables.iter().map(|table| table.name().to_owned()))
            }),
            DotCommand::Schema { table: None } => self
                .connection
                .with_tables(|tables| self.output.texts("sql", tables.iter().map(sql::schema))),
            DotCommand::Schema { table: Some(name) } => self.connection.with_tables(|tables| {
                let table = import::table_named(tables, &name).ok_or_else(|| {
                    Failure::usage(format!(
                        "there is no table \"{}\"",
                        escape::text(name.as_bytes())
                    ))
                })?;
                self.output.texts("sql", [sql::schema(table)])
            }),
            DotCommand::Import(args) => import::run(&mut self.connection, &args),
            DotCommand::Help => self.output.texts("help", dot::HELP.lines().map(String::from)),
            DotCommand::Quit => {
                self.has_quit = true;
                Ok(())
            }
        }
    }

    /// With neither, what was taken for the directory is probably the statement.
    pub(super) fn check_statement_or_database(&self) -> Outcome {
        if self.has_started {
            return Ok(());
        }
        self.connection.fail_if_missing(Failure::usage(
            "no statement was given; it goes after the directory, or on standard input",
        ))
    }

    pub(super) fn check_parameters_are_used(&self) -> Outcome {
        self.parameters.check_all_are_used()
    }

    /// Rolls back what is not committed, and syncs what is, also after a failure.
    pub(super) fn finish(mut self, done: Outcome) -> Outcome {
        let done = match done {
            done if !self.connection.in_transaction() => done,
            Ok(()) => Err(Failure::new(
                Status::Usage,
                "the transaction has no commit, and was rolled back",
            )),
            Err(failure) => Err(with_result(failure, "The transaction was rolled back.")),
        };
        match (done, self.connection.release()) {
            (Err(first), Err(second)) => Err(Failure::new(
                first.status.max(second.status),
                format!("{}\n{}", first.message, second.message),
            )),
            (done, released) => done.and(released),
        }
    }
}
