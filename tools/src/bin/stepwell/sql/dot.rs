//! The commands that start with a dot, as in sqlite3.

use clap::Parser;
use stepwell_tools::escape;
use stepwell_tools::exit::{Failure, Outcome};

use super::import::Import;

pub(super) const HELP: &str = "\
.tables                       List the tables
.schema [TABLE]               Print the statements that create the tables, or one of them
.import [OPTIONS] FILE TABLE  Add the rows of a CSV file; the options are those of --import
.help                         Print this
.quit                         Leave, as Ctrl-D does
Anything else is SQL, and ends with a semicolon.";

#[derive(Parser)]
#[command(multicall = true, disable_help_subcommand = true, disable_help_flag = true)]
pub(super) enum DotCommand {
    Tables,
    Schema {
        table: Option<String>,
    },
    Import(Import),
    Help,
    #[command(alias = "exit")]
    Quit,
}

impl DotCommand {
    /// `line` is what follows the dot.
    pub(super) fn from_line(line: &str) -> Outcome<Self> {
        let words = words(line.trim_end().trim_end_matches(';'))?;
        let name = words.first().map_or("", String::as_str);
        let shown = escape::excerpt(name.as_bytes(), 40);
        if !<Self as clap::Subcommand>::has_subcommand(name) && name != "exit" {
            return Err(Failure::usage(format!("there is no command .{shown}; .help lists them")));
        }
        Self::try_parse_from(&words).map_err(|error| {
            let message = error.to_string();
            let cause = message.lines().take_while(|line| !line.is_empty()).map(str::trim);
            let cause = escape::visible(cause.collect::<Vec<_>>().join(" ").as_bytes());
            Failure::usage(format!(".{shown}: {}", cause.trim_start_matches("error: ")))
        })
    }
}

/// Quotes of either kind keep a word together. A backslash is only a backslash, for Windows' paths.
fn words(line: &str) -> Outcome<Vec<String>> {
    let (mut words, mut rest) = (Vec::new(), line.trim_start());
    while let Some(first) = rest.chars().next() {
        let (word, after) = match first {
            '"' | '\'' => (rest[1..].split_once(first))
                .ok_or_else(|| Failure::usage("a quote opens a word and none closes it"))?,
            _ => rest.split_once(char::is_whitespace).unwrap_or((rest, "")),
        };
        words.push(word.to_owned());
        rest = after.trim_start();
    }
    Ok(words)
}
