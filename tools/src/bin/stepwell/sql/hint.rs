//! Advice for the mistakes that are common in a statement.

use regex::Regex;
use stepwell_query::{Error, ErrorKind, Value};
use stepwell_tools::exit::Failure;

use super::failure::{failure, with_result};

/// The failure for `error` in the statement `sql`, which was given `values`, with any advice.
pub(super) fn explained(error: Error, sql: &str, values: &[Value]) -> Failure {
    match advice(&error, sql, values) {
        Some(advice) => with_result(failure(error), advice),
        None => failure(error),
    }
}

fn advice(error: &Error, sql: &str, values: &[Value]) -> Option<&'static str> {
    if let Some(table) = missing_table(error) {
        return match table.to_ascii_lowercase().as_str() {
            "sqlite_master" | "sqlite_schema" => {
                Some("Use .tables and .schema to see the tables and their definitions.")
            }
            "sqlite_sequence" => {
                Some("The lines of a dump that name sqlite_sequence can be left out.")
            }
            _ => None,
        };
    }
    match error.kind() {
        ErrorKind::WrongType if values.iter().any(|value| matches!(value, Value::Text(_))) => {
            Some("--param always gives text. For a number, use --number.")
        }
        _ if double_quoted(sql).iter().any(|it| is_missing_column(error, it)) => {
            Some("Double quotes are for names. Text takes single quotes.")
        }
        _ => None,
    }
}

/// The name of the table that was not found, as the message escapes it.
pub(super) fn missing_table(error: &Error) -> Option<String> {
    let message = error.to_string();
    let (name, _) = message.strip_prefix("there is no table \"")?.rsplit_once('"')?;
    Some(name.into())
}

/// A name with a dot is refused before any column is looked for.
fn is_missing_column(error: &Error, name: &str) -> bool {
    let message = error.to_string();
    message.contains(&format!("no column {name:?}"))
        || message.contains(&format!("dot in the name {name:?}"))
}

/// The names in double quotes, outside text and comments.
fn double_quoted(sql: &str) -> Vec<String> {
    let Ok(token) = Regex::new(r#"'[^']*'|--.*|(?s:/\*.*?\*/)|"((?:[^"]|"")*)""#) else {
        return Vec::new();
    };
    let names = token.captures_iter(sql).filter_map(|token| token.get(1));
    names.map(|name| name.as_str().replace("\"\"", "\"")).collect()
}
