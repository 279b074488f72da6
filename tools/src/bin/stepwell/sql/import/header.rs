//! Finding a file's delimiter and header, and the columns that the header names.

use stepwell_query::{Column, Table};

use crate::csv::Row;
use crate::sql::number::{self, Notation};

/// A header's cell as a column's name, which cannot have a dot.
pub(super) fn name_in(cell: &str) -> String {
    let words: Vec<_> = cell.trim_start_matches('\u{feff}').split_whitespace().collect();
    words.join(" ").replace('.', "_")
}

/// What `Unit Price`, `unit_price` and `UnitPrice` have in common.
fn letters(name: &str) -> String {
    name.chars().filter(|c| c.is_alphanumeric()).flat_map(char::to_lowercase).collect()
}

/// The column that `name` means most closely, unless several are as close.
pub(super) fn column_named<'a>(table: &'a Table, name: &str) -> Option<&'a Column> {
    let spellings: [fn(&str) -> String; 3] = [str::to_owned, str::to_lowercase, letters];
    spellings.iter().find_map(|spell| {
        let wanted = spell(name);
        let mut found = table.columns().iter().filter(|column| spell(column.name()) == wanted);
        found.next().filter(|_| !wanted.is_empty() && found.next().is_none())
    })
}

fn names_of_columns(row: &Row, table: &Table) -> usize {
    row.cells.iter().filter(|cell| column_named(table, &cell.text).is_some()).count()
}

/// The first of the rows that name the most columns of `table`.
pub(super) fn naming<'a>(rows: &'a [Row], table: &Table) -> Option<&'a Row> {
    let best = rows.iter().rev().max_by_key(|row| names_of_columns(row, table));
    best.filter(|row| names_of_columns(row, table) > 0)
}

/// The first row that is no title, for a file of which nothing is known. A title is one cell.
pub(super) fn after_titles(rows: &[Row]) -> Option<&Row> {
    let has_columns = commonest_width(rows).0 > 1;
    rows.iter().find(|row| has_columns && row.filled_cells() > 1).or(rows.first())
}

/// Whether `row` has a number or a date, and so is more likely data than a header.
pub(super) fn looks_like_data(row: &Row) -> bool {
    row.cells.iter().any(|cell| {
        let text = cell.text.trim();
        text.contains(|c: char| c.is_ascii_digit())
            && (!text.contains(char::is_alphabetic) || number::float(text, Notation::Plain).is_ok())
    })
}

/// The number of cells that most rows have, and how many rows those are.
fn commonest_width(rows: &[Row]) -> (usize, usize) {
    let rows_with = |width| rows.iter().filter(|row| row.cells.len() == width).count();
    let widths = rows.iter().map(|row| (row.cells.len(), rows_with(row.cells.len())));
    widths.max_by_key(|&(width, rows)| (rows, width)).unwrap_or_default()
}

/// The best delimiter shows the most columns of `table`, or else gives the most rows one width.
pub(super) fn score(rows: &[Row], table: Option<&Table>) -> (usize, usize) {
    let named = table.and_then(|table| Some(names_of_columns(naming(rows, table)?, table)));
    let (width, agreeing) = commonest_width(rows);
    (named.unwrap_or(0), if width > 1 { agreeing } else { 0 })
}
