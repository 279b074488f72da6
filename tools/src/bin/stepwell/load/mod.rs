//! `stepwell load`.

mod json;
mod json_text;
mod sheet;
mod source;
mod store;

use std::path::{Path, PathBuf};

use stepwell_tools::escape::count;
use stepwell_tools::exit::{Failure, Outcome, say};
use stepwell_tools::progress::Progress;

use crate::choice::EngineArgs;
use crate::csv;
use crate::editor::{CodecArgs, keeping_history};
use crate::lines::{self, EncodingArgs, Lines, bad_line};
use crate::writer::{self, Writer};
use source::Source;
use store::Stored;

#[derive(clap::Args)]
pub(crate) struct Load {
    /// The database's directory
    dir: PathBuf,
    /// The file; - is standard input
    file: PathBuf,
    /// What the file holds [default: by its extension]
    #[arg(long, value_enum)]
    format: Option<Format>,
    /// The keys are in rising order: write them straight into tables or pages, all or none
    #[arg(long)]
    sorted: bool,
    /// CSV and TSV: the first row with two cells is a header, whatever it says
    #[arg(long, conflicts_with = "no_header")]
    header: bool,
    /// CSV and TSV: every row is a pair, even one that says key and value
    #[arg(long)]
    no_header: bool,
    /// CSV: what parts the cells [default: detected]
    #[arg(long, value_name = "CHAR", value_parser = csv::delimiter)]
    delimiter: Option<char>,
    #[command(flatten)]
    encoding: EncodingArgs,
    #[command(flatten)]
    codec: CodecArgs,
    #[command(flatten)]
    engine: EngineArgs,
}

#[derive(Clone, Copy, PartialEq, Eq, clap::ValueEnum)]
enum Format {
    /// What ldbdump prints by default, with escapes (.txt)
    Text,
    /// What ldbdump --format hex prints (.hex)
    Hex,
    /// One object with key and value on each line (.jsonl, .ndjson)
    Jsonl,
    /// Such objects, an array of pairs, or one object of keys and values (.json)
    Json,
    /// One object of keys and values, even if it has the name key or value
    JsonObject,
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
            "jsonl" | "ndjson" => Some(Self::Jsonl),
            "json" => Some(Self::Json),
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

pub(crate) fn run(args: &Load) -> Outcome {
    let name = lines::input_name(&args.file);
    let (input, len) = lines::input(&args.file)?;
    let format = args.format.or(Format::of(&args.file)).ok_or_else(|| {
        Failure::usage(format!(
            "give the format of {name} with --format text, hex, jsonl, json, csv or tsv"
        ))
    })?;
    let engine = args.engine.choice(args.codec.flag()).engine_for(&args.dir)?;
    let progress = Progress::new("loading");
    len.into_iter().for_each(|len| progress.bar().set_length(len));
    let in_file =
        |failure: Failure| Failure { message: format!("{name}: {}", failure.message), ..failure };
    let (mut stored, mut has_created) = (Stored::default(), false);
    let load = || {
        let lines = Lines::new(Box::new(progress.bar().wrap_read(input)), args.encoding.encoding)
            .map_err(in_file)?;
        let mut source = Source::new(args, format, lines).map_err(in_file)?;
        let mut read = || {
            let pair = source.next()?;
            if let Some(Pair { line, key, .. }) = &pair {
                writer::check_key(engine, key).map_err(|why| bad_line(*line, why))?;
            }
            Ok(pair)
        };
        // A file that is wrong from its start leaves no new database behind.
        let mut first = Some(read().map_err(in_file)?);
        let was_missing = matches!(args.dir.try_exists(), Ok(false));
        let options = args.codec.apply(keeping_history());
        let mut writer = Writer::open_or_create(&args.dir, engine, options)?;
        has_created = was_missing && writer.reader().is_empty();
        let order = writer.reader().order();
        let mut next = || {
            let pair = first.take().map_or_else(&mut read, Ok).map_err(in_file)?;
            if let Some(Pair { line, key, .. }) = &pair {
                order.check_key(key).map_err(|why| in_file(bad_line(*line, why)))?;
            }
            Ok(pair)
        };
        let loaded = match args.sorted {
            true => stored.in_bulk(&mut writer, &mut next, &in_file),
            false => stored.in_batches(&mut writer, &mut next),
        };
        // What came before a bad row is synced too.
        writer.close().and(loaded)
    };
    let loaded = load();
    drop(progress);
    let pairs = count(stored.pairs, "pair");
    let Err(failure) = loaded else {
        say(format_args!("Stored {pairs}."));
        return Ok(());
    };
    if has_created && args.sorted && stored.pairs == 0 {
        crate::store::discard(&args.dir);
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
