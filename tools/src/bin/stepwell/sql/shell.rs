//! The shell on a terminal.

use std::env;
use std::io::{self, IsTerminal};
use std::path::PathBuf;

use rustyline::error::ReadlineError;
use rustyline::history::DefaultHistory;
use rustyline::{Behavior, CompletionType, Config, Editor};
use stepwell_tools::escape;
use stepwell_tools::exit::{Failure, Outcome, Status, note, say};

use super::import::Options;
use super::interrupt;
use super::runner::Runner;
use super::steps::Steps;
use super::tab::LiteralTab;

const HISTORY_LEN: usize = 1000;

pub(super) fn run(runner: &mut Runner, options: &Options) -> Outcome {
    let mut terminal = Terminal::new().map_err(unusable)?;
    interrupt::catch().map_err(unusable)?;
    say("Statements end with a semicolon. .help lists the other commands, and Ctrl-D leaves.");
    while !runner.has_quit() {
        let prompt = if runner.connection().in_transaction() { "sql*> " } else { "sql> " };
        let Some(mut steps) = terminal.read_entry(prompt, options)? else { break };
        interrupt::forget();
        report(runner.drain(&mut steps));
        if !runner.connection().in_transaction() {
            report(runner.connection().release());
        }
    }
    Ok(())
}

fn report(done: Outcome) {
    if let Err(failure) = done {
        say(format_args!("error: {}", failure.message));
    }
}

fn unusable(cause: impl std::fmt::Display) -> Failure {
    Failure::new(Status::System, format!("cannot use the terminal: {cause}"))
}

struct Terminal {
    editor: Editor<LiteralTab, DefaultHistory>,
    history: Option<PathBuf>,
}

impl Terminal {
    fn new() -> rustyline::Result<Self> {
        // Prompts must not end up in a file of results.
        let behavior =
            if io::stdout().is_terminal() { Behavior::Stdio } else { Behavior::PreferTerm };
        let config = Config::builder()
            .max_history_size(HISTORY_LEN)?
            .behavior(behavior)
            .completion_type(CompletionType::List)
            .build();
        let mut editor = Editor::with_config(config)?;
        editor.set_helper(Some(LiteralTab));
        let mut terminal = Self { editor, history: history_file() };
        if let Some(file) = terminal.history.as_ref().filter(|file| file.exists()) {
            let loaded = terminal.editor.load_history(file);
            terminal.check_history(loaded);
        }
        Ok(terminal)
    }

    /// Reads lines until they end in a whole statement or command. `None` is for Ctrl-D.
    fn read_entry<'a>(&mut self, prompt: &str, options: &'a Options) -> Outcome<Option<Steps<'a>>> {
        let (mut steps, mut entry) = (Steps::of_shell(options), String::new());
        loop {
            match self.editor.readline(if entry.is_empty() { prompt } else { "...> " }) {
                Ok(line) => {
                    let line = line + "\n";
                    steps.push_text(&line);
                    entry += &line;
                }
                Err(ReadlineError::Interrupted) => return Ok(Some(Steps::of_shell(options))),
                Err(ReadlineError::Io(cause)) if cause.kind() == io::ErrorKind::InvalidData => {
                    report(Err(Failure::usage("the terminal sent bytes that are not UTF-8")));
                    return Ok(Some(Steps::of_shell(options)));
                }
                Err(ReadlineError::Eof) => {
                    if !entry.is_empty() {
                        note("the unfinished statement was not run");
                    }
                    return Ok(None);
                }
                Err(cause) => return Err(unusable(cause)),
            }
            if !steps.is_unfinished() {
                self.remember(entry.trim_end());
                return Ok(Some(steps));
            }
        }
    }

    /// The file is written at once, since the shell may be killed. Rustyline keeps it private.
    fn remember(&mut self, entry: &str) {
        let saved = self.editor.add_history_entry(entry).and_then(|_| match &self.history {
            Some(file) => self.editor.append_history(file),
            None => Ok(()),
        });
        self.check_history(saved);
    }

    fn check_history(&mut self, used: rustyline::Result<()>) {
        if let Err(cause) = used
            && let Some(file) = self.history.take()
        {
            note(format_args!("the history is not kept in {}: {cause}", escape::path(&file)));
        }
    }
}

fn history_file() -> Option<PathBuf> {
    match env::var_os("STEPWELL_HISTORY") {
        Some(file) => (!file.is_empty()).then(|| file.into()),
        None => Some(env::home_dir()?.join(".stepwell_history")),
    }
}
