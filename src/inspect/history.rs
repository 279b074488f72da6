//! The records in the files, and which of them are the database's pairs.

use std::cmp::Ordering;
use std::ops::ControlFlow;
use std::path::Path;

use super::merge::{Merge, Run, Stamp};
use super::sort::Sorter;
use super::table::TableRun;
use super::{FileKind, Inspector, Standing};
use crate::comparator::{KeyOrder, compare_bytes};
use crate::error::{Error, Result};
use crate::format::key::{Kind, SequenceNumber, Tag};
use crate::format::range::{Bounds, KeyRange};
use crate::table::TableMeta;
use crate::table::verify::KeyFormat;
use crate::version::ManifestState;

const BYTES: &KeyOrder = &KeyOrder::Bytewise;

/// One write to one key, as one file holds it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Record<'a> {
    /// The key.
    pub key: &'a [u8],
    /// The value, or `None` for a delete.
    pub value: Option<&'a [u8]>,
    /// Its place in the order of all writes. A table with plain keys has none.
    pub sequence: Option<u64>,
    /// The file.
    pub path: &'a Path,
    /// The offset of its block in a table, or of its batch in a log.
    pub offset: u64,
}

/// What became of a [`Record`]. Copies of one write in several files have the same state.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
#[non_exhaustive]
pub enum State {
    /// The value that a read returns.
    Live,
    /// A value that a later one replaced.
    Overwritten,
    /// A value that a delete removed.
    Deleted,
    /// The record of a delete.
    Tombstone,
    /// A value that the database does not have, and that nothing is seen to have replaced or
    /// deleted: it lies behind damage in a log, or only in `lost/` or an unfinished table.
    Lost,
}

impl State {
    /// The name of the variant, in lower case.
    pub fn name(self) -> &'static str {
        match self {
            Self::Live => "live",
            Self::Overwritten => "overwritten",
            Self::Deleted => "deleted",
            Self::Tombstone => "tombstone",
            Self::Lost => "lost",
        }
    }
}

/// Which records a merge takes in.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Reach {
    Current,
    Everything,
}

/// What the newer records of a key have shown.
#[derive(Default)]
struct Story {
    newer: Option<(Tag, State)>,
    /// Whether one of them is the one that a read finds.
    is_decided: bool,
}

impl Story {
    /// `flushed` is the highest sequence number that the MANIFEST knows.
    #[inline]
    fn tell(&mut self, stamp: Stamp, flushed: SequenceNumber) -> State {
        let is_current = stamp.standing == Standing::Current;
        let state = match self.newer {
            Some((tag, state)) if tag == stamp.tag => state,
            _ if stamp.tag.kind() == Kind::Delete => State::Tombstone,
            _ if is_current && !self.is_decided => State::Live,
            Some((_, State::Tombstone)) => State::Deleted,
            Some(_) => State::Overwritten,
            None if stamp.standing == Standing::Lost || stamp.tag.sequence() > flushed => {
                State::Lost
            }
            // The database once had it, and has since compacted the tombstone away.
            None => State::Deleted,
        };
        self.is_decided |= is_current;
        self.newer = Some((stamp.tag, state));
        state
    }
}

/// # Records
///
/// Ranges and the order of results go by the bytes of the keys, whatever the comparator. Logs, and
/// tables in another order, are sorted first: in 32 MiB of memory, and past that in a nameless file
/// in the system's temporary directory.
impl Inspector {
    /// Visits the live pairs in `range`, as a database that was opened now would have them.
    ///
    /// If a log is damaged, that is the state before the damage, which is reported as a finding.
    pub fn pairs(
        &self,
        range: impl KeyRange,
        mut visit: impl FnMut(&[u8], &[u8]) -> ControlFlow<()>,
    ) -> Result<()> {
        let bounds = Bounds::of(&range);
        let (merge, _) = self.merge(&bounds, Reach::Current)?;
        self.walk(merge, &bounds, |key, stamp, value, is_first| {
            if is_first && stamp.tag.kind() == Kind::Put {
                visit(key, value)?;
            }
            ControlFlow::Continue(())
        })
    }

    /// Visits every record in `range` that is still on disk, each key's newest first. That includes
    /// `lost/`, and the files that the MANIFEST no longer lists.
    pub fn history(
        &self,
        range: impl KeyRange,
        mut visit: impl FnMut(Record<'_>, State) -> ControlFlow<()>,
    ) -> Result<()> {
        let bounds = Bounds::of(&range);
        let (merge, keys) = self.merge(&bounds, Reach::Everything)?;
        let flushed = self.whole_catalog().map_or(SequenceNumber::MAX, |c| c.last_sequence);
        let mut story = Story::default();
        self.walk(merge, &bounds, |key, stamp, value, is_first| {
            if is_first {
                story = Story::default();
            }
            visit(self.record(key, stamp, value, keys), story.tell(stamp, flushed))
        })
    }

    /// Visits the entries of a lone table, in the order of the file.
    pub fn entries(&self, mut visit: impl FnMut(Record<'_>) -> ControlFlow<()>) -> Result<()> {
        let keys = self.shape(self.lone_table()?)?.keys;
        self.walk_table(0, keys, |key, stamp, value| {
            Ok(visit(self.record(key, stamp, value, keys)))
        })
    }

    #[inline]
    fn record<'a>(
        &'a self,
        key: &'a [u8],
        stamp: Stamp,
        value: &'a [u8],
        keys: KeyFormat,
    ) -> Record<'a> {
        Record {
            key,
            value: (stamp.tag.kind() == Kind::Put).then_some(value),
            sequence: (keys == KeyFormat::Internal).then_some(stamp.tag.sequence().0),
            path: &self.files[stamp.file as usize].path,
            offset: stamp.offset,
        }
    }

    #[cold]
    pub(super) fn locate(&self, error: Error, stamp: Stamp) -> Error {
        error.at(&self.files[stamp.file as usize].path, stamp.offset)
    }

    /// The last argument of `visit` tells whether the record is its key's first.
    fn walk(
        &self,
        mut merge: Merge<'_>,
        bounds: &Bounds,
        mut visit: impl FnMut(&[u8], Stamp, &[u8], bool) -> ControlFlow<()>,
    ) -> Result<()> {
        let (mut previous, mut has_started) = (Vec::new(), false);
        while let Some((key, stamp, value)) = merge.next()? {
            if !has_started && bounds.starts_after(key, BYTES) {
                continue;
            }
            let order = if has_started { compare_bytes(key, &previous) } else { Ordering::Greater };
            if order.is_lt() {
                return Err(self.locate(Error::corruption("a key is out of order"), stamp));
            }
            if order.is_gt() {
                if bounds.ends_before(key, BYTES) {
                    break;
                }
                key.clone_into(&mut previous);
                has_started = true;
            }
            if visit(key, stamp, value, order.is_gt()).is_break() {
                break;
            }
        }
        Ok(())
    }

    fn merge<'a>(&'a self, bounds: &'a Bounds, reach: Reach) -> Result<(Merge<'a>, KeyFormat)> {
        let (streams, keys) = self.streams(bounds)?;
        let mut runs: Vec<Box<dyn Run>> = Vec::new();
        let mut sorter = Sorter::new(self.options.sort_memory);
        let mut gather = |key: &[u8], stamp: Stamp, value: &[u8]| {
            if !bounds.starts_after(key, BYTES) && !bounds.ends_before(key, BYTES) {
                sorter.push(key, stamp, value)?;
            }
            Ok(())
        };
        self.walk_logs(reach, &mut gather)?;
        for (index, file) in self.files.iter().enumerate() {
            let is_wanted = match file.standing {
                Standing::Current => streams.is_none(),
                _ => reach == Reach::Everything,
            };
            if file.kind == FileKind::Table && is_wanted {
                self.walk_table(index, keys, |key, stamp, value| {
                    gather(key, stamp, value).map(ControlFlow::Continue)
                })?;
            }
        }
        for tables in streams.into_iter().flatten() {
            runs.push(Box::new(TableRun::new(self, tables, keys, bounds)));
        }
        runs.extend(sorter.into_runs());
        Ok((Merge::new(runs)?, keys))
    }

    /// The current tables as runs that are in byte order already, or `None` if they need sorting.
    fn streams(&self, bounds: &Bounds) -> Result<(Option<Vec<Vec<usize>>>, KeyFormat)> {
        let can_stream = !self.options.salvage;
        match self.lone_file() {
            Some(FileKind::Manifest) => return Err(self.is_not("a file with keys and values")),
            Some(FileKind::Log) => return Ok((None, KeyFormat::Internal)),
            Some(FileKind::Table) => {
                let shape = self.shape(&self.files[0])?;
                let streams = (can_stream && shape.is_in_byte_order).then(|| vec![vec![0]]);
                return Ok((streams, shape.keys));
            }
            None => {}
        }
        if !can_stream {
            self.report_catalog();
            return Ok((None, KeyFormat::Internal));
        }
        let catalog = self.catalog()?;
        let mut streams = Vec::new();
        for (level, tables) in catalog.levels.iter().enumerate() {
            let tables = tables.values().map(|meta| Ok((meta, self.find_table(meta)?)));
            let mut tables: Vec<(&TableMeta, usize)> = tables.collect::<Result<_>>()?;
            tables.retain(|(meta, _)| {
                !bounds.starts_after(&meta.largest.user, BYTES)
                    && !bounds.ends_before(&meta.smallest.user, BYTES)
            });
            tables
                .sort_by(|(a, _), (b, _)| a.smallest.as_key().compare(b.smallest.as_key(), BYTES));
            let indexes = tables.into_iter().map(|(_, index)| index);
            match level {
                0 => streams.extend(indexes.map(|index| vec![index])),
                _ => streams.push(indexes.collect()),
            }
        }
        Ok((is_bytewise(catalog).then_some(streams), KeyFormat::Internal))
    }

    /// Says why a salvage cannot go by the MANIFEST alone.
    fn report_catalog(&self) {
        match self.catalog() {
            Err(error) => self.report(&error, true),
            Ok(catalog) => {
                let faults = catalog.tables().filter_map(|(_, meta)| self.find_table(meta).err());
                faults.for_each(|error| self.report(&error, true));
            }
        }
        if self.whole_catalog().is_none() {
            self.note(
                &self.path,
                "read every table and log that may be live; the newest record wins",
            );
        }
    }
}

pub(super) fn is_bytewise(catalog: &ManifestState) -> bool {
    catalog.comparator.as_ref().is_none_or(|name| name == BYTES.name().as_bytes())
}
