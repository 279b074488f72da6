//! Results on standard output.

mod csv;
mod json;
mod layout;
mod table;

use std::io::{self, BufWriter, IsTerminal, Write};

use stepwell_query::sql::Answer;
use stepwell_query::{IntoValues, Value};
use stepwell_tools::escape;
use stepwell_tools::exit::Outcome;

use super::failure::failure;
use super::formula::Formulas;
use super::interrupt;
use crate::retry;
use layout::Layout;

#[derive(Clone, Copy, Default, PartialEq, Eq, clap::ValueEnum)]
pub(super) enum Format {
    /// Aligned columns, with control characters escaped
    #[default]
    #[value(alias = "text")]
    Table,
    /// CSV with a header and with null as an empty cell, safe to open in a spreadsheet
    Csv,
    /// JSON Lines, with one object for each row
    Jsonl,
}

pub(super) struct Output {
    format: Format,
    formulas: Formulas,
    is_terminal: bool,
    has_printed: bool,
    /// The reader has left. The rest of a script still runs, since it may have writes.
    is_closed: bool,
}

impl Output {
    pub(super) fn new(format: Format, formulas: Formulas) -> Self {
        let is_terminal = io::stdout().is_terminal();
        Self { format, formulas, is_terminal, has_printed: false, is_closed: false }
    }

    pub(super) fn answer(&mut self, answer: Answer<'_>) -> Outcome {
        if answer.columns().is_empty() {
            return Ok(());
        }
        let layout = match answer.is_plan() {
            true => self.layout_of_texts("plan"),
            false => self.layout(answer.columns()),
        };
        self.print(layout, answer.map(|row| row.map(IntoValues::into_values).map_err(failure)))
    }

    /// Prints plain lines, or in CSV and JSON a column called `name`.
    pub(super) fn texts(&mut self, name: &str, texts: impl IntoIterator<Item = String>) -> Outcome {
        let rows = texts.into_iter().map(|text| Ok(vec![text.trim_end_matches('\n').into()]));
        self.print(self.layout_of_texts(name), rows)
    }

    fn layout(&self, names: &[String]) -> Box<dyn Layout> {
        match self.format {
            Format::Table => Box::new(table::Table::new(names, self.has_printed)),
            Format::Csv => Box::new(csv::Csv::new(names, self.formulas, self.is_terminal)),
            Format::Jsonl => Box::new(json::Json::new(names)),
        }
    }

    fn layout_of_texts(&self, name: &str) -> Box<dyn Layout> {
        match self.format {
            Format::Table => Box::new(PlainLines { is_escaped: self.is_terminal }),
            _ => self.layout(&[name.into()]),
        }
    }

    /// The rows before an error are printed. If there are none, nor is the header.
    fn print(
        &mut self,
        mut layout: Box<dyn Layout>,
        rows: impl Iterator<Item = Outcome<Vec<Value>>>,
    ) -> Outcome {
        let mut stdout = BufWriter::with_capacity(64 << 10, io::stdout().lock());
        let (mut text, mut has_rows, mut done) = (Vec::new(), false, Ok(()));
        for row in rows {
            match interrupt::check().and(row) {
                Ok(row) => layout.push(&mut text, &row),
                Err(failure) => {
                    done = Err(if has_rows { retry::after_output(failure) } else { failure });
                    break;
                }
            }
            has_rows = true;
            self.check(stdout.write_all(&text))?;
            text.clear();
            if self.is_closed {
                return Ok(());
            }
        }
        if has_rows || done.is_ok() {
            layout.finish(&mut text);
            self.has_printed = true;
        }
        self.check(stdout.write_all(&text).and_then(|()| stdout.flush()))?;
        done
    }

    fn check(&mut self, written: io::Result<()>) -> Outcome {
        match written {
            Err(cause) if cause.kind() == io::ErrorKind::BrokenPipe => self.is_closed = true,
            written => written?,
        }
        Ok(())
    }
}

/// Off a terminal the text is exact, so that a schema can be run again.
struct PlainLines {
    is_escaped: bool,
}

impl Layout for PlainLines {
    fn push(&mut self, out: &mut Vec<u8>, row: &[Value]) {
        let [Value::Text(text)] = row else { return };
        for line in text.split('\n') {
            let line = if self.is_escaped { escape::visible(line.as_bytes()) } else { line.into() };
            out.extend_from_slice(line.as_bytes());
            out.push(b'\n');
        }
    }
}
