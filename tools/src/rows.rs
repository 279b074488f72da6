//! Writing rows to standard output, in each of the four formats.

use std::io::{self, StdoutLock, Write};
use std::ops::ControlFlow;
use std::path::Path;

use unicode_width::UnicodeWidthChar;

use crate::escape;

const BUFFER_LEN: usize = 64 << 10;
/// Columns of text are as wide as the first rows need, and no wider than this.
const SAMPLE_ROWS: usize = 500;
const MAX_WIDTH: usize = 48;
/// Decoded records come from paths and origins, which are longer.
const MAX_DECODED_WIDTH: usize = 100;
/// The columns that hold stored bytes. In CSV their names say that the cells have escapes.
const BYTE_COLUMNS: [&str; 7] = ["key", "value", "old", "new", "prefix", "smallest", "largest"];

/// How a dump is written.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, clap::ValueEnum)]
pub enum Format {
    /// Text for people to read, with control bytes escaped
    #[default]
    Text,
    /// Tab-separated, with keys and values in hex
    Hex,
    /// JSON Lines, with key_hex and value_hex for bytes that are not UTF-8
    Jsonl,
    /// CSV that loses no byte, and is safe to open in a spreadsheet
    Csv,
}

/// A format, and how wide its lines may be.
#[derive(Clone, Copy, Debug)]
pub struct Style {
    /// The format.
    pub format: Format,
    /// In a terminal's columns. A longer line is cut, and ends in an ellipsis.
    pub max_width: Option<usize>,
}

impl From<Format> for Style {
    fn from(format: Format) -> Self {
        Self { format, max_width: None }
    }
}

/// One field of a row.
#[derive(Clone, Copy, Debug)]
pub enum Cell<'a> {
    /// A key or a value.
    Bytes(&'a [u8]),
    /// A key or a value that is JSON, on one line and safe to show.
    Json(&'a str),
    /// A name or a sentence.
    Text(&'a str),
    /// A file or a directory.
    Path(&'a Path),
    /// A count, a size or an offset.
    Number(u64),
    /// A coordinate.
    Integer(i64),
    /// A ratio.
    Ratio(f64),
    /// A field that does not apply to the row.
    Empty,
}

impl<'a> From<Option<&'a [u8]>> for Cell<'a> {
    fn from(bytes: Option<&'a [u8]>) -> Self {
        bytes.map_or(Self::Empty, Self::Bytes)
    }
}

impl From<Option<u64>> for Cell<'_> {
    fn from(number: Option<u64>) -> Self {
        number.map_or(Self::Empty, Self::Number)
    }
}

/// Text that is held back until the widths of its columns are known.
#[derive(Debug, Default)]
struct Alignment {
    sample: Vec<Vec<String>>,
    sample_len: usize,
    is_numeric: Vec<bool>,
    widths: Option<Vec<usize>>,
    is_of_decoded_records: bool,
}

/// A table on standard output. Call [`finish`](Self::finish) to learn whether it was all written.
#[derive(Debug)]
pub struct Rows {
    format: Format,
    max_width: Option<usize>,
    columns: Vec<&'static str>,
    /// The first cell of every row, which says where it comes from.
    origin: Option<Box<Path>>,
    has_origin: bool,
    alignment: Option<Alignment>,
    has_header: bool,
    buffer: Vec<u8>,
    stdout: StdoutLock<'static>,
    error: Option<io::Error>,
}

impl Rows {
    /// As text, the columns are aligned under a heading. `origin` names an extra first column.
    pub fn aligned(
        style: impl Into<Style>,
        origin: Option<&'static str>,
        columns: &[&'static str],
    ) -> Self {
        let mut rows = Self::tabbed(style, origin, columns);
        let is_numeric = vec![false; rows.columns.len()];
        let alignment = Alignment { is_numeric, ..Alignment::default() };
        rows.alignment = (rows.format == Format::Text).then_some(alignment);
        rows
    }

    /// As text, the columns are parted by tabs and have no heading.
    pub fn tabbed(
        style: impl Into<Style>,
        origin: Option<&'static str>,
        columns: &[&'static str],
    ) -> Self {
        let Style { format, max_width } = style.into();
        Self {
            format,
            max_width,
            columns: origin.into_iter().chain(columns.iter().copied()).collect(),
            origin: None,
            has_origin: origin.is_some(),
            alignment: None,
            has_header: false,
            buffer: Vec::new(),
            stdout: io::stdout().lock(),
            error: None,
        }
    }

    /// Allows wider columns of text, and gives the last, which is for errors, a heading only if the
    /// first rows have one.
    #[must_use]
    pub fn for_decoded_records(mut self) -> Self {
        self.alignment.iter_mut().for_each(|it| it.is_of_decoded_records = true);
        self
    }

    /// Sets the extra first column, if there is one, for the rows that follow.
    pub fn set_origin(&mut self, path: &Path) {
        self.origin = self.has_origin.then(|| path.into());
    }

    /// Adds a row. Breaks once the output has failed.
    pub fn push(&mut self, cells: &[Cell<'_>]) -> ControlFlow<()> {
        let origin = self.origin.take();
        let cells = origin.as_deref().map(Cell::Path).into_iter().chain(cells.iter().copied());
        match self.format {
            Format::Jsonl => self.put_json(cells),
            Format::Csv => self.put_csv(cells),
            _ if self.alignment.is_some() => self.put_aligned(cells),
            _ => {
                for (column, cell) in cells.enumerate() {
                    self.buffer.extend((column > 0).then_some(b'\t'));
                    put_plain(&mut self.buffer, cell, self.format);
                }
                self.buffer.push(b'\n');
            }
        }
        self.origin = origin;
        self.drain()
    }

    /// Adds a line of free text, for output that is no table.
    pub fn push_line(&mut self, line: &str) -> ControlFlow<()> {
        self.buffer.extend_from_slice(line.as_bytes());
        self.buffer.push(b'\n');
        self.drain()
    }

    /// The format.
    pub fn format(&self) -> Format {
        self.format
    }

    /// Whether the output has failed, so that more work would be in vain.
    pub fn has_failed(&self) -> bool {
        self.error.is_some()
    }

    /// Writes what has been held back.
    pub fn flush(&mut self) {
        self.fix_widths();
        if let Some(width) = self.max_width {
            let text = String::from_utf8_lossy(&self.buffer);
            self.buffer =
                text.lines().flat_map(|line| (cut(line, width) + "\n").into_bytes()).collect();
        }
        if self.error.is_none() {
            self.error =
                self.stdout.write_all(&self.buffer).and_then(|()| self.stdout.flush()).err();
        }
        self.buffer.clear();
    }

    /// Ends the table.
    pub fn finish(mut self) -> io::Result<()> {
        if self.format == Format::Csv {
            self.put_csv_header();
        }
        self.flush();
        self.error.take().map_or(Ok(()), Err)
    }

    fn drain(&mut self) -> ControlFlow<()> {
        if self.buffer.len() >= BUFFER_LEN {
            self.flush();
        }
        if self.has_failed() { ControlFlow::Break(()) } else { ControlFlow::Continue(()) }
    }

    fn put_json<'a>(&mut self, cells: impl Iterator<Item = Cell<'a>>) {
        let out = &mut self.buffer;
        out.push(b'{');
        let start = out.len();
        for (name, cell) in self.columns.iter().zip(cells) {
            let bytes = match cell {
                Cell::Empty => continue,
                Cell::Bytes(bytes) => Some(bytes),
                Cell::Text(text) => Some(text.as_bytes()),
                Cell::Path(path) => Some(path.as_os_str().as_encoded_bytes()),
                Cell::Json(_) | Cell::Number(_) | Cell::Integer(_) | Cell::Ratio(_) => None,
            };
            out.extend((out.len() > start).then_some(b','));
            if let Some(bytes) = bytes {
                escape::put_json_field(out, name, bytes);
            } else {
                out.push(b'"');
                out.extend_from_slice(name.as_bytes());
                out.extend_from_slice(b"\":");
                put_plain(out, cell, Format::Jsonl);
            }
        }
        out.extend_from_slice(b"}\n");
    }

    fn put_csv_header(&mut self) {
        if !std::mem::replace(&mut self.has_header, true) {
            let name = |name: &&str| {
                format!("{name}{}", if BYTE_COLUMNS.contains(name) { "_escaped" } else { "" })
            };
            let names: Vec<_> = self.columns.iter().map(name).collect();
            self.buffer.extend_from_slice((names.join(",") + "\n").as_bytes());
        }
    }

    fn put_csv<'a>(&mut self, cells: impl Iterator<Item = Cell<'a>>) {
        self.put_csv_header();
        let out = &mut self.buffer;
        let start = out.len();
        for (column, cell) in cells.enumerate() {
            out.extend((column > 0).then_some(b','));
            match cell {
                Cell::Bytes(bytes) => escape::put_csv(out, bytes),
                // A number is no formula, even with a minus.
                Cell::Json(json) if json.parse::<f64>().is_ok() => out.extend(json.bytes()),
                Cell::Text(text) | Cell::Json(text) => escape::put_csv(out, text.as_bytes()),
                Cell::Path(path) => escape::put_csv(out, path.as_os_str().as_encoded_bytes()),
                _ => put_plain(out, cell, Format::Csv),
            }
        }
        // A row of empty cells would be taken for a blank one.
        if out[start..].iter().all(|&byte| byte == b',') {
            out.extend_from_slice(b"\\&");
        }
        out.push(b'\n');
    }

    fn put_aligned<'a>(&mut self, cells: impl Iterator<Item = Cell<'a>>) {
        let Some(alignment) = &mut self.alignment else { return };
        let mut row = Vec::new();
        for (is_numeric, cell) in alignment.is_numeric.iter_mut().zip(cells) {
            *is_numeric |=
                alignment.widths.is_none() && matches!(cell, Cell::Number(_) | Cell::Ratio(_));
            let mut text = Vec::new();
            put_plain(&mut text, cell, Format::Text);
            alignment.sample_len += text.len();
            row.push(String::from_utf8(text).unwrap_or_default());
        }
        if alignment.widths.is_some() {
            return alignment.put(&mut self.buffer, &row);
        }
        alignment.sample.push(row);
        if alignment.sample.len() >= SAMPLE_ROWS || alignment.sample_len >= 16 * BUFFER_LEN {
            self.fix_widths();
        }
    }

    fn fix_widths(&mut self) {
        let Some(alignment) = self.alignment.as_mut().filter(|a| !a.sample.is_empty()) else {
            return;
        };
        let mut rows = std::mem::take(&mut alignment.sample);
        let mut headings: Vec<_> = self.columns.iter().map(|name| name.replace('_', " ")).collect();
        let mut max_width = MAX_WIDTH;
        if alignment.is_of_decoded_records {
            max_width = MAX_DECODED_WIDTH;
            headings.pop_if(|_| rows.iter().all(|row| row.last().is_some_and(String::is_empty)));
        }
        rows.insert(0, headings);
        let width = |column: usize| {
            let widths = rows.iter().filter_map(|row| Some(row.get(column)?.chars().count()));
            widths.filter(|&width| width <= max_width).max().unwrap_or_default()
        };
        alignment.widths = Some((0..self.columns.len()).map(width).collect());
        rows.iter().for_each(|row| alignment.put(&mut self.buffer, row));
    }
}

/// What was dumped before an error is still worth having.
impl Drop for Rows {
    fn drop(&mut self) {
        self.flush();
    }
}

impl Alignment {
    fn put(&self, out: &mut Vec<u8>, row: &[String]) {
        let used = row.iter().rposition(|text| !text.is_empty()).map_or(0, |last| last + 1);
        for (column, (text, &width)) in
            row[..used].iter().zip(self.widths.iter().flatten()).enumerate()
        {
            let gap = if column > 0 { "  " } else { "" };
            let _ = match (self.is_numeric[column], column + 1 == used) {
                (true, _) => write!(out, "{gap}{text:>width$}"),
                (false, true) => write!(out, "{gap}{text}"),
                (false, false) => write!(out, "{gap}{text:width$}"),
            };
        }
        out.push(b'\n');
    }
}

/// `line`, or as much of it as fits into `width` columns with an ellipsis.
fn cut(line: &str, width: usize) -> String {
    let (mut column, mut end) = (0, 0);
    for (at, c) in line.char_indices() {
        if column < width {
            end = at;
        }
        column += if c == '\t' { 8 - column % 8 } else { c.width().unwrap_or(0) };
        if column > width {
            return format!("{}…", &line[..end]);
        }
    }
    line.into()
}

fn put_plain(out: &mut Vec<u8>, cell: Cell<'_>, format: Format) {
    match cell {
        Cell::Bytes(bytes) if format == Format::Hex => escape::put_hex(out, bytes),
        Cell::Bytes(bytes) => escape::put_text(out, bytes),
        Cell::Json(json) if format == Format::Hex => escape::put_hex(out, json.as_bytes()),
        Cell::Json(json) => out.extend_from_slice(json.as_bytes()),
        Cell::Text(text) => escape::put_text(out, text.as_bytes()),
        Cell::Path(path) => out.extend_from_slice(escape::path(path).as_bytes()),
        Cell::Number(number) => drop(write!(out, "{number}")),
        Cell::Integer(number) => drop(write!(out, "{number}")),
        Cell::Ratio(ratio) => drop(write!(out, "{ratio:.2}")),
        Cell::Empty => {}
    }
}

impl std::fmt::Display for Cell<'_> {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        let mut text = Vec::new();
        put_plain(&mut text, *self, Format::Text);
        f.pad(&String::from_utf8_lossy(&text))
    }
}
