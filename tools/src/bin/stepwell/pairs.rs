//! The commands on keys and ranges of keys.

use std::ffi::OsString;
use std::fs::File;
use std::io::{self, Read, Write};
use std::ops::Bound::Unbounded;
use std::path::{Path, PathBuf};

use stepwell::inspect::{FileKind, Inspector, Standing};
use stepwell::{MAX_VALUE_LEN, WriteBatch};
use stepwell_tools::escape;
use stepwell_tools::exit::{Failure, Outcome, Status, say};
use stepwell_tools::filter::{Dump, FilterArgs, RangeArgs, Typing};
use stepwell_tools::progress::Progress;

use crate::open::{self, Missing};

#[derive(clap::Args)]
pub(crate) struct Key {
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

fn absent(key: &[u8]) -> Failure {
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
    open::to_read(&args.key.dir, |db| {
        let value = db.get(&key)?.ok_or_else(|| absent(&key))?;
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
    /// The value, written as keys are
    #[arg(required_unless_present = "file", allow_negative_numbers = true)]
    value: Option<OsString>,
    /// Take the value from a file as it is; - is standard input
    #[arg(long, conflicts_with = "value")]
    file: Option<PathBuf>,
}

pub(crate) fn put(args: &Put) -> Outcome {
    let key = args.key.bytes()?;
    let value = match &args.file {
        Some(path) => read_value(path)?,
        None => args.key.typing.bytes("the value", args.value.as_deref().unwrap_or_default())?,
    };
    let mut batch = WriteBatch::new();
    batch.put(key, value);
    open::to_write(&args.key.dir, Missing::Create, |db| Ok(db.write_sync(&batch)?))
}

/// A file that the user named, where `-` is standard input, and its length if it has one.
pub(crate) fn input(path: &Path) -> Outcome<(Box<dyn Read>, Option<u64>)> {
    if path == Path::new("-") {
        return Ok((Box::new(io::stdin().lock()), None));
    }
    let opened = File::open(path).and_then(|file| Ok((file.metadata()?, file)));
    let (metadata, file) = opened.map_err(|cause| Failure::of_file(path, &cause))?;
    if metadata.is_dir() {
        return Err(Failure::of_file(path, &io::ErrorKind::IsADirectory.into()));
    }
    Ok((Box::new(file), metadata.is_file().then_some(metadata.len())))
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

pub(crate) fn delete(args: &Key) -> Outcome {
    let key = args.bytes()?;
    open::to_write(&args.dir, Missing::Refuse, |db| {
        if !db.contains_key(&key)? {
            return Err(absent(&key));
        }
        db.delete(&key)?;
        Ok(db.sync()?)
    })
}

#[derive(clap::Args)]
pub(crate) struct Range {
    /// The database's directory
    dir: PathBuf,
    #[command(flatten)]
    range: RangeArgs,
}

#[derive(clap::Args)]
pub(crate) struct DeleteRange {
    #[command(flatten)]
    keys: Range,
    /// Remove every key
    #[arg(long, conflicts_with_all = ["from", "to", "prefix"])]
    all: bool,
}

pub(crate) fn delete_range(args: &DeleteRange) -> Outcome {
    let bounds = args.keys.range.bounds()?;
    // An unset variable in a script gives an empty prefix.
    if bounds == (Unbounded, Unbounded) && !args.all {
        let message = "that is every key; give --from, --to or --prefix, or else --all";
        return Err(Failure::usage(message));
    }
    let _progress = Progress::new("deleting");
    open::to_write(&args.keys.dir, Missing::Refuse, |db| Ok(db.delete_range(bounds)?))
}

pub(crate) fn compact(args: &Range) -> Outcome {
    let bounds = args.range.bounds()?;
    // Whatever is wrong with the directory, the open says it better.
    let size = || {
        let Ok(inspector) = Inspector::open(&args.dir) else { return 0 };
        let files = inspector.files().iter().filter(|file| file.standing != Standing::Lost);
        files.filter(|file| file.kind != FileKind::Manifest).map(|file| file.bytes).sum::<u64>()
    };
    let (progress, before) = (Progress::new("compacting"), size());
    open::to_write(&args.dir, Missing::Refuse, |db| Ok(db.compact(bounds)?))?;
    drop(progress);
    say(format_args!("Compacted {before} bytes of tables and logs to {}.", size()));
    Ok(())
}

#[derive(clap::Args)]
pub(crate) struct Scan {
    /// The database's directory
    dir: PathBuf,
    /// Start with the last key of the range
    #[arg(long)]
    reverse: bool,
    #[command(flatten)]
    filter: FilterArgs,
}

pub(crate) fn scan(args: &Scan) -> Outcome {
    let mut dump = Dump::new(&args.filter, None, &[])?;
    open::to_read(&args.dir, |db| {
        let progress =
            if args.filter.count { Progress::new } else { Progress::beside_output }("reading");
        let mut cursor = db.uncached().cursor_in(dump.bounds());
        if args.reverse { cursor.last() } else { cursor.first() }?;
        while let Some((key, value)) = cursor.entry()
            && dump.offer(&[], key, Some(value)).is_continue()
        {
            if args.reverse { cursor.prev() } else { cursor.next() }?;
        }
        drop(progress);
        dump.end();
        dump.finish(Status::Success)
    })
}
