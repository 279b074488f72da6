//! Reading a table's entries from front to back, with no comparator.

use std::ops::{Bound, ControlFlow, Range};

use super::merge::{Run, Stamp};
use super::{FileInfo, Inspector, Standing};
use crate::comparator::KeyOrder;
use crate::error::{Error, Result};
use crate::format::key::{InternalKey, Kind, SequenceNumber, Tag};
use crate::format::range::Bounds;
use crate::table::block::Block;
use crate::table::layout::{BlockFile, BlockHandle};
use crate::table::salvage::{Gap, Piece, Salvage};
use crate::table::verify::{KeyFormat, Verifier};

/// No database has seen this many writes: a million a second would take nine years.
const IMPLAUSIBLE: SequenceNumber = SequenceNumber(1 << 48);

/// What the readable keys of a table show.
#[derive(Clone, Copy)]
pub(super) struct Shape {
    pub(super) keys: KeyFormat,
    pub(super) is_in_byte_order: bool,
}

impl Inspector {
    pub(super) fn block_file(&self, file: &FileInfo) -> Result<BlockFile> {
        BlockFile::new(self.input(file)?)
    }

    pub(super) fn shape(&self, file: &FileInfo) -> Result<Shape> {
        let file = self.block_file(file)?;
        let is_ours = Verifier::open(&file)?.properties().is_some();
        let mut salvage = Salvage::open(&file)?;
        let (mut is_internal, mut rises_as_internal, mut rises_as_plain) = (true, true, true);
        let mut previous: Option<Vec<u8>> = None;
        while let Some(piece) = salvage.next()? {
            let Piece::Block { block, .. } = piece else { continue };
            block.for_each(|key, value| {
                let split = InternalKey::decode(key).ok();
                is_internal &= split.is_some_and(|InternalKey { tag, .. }| {
                    tag.sequence() < IMPLAUSIBLE && (tag.kind() == Kind::Put || value.is_empty())
                });
                if let Some(previous) = &previous {
                    rises_as_plain &= previous[..] < *key;
                    let pair = InternalKey::decode(previous).ok().zip(split);
                    rises_as_internal &=
                        pair.is_some_and(|(a, b)| a.compare(b, &KeyOrder::Bytewise).is_le());
                }
                key.clone_into(previous.get_or_insert_default());
                Ok(())
            })?;
        }
        Ok(if (is_internal || is_ours) && !self.options.plain_keys {
            Shape { keys: KeyFormat::Internal, is_in_byte_order: rises_as_internal }
        } else {
            Shape { keys: KeyFormat::Plain, is_in_byte_order: rises_as_plain }
        })
    }

    /// Calls `visit` with each entry in the order of the file. Damage ends the walk, unless
    /// [`skip`](Self::skip) would pass over it.
    pub(super) fn walk_table(
        &self,
        index: usize,
        keys: KeyFormat,
        mut visit: impl FnMut(&[u8], Stamp, &[u8]) -> Result<ControlFlow<()>>,
    ) -> Result<()> {
        let file = &self.files[index];
        if file.standing == Standing::Current && !self.options.salvage {
            let mut run = TableRun::new(self, vec![index], keys, &Bounds::ALL);
            while run.advance()? {
                let (key, stamp, value) = run.record()?;
                if visit(key, stamp, value)?.is_break() {
                    break;
                }
            }
            return Ok(());
        }
        let blocks = self.block_file(file);
        let mut salvage = match blocks.as_ref().map_err(Error::clone).and_then(Salvage::open) {
            Ok(salvage) => salvage,
            Err(error) => return self.skip(file, error),
        };
        if let Some(error) = salvage.index_error() {
            self.skip(file, error.reworded(|why| format!("{why}; searched for its blocks")))?;
        }
        let mut flow = ControlFlow::Continue(());
        while flow.is_continue() {
            let (handle, block) = match salvage.next() {
                Ok(Some(Piece::Block { handle, block, .. })) => (handle, block),
                Ok(Some(Piece::Gap(gap))) => {
                    self.skip(file, describe(&gap, keys))?;
                    continue;
                }
                Ok(None) => break,
                Err(error) => return self.skip(file, error),
            };
            let (mut malformed, offset) = (None, handle.offset);
            block.for_each(|key, value| {
                match keys.decode(key) {
                    Ok(InternalKey { user, tag }) if flow.is_continue() => {
                        let (standing, file) = (file.standing, index as u32);
                        flow = visit(user, Stamp { tag, standing, file, offset }, value)?;
                    }
                    Ok(_) => {}
                    Err(error) => malformed = Some(error.at(&file.path, offset)),
                }
                Ok(())
            })?;
            malformed.map_or(Ok(()), |error| self.skip(file, error))?;
        }
        Ok(())
    }
}

/// The gap's error, with the bytes and the keys that it costs.
pub(super) fn describe(gap: &Gap, keys: KeyFormat) -> Error {
    let show = |key: &Option<Vec<u8>>, edge: &str| match key {
        None => format!("the {edge} of the table"),
        Some(key) => {
            let key = keys.decode(key).map_or(&key[..], |key| key.user);
            let more = if key.len() > 64 { "..." } else { "" };
            format!("\"{}{more}\"", key[..key.len().min(64)].escape_ascii())
        }
    };
    let (from, to) = (show(&gap.key_before, "start"), show(&gap.key_after, "end"));
    let len = gap.bytes.end.saturating_sub(gap.bytes.start);
    gap.error.reworded(|why| format!("{why}; {len} bytes are unreadable between {from} and {to}"))
}

/// The entries of some tables, one table after the other. It holds one index and one block.
pub(super) struct TableRun<'a> {
    inspector: &'a Inspector,
    tables: std::vec::IntoIter<usize>,
    keys: KeyFormat,
    /// Blocks that end before this key are passed over.
    start: Option<&'a [u8]>,
    file: Option<BlockFile>,
    handles: std::vec::IntoIter<BlockHandle>,
    block: Block,
    /// As stored.
    key: Vec<u8>,
    user_len: usize,
    value: Range<usize>,
    stamp: Stamp,
}

impl<'a> TableRun<'a> {
    /// `bounds` must be [`Bounds::ALL`] unless the tables are in byte order.
    pub(super) fn new(
        inspector: &'a Inspector,
        tables: Vec<usize>,
        keys: KeyFormat,
        bounds: &'a Bounds,
    ) -> Self {
        let start = match &bounds.start {
            Bound::Included(key) | Bound::Excluded(key) => Some(&key[..]),
            Bound::Unbounded => None,
        };
        Self {
            inspector,
            tables: tables.into_iter(),
            keys,
            start,
            file: None,
            handles: Default::default(),
            block: Block::default(),
            key: Vec::new(),
            user_len: 0,
            value: 0..0,
            stamp: Stamp { tag: Tag::OLDEST, standing: Standing::Current, file: 0, offset: 0 },
        }
    }

    #[inline(never)]
    fn next_block(&mut self) -> Result<bool> {
        loop {
            if let (Some(file), Some(handle)) = (&self.file, self.handles.next()) {
                self.key.clear();
                (self.value, self.stamp.offset) = (0..0, handle.offset);
                file.read_into(handle, &mut self.block)?;
                return Ok(true);
            }
            let Some(index) = self.tables.next() else { return Ok(false) };
            let file = self.inspector.block_file(&self.inspector.files[index])?;
            let mut handles = Vec::new();
            file.for_each_handle(file.footer()?.index, |last, handle| {
                match self.start {
                    Some(start) if self.keys.decode(last)?.user < start => {}
                    _ => handles.push(handle),
                }
                Ok(())
            })?;
            (self.file, self.handles) = (Some(file), handles.into_iter());
            self.stamp.file = index as u32;
        }
    }

    #[inline(always)]
    fn next_entry(&mut self) -> Result<()> {
        let entry = self.block.entry(self.value.end, self.key.len())?;
        self.key.truncate(entry.shared);
        self.key.extend_from_slice(self.block.slice(entry.suffix));
        let key = self.keys.decode(&self.key)?;
        (self.user_len, self.stamp.tag, self.value) = (key.user.len(), key.tag, entry.value);
        Ok(())
    }
}

impl Run for TableRun<'_> {
    #[inline]
    fn advance(&mut self) -> Result<bool> {
        while self.value.end == self.block.entries_len() {
            if !self.next_block()? {
                return Ok(false);
            }
        }
        self.next_entry().map(|()| true).map_err(|error| self.inspector.locate(error, self.stamp))
    }

    #[inline]
    fn head(&self) -> (&[u8], Stamp) {
        (&self.key[..self.user_len], self.stamp)
    }

    #[inline]
    fn record(&mut self) -> Result<(&[u8], Stamp, &[u8])> {
        Ok((&self.key[..self.user_len], self.stamp, self.block.slice(self.value.clone())))
    }
}
