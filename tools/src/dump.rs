//! Printing the records that the filters choose.

use std::io::{self, Write};
use std::ops::ControlFlow;
use std::path::Path;

use crate::decode::{Decoded, Decoder, Field, PLACE_FIELDS, Value};
use crate::escape;
use crate::exit::{Failure, Outcome, Status, say};
use crate::item::Item;
use crate::rows::{Cell, Format, Rows, Style};
use crate::selection::{Selection, SelectionArgs, Wanted};

/// The ids of the arguments that apply only to dumps of records.
pub const ARGUMENTS: [&str; 8] =
    ["from", "to", "prefix", "key", "grep", "limit", "keys_only", "count"];

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, clap::ValueEnum)]
enum DumpFormat {
    /// Text for people to read, with control bytes escaped
    #[default]
    Text,
    /// Tab-separated, with keys and values in hex
    Hex,
    /// JSON Lines, with key_hex and value_hex for bytes that are not UTF-8
    Jsonl,
    /// CSV that loses no byte, and is safe to open in a spreadsheet
    Csv,
    /// The bytes of one value, and nothing else
    Raw,
}

/// The arguments that choose records and say how to print them.
#[derive(Debug, clap::Args)]
#[command(next_help_heading = "Choosing and printing")]
pub struct FilterArgs {
    /// The filters on keys and values.
    #[command(flatten)]
    pub selection: SelectionArgs,
    /// Stop after this many records
    #[arg(long, value_name = "N")]
    pub limit: Option<u64>,
    /// Print the keys without their values
    #[arg(long, conflicts_with = "count")]
    pub keys_only: bool,
    /// Print only how many records there are
    #[arg(long)]
    pub count: bool,
    /// The output format
    #[arg(long, value_enum, default_value_t)]
    format: DumpFormat,
    /// Cut each line of text to this many columns
    #[arg(long, value_name = "N", value_parser = clap::value_parser!(u32).range(1..))]
    max_width: Option<u32>,
}

impl FilterArgs {
    /// Whether any of [`ARGUMENTS`] was given.
    pub fn chooses(&self) -> bool {
        self.selection.is_given() || self.limit.is_some() || self.keys_only || self.count
    }

    /// How to print rows. Fails for `--format raw`, which has none.
    pub fn style(&self) -> Outcome<Style> {
        let format = match self.format {
            DumpFormat::Text => Format::Text,
            _ if self.max_width.is_some() => {
                return Err(Failure::usage(
                    "--max-width needs --format text; the others lose nothing",
                ));
            }
            DumpFormat::Hex => Format::Hex,
            DumpFormat::Jsonl => Format::Jsonl,
            DumpFormat::Csv => Format::Csv,
            DumpFormat::Raw => {
                return Err(Failure::usage(
                    "--format raw prints one value, and goes with no other output",
                ));
            }
        };
        Ok(Style { format, max_width: self.max_width.map(|width| width as usize) })
    }
}

/// Whether records are printed as they are stored.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Showing {
    /// They are.
    Stored,
    /// They are decoded.
    Decoded {
        /// Whether index entries and metadata are shown.
        metadata: bool,
    },
}

#[derive(Debug)]
enum Output {
    Records(Rows),
    Count(Rows),
    /// The one value is held back, since a second would make it the wrong answer.
    Raw {
        value: Option<Vec<u8>>,
        has_another: bool,
        /// Why it is not decoded.
        error: Option<String>,
    },
}

/// Prints the records that pass the filters, or their number.
#[derive(Debug)]
pub struct Dump {
    selection: Selection,
    wanted: Wanted,
    limit: u64,
    passed: u64,
    counted: u64,
    output: Output,
}

/// JSON Lines and CSV have a column for each field of a place. People get one for them all.
fn has_place_columns(format: Format) -> bool {
    matches!(format, Format::Jsonl | Format::Csv)
}

fn columns(showing: Showing, format: Format, has_values: bool) -> Vec<&'static str> {
    let pair = if has_values { &["key", "value"][..] } else { &["key"] };
    match showing {
        Showing::Stored => pair.into(),
        _ if has_place_columns(format) => {
            [&["kind", "type"], &PLACE_FIELDS[..], pair, &["error", "stored_key_hex"]].concat()
        }
        _ => [&["kind", "place"], pair, &["error"]].concat(),
    }
}

/// The cell of a key or value: `decoded`, or else `stored`.
pub fn cell<'a>(decoded: &'a Option<Value>, stored: Option<&'a [u8]>) -> Cell<'a> {
    match decoded {
        Some(Value::Text(text)) => Cell::Bytes(text.as_bytes()),
        Some(json) => Cell::Json(json.text()),
        None => stored.into(),
    }
}

impl Dump {
    /// `details` are the columns before the record's own, and `origin` is as for [`Rows`].
    pub fn new(
        args: &FilterArgs,
        showing: Showing,
        origin: Option<&'static str>,
        details: &[&'static str],
    ) -> Outcome<Self> {
        let selection = Selection::new(&args.selection)?;
        let metadata = showing == Showing::Decoded { metadata: true };
        let wanted = Wanted { metadata, values: !args.keys_only && !args.count };
        let output = if args.format == DumpFormat::Raw && wanted.values && args.max_width.is_none()
        {
            Output::Raw { value: None, has_another: false, error: None }
        } else {
            let style = args.style()?;
            let columns = [details, &columns(showing, style.format, wanted.values)].concat();
            match (details, showing) {
                _ if args.count => Output::Count(Rows::tabbed(style, origin, &["count"])),
                ([], Showing::Stored) => Output::Records(Rows::tabbed(style, origin, &columns)),
                (_, Showing::Stored) => Output::Records(Rows::aligned(style, origin, &columns)),
                _ => Output::Records(Rows::aligned(style, origin, &columns).for_decoded_records()),
            }
        };
        let limit = args.limit.unwrap_or(u64::MAX);
        Ok(Self { selection, wanted, limit, passed: 0, counted: 0, output })
    }

    /// The filters. It is for the caller to offer no key outside their bounds.
    pub fn selection(&self) -> &Selection {
        &self.selection
    }

    /// Whether no more records are wanted.
    #[inline]
    pub fn is_done(&self) -> bool {
        self.passed >= self.limit
            || match &self.output {
                Output::Records(rows) | Output::Count(rows) => rows.has_failed(),
                Output::Raw { has_another, .. } => *has_another,
            }
    }

    /// Whether a record has gone to the output, and not only been counted or held back.
    pub fn has_printed(&self) -> bool {
        self.passed > 0 && matches!(self.output, Output::Records(_))
    }

    /// Begins the records of one database or file.
    pub fn begin(&mut self, origin: &Path) {
        if let Output::Records(rows) | Output::Count(rows) = &mut self.output {
            rows.set_origin(origin);
        }
        self.counted = self.passed;
    }

    /// Prints a record as it is stored, if it passes. Breaks when no more are wanted.
    #[inline]
    pub fn offer(
        &mut self,
        details: &[Cell<'_>],
        key: &[u8],
        value: Option<&[u8]>,
    ) -> ControlFlow<()> {
        if self.passed < self.limit && self.selection.passes(key, value) {
            if let Output::Records(rows) = &mut self.output {
                let pair = &[Cell::Bytes(key), value.into()][..1 + usize::from(self.wanted.values)];
                let _ = match details {
                    [] => rows.push(pair),
                    _ => rows.push(&[details, pair].concat()),
                };
            }
            self.note_passed(value);
        }
        self.flow()
    }

    /// Prints a record as `decoder` sees it, if it passes. Breaks when no more are wanted.
    pub fn offer_decoded(
        &mut self,
        details: &[Cell<'_>],
        decoder: &Decoder,
        item: &Item<'_>,
    ) -> ControlFlow<()> {
        if self.passed < self.limit
            && let Some(entry) = self.selection.decode(decoder, item, self.wanted)
        {
            if let Output::Records(rows) = &mut self.output {
                let pair = [cell(&entry.key, Some(item.key)), cell(&entry.value, item.value)];
                let pair = &pair[..1 + usize::from(self.wanted.values)];
                put_entry(rows, details, &entry, pair, item.key);
            }
            if let (Output::Raw { error, .. }, Some(_)) = (&mut self.output, item.value) {
                error.clone_from(&entry.error);
            }
            self.note_passed(entry.value.as_ref().map(Value::contents).or(item.value));
        }
        self.flow()
    }

    #[inline]
    fn note_passed(&mut self, contents: Option<&[u8]>) {
        if let Output::Raw { value, has_another, .. } = &mut self.output {
            // A delete has no value, and one write may lie in two files.
            let Some(contents) = contents else { return };
            *has_another |= value.get_or_insert_with(|| contents.into()) != contents;
        }
        self.passed += 1;
    }

    #[inline]
    fn flow(&self) -> ControlFlow<()> {
        if self.is_done() { ControlFlow::Break(()) } else { ControlFlow::Continue(()) }
    }

    /// Ends the records of one database or file, all of which were read.
    pub fn end(&mut self) {
        if let Output::Count(rows) = &mut self.output {
            let _ = rows.push(&[Cell::Number(self.passed - self.counted)]);
        }
    }

    /// Ends the dump. `status` is how the reading went.
    pub fn finish(self, status: Status) -> Outcome {
        let mut absence = self.selection.names_key().then_some("there is no such key");
        match self.output {
            Output::Records(rows) | Output::Count(rows) => {
                if status == Status::Success || self.passed > 0 {
                    rows.finish()?;
                }
            }
            Output::Raw { has_another: true, .. } => {
                return Err(Failure::usage(
                    "--format raw prints one value, and several match; choose one with --key or \
                     another filter, or take the first with --limit 1",
                ));
            }
            Output::Raw { value, error, .. } => {
                if let Some(why) = error {
                    say(format_args!("ldbdump: note: this is the value as it is stored: {why}"));
                }
                absence = absence.or(Some("no value matches"));
                io::stdout().write_all(&value.unwrap_or_default())?;
                io::stdout().flush()?;
            }
        }
        Failure::quietly(status)?;
        match absence {
            Some(why) if self.passed == 0 && self.limit > 0 => {
                Err(Failure::new(Status::Absent, why))
            }
            _ => Ok(()),
        }
    }
}

fn put_entry(
    rows: &mut Rows,
    details: &[Cell<'_>],
    entry: &Decoded,
    pair: &[Cell<'_>],
    key: &[u8],
) {
    let (kind, error) =
        (Cell::Text(entry.kind), entry.error.as_deref().map_or(Cell::Empty, Cell::Text));
    if !has_place_columns(rows.format()) {
        let _ =
            rows.push(&[details, &[kind, Cell::Text(&entry.summary())], pair, &[error]].concat());
        return;
    }
    let place = PLACE_FIELDS.map(|name| match entry.field(name) {
        Some(Field::Text(text)) => Cell::Text(text),
        Some(&Field::Integer(number)) => Cell::Integer(number),
        None => Cell::Empty,
    });
    let record_type = entry.record_type.map_or(Cell::Empty, Cell::Text);
    let stored_key = entry.key.as_ref().map(|_| escape::hex(key));
    let stored_key = stored_key.as_deref().map_or(Cell::Empty, Cell::Text);
    let _ =
        rows.push(&[details, &[kind, record_type], &place, pair, &[error, stored_key]].concat());
}
