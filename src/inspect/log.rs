//! Reading logs: their fragments, their batches, and how much of them counts.

use std::ops::ControlFlow;
use std::path::Path;

use super::file::{FileInfo, FileKind, Origin, Standing};
use super::finding::Reporter;
use super::view::View;
use crate::directory::logs::{decode, salvage};
use crate::error::Result;
use crate::format::batch::{BatchIter, BatchRecord};
use crate::format::file_name::FileNumber;
use crate::format::key::InternalKey;
use crate::wal::{self, Flaw, FlawKind, FragmentReader, FragmentType, Item};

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
    'files: for file in view.files().iter().filter(|file| file.kind == kind) {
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
                item if is_newer_than(view, file, &item) => continue 'files,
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

/// Visits each write in the logs.
pub(super) fn for_each_write(
    view: &View,
    reporter: &Reporter,
    scope: Scope,
    visit: &mut impl FnMut(InternalKey<'_>, Origin, &[u8]) -> Result<()>,
) -> Result<()> {
    // A salvage takes every intact batch, and so does a lone log.
    let is_replay = view.lone_file().is_none() && !reporter.is_salvage;
    if is_replay && let Some(gap) = &view.prefix()?.gap {
        reporter.end_of_replay(gap);
    }
    for (position, file) in view.files().iter().enumerate() {
        let is_current = file.standing == Standing::Current;
        if file.kind != FileKind::Log || !is_current && scope == Scope::Current {
            continue;
        }
        let prefix = view.prefix().ok().filter(|_| is_replay && is_current);
        let read = for_each_intact_batch(view, file, |batch| {
            let (offset, batch) = match batch {
                Ok(batch) => batch,
                Err(_) if prefix.is_some() => return Ok(()),
                Err(flaw) => {
                    reporter.flaw(&flaw, file.standing);
                    return Ok(());
                }
            };
            let is_after_gap =
                prefix.is_some_and(|prefix| !prefix.contains(number_of(file), offset));
            if is_after_gap && scope == Scope::Current {
                return Ok(());
            }
            let standing = if is_after_gap { Standing::Lost } else { file.standing };
            let origin = Origin { standing, file: position as u32, offset };
            batch.entries().try_for_each(|(key, value)| visit(key, origin, value))
        });
        match read {
            Err(error) if error.path() == Some(&file.path) => reporter.skip(file, error)?,
            read => read?,
        }
    }
    Ok(())
}

/// Visits each batch with its offset, and each flaw between them, as of when the view was taken.
pub(super) fn for_each_batch(
    view: &View,
    file: &FileInfo,
    mut visit: impl FnMut(Result<(u64, BatchRecord<'_>), Flaw>) -> Result<()>,
) -> Result<()> {
    let mut reader = wal::Reader::new(view.open(file)?);
    while let Some(item) = reader.next()? {
        let item = decode(item, &file.path);
        if is_newer_than(view, file, &item) {
            break;
        }
        visit(item)?;
    }
    Ok(())
}

/// [`for_each_batch`], with those that lie after a flaw in the same block.
fn for_each_intact_batch(
    view: &View,
    file: &FileInfo,
    mut visit: impl FnMut(Result<(u64, BatchRecord<'_>), Flaw>) -> Result<()>,
) -> Result<()> {
    salvage(&view.open(file)?, |item| match is_newer_than(view, file, &item) {
        true => Ok(ControlFlow::Break(())),
        false => visit(item).map(ControlFlow::Continue),
    })
}

/// Whether a writer has put `item` into `log` since the view was taken. Where there was no gap
/// then, the prefix was followed by a torn end at most.
fn is_newer_than(view: &View, log: &FileInfo, item: &Result<(u64, BatchRecord<'_>), Flaw>) -> bool {
    let offset = match item {
        Ok((offset, _)) => *offset,
        Err(flaw) if flaw.kind == FlawKind::Damaged => flaw.error.offset().unwrap_or_default(),
        Err(_) => return false,
    };
    let Ok(prefix) = view.prefix() else { return false };
    (log.kind, log.standing) == (FileKind::Log, Standing::Current)
        && prefix.gap.is_none()
        && !prefix.contains(number_of(log), offset)
}

fn number_of(log: &FileInfo) -> FileNumber {
    FileNumber(log.number.unwrap_or_default())
}
