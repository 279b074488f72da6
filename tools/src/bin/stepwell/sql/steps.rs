//! Cutting lines of input into statements and dot commands.

use std::collections::VecDeque;

use stepwell_query::sql::{Script, Statement};
use stepwell_tools::exit::{Failure, Outcome};

use super::dot::DotCommand;
use super::failure::at;
use super::hint;
use super::import::Options;

pub(super) enum Action {
    Statement { statement: Statement, sql: String },
    Command(DotCommand),
}

pub(super) struct Step {
    pub(super) action: Action,
    /// Where it starts, if an error should say so.
    pub(super) line: Option<u64>,
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Origin {
    Argument,
    Script,
    Shell,
}

pub(super) struct Steps<'a> {
    origin: Origin,
    /// The command line's, for `.import`.
    options: &'a Options,
    script: Script,
    /// The text of the statement that `script` has not finished.
    sql: String,
    lines: u64,
    ready: VecDeque<Outcome<Step>>,
}

impl<'a> Steps<'a> {
    pub(super) fn of_argument(options: &'a Options) -> Self {
        Self::new(Origin::Argument, options)
    }

    pub(super) fn of_script(options: &'a Options) -> Self {
        Self::new(Origin::Script, options)
    }

    pub(super) fn of_shell(options: &'a Options) -> Self {
        Self::new(Origin::Shell, options)
    }

    fn new(origin: Origin, options: &'a Options) -> Self {
        let (script, sql) = (Script::new(), String::new());
        Self { origin, options, script, sql, lines: 0, ready: VecDeque::new() }
    }

    pub(super) fn push_text(&mut self, text: &str) {
        text.trim_start_matches('\u{feff}')
            .split_inclusive('\n')
            .for_each(|line| self.push_line(line));
    }

    /// Adds one line, with its ending.
    pub(super) fn push_line(&mut self, text: &str) {
        self.lines += 1;
        match self.command_in(text) {
            Some(command) => {
                let line = self.shown(self.lines);
                let step =
                    self.command(command).map(|it| Step { action: Action::Command(it), line });
                self.ready.push_back(step.map_err(|failure| at_line(line, failure)));
                // The script counts the lines too.
                self.script.push("\n");
            }
            None => self.push_sql(text),
        }
    }

    /// What follows the dot, if `line` is a command. In the shell, those for newcomers need no dot.
    fn command_in<'t>(&self, line: &'t str) -> Option<&'t str> {
        if self.is_unfinished() {
            return None;
        }
        let command = line.trim_start().strip_prefix('.');
        if command.is_some() || self.origin != Origin::Shell {
            return command;
        }
        let word = line.trim().trim_end_matches(';').trim_end();
        ["exit", "help", "quit"].into_iter().find(|name| name.eq_ignore_ascii_case(word))
    }

    /// At most one statement ends in each piece, so each gets its own text.
    fn push_sql(&mut self, text: &str) {
        for piece in text.split_inclusive(';') {
            self.script.push(piece);
            self.sql += piece;
            self.gather();
            if !self.is_unfinished() {
                self.sql.clear();
            }
        }
    }

    /// Makes a statement of what is left, though it has no semicolon.
    pub(super) fn end(&mut self) {
        self.script.end();
        self.gather();
    }

    pub(super) fn is_unfinished(&self) -> bool {
        self.script.is_unfinished()
    }

    pub(super) fn next(&mut self) -> Option<Outcome<Step>> {
        self.ready.pop_front()
    }

    fn gather(&mut self) {
        while let Some(parsed) = self.script.next_statement() {
            let sql = std::mem::take(&mut self.sql);
            let parsed = parsed.map_err(|error| hint::explained(error, &sql, &[]));
            let step = parsed.map(|statement| Step {
                line: self.shown(statement.line()),
                action: Action::Statement { statement, sql },
            });
            self.ready.push_back(step);
        }
    }

    fn command(&self, line: &str) -> Outcome<DotCommand> {
        let mut command = DotCommand::from_line(line)?;
        if let DotCommand::Import(import) = &mut command {
            if import.file.as_os_str() == "-" && self.origin != Origin::Argument {
                return Err(Failure::usage("standard input has the SQL, so .import needs a file"));
            }
            import.options.inherit(self.options);
        }
        Ok(command)
    }

    fn shown(&self, line: u64) -> Option<u64> {
        (self.origin == Origin::Script || line > 1).then_some(line)
    }
}

pub(super) fn at_line(line: Option<u64>, failure: Failure) -> Failure {
    match line {
        Some(line) => at(format_args!("line {line}"), failure),
        None => failure,
    }
}
