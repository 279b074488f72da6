//! `stepwell load`.

mod cells;
mod json;
mod lines;
mod sheet;

use std::fmt::Display;
use std::path::{Path, PathBuf};

use encoding_rs::Encoding;
use stepwell::{Db, MAX_KEY_LEN, MAX_VALUE_LEN, Options, WriteBatch};
use stepwell_tools::escape::{self, count};
use stepwell_tools::exit::{Failure, Outcome, say};
use stepwell_tools::progress::Progress;

use crate::open::{self, Missing};
use lines::Lines;
use sheet::{Header, Sheet};

const BATCH_SIZE: usize = 1 << 20;

#[derive(clap::Args)]
pub(crate) struct Load {
    /// The database's directory
    dir: PathBuf,
    /// The file; - is standard input
    file: PathBuf,
    /// What the file holds [default: by its extension]
    #[arg(long, value_enum)]
    format: Option<Format>,
    /// The keys are in rising order: write them straight into tables, all or none
    #[arg(long)]
    sorted: bool,
    /// CSV and TSV: the first row with two cells is a header, whatever it says
    #[arg(long, conflicts_with = "no_header")]
    header: bool,
    /// CSV and TSV: every row is a pair, even one that says key and value
    #[arg(long)]
    no_header: bool,
    /// CSV: what parts the cells [default: detected]
    #[arg(long, value_name = "CHAR", value_parser = delimiter)]
    delimiter: Option<char>,
    /// Such as windows-1252 or shift_jis [default: UTF-8 or UTF-16, detected]
    #[arg(long, value_name = "NAME", value_parser = encoding)]
    encoding: Option<&'static Encoding>,
}

fn delimiter(text: &str) -> Result<char, std::char::ParseCharError> {
    if text == "\\t" { Ok('\t') } else { text.parse() }
}

fn encoding(name: &str) -> Result<&'static Encoding, &'static str> {
    Encoding::for_label_no_replacement(name.as_bytes()).ok_or("there is no such encoding")
}

#[derive(Clone, Copy, PartialEq, Eq, clap::ValueEnum)]
enum Format {
    /// What ldbdump prints by default, with escapes (.txt)
    Text,
    /// What ldbdump --format hex prints (.hex)
    Hex,
    /// One object with key and value on each line (.jsonl, .ndjson, .json)
    Jsonl,
    /// Two columns, taken literally, or what ldbdump --format csv prints (.csv)
    Csv,
    /// Two columns parted by a tab, taken literally (.tsv, .tab)
    Tsv,
}

impl Format {
    fn of(path: &Path) -> Option<Self> {
        match &path.extension()?.to_str()?.to_ascii_lowercase()[..] {
            "txt" | "text" => Some(Self::Text),
            "hex" => Some(Self::Hex),
            "jsonl" | "ndjson" | "json" => Some(Self::Jsonl),
            "csv" => Some(Self::Csv),
            "tsv" | "tab" => Some(Self::Tsv),
            _ => None,
        }
    }
}

struct Pair {
    line: u64,
    key: Vec<u8>,
    value: Vec<u8>,
}

fn bad_line(line: u64, why: impl Display) -> Failure {
    Failure::usage(format!("line {line}: {why}"))
}

fn note(message: impl Display) {
    say(format_args!("stepwell: note: {message}"));
}

enum Source {
    /// `doubts` is set while only the file's name says that backslashes are escapes.
    Text {
        lines: Lines,
        doubts: bool,
    },
    Hex(Lines),
    Jsonl(Lines),
    Sheet(Sheet),
}

impl Source {
    fn new(args: &Load, format: Format, lines: Lines) -> Outcome<Self> {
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
            Format::Jsonl => Self::Jsonl(lines),
        })
    }

    fn next(&mut self) -> Outcome<Option<Pair>> {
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
            Self::Jsonl(lines) => json::next(lines),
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

pub(crate) fn run(args: &Load) -> Outcome {
    let name = if args.file == Path::new("-") {
        "standard input".into()
    } else {
        escape::path(&args.file)
    };
    let (input, len) = crate::pairs::input(&args.file)?;
    let format = args.format.or(Format::of(&args.file)).ok_or_else(|| {
        Failure::usage(format!(
            "give the format of {name} with --format text, hex, jsonl, csv or tsv"
        ))
    })?;
    let progress = Progress::new("loading");
    len.into_iter().for_each(|len| progress.bar().set_length(len));
    let in_file =
        |failure: Failure| Failure { message: format!("{name}: {}", failure.message), ..failure };
    let (mut stored, mut has_created) = (Stored::default(), false);
    let load = || {
        let lines = Lines::new(Box::new(progress.bar().wrap_read(input)), args.encoding)
            .map_err(in_file)?;
        let mut source = Source::new(args, format, lines).map_err(in_file)?;
        // A file that is wrong from its start leaves no new database behind.
        let mut first = Some(source.next().map_err(in_file)?);
        let mut next = || first.take().map_or_else(|| source.next().map_err(in_file), Ok);
        let was_missing = matches!(args.dir.try_exists(), Ok(false));
        open::to_write(&args.dir, Missing::Create, |db| {
            has_created = was_missing && db.iter().next().is_none();
            if !args.sorted {
                stored.in_batches(db, &mut next)?;
                // Closing now would leave a full level 0 for the next program to sort out.
                return Ok(db.wait_for_background()?);
            }
            stored.pairs = db.bulk_load(|loader| {
                let mut pairs = 0;
                while let Some(Pair { line, key, value }) = next()? {
                    loader.put(key, value).map_err(|error| match error.kind() {
                        stepwell::ErrorKind::InvalidArgument => {
                            in_file(bad_line(line, error.message()))
                        }
                        _ => error.into(),
                    })?;
                    pairs += 1;
                }
                Outcome::Ok(pairs)
            })?;
            Ok(())
        })
    };
    let loaded = load();
    drop(progress);
    let pairs = count(stored.pairs, "pair");
    let Err(failure) = loaded else {
        say(format_args!("Stored {pairs}."));
        return Ok(());
    };
    if has_created && args.sorted && stored.pairs == 0 {
        // If this fails too, what stays is an empty database.
        let _ = Options::new().destroy(&args.dir);
    }
    let state = match stored {
        Stored { pairs: 0, .. } => "Nothing was stored.".into(),
        Stored { line: 0, .. } => format!("Stored {pairs}."),
        Stored { line, .. } => {
            format!("Stored {pairs}, up to line {line}, and nothing after that.")
        }
    };
    Err(Failure { message: format!("{}\n{state}", failure.message), ..failure })
}

/// How far a load has come.
#[derive(Default)]
struct Stored {
    pairs: u64,
    line: u64,
}

impl Stored {
    /// Stores every pair before the end or the first bad row.
    fn in_batches(&mut self, db: &Db, next: &mut impl FnMut() -> Outcome<Option<Pair>>) -> Outcome {
        let (mut batch, mut line) = (WriteBatch::new(), 0);
        loop {
            let read = next();
            if let Ok(Some(pair)) = &read {
                batch.put(&pair.key, &pair.value);
                line = pair.line;
            }
            let is_over = !matches!(read, Ok(Some(_)));
            if is_over || batch.size() >= BATCH_SIZE {
                db.write(&batch)?;
                *self = Self { pairs: self.pairs + batch.len() as u64, line };
                batch.clear();
            }
            if is_over {
                db.sync()?;
                return read.map(drop);
            }
        }
    }
}
