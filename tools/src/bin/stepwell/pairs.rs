//! `get`, `put` and `scan`.

use std::ffi::OsString;
use std::io::{self, Read, Write};
use std::path::{Path, PathBuf};

use stepwell::{MAX_VALUE_LEN, WriteBatch};
use stepwell_tools::dump::{Dump, FilterArgs, Showing};
use stepwell_tools::escape;
use stepwell_tools::exit::{Failure, Outcome, Status};
use stepwell_tools::keys::{Direction, Typing};
use stepwell_tools::progress::Progress;

use crate::choice::EngineArgs;
use crate::editor::keeping_history;
use crate::lines::input;
use crate::writer::{self, Writer};
use crate::{retry, store};

#[derive(clap::Args)]
struct Key {
    /// The database's directory
    dir: PathBuf,
    /// The key
    #[arg(allow_negative_numbers = true)]
    key: OsString,
    #[command(flatten)]
    typing: Typing,
}

impl Key {
    fn bytes(&self) -> Outcome<Vec<u8>> {
        self.typing.bytes("the key", &self.key)
    }
}

pub(crate) fn absent(key: &[u8]) -> Failure {
    Failure::new(Status::Absent, format!("there is no key {}", escape::excerpt(key, 200)))
}

#[derive(clap::Args)]
pub(crate) struct Get {
    #[command(flatten)]
    key: Key,
    /// How to print the value
    #[arg(long, value_enum, default_value = "text")]
    format: ValueFormat,
}

#[derive(Clone, Copy, clap::ValueEnum)]
enum ValueFormat {
    /// One line, with control bytes escaped
    Text,
    /// One line of hex
    Hex,
    /// The bytes as they are, and nothing else
    Raw,
}

pub(crate) fn get(args: &Get) -> Outcome {
    let key = args.key.bytes()?;
    store::to_read(&args.key.dir, |store| {
        let value = store.get(&key)?.ok_or_else(|| absent(&key))?;
        let line = |put: fn(&mut Vec<u8>, &[u8])| {
            let mut line = Vec::new();
            put(&mut line, &value);
            line.push(b'\n');
            line
        };
        let output = match args.format {
            ValueFormat::Text => line(escape::put_text),
            ValueFormat::Hex => line(escape::put_hex),
            ValueFormat::Raw => value,
        };
        io::stdout().write_all(&output)?;
        Ok(io::stdout().flush()?)
    })
}

#[derive(clap::Args)]
pub(crate) struct Put {
    #[command(flatten)]
    key: Key,
    /// The value, with the same escapes as a key
    #[arg(required_unless_present = "file", allow_negative_numbers = true)]
    value: Option<OsString>,
    /// Take the value from a file as it is; - is standard input
    #[arg(long, conflicts_with = "value")]
    file: Option<PathBuf>,
    #[command(flatten)]
    engine: EngineArgs,
}

pub(crate) fn put(args: &Put) -> Outcome {
    let key = args.key.bytes()?;
    let value = match &args.file {
        Some(path) => read_value(path)?,
        None => args.key.typing.bytes("the value", args.value.as_deref().unwrap_or_default())?,
    };
    let mut batch = WriteBatch::new();
    batch.put(&key, value);
    let engine = args.engine.choice(None).engine_for(&args.key.dir)?;
    writer::check_key(engine, &key).map_err(Failure::usage)?;
    let mut writer = Writer::open_or_create(&args.key.dir, engine, keeping_history())?;
    writer.reader().order().check_key(&key).map_err(Failure::usage)?;
    writer.write(&batch)?;
    writer.close()
}

fn read_value(path: &Path) -> Outcome<Vec<u8>> {
    let ((reader, len), mut value) = (input(path)?, Vec::new());
    let limit = MAX_VALUE_LEN as u64;
    let len = match len {
        Some(len) if len > limit => len,
        _ => reader
            .take(limit + 1)
            .read_to_end(&mut value)
            .map_err(|e| Failure::of_file(path, &e))? as u64,
    };
    if len > limit {
        let path = escape::path(path);
        return Err(Failure::usage(format!("{path} is over the limit for a value, {limit} bytes")));
    }
    Ok(value)
}

#[derive(clap::Args)]
pub(crate) struct Scan {
    /// The database's directory
    dir: PathBuf,
    /// Print in descending key order
    #[arg(long)]
    reverse: bool,
    #[command(flatten)]
    filter: FilterArgs,
}

pub(crate) fn scan(args: &Scan) -> Outcome {
    let new_dump = || Dump::new(&args.filter, Showing::Stored, None, &[]);
    // Wrong filters are reported before a wrong directory.
    let mut first_dump = Some(new_dump()?);
    store::to_read(&args.dir, |store| {
        let mut dump = first_dump.take().map_or_else(new_dump, Ok)?;
        let progress =
            if args.filter.count { Progress::new } else { Progress::beside_output }("reading");
        let direction = if args.reverse { Direction::Backward } else { Direction::Forward };
        let scanned = store.scan(&dump.selection().bounds(None), direction, |key, value| {
            Ok(dump.offer(&[], key, Some(value)).is_continue())
        });
        scanned.map_err(|it| if dump.has_printed() { retry::after_output(it) } else { it })?;
        drop(progress);
        dump.end();
        dump.finish(Status::Success)
    })
}
