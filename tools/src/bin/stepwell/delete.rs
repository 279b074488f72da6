//! `delete` and `delete-range`.

use std::ffi::OsString;
use std::path::{Path, PathBuf};

use stepwell::WriteBatch;
use stepwell_tools::engine::Engine;
use stepwell_tools::escape::count;
use stepwell_tools::exit::{Failure, Outcome, Status, note, say};
use stepwell_tools::keys::{self, Direction, KeyBounds, RangeArgs, Typing};
use stepwell_tools::past::KeyList;
use stepwell_tools::progress::Progress;
use stepwell_tools::rows::{Cell, Format, Rows};

use crate::lines::{self, EncodingArgs, Lines, bad_line};
use crate::open::Order;
use crate::pairs::absent;
use crate::retry;
use crate::store::{self, Store};
use crate::writer::Writer;

/// Up to this size of batch, a range is deleted key by key, so that `undelete` can bring it back.
const LARGEST_RANGE_BATCH: usize = 64 << 20;

#[derive(clap::Args)]
pub(crate) struct Keys {
    /// The database's directory
    dir: PathBuf,
    /// The key
    #[arg(required_unless_present = "keys_from", allow_negative_numbers = true)]
    key: Option<OsString>,
    /// Remove, in one batch, the key on each line of this file; - is standard input
    #[arg(long, value_name = "FILE", conflicts_with = "key")]
    keys_from: Option<PathBuf>,
    #[command(flatten)]
    encoding: EncodingArgs,
    /// Only print the keys that would be removed
    #[arg(long)]
    dry_run: bool,
    #[command(flatten)]
    typing: Typing,
}

pub(crate) fn keys(args: &Keys) -> Outcome {
    let mut keys = match &args.keys_from {
        Some(path) => read_keys(path, args).map_err(|failure| Failure {
            message: format!("{}\nNothing was deleted.", failure.message),
            ..failure
        })?,
        None => vec![args.typing.bytes("the key", args.key.as_deref().unwrap_or_default())?],
    };
    keys.sort_unstable();
    keys.dedup();
    let find = |store: &Store| {
        let (mut batch, mut padded) = (WriteBatch::new(), KeyList::default());
        for key in &keys {
            if store.contains_key(key)? {
                batch.delete(key);
            } else if key.trim_ascii() != key && store.contains_key(key.trim_ascii())? {
                padded.push(key.trim_ascii());
            }
        }
        padded
            .describe("will stay, since spaces around a key are part of it")
            .iter()
            .for_each(note);
        match &keys[..] {
            [key] if batch.is_empty() => Err(absent(key)),
            [_, ..] if batch.is_empty() => Err(Failure::new(
                Status::Absent,
                format!("none of the {} keys is there", keys.len()),
            )),
            _ => Ok(batch),
        }
    };
    let report = |found: usize| {
        let absent = (keys.len() > found).then(|| format!("; {} absent", keys.len() - found));
        report(args.dry_run, found as u64, &absent.unwrap_or_default());
    };
    if args.dry_run {
        return store::to_read(&args.dir, |store| {
            let (batch, mut rows) = (find(store)?, key_rows());
            let _ = batch.iter().try_for_each(|(key, _)| rows.push(&[Cell::Bytes(key)]));
            rows.finish()?;
            report(batch.len());
            Ok(())
        });
    }
    let mut writer = Writer::open(&args.dir)?;
    let batch = find(&writer.reader())?;
    writer.write(&batch)?;
    writer.close()?;
    report(batch.len());
    Ok(())
}

/// The lines are written as keys on the command line are, and as `--keys-only` prints them.
fn read_keys(path: &Path, args: &Keys) -> Outcome<Vec<Vec<u8>>> {
    let (input, _) = lines::input(path)?;
    let read = || {
        let (mut lines, mut keys) = (Lines::new(input, args.encoding.encoding)?, Vec::new());
        while let Some(line) = lines.next()? {
            if line.text.contains('\t') && !args.typing.literal {
                let why = "it has a tab; give one key on each line, as --keys-only prints them";
                return Err(bad_line(line.number, why));
            }
            // A key may be all spaces, but in hex those would stand for the empty one.
            let text = if args.typing.hex { line.text.trim() } else { &line.text };
            if !text.is_empty() {
                let key = args.typing.parse(text.as_bytes());
                keys.push(key.map_err(|why| bad_line(line.number, why))?);
            }
        }
        Ok(keys)
    };
    read().map_err(|failure| Failure {
        message: format!("{}: {}", lines::input_name(path), failure.message),
        ..failure
    })
}

fn key_rows() -> Rows {
    Rows::tabbed(Format::Text, None, &["key"])
}

fn report(is_dry_run: bool, keys: u64, more: &str) {
    let verb = if is_dry_run { "Would delete" } else { "Deleted" };
    say(format_args!("{verb} {}{more}.", count(keys, "key")));
}

#[derive(clap::Args)]
pub(crate) struct Range {
    /// The database's directory
    dir: PathBuf,
    #[command(flatten)]
    range: RangeArgs,
    /// Remove every key
    #[arg(long, conflicts_with_all = ["from", "to", "prefix"])]
    all: bool,
    /// Only print the keys that would be removed
    #[arg(long)]
    dry_run: bool,
}

pub(crate) fn range(args: &Range) -> Outcome {
    let bounds = args.range.bounds()?;
    // An unset variable in a script gives an empty prefix.
    if bounds == keys::ALL && !args.all {
        let message = "that is every key; give --from, --to or --prefix, or else --all";
        return Err(Failure::usage(message));
    }
    if args.dry_run {
        return store::to_read(&args.dir, |store| list_range(store, &bounds));
    }
    let progress = Progress::new("deleting");
    let mut writer = Writer::open(&args.dir)?;
    let store = writer.reader();
    // In another order than that of the bytes, the keys are no range that could be dropped.
    let can_drop = store.order() == Order::Bytewise;
    let has_undelete = store.engine() == Engine::Lsm;
    let (mut batch, mut found) = (has_undelete.then(WriteBatch::new), 0);
    store.scan(&bounds, Direction::Forward, |key, _| {
        found += 1;
        batch.take_if(|batch| can_drop && batch.size() > LARGEST_RANGE_BATCH);
        batch.iter_mut().for_each(|batch| batch.delete(key));
        Ok(true)
    })?;
    drop(store);
    match &batch {
        Some(batch) => writer.write(batch)?,
        None => writer.delete_range(bounds)?,
    }
    writer.close()?;
    drop(progress);
    if has_undelete && batch.is_none() {
        note("so large a range is dropped from the tables, and undelete cannot bring it back");
    }
    report(false, found, "");
    Ok(())
}

fn list_range(store: &Store, bounds: &KeyBounds) -> Outcome {
    let (mut rows, mut found) = (key_rows(), 0);
    let scanned = store.scan(bounds, Direction::Forward, |key, _| {
        found += 1;
        Ok(rows.push(&[Cell::Bytes(key)]).is_continue())
    });
    scanned.map_err(|failure| if found > 0 { retry::after_output(failure) } else { failure })?;
    rows.finish()?;
    report(true, found, "");
    Ok(())
}
