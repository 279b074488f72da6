//! The records in the files, and which of them are the database's pairs.

use std::ops::ControlFlow;
use std::path::Path;

use super::file::{FileKind, Origin, Standing};
use super::finding::Reporter;
use super::log::{self, Scope};
use super::options::Options;
use super::sort::Sorter;
use super::table::{self, Shape, TableRun};
use super::view::{View, comparator_name, is_bytewise};
use crate::comparator::KeyOrder;
use crate::cursor::forward::{ForwardMerge, MergedEntry, Run};
use crate::error::{Error, Result};
use crate::format::key::{InternalKey, Kind, SequenceNumber, Tag};
use crate::format::range::Bounds;
use crate::table::verify::KeyFormat;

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
    /// deleted: it lies after damage in a log, or only in `lost/` or an unfinished table.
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

/// Classifies the versions of one key, newest first.
#[derive(Default)]
struct Classifier {
    newer: Option<(Tag, State)>,
    /// Whether a newer version is the one that a read finds.
    is_decided: bool,
}

impl Classifier {
    /// `flushed` is the highest sequence number that the MANIFEST knows.
    #[inline]
    fn classify(&mut self, tag: Tag, standing: Standing, flushed: SequenceNumber) -> State {
        let is_current = standing == Standing::Current;
        let state = match self.newer {
            Some((newer, state)) if newer == tag => state,
            _ if tag.kind() == Kind::Delete => State::Tombstone,
            _ if is_current && !self.is_decided => State::Live,
            Some((_, State::Tombstone)) => State::Deleted,
            Some(_) => State::Overwritten,
            None if standing == Standing::Lost || tag.sequence() > flushed => State::Lost,
            // The database once had it, and has since compacted the tombstone away.
            None => State::Deleted,
        };
        self.is_decided |= is_current;
        self.newer = Some((tag, state));
        state
    }
}

/// The records of a view's tables and logs.
pub(super) struct Records<'a> {
    view: &'a View,
    options: &'a Options,
    reporter: &'a Reporter,
    format: KeyFormat,
    /// That of the results.
    order: &'a KeyOrder,
    /// Whether the current tables can be merged as they are. Otherwise they are sorted first.
    can_stream: bool,
}

impl<'a> Records<'a> {
    pub(super) fn new(
        view: &'a View,
        options: &'a Options,
        reporter: &'a Reporter,
    ) -> Result<Self> {
        let (format, is_in_byte_order) = match view.lone_file() {
            Some(file) if file.kind == FileKind::Table => {
                let shape = Shape::of(&view.open_table(file)?, options)?;
                (shape.format, shape.is_in_byte_order)
            }
            Some(file) if file.kind == FileKind::Log => (KeyFormat::Internal, false),
            Some(_) => return Err(view.is_not("a file with keys and values")),
            None => {
                check_manifest(view, reporter)?;
                (KeyFormat::Internal, view.manifest().is_ok_and(is_bytewise))
            }
        };
        let is_named = |state| comparator_name(state) == options.order.name().as_bytes();
        let order = if view.manifest().is_ok_and(is_named) { &options.order } else { BYTES };
        Ok(Self {
            view,
            options,
            reporter,
            format,
            order,
            can_stream: is_in_byte_order && order.is_bytewise() && !options.salvage,
        })
    }

    pub(super) fn pairs(
        &self,
        bounds: &Bounds,
        mut visit: impl FnMut(&[u8], &[u8]) -> ControlFlow<()>,
    ) -> Result<()> {
        self.merge(bounds, Scope::Current, |entry| {
            if entry.is_newest && entry.key.tag.kind() == Kind::Put {
                visit(entry.key.user, entry.value)?;
            }
            ControlFlow::Continue(())
        })
    }

    pub(super) fn history(
        &self,
        bounds: &Bounds,
        mut visit: impl FnMut(Record<'_>, State) -> ControlFlow<()>,
    ) -> Result<()> {
        let flushed = self.view.whole_manifest().map_or(SequenceNumber::MAX, |it| it.last_sequence);
        let mut classifier = Classifier::default();
        self.merge(bounds, Scope::Everything, |entry| {
            let MergedEntry { key, value, origin, is_newest, .. } = entry;
            if is_newest {
                classifier = Classifier::default();
            }
            let state = classifier.classify(key.tag, origin.standing, flushed);
            visit(self.record(key, origin, value), state)
        })
    }

    /// The view must be a lone table.
    pub(super) fn entries(
        &self,
        mut visit: impl FnMut(Record<'_>) -> ControlFlow<()>,
    ) -> Result<()> {
        table::for_each_entry(self.view, self.reporter, 0, self.format, |key, origin, value| {
            Ok(visit(self.record(key, origin, value)))
        })
    }

    #[inline]
    fn record<'r>(&'r self, key: InternalKey<'r>, origin: Origin, value: &'r [u8]) -> Record<'r> {
        Record {
            key: key.user,
            value: (key.tag.kind() == Kind::Put).then_some(value),
            sequence: (self.format == KeyFormat::Internal).then_some(key.tag.sequence().0),
            path: self.view.path_of(origin),
            offset: origin.offset,
        }
    }

    fn merge(
        &self,
        bounds: &Bounds,
        scope: Scope,
        mut visit: impl FnMut(MergedEntry<'_, Origin>) -> ControlFlow<()>,
    ) -> Result<()> {
        let mut runs = self.sorted_runs(bounds, scope)?;
        for tables in self.streamed_tables(bounds)? {
            runs.push(Box::new(TableRun::new(self.view, tables, self.format, bounds.start_key())));
        }
        let (mut merge, mut has_started) = (ForwardMerge::new(runs, self.order)?, false);
        while let Some(entry) = merge.next()? {
            if !has_started && bounds.starts_after(entry.key.user, BYTES) {
                continue;
            }
            has_started = true;
            if entry.is_out_of_order {
                let error = Error::corruption("a key is out of order");
                return Err(error.at(self.view.path_of(entry.origin), entry.origin.offset));
            }
            if bounds.ends_before(entry.key.user, BYTES) || visit(entry).is_break() {
                break;
            }
        }
        Ok(())
    }

    /// Sorts the logs, and the tables that cannot be streamed.
    fn sorted_runs(&self, bounds: &Bounds, scope: Scope) -> Result<Vec<Box<dyn Run<Origin> + 'a>>> {
        let mut sorter = Sorter::new(self.order.clone(), self.options.sort_memory);
        let mut gather = |key: InternalKey<'_>, origin: Origin, value: &[u8]| {
            if !bounds.starts_after(key.user, BYTES) && !bounds.ends_before(key.user, BYTES) {
                sorter.push(key, origin, value)?;
            }
            Ok(())
        };
        log::for_each_write(self.view, self.reporter, scope, &mut gather)?;
        for (position, file) in self.view.files().iter().enumerate() {
            let is_wanted = match file.standing {
                Standing::Current => !self.can_stream,
                _ => scope == Scope::Everything,
            };
            if file.kind == FileKind::Table && is_wanted {
                let visit = |key: InternalKey<'_>, origin, value: &[u8]| {
                    gather(key, origin, value).map(ControlFlow::Continue)
                };
                table::for_each_entry(self.view, self.reporter, position, self.format, visit)?;
            }
        }
        Ok(sorter.into_runs())
    }

    /// The positions of the current tables that overlap `bounds`, as lists that are in byte order.
    fn streamed_tables(&self, bounds: &Bounds) -> Result<Vec<Vec<usize>>> {
        if !self.can_stream {
            return Ok(Vec::new());
        }
        if self.view.lone_file().is_some() {
            return Ok(vec![vec![0]]);
        }
        let mut lists = Vec::new();
        for (level, tables) in self.view.manifest()?.levels.iter().enumerate() {
            let mut tables: Vec<_> = tables.values().collect();
            tables.retain(|meta| {
                !bounds.starts_after(&meta.largest.user, BYTES)
                    && !bounds.ends_before(&meta.smallest.user, BYTES)
            });
            tables.sort_by(|a, b| a.smallest.as_key().compare(b.smallest.as_key(), BYTES));
            let positions = tables.into_iter().map(|meta| self.view.position_of(meta));
            let positions: Vec<_> = positions.collect::<Result<_>>()?;
            match level {
                0 => lists.extend(positions.into_iter().map(|position| vec![position])),
                _ => lists.push(positions),
            }
        }
        Ok(lists)
    }
}

/// Fails unless the MANIFEST and its tables are there. A salvage only reports that.
fn check_manifest(view: &View, reporter: &Reporter) -> Result<()> {
    let errors: Vec<_> = match view.manifest() {
        Ok(state) => {
            state.tables().filter_map(|(_, it)| view.checked_position_of(it).err()).collect()
        }
        Err(error) => vec![error],
    };
    for error in errors {
        if !reporter.is_salvage {
            return Err(error);
        }
        reporter.damage(&error);
    }
    if view.whole_manifest().is_none() {
        let message = "read every table and log that may be live; the newest record wins";
        reporter.note(view.path(), message);
    }
    Ok(())
}
