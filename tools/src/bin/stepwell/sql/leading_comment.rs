//! Telling a statement that starts with a `-- comment` from an option.
//!
//! Clap can let an argument start with hyphens, but then takes a mistyped option for the statement.

use std::ffi::OsString;

use clap::{Arg, Args as _, Command};

use super::Args;

/// The program's arguments, with a space before such a statement. That means nothing in SQL.
pub(crate) fn protect(arguments: impl Iterator<Item = OsString>) -> Vec<OsString> {
    let mut arguments: Vec<_> = arguments.collect();
    if arguments.get(1).is_none_or(|command| command != "sql") {
        return arguments;
    }
    let command = Args::augment_args(Command::new("sql"));
    let takes_value = |name: &str| {
        let is_named = |option: &&Arg| option.get_long() == Some(name);
        command.get_arguments().find(is_named).is_some_and(|it| it.get_action().takes_values())
    };
    let mut rest = arguments.iter_mut().skip(2);
    while let Some(argument) = rest.next() {
        let Some(text) = argument.to_str().and_then(|it| it.strip_prefix("--")) else { continue };
        if text.is_empty() {
            break;
        }
        let has_own_value = text.split_once('=').is_some_and(|(name, _)| takes_value(name));
        if takes_value(text) {
            rest.next();
        } else if !has_own_value && (text.starts_with(char::is_whitespace) || text.contains('\n')) {
            *argument = format!(" --{text}").into();
        }
    }
    arguments
}
