//! The pairs of a file, in any of the formats.

use stepwell::{MAX_KEY_LEN, MAX_VALUE_LEN};
use stepwell_tools::escape;
use stepwell_tools::exit::{Failure, Outcome, note};

use super::args::{Format, Load};
use super::json::Json;
use super::pair::Pair;
use super::sheet::{Header, Sheet};
use crate::lines::{Lines, bad_line};

pub(super) enum Source {
    /// `doubts` is set while only the file's name says that backslashes are escapes.
    Text {
        lines: Lines,
        doubts: bool,
    },
    Hex(Lines),
    Json(Json),
    Sheet(Sheet),
}

impl Source {
    pub(super) fn new(args: &Load, format: Format, lines: Lines) -> Outcome<Self> {
        let header = match (args.header, args.no_header) {
            (true, _) => Header::Present,
            (_, true) => Header::Absent,
            _ => Header::Detect,
        };
        let doubts = args.format.is_none();
        Ok(match format {
            Format::Csv => Self::Sheet(Sheet::new(lines, args.delimiter, header)?),
            Format::Tsv => Self::Sheet(Sheet::new(lines, args.delimiter.or(Some('\t')), header)?),
            _ if header != Header::Detect || args.delimiter.is_some() => {
                return Err(Failure::usage(
                    "--header, --no-header and --delimiter need --format csv or tsv",
                ));
            }
            Format::Text if doubts && lines.has_mark() => {
                let message = "it may be a spreadsheet's export (--format tsv) or a dump (--format text); say which";
                return Err(Failure::usage(message));
            }
            Format::Text => Self::Text { lines, doubts },
            Format::Hex => Self::Hex(lines),
            Format::Jsonl => Self::Json(Json::of_lines(lines)?),
            Format::JsonObject => Self::Json(Json::of_map(lines)?),
            Format::Json => Self::Json(Json::new(lines)?),
        })
    }

    pub(super) fn next(&mut self) -> Outcome<Option<Pair>> {
        let pair = match self {
            Self::Text { lines, doubts } => dumped(lines, |cell| {
                let bytes = escape::unescape(cell)
                    .map_err(|why| format!("{why}; --format tsv takes backslashes literally"))?;
                if bytes.len() != cell.len() && std::mem::take(doubts) {
                    note(
                        "backslashes are read as ldbdump's escapes; --format tsv takes them literally",
                    );
                }
                Ok(bytes)
            }),
            Self::Hex(lines) => dumped(lines, escape::unhex),
            Self::Json(json) => json.next(),
            Self::Sheet(sheet) => sheet.next(),
        };
        match pair? {
            Some(pair) if pair.key.len() > MAX_KEY_LEN || pair.value.len() > MAX_VALUE_LEN => {
                let limits =
                    format!("a key may have {MAX_KEY_LEN} bytes, and a value {MAX_VALUE_LEN}");
                Err(bad_line(pair.line, format_args!("the pair is too large: {limits}")))
            }
            pair => Ok(pair),
        }
    }
}

/// The next line of a dump in text or hex.
fn dumped(
    lines: &mut Lines,
    mut decode: impl FnMut(&[u8]) -> Result<Vec<u8>, String>,
) -> Outcome<Option<Pair>> {
    while let Some(line) = lines.next()? {
        let (key, value) = match line.text.split_once('\t') {
            Some((key, value)) if !value.contains('\t') => (key, value),
            _ if line.text.trim().is_empty() => continue,
            _ => return Err(bad_line(line.number, "expected a key, one tab and a value")),
        };
        let mut bytes =
            |cell: &str| decode(cell.as_bytes()).map_err(|why| bad_line(line.number, why));
        return Ok(Some(Pair { line: line.number, key: bytes(key)?, value: bytes(value)? }));
    }
    Ok(None)
}
