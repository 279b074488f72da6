//! Rows in aligned columns.

use stepwell_query::Value;
use stepwell_tools::escape;
use unicode_width::UnicodeWidthStr;

use super::layout::{Layout, literal};

/// The first rows are held back to measure the columns, up to either limit.
const SAMPLE_ROWS: usize = 1000;
const SAMPLE_BYTES: usize = 1 << 20;
/// A wider cell is printed whole, and pushes only its own row out of line.
const MAX_WIDTH: usize = 60;
const NULL: &str = "NULL";
const GAP: usize = 2;

struct Column {
    width: usize,
    is_numeric: bool,
}

pub(super) struct Table {
    columns: Vec<Column>,
    /// The header and the first rows, until they are printed.
    sample: Vec<Vec<String>>,
    sample_bytes: usize,
    follows_another: bool,
}

impl Table {
    pub(super) fn new(names: &[String], follows_another: bool) -> Self {
        let header: Vec<_> = names.iter().map(|name| escape::text(name.as_bytes())).collect();
        let column = |name: &String| Column { width: name.width().max(1), is_numeric: false };
        let columns = header.iter().map(column).collect();
        Self { columns, sample: vec![header], sample_bytes: 0, follows_another }
    }

    fn put(&self, out: &mut Vec<u8>, cells: &[String]) {
        // Spaces are owed until something follows them, so that no line ends in padding.
        let mut owed = 0;
        for (column, cell) in self.columns.iter().zip(cells) {
            let padding = column.width.saturating_sub(cell.width());
            let before = if column.is_numeric { padding } else { 0 };
            owed += before;
            if !cell.is_empty() {
                out.resize(out.len() + std::mem::take(&mut owed), b' ');
                out.extend_from_slice(cell.as_bytes());
            }
            owed += padding - before + GAP;
        }
        out.push(b'\n');
    }
}

impl Layout for Table {
    fn push(&mut self, out: &mut Vec<u8>, row: &[Value]) {
        let cells: Vec<_> = row.iter().map(cell).collect();
        let is_sampling = !self.sample.is_empty();
        for ((column, cell), value) in self.columns.iter_mut().zip(&cells).zip(row) {
            column.is_numeric |=
                is_sampling && matches!(value, Value::Integer(_) | Value::Float(_));
            if let width @ ..=MAX_WIDTH = cell.width() {
                column.width = column.width.max(width);
            }
        }
        if !is_sampling {
            return self.put(out, &cells);
        }
        self.sample_bytes +=
            cells.iter().map(|cell| size_of::<String>() + cell.len()).sum::<usize>();
        self.sample.push(cells);
        if self.sample.len() > SAMPLE_ROWS || self.sample_bytes > SAMPLE_BYTES {
            self.finish(out);
        }
    }

    fn finish(&mut self, out: &mut Vec<u8>) {
        let sample = std::mem::take(&mut self.sample);
        let Some((header, rows)) = sample.split_first() else { return };
        out.extend(self.follows_another.then_some(b'\n'));
        self.put(out, header);
        self.put(out, &self.columns.iter().map(|it| "-".repeat(it.width)).collect::<Vec<_>>());
        rows.iter().for_each(|row| self.put(out, row));
    }
}

fn cell(value: &Value) -> String {
    match value {
        Value::Null => NULL.into(),
        // The escape stands for nothing.
        Value::Text(text) if text.trim() == NULL => format!("\\&{}", escape::text(text.as_bytes())),
        Value::Text(text) => escape::text(text.as_bytes()),
        _ => literal(value),
    }
}
