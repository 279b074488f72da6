//! The rows under a file's header.

use std::io::Read;

use stepwell_query::{Column, Table, Value};
use stepwell_tools::escape::{self, count};
use stepwell_tools::exit::{Failure, Outcome, note};

use super::convert::Converter;
use super::header;
use super::options::Options;
use crate::csv::{self, HEAD_LINES, Reader, Row};
use crate::lines::{Lines, bad_line};
use crate::sql::interrupt;

pub(super) struct Sheet<'a> {
    reader: Reader,
    converter: Converter<'a>,
    options: &'a Options,
    /// One for each cell of a row. Where it is empty, the cell must be too.
    names: Vec<String>,
    /// The cells that `--ignore-unknown` leaves out.
    ignored: Vec<usize>,
    header: Header,
}

/// What the header shows of the file. With `--no-header`, nothing.
#[derive(Default)]
struct Header {
    line: u64,
    has_title: bool,
    /// Whether every name has quotes, even one that needs none.
    quotes_all: bool,
}

pub(super) fn shown(text: &str) -> String {
    escape::excerpt(text.as_bytes(), 40)
}

fn listed(table: &Table) -> String {
    table.columns().iter().map(|column| shown(column.name())).collect::<Vec<_>>().join(", ")
}

/// The header among the first `rows`.
fn find_header<'r>(rows: &'r [Row], options: &Options, table: Option<&Table>) -> Outcome<&'r Row> {
    let empty = || Failure::usage("there is no header");
    let first = rows.first().ok_or_else(empty)?;
    match table {
        _ if options.header => Ok(first),
        Some(table) => header::naming(rows, table).ok_or_else(|| {
            Failure::usage(format!(
                "no row at the start names a column of the table ({}); --no-header takes the cells \
                 in that order",
                listed(table)
            ))
        }),
        None => match header::after_titles(rows).ok_or_else(empty)? {
            row if header::looks_like_data(row) => Err(bad_line(
                row.line,
                "this looks like data, and a new table needs a header; --header takes the first \
                 row for one, and --skip passes over lines",
            )),
            row => Ok(row),
        },
    }
}

impl<'a> Sheet<'a> {
    /// Reads up to the first row of data. `table` is the one that it is for, if that exists.
    pub(super) fn open(
        input: Box<dyn Read>,
        options: &'a Options,
        table: Option<&Table>,
    ) -> Outcome<Self> {
        let mut lines = Lines::new(input, options.encoding())?;
        let mut skipped = 0;
        while skipped < options.skip.unwrap_or(0) && lines.next()?.is_some() {
            skipped += 1;
        }
        let delimiter = options.delimiter.or(csv::take_named_delimiter(&mut lines)?);
        let head = lines.peek(HEAD_LINES)?;
        let detect = || csv::detect_delimiter(head, |rows| header::score(rows, table));
        let delimiter = delimiter.map_or_else(detect, Ok)?;
        let rows = csv::head_rows(head, delimiter);
        let sheet = |reader, names, header| {
            let converter = Converter::new(options, delimiter);
            Self { reader, converter, options, names, ignored: Vec::new(), header }
        };
        let first_line = rows.first().map_or(0, |row| row.line);
        if options.no_header {
            let table = table.ok_or_else(|| {
                Failure::usage(
                    "a new table needs a header; create the table first, for --no-header",
                )
            })?;
            let names = table.columns().iter().map(|column| column.name().into()).collect();
            let reader = Reader::new(lines, delimiter, first_line)?;
            return Ok(sheet(reader, names, Header::default()));
        }
        let header = match find_header(&rows, options, table) {
            Ok(header) => header,
            Err(failure) => {
                // A wrong encoding or an open quote would hide the header, and is the better message.
                let mut reader = Reader::new(lines, delimiter, first_line)?;
                reader.skip_through(skipped + HEAD_LINES as u64)?;
                return Err(failure);
            }
        };
        let mut reader = Reader::new(lines, delimiter, header.line)?;
        if header.cells.iter().skip(1).all(|cell| cell.text.starts_with(' ') && !cell.is_quoted) {
            reader.skip_spaces();
        }
        let cells = reader.skip_through(header.line)?.map(|row| row.cells).unwrap_or_default();
        let names = cells.iter().map(|cell| options.formulas().unguard(cell.text.trim())).collect();
        let quotes_all = cells.iter().all(|cell| cell.is_quoted)
            && cells.iter().any(|cell| !csv::needs_quotes(&cell.text));
        let has_title = first_line < header.line;
        Ok(sheet(reader, names, Header { line: header.line, has_title, quotes_all }))
    }

    /// The names in the header, for a new table.
    pub(super) fn names(&self) -> impl Iterator<Item = &str> {
        self.names.iter().map(String::as_str).filter(|name| !name.is_empty())
    }

    pub(super) fn converter(&self) -> &Converter<'a> {
        &self.converter
    }

    /// The column of `table` for each cell that [`next`](Self::next) gives from now on.
    pub(super) fn choose_columns(&mut self, table: &Table) -> Outcome<Vec<Column>> {
        let mut columns: Vec<Column> = Vec::new();
        for (index, name) in self.names.iter().enumerate() {
            let column = match header::column_named(table, name) {
                Some(column) => column,
                None if self.options.ignore_unknown => {
                    self.ignored.push(index);
                    continue;
                }
                None if name.is_empty() => continue,
                None => {
                    let (name, known) = (shown(name), listed(table));
                    let why = format!(
                        "the table has no column `{name}`, only {known}; --ignore-unknown leaves it out"
                    );
                    return Err(bad_line(self.header.line, why));
                }
            };
            if columns.iter().any(|other| other.name() == column.name()) {
                return Err(self.repeated(column.name()));
            }
            columns.push(column.clone());
        }
        if columns.is_empty() {
            return Err(bad_line(self.header.line, "the header names no column of the table"));
        }
        Ok(columns)
    }

    pub(super) fn repeated(&self, name: &str) -> Failure {
        bad_line(self.header.line, format!("the header names the column `{}` twice", shown(name)))
    }

    fn next_filled(&mut self) -> Outcome<Option<Row>> {
        while let Some(mut row) = self.reader.next()? {
            interrupt::check()?;
            // Where everything has quotes, they do not tell empty text from null.
            if self.header.quotes_all && row.cells.iter().all(|cell| cell.is_quoted) {
                row.cells.iter_mut().for_each(|cell| cell.is_quoted = false);
            }
            if row.cells.iter().any(|cell| cell.is_filled() || cell.is_quoted) {
                return Ok(Some(row));
            }
        }
        Ok(None)
    }

    /// The next row that is not blank, with the cells that have a column.
    pub(super) fn next(&mut self) -> Outcome<Option<Row>> {
        let Some(mut row) = self.next_filled()? else { return Ok(None) };
        let is_ignored = |index: usize| self.ignored.contains(&index);
        let is_named = |index: usize| self.names.get(index).is_some_and(|name| !name.is_empty());
        let is_stray = |index: &usize| !is_named(*index) && !is_ignored(*index);
        if let Some(index) =
            (0..row.cells.len()).filter(is_stray).find(|&it| row.cells[it].is_filled())
        {
            let cell = &row.cells[index];
            let why =
                format!("column {} (`{}`) has no name in the header", index + 1, shown(&cell.text));
            return Err(bad_line(row.line, why));
        }
        if let Some(name) = self.names.iter().skip(row.cells.len()).find(|name| !name.is_empty()) {
            let cells = count(row.cells.len() as u64, "cell");
            return Err(bad_line(
                row.line,
                format!("it ends after {cells}, before the column `{}`", shown(name)),
            ));
        }
        let mut indexes = 0..;
        row.cells.retain(|_| indexes.next().is_some_and(|it| is_named(it) && !is_ignored(it)));
        Ok(Some(row))
    }

    /// The cells of `row` as values of `columns`.
    pub(super) fn values(&mut self, row: Row, columns: &[Column]) -> Outcome<Vec<Value>> {
        let mut values = Vec::with_capacity(columns.len());
        for (cell, column) in row.cells.iter().zip(columns) {
            values.push(self.converter.value(cell, column.kind()).map_err(|why| {
                let (name, cell) = (shown(column.name()), shown(&cell.text));
                Failure::usage(format!("line {}, column {name}: `{cell}` {why}", row.line))
            })?);
        }
        Ok(values)
    }

    pub(super) fn note_title(&self) {
        if let Header { line, has_title: true, .. } = self.header {
            note(format_args!("the header is on line {line}; what is above it is not imported"));
        }
    }

    pub(super) fn note_apostrophes(&self) {
        if let cells @ 1.. = self.converter.unguarded_cells() {
            let cells = count(cells, "cell");
            note(format_args!(
                "removed an apostrophe before = + - or @ in {cells}; --verbatim keeps it"
            ));
        }
    }
}
