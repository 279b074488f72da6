//! Reading the changes of one segment.

use std::fmt::Display;
use std::sync::Arc;

use super::change::{Body, Change};
use super::position::{Position, Stretch};
use super::segment::Segment;
use crate::cursor::Cursor;
use crate::directory::logs;
use crate::error::{Error, Result};
use crate::format::batch::WriteBatch;
use crate::format::key::SequenceNumber;
use crate::format::try_reserve;
use crate::fs::Directory;
use crate::table::layout::BlockFile;
use crate::table::{Caching, ReadOptions, Table, TableCursor};
use crate::wal;

/// A part of a load ends with the pair that takes it to this size.
const PART_SIZE: usize = 1 << 20;

/// The batches of a log, which may still be growing.
pub(super) struct Batches {
    /// As far as it is known to be durable. Nothing beyond is looked at.
    pub(super) stretch: Stretch,
    reader: wal::Reader,
    /// The position after the last batch that was read, and the sequence number of the next.
    reached: Position,
    next_sequence: Option<SequenceNumber>,
}

impl Batches {
    pub(super) fn open(dir: &Directory, name: impl Display, stretch: Stretch) -> Result<Self> {
        let reader = wal::Reader::new(dir.open(name)?);
        Ok(Self { stretch, reader, reached: stretch.previous, next_sequence: None })
    }

    /// More of the log has become durable. What was buffered of it may be out of date.
    pub(super) fn grow_to(&mut self, len: u64) -> Result<()> {
        self.reader = wal::Reader::starting_at(self.reader.file().clone(), self.reader.bookmark())?;
        self.stretch.len = len;
        Ok(())
    }

    /// The change after `position`, which the stretch must continue. `None` if that lies inside a
    /// batch.
    pub(super) fn next_after(&mut self, position: Position) -> Result<Option<Change>> {
        while self.reached.writes() <= position.writes() {
            let batch = match self.reader.next()? {
                Some(item) => logs::decode(item, "".as_ref()).map_err(|flaw| flaw.error),
                None => Err(Error::corruption("it ends before the changes that it should have")),
            };
            let batch = match batch {
                Ok((_, batch)) => batch,
                Err(error) => return Err(self.damaged(error.message())),
            };
            let expected = self.next_sequence.replace(batch.next_sequence());
            let stretch =
                Stretch { previous: self.reached, len: batch.count.into(), ..self.stretch };
            if expected.is_some_and(|expected| expected != batch.sequence)
                || stretch.end().writes() > self.stretch.end().writes()
            {
                return Err(self.damaged("a batch does not follow the one before"));
            }
            self.reached = stretch.end();
            if stretch.previous == position && batch.count > 0 {
                return Ok(Some(Change { stretch, body: Body::Batch(batch.to_batch()?) }));
            }
        }
        Ok(None)
    }

    fn damaged(&self, why: &str) -> Error {
        let (path, offset) = (self.reader.file().path(), self.reader.bookmark().offset());
        Error::corruption(why).at(path, offset)
    }
}

pub(super) fn read_range_delete(
    dir: &Directory,
    name: impl Display,
    stretch: Stretch,
) -> Result<Change> {
    let (file, mut bytes) = (dir.open(name)?, Vec::new());
    file.for_each_chunk(|chunk| {
        try_reserve(&mut bytes, chunk.len()).map(|()| bytes.extend_from_slice(chunk))
    })?;
    let why = match Change::from_bytes(&bytes) {
        Ok(change) if change.stretch == stretch => return Ok(change),
        Ok(_) => "it holds another change".into(),
        Err(error) => error.message().to_owned(),
    };
    Err(Error::corruption(why).in_file(file.path()))
}

/// The pairs of a load's tables.
pub(super) struct Load {
    pub(super) segment: Segment,
    tables: std::ops::Range<u32>,
    cursor: Option<TableCursor>,
    pairs_read: u64,
}

impl Load {
    pub(super) fn new(segment: Segment, tables: u32) -> Self {
        Self { segment, tables: 0..tables, cursor: None, pairs_read: 0 }
    }

    /// The part that follows the first `pairs_before` pairs.
    pub(super) fn next_part(
        &mut self,
        dir: &Directory,
        options: &ReadOptions,
        pairs_before: u64,
    ) -> Result<Change> {
        let mut pairs = WriteBatch::new();
        let is_last = loop {
            let Some(cursor) = self.cursor.as_mut().filter(|it| it.key().is_some()) else {
                match self.tables.next() {
                    Some(index) => self.open_table(dir, options, index)?,
                    None => break true,
                }
                continue;
            };
            if pairs.size() >= PART_SIZE {
                break false;
            }
            if let Some(key) = cursor.key().filter(|_| self.pairs_read >= pairs_before) {
                pairs.put(key.user, cursor.value());
            }
            self.pairs_read += 1;
            cursor.next()?;
        };
        pairs.check()?;
        let comparator = options.order.name().into();
        let body = Body::LoadPart { comparator, pairs_before, pairs, is_last };
        Ok(Change { stretch: self.segment.stretch, body })
    }

    fn open_table(&mut self, dir: &Directory, options: &ReadOptions, index: u32) -> Result<()> {
        let file = BlockFile::new(dir.open(self.segment.table_name(index))?)?;
        let table = Table::open(Arc::new(file), options)?;
        self.cursor.insert(TableCursor::over(Arc::new(table), Caching::Bypass)).first()
    }
}
