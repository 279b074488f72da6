//! Reading the redo log from a checkpoint on. It changes no file.

use std::path::PathBuf;

use rustc_hash::FxHashMap;
use stepwell::{Error, Result};

use super::frame::{self, Gap};
use crate::bytes::Fields;
use crate::error;
use crate::fs::{Lsn, Segment};
use crate::page::change::Change;
use crate::page::{Page, PageId};

pub(crate) struct SegmentBytes {
    pub(crate) segment: Segment,
    pub(crate) path: PathBuf,
    pub(crate) bytes: Vec<u8>,
    /// The part of `bytes` that was replayed.
    pub(crate) replayed: std::ops::Range<usize>,
}

impl SegmentBytes {
    /// Where `lsn` lies in the file, or its nearest end.
    pub(crate) fn offset_of(&self, lsn: Lsn) -> usize {
        lsn.saturating_sub(self.segment.start).min(self.bytes.len() as u64) as usize
    }
}

/// Where the log ends, and why.
pub(crate) struct Tail {
    pub(crate) path: PathBuf,
    pub(crate) offset: u64,
    pub(crate) is_damage: bool,
}

impl Tail {
    pub(crate) fn error(&self, message: impl Into<String>) -> Error {
        error::damaged(&self.path, self.offset, message)
    }
}

/// The changes since a checkpoint, sorted by page, so that each page is read and written once.
#[derive(Default)]
pub(crate) struct Redo {
    /// Each change follows the LSN at which its frame ends.
    changes: FxHashMap<PageId, Vec<u8>>,
    pub(crate) end: Lsn,
}

impl Redo {
    /// Reads up to the first gap. The checkpoint is at the start of `first`, and `later` is in order.
    pub(crate) fn read(
        first: &mut SegmentBytes,
        later: &mut [SegmentBytes],
    ) -> Result<(Self, Tail)> {
        let mut redo = Self { changes: FxHashMap::default(), end: first.segment.start };
        let mut tail = redo.read_segment(first)?;
        for file in later {
            if file.segment.start > redo.end {
                // A segment starts where the log had been synced.
                tail.is_damage = true;
                continue;
            }
            let (before, next_tail) = (redo.end, redo.read_segment(file)?);
            if redo.end > before || next_tail.is_damage {
                tail = next_tail;
            }
        }
        Ok((redo, tail))
    }

    fn read_segment(&mut self, file: &mut SegmentBytes) -> Result<Tail> {
        let first = file.offset_of(self.end);
        let mut offset = first;
        let gap = loop {
            let changes = match frame::parse(&file.bytes, offset, self.end) {
                Ok(changes) => changes,
                Err(gap) => break gap,
            };
            let len = frame::len(changes);
            self.end += len as u64;
            self.add(changes).ok_or_else(|| {
                error::damaged(&file.path, offset as u64, "a frame has a change of no known kind")
            })?;
            offset += len;
        };
        file.replayed = first..offset;
        Ok(Tail { path: file.path.clone(), offset: offset as u64, is_damage: gap == Gap::Damaged })
    }

    fn add(&mut self, changes: &[u8]) -> Option<()> {
        let mut fields = Fields(changes);
        while !fields.0.is_empty() {
            let (id, change) = Change::decode(&mut fields)?;
            let list = self.changes.entry(id).or_default();
            if matches!(change, Change::Format { .. }) {
                list.clear();
            }
            list.extend(self.end.to_le_bytes());
            change.encode(id, list);
        }
        Some(())
    }

    /// The pages that have changed, in order.
    pub(crate) fn pages(&self) -> Vec<PageId> {
        let mut pages: Vec<_> = self.changes.keys().copied().collect();
        pages.sort_unstable();
        pages
    }

    /// Makes `page` the page `id` as it is at the end of the log. If the log does not have all of it,
    /// `read` is asked for any version of it since the checkpoint.
    pub(crate) fn rebuild(
        &self,
        id: PageId,
        page: &mut Page,
        read: impl FnOnce(&mut Page) -> Result<()>,
    ) -> Result<()> {
        let Some(list) = self.changes.get(&id) else { return read(page) };
        let mut fields = Fields(list);
        let changes = std::iter::from_fn(|| Some((fields.u64()?, Change::decode(&mut fields)?.1)));
        let mut changes = changes.peekable();
        let mut applied = 0;
        if !matches!(changes.peek(), Some((_, Change::Format { .. }))) {
            read(page)?;
            page.validate()?;
            applied = page.lsn();
        }
        for (lsn, change) in changes.filter(|(lsn, _)| *lsn > applied) {
            if change.apply(id, page).is_none() {
                return Err(id.damaged(format_args!("does not fit the log's change at LSN {lsn}")));
            }
            page.set_lsn(lsn);
        }
        Ok(())
    }
}
