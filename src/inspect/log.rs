//! Reading logs: their fragments, their batches, and how much of them counts.

use std::ops::ControlFlow;
use std::path::Path;

use super::file::{FileInfo, FileKind, Origin, Standing};
use super::finding::Reporter;
use super::view::View;
use crate::db::replay::Replay;
use crate::error::Result;
use crate::format::batch::{BatchIter, BatchRecord};
use crate::format::file_name::FileNumber;
use crate::format::key::{InternalKey, Kind, Tag};
use crate::wal::{self, Flaw, FlawKind, FragmentReader, FragmentType, Item};

/// How often logs are read again to tell a flaw from a write in progress.
const ATTEMPTS: usize = 8;

/// A fragment or a batch, and its place.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct LogItem<'a> {
    /// The log.
    pub path: &'a Path,
    /// The offset of the fragment, or of the batch's first fragment.
    pub offset: u64,
    /// The length of the fragment's payload, or of the whole batch.
    pub bytes: usize,
    /// What it is.
    pub part: LogPart<'a>,
}

/// What a [`LogItem`] is.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub enum LogPart<'a> {
    /// A fragment that holds a whole record.
    Whole,
    /// The first fragment of a record.
    First,
    /// A fragment in the middle of a record.
    Middle,
    /// The last fragment of a record.
    Last,
    /// The record that the fragments before it make up.
    #[non_exhaustive]
    Batch {
        /// The sequence number of the first write.
        sequence: u64,
        /// The writes.
        writes: BatchIter<'a>,
    },
}

/// The part of the current logs that recovery would replay.
pub(super) struct Prefix {
    /// How many batches, not counting empty ones.
    batches: u64,
    pub(super) stop: Option<Flaw>,
}

/// Which records a call takes in.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Scope {
    Current,
    Everything,
}

pub(super) fn for_each_item(
    view: &View,
    reporter: &Reporter,
    mut visit: impl FnMut(LogItem<'_>) -> ControlFlow<()>,
) -> Result<()> {
    let kind = view.lone_file().map_or(FileKind::Log, |file| file.kind);
    if kind == FileKind::Table {
        return Err(view.is_not("a log"));
    }
    for file in view.files().iter().filter(|file| file.kind == kind) {
        let path = &file.path;
        let mut fragments = FragmentReader::new(view.open(file)?);
        let mut records = wal::Reader::new(view.open(file)?);
        while let Some(item) = records.next()? {
            let bytes = match item {
                Item::Record { .. } if kind == FileKind::Manifest => continue,
                Item::Record { bytes, .. } => bytes.len(),
                Item::Flaw(_) => 0,
            };
            match decode(item, path) {
                Ok((offset, batch)) => {
                    let part = LogPart::Batch { sequence: batch.sequence.0, writes: batch.iter() };
                    if visit_fragments(&mut fragments, path, offset, &mut visit)?.is_break()
                        || visit(LogItem { path, offset, bytes, part }).is_break()
                    {
                        return Ok(());
                    }
                }
                Err(flaw) => reporter.flaw(&flaw, file.standing),
            }
        }
        if visit_fragments(&mut fragments, path, u64::MAX, &mut visit)?.is_break() {
            break;
        }
    }
    Ok(())
}

/// Goes on to the fragment that ends the record at `record_offset`.
fn visit_fragments(
    fragments: &mut FragmentReader,
    path: &Path,
    record_offset: u64,
    visit: &mut impl FnMut(LogItem<'_>) -> ControlFlow<()>,
) -> Result<ControlFlow<()>> {
    while let Some(fragment) = fragments.next()? {
        let Ok(fragment) = fragment else { continue };
        let (part, ends_a_record) = match fragment.kind {
            FragmentType::Whole => (LogPart::Whole, true),
            FragmentType::First => (LogPart::First, false),
            FragmentType::Middle => (LogPart::Middle, false),
            FragmentType::Last => (LogPart::Last, true),
        };
        let (offset, bytes) = (fragment.offset, fragment.payload.len());
        let flow = visit(LogItem { path, offset, bytes, part });
        if flow.is_break() || ends_a_record && offset >= record_offset {
            return Ok(flow);
        }
    }
    Ok(ControlFlow::Continue(()))
}

/// Asks recovery's own rule, so that the answer is that of [`Db`](crate::Db).
pub(super) fn replayed_prefix(view: &View) -> Result<Prefix> {
    let flushed = view.manifest()?.last_sequence;
    let dir = view.directory(view.path());
    let logs = view.current_files(FileKind::Log);
    let logs: Vec<_> = logs.filter_map(|file| file.number.map(FileNumber)).collect();
    let replay = || -> Result<Prefix> {
        let mut batches = 0;
        let replay = Replay::run(&dir, &logs, flushed, |batch| {
            batches += u64::from(batch.count > 0);
            Ok(())
        })?;
        Ok(Prefix { batches, stop: replay.stop })
    };
    // A read that overlaps a write can show a flaw that is gone a moment later.
    let mut prefix = replay()?;
    for _ in 0..ATTEMPTS {
        if prefix.stop.is_none() {
            return Ok(prefix);
        }
        let earlier = std::mem::replace(&mut prefix, replay()?);
        if earlier.batches == prefix.batches {
            return Ok(prefix);
        }
    }
    Ok(Prefix { stop: None, ..prefix })
}

/// Visits each write in the logs.
pub(super) fn for_each_write(
    view: &View,
    reporter: &Reporter,
    scope: Scope,
    visit: &mut impl FnMut(InternalKey<'_>, Origin, &[u8]) -> Result<()>,
) -> Result<()> {
    // A salvage takes every intact batch, and so does a lone log.
    let is_replay = view.lone_file().is_none() && !reporter.is_salvage;
    let mut prefix = is_replay.then(|| replayed_prefix(view)).transpose()?;
    if let Some(stop) = prefix.as_ref().and_then(|prefix| prefix.stop.as_ref()) {
        reporter.end_of_replay(stop);
    }
    for (position, file) in view.files().iter().enumerate() {
        let is_current = file.standing == Standing::Current;
        if file.kind != FileKind::Log || !is_current && scope == Scope::Current {
            continue;
        }
        let mut prefix = prefix.as_mut().filter(|_| is_current);
        let read = for_each_batch(view, file, |batch| {
            let (offset, batch) = match batch {
                Ok(batch) => batch,
                Err(flaw) => {
                    if prefix.is_none() {
                        reporter.flaw(&flaw, file.standing);
                    }
                    return Ok(());
                }
            };
            let standing = match &mut prefix {
                None => file.standing,
                Some(Prefix { batches: left @ 1.., .. }) => {
                    *left -= u64::from(batch.count > 0);
                    Standing::Current
                }
                Some(Prefix { stop: Some(_), .. }) if scope == Scope::Everything => Standing::Lost,
                // Not wanted, or written since the prefix was measured.
                Some(_) => return Ok(()),
            };
            let origin = Origin { standing, file: position as u32, offset };
            for (place, (user, value)) in (0..).zip(batch.iter()) {
                let kind = if value.is_some() { Kind::Put } else { Kind::Delete };
                let tag = Tag::new(batch.sequence.plus(place), kind);
                visit(InternalKey { user, tag }, origin, value.unwrap_or_default())?;
            }
            Ok(())
        });
        match read {
            Err(error) if error.path() == Some(&file.path) => reporter.skip(file, error)?,
            read => read?,
        }
    }
    Ok(())
}

/// Visits each batch with its offset, and each flaw between them.
pub(super) fn for_each_batch(
    view: &View,
    file: &FileInfo,
    mut visit: impl FnMut(Result<(u64, BatchRecord<'_>), Flaw>) -> Result<()>,
) -> Result<()> {
    let mut reader = wal::Reader::new(view.open(file)?);
    while let Some(item) = reader.next()? {
        visit(decode(item, &file.path))?;
    }
    Ok(())
}

fn decode<'a>(item: Item<'a>, path: &Path) -> Result<(u64, BatchRecord<'a>), Flaw> {
    match item {
        Item::Flaw(flaw) => Err(flaw),
        Item::Record { offset, bytes } => match BatchRecord::decode(bytes) {
            Ok(batch) => Ok((offset, batch)),
            Err(error) => Err(Flaw { kind: FlawKind::Damaged, error: error.at(path, offset) }),
        },
    }
}
