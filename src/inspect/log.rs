//! Reading logs: their fragments, their batches, and how much of them counts.

use std::ops::ControlFlow;
use std::path::Path;

use super::history::Reach;
use super::merge::Stamp;
use super::{FileInfo, FileKind, Inspector, Standing};
use crate::db::replay::Replay;
use crate::error::Result;
use crate::format::batch::{BatchIter, BatchRecord};
use crate::format::file_name::FileNumber;
use crate::format::key::{Kind, Tag};
use crate::fs::Directory;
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

impl Inspector {
    /// Visits the fragments of each log in order, and each batch after its last fragment. What is
    /// torn or damaged is a finding. Of a lone MANIFEST, it visits the fragments.
    pub fn log_items(&self, mut visit: impl FnMut(LogItem<'_>) -> ControlFlow<()>) -> Result<()> {
        let kind = self.lone_file().unwrap_or(FileKind::Log);
        if kind == FileKind::Table {
            return Err(self.is_not("a log"));
        }
        for file in self.files_of(kind) {
            let path = &file.path;
            let mut fragments = FragmentReader::new(self.input(file)?);
            // Visits fragments up to the one that ends the record at `record`.
            let mut list = |record: u64, batch: Option<LogItem<'_>>| -> Result<ControlFlow<()>> {
                while let Some(fragment) = fragments.next()? {
                    let Ok(fragment) = fragment else { continue };
                    let part = match fragment.kind {
                        FragmentType::Whole => LogPart::Whole,
                        FragmentType::First => LogPart::First,
                        FragmentType::Middle => LogPart::Middle,
                        FragmentType::Last => LogPart::Last,
                    };
                    let (offset, bytes) = (fragment.offset, fragment.payload.len());
                    let is_end = offset >= record && matches!(part, LogPart::Whole | LogPart::Last);
                    if visit(LogItem { path, offset, bytes, part }).is_break() {
                        return Ok(ControlFlow::Break(()));
                    }
                    if is_end {
                        break;
                    }
                }
                Ok(batch.map_or(ControlFlow::Continue(()), &mut visit))
            };
            let mut reader = wal::Reader::new(self.input(file)?);
            while let Some(item) = reader.next()? {
                let record = match item {
                    Item::Record { .. } if kind == FileKind::Manifest => continue,
                    Item::Record { bytes, .. } => bytes.len(),
                    Item::Flaw(_) => 0,
                };
                match decode(item, path) {
                    Ok((offset, batch)) => {
                        let part =
                            LogPart::Batch { sequence: batch.sequence.0, writes: batch.iter() };
                        if list(offset, Some(LogItem { path, offset, bytes: record, part }))?
                            .is_break()
                        {
                            return Ok(());
                        }
                    }
                    Err(flaw) => self.report_flaw(&flaw, file.standing),
                }
            }
            if list(u64::MAX, None)?.is_break() {
                break;
            }
        }
        Ok(())
    }

    /// Asks recovery's own rule, so that the answer is that of [`Db`](crate::Db).
    pub(super) fn replayed_prefix(&self) -> Result<Prefix> {
        let flushed = self.catalog()?.last_sequence;
        let dir = Directory::new(self.fs.clone(), &self.path);
        let logs = self.files_of(FileKind::Log).filter(|file| file.standing == Standing::Current);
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

    pub(super) fn report_stop(&self, stop: &Flaw) {
        let error = stop.error.reworded(|why| format!("{why}; no write from here on is live"));
        self.report(&error, stop.kind == FlawKind::Damaged);
    }

    /// Gives `gather` each write in the logs.
    pub(super) fn walk_logs(
        &self,
        reach: Reach,
        gather: &mut impl FnMut(&[u8], Stamp, &[u8]) -> Result<()>,
    ) -> Result<()> {
        // A salvage takes every intact batch, and so does a lone log.
        let is_replay = self.catalog.is_some() && !self.options.salvage;
        let mut prefix = is_replay.then(|| self.replayed_prefix()).transpose()?;
        if let Some(stop) = prefix.as_ref().and_then(|prefix| prefix.stop.as_ref()) {
            self.report_stop(stop);
        }
        for (index, file) in self.files.iter().enumerate() {
            let is_current = file.standing == Standing::Current;
            if file.kind != FileKind::Log || !is_current && reach == Reach::Current {
                continue;
            }
            let mut prefix = prefix.as_mut().filter(|_| is_current);
            let read = self.walk_log(file, |batch| {
                let (offset, batch) = match batch {
                    Ok(batch) => batch,
                    Err(flaw) => {
                        if prefix.is_none() {
                            self.report_flaw(&flaw, file.standing);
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
                    Some(Prefix { stop: Some(_), .. }) if reach == Reach::Everything => {
                        Standing::Lost
                    }
                    // Not wanted, or written since the prefix was measured.
                    Some(_) => return Ok(()),
                };
                (0..).zip(batch.iter()).try_for_each(|(place, (key, value))| {
                    let kind = if value.is_some() { Kind::Put } else { Kind::Delete };
                    let tag = Tag::new(batch.sequence.plus(place), kind);
                    let stamp = Stamp { tag, standing, file: index as u32, offset };
                    gather(key, stamp, value.unwrap_or_default())
                })
            });
            match read {
                Err(error) if error.path() == Some(&file.path) => self.skip(file, error)?,
                read => read?,
            }
        }
        Ok(())
    }

    /// Visits each batch with its offset, and each flaw between them.
    pub(super) fn walk_log(
        &self,
        file: &FileInfo,
        mut visit: impl FnMut(Result<(u64, BatchRecord<'_>), Flaw>) -> Result<()>,
    ) -> Result<()> {
        let mut reader = wal::Reader::new(self.input(file)?);
        while let Some(item) = reader.next()? {
            visit(decode(item, &file.path))?;
        }
        Ok(())
    }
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
