//! A cell as a value of its column's type.

use stepwell_query::{Type, Value};
use stepwell_tools::escape;

use super::options::Options;
use crate::csv::Cell;
use crate::sql::number::{self, Notation};

pub(super) struct Converter<'a> {
    options: &'a Options,
    notation: Notation,
    unguarded_cells: u64,
}

impl<'a> Converter<'a> {
    pub(super) fn new(options: &'a Options, delimiter: char) -> Self {
        // Spreadsheets write semicolons where the comma is the decimal mark.
        let usual = if delimiter == ';' { Notation::Doubtful } else { Notation::Plain };
        Self { options, notation: options.decimal.unwrap_or(usual), unguarded_cells: 0 }
    }

    pub(super) fn notation(&self) -> Notation {
        self.notation
    }

    /// How many cells have lost an apostrophe.
    pub(super) fn unguarded_cells(&self) -> u64 {
        self.unguarded_cells
    }

    /// Only text can be empty or blank without being null.
    pub(super) fn is_null(&self, cell: &Cell, kind: Type) -> bool {
        let text = if kind == Type::Text { &cell.text } else { cell.text.trim() };
        let is_spelled = text.is_empty() || self.options.null.iter().any(|null| null == text);
        is_spelled && !(kind == Type::Text && cell.is_quoted)
    }

    /// The error completes a sentence that starts with the cell.
    pub(super) fn value(&mut self, cell: &Cell, kind: Type) -> Result<Value, &'static str> {
        let text = cell.text.trim();
        match kind {
            _ if self.is_null(cell, kind) => Ok(Value::Null),
            Type::Integer => number::integer(text, self.notation).map(Value::from),
            Type::Float => number::float(text, self.notation).map(Value::from),
            Type::Boolean => {
                boolean(text).map(Value::from).ok_or("is not true, false, yes, no, 1 or 0")
            }
            Type::Bytes => bytes(text).map(Value::from).ok_or("is not bytes in the form x'00ff'"),
            _ => {
                let text = self.options.formulas().unguard(&cell.text);
                self.unguarded_cells += u64::from(text.len() < cell.text.len());
                Ok(text.into())
            }
        }
    }
}

fn boolean(text: &str) -> Option<bool> {
    match &text.to_ascii_lowercase()[..] {
        "true" | "t" | "yes" | "y" | "1" => Some(true),
        "false" | "f" | "no" | "n" | "0" => Some(false),
        _ => None,
    }
}

fn bytes(text: &str) -> Option<Vec<u8>> {
    let digits = text.strip_prefix(['x', 'X'])?.strip_prefix('\'')?.strip_suffix('\'')?;
    escape::unhex(digits.as_bytes()).ok()
}
