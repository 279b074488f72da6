//! Rows as CSV that an import reads back.

use stepwell_query::Value;
use stepwell_tools::escape;

use super::layout::{Layout, literal};
use crate::csv::needs_quotes;
use crate::sql::formula::Formulas;

pub(super) struct Csv {
    /// Until it is printed.
    header: Option<Vec<Value>>,
    formulas: Formulas,
    /// Whether control characters are escaped, as they must be on a terminal.
    is_escaped: bool,
}

impl Csv {
    pub(super) fn new(names: &[String], formulas: Formulas, is_escaped: bool) -> Self {
        Self { header: Some(names.iter().map(Value::from).collect()), formulas, is_escaped }
    }

    fn put(&self, out: &mut Vec<u8>, row: &[Value]) {
        for (column, value) in row.iter().enumerate() {
            out.extend((column > 0).then_some(b','));
            let cell = match value {
                Value::Null => continue,
                Value::Text(text) => self.text_cell(text),
                _ => literal(value),
            };
            out.extend_from_slice(cell.as_bytes());
        }
        out.push(b'\n');
    }

    fn text_cell(&self, text: &str) -> String {
        let mut cell = self.formulas.guard(text);
        if self.is_escaped {
            cell = escape::visible(cell.as_bytes());
        }
        if needs_quotes(&cell) { format!("\"{}\"", cell.replace('"', "\"\"")) } else { cell }
    }
}

impl Layout for Csv {
    fn push(&mut self, out: &mut Vec<u8>, row: &[Value]) {
        self.finish(out);
        self.put(out, row);
    }

    fn finish(&mut self, out: &mut Vec<u8>) {
        if let Some(header) = self.header.take() {
            self.put(out, &header);
        }
    }
}
