//! Reading a table's entries from front to back, with no comparator.

use std::ops::{ControlFlow, Range};

use super::file::{Origin, Standing};
use super::finding::Reporter;
use super::options::Options;
use super::view::View;
use crate::comparator::KeyOrder;
use crate::cursor::forward::Run;
use crate::error::{Error, Result};
use crate::format::key::{InternalKey, Kind, SequenceNumber, Tag};
use crate::table::block::Block;
use crate::table::layout::{BlockFile, BlockHandle};
use crate::table::salvage::{Gap, Piece, Salvage};
use crate::table::verify::{KeyFormat, Verifier};

/// No database has seen this many writes: a million a second would take nine years.
const IMPLAUSIBLE: SequenceNumber = SequenceNumber(1 << 48);

/// What the readable keys of a table show.
#[derive(Clone, Copy)]
pub(super) struct Shape {
    pub(super) format: KeyFormat,
    pub(super) is_in_byte_order: bool,
}

impl Shape {
    pub(super) fn of(file: &BlockFile, options: &Options) -> Result<Self> {
        let verifier = Verifier::open(file)?;
        let is_ours = verifier.properties().is_some();
        let mut salvage = verifier.into_salvage();
        let (mut is_internal, mut rises_as_internal, mut rises_as_plain) = (true, true, true);
        let mut previous: Option<Vec<u8>> = None;
        while let Some(piece) = salvage.next()? {
            let Piece::Block { block, .. } = piece else { continue };
            block.for_each(|key, value| {
                let decoded = InternalKey::decode(key).ok();
                is_internal &= decoded.is_some_and(|InternalKey { tag, .. }| {
                    tag.sequence() < IMPLAUSIBLE && (tag.kind() == Kind::Put || value.is_empty())
                });
                if let Some(previous) = &previous {
                    rises_as_plain &= previous[..] < *key;
                    rises_as_internal &= match (InternalKey::decode(previous), decoded) {
                        (Ok(previous), Some(key)) => {
                            previous.compare(key, &KeyOrder::Bytewise).is_le()
                        }
                        _ => false,
                    };
                }
                key.clone_into(previous.get_or_insert_default());
                Ok(())
            })?;
        }
        Ok(if (is_internal || is_ours) && !options.plain_keys {
            Self { format: KeyFormat::Internal, is_in_byte_order: rises_as_internal }
        } else {
            Self { format: KeyFormat::Plain, is_in_byte_order: rises_as_plain }
        })
    }
}

/// Visits the entries of the table at `position` in the view, in the order of the file. Damage ends
/// the walk, unless the reporter can skip it.
pub(super) fn for_each_entry(
    view: &View,
    reporter: &Reporter,
    position: usize,
    format: KeyFormat,
    mut visit: impl FnMut(InternalKey<'_>, Origin, &[u8]) -> Result<ControlFlow<()>>,
) -> Result<()> {
    let file = &view.files()[position];
    if !reporter.can_skip(file) {
        let mut run = TableRun::new(view, vec![position], format, None);
        while run.advance()? {
            let (key, origin) = run.head();
            if visit(key, origin, run.value())?.is_break() {
                break;
            }
        }
        return Ok(());
    }
    let blocks = view.open_table(file);
    let mut salvage = match blocks.as_ref().map_err(Error::clone).and_then(Salvage::open) {
        Ok(salvage) => salvage,
        Err(error) => return reporter.skip(file, error),
    };
    if let Some(error) = salvage.index_error() {
        reporter.skip(file, error.reworded(|why| format!("{why}; searched for its blocks")))?;
    }
    let mut flow = ControlFlow::Continue(());
    while flow.is_continue() {
        let (offset, block) = match salvage.next() {
            Ok(Some(Piece::Block { handle, block, .. })) => (handle.offset, block),
            Ok(Some(Piece::Gap(gap))) => {
                reporter.skip(file, describe(&gap, format))?;
                continue;
            }
            Ok(None) => break,
            Err(error) => return reporter.skip(file, error),
        };
        let origin = Origin { standing: file.standing, file: position as u32, offset };
        let mut malformed = None;
        block.for_each(|key, value| {
            match format.decode(key) {
                Ok(key) if flow.is_continue() => flow = visit(key, origin, value)?,
                Ok(_) => {}
                Err(error) => malformed = Some(error),
            }
            Ok(())
        })?;
        if let Some(error) = malformed {
            reporter.skip(file, error.at(&file.path, offset))?;
        }
    }
    Ok(())
}

/// The gap's error, with the bytes and the keys that it costs.
pub(super) fn describe(gap: &Gap, format: KeyFormat) -> Error {
    let show = |key: &Option<Vec<u8>>, edge: &str| match key {
        None => format!("the {edge} of the table"),
        Some(key) => {
            let key = format.decode(key).map_or(&key[..], |key| key.user);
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
    view: &'a View,
    tables: std::vec::IntoIter<usize>,
    format: KeyFormat,
    /// Blocks that end before this key are passed over.
    start: Option<&'a [u8]>,
    file: Option<BlockFile>,
    handles: std::vec::IntoIter<BlockHandle>,
    block: Block,
    /// As stored.
    key: Vec<u8>,
    user_len: usize,
    value: Range<usize>,
    tag: Tag,
    origin: Origin,
}

impl<'a> TableRun<'a> {
    /// `start` must be `None` unless the tables are in byte order.
    pub(super) fn new(
        view: &'a View,
        tables: Vec<usize>,
        format: KeyFormat,
        start: Option<&'a [u8]>,
    ) -> Self {
        Self {
            view,
            tables: tables.into_iter(),
            format,
            start,
            file: None,
            handles: Default::default(),
            block: Block::default(),
            key: Vec::new(),
            user_len: 0,
            value: 0..0,
            tag: Tag::OLDEST,
            origin: Origin { standing: Standing::Current, file: 0, offset: 0 },
        }
    }

    #[inline(never)]
    fn next_block(&mut self) -> Result<bool> {
        loop {
            if let (Some(file), Some(handle)) = (&self.file, self.handles.next()) {
                self.key.clear();
                (self.value, self.origin.offset) = (0..0, handle.offset);
                file.read_into(handle, &mut self.block)?;
                return Ok(true);
            }
            let Some(position) = self.tables.next() else { return Ok(false) };
            let file = self.view.open_table(&self.view.files()[position])?;
            let mut handles = Vec::new();
            file.for_each_handle(file.footer()?.index, |last, handle| {
                match self.start {
                    Some(start) if self.format.decode(last)?.user < start => {}
                    _ => handles.push(handle),
                }
                Ok(())
            })?;
            (self.file, self.handles) = (Some(file), handles.into_iter());
            self.origin.file = position as u32;
        }
    }

    #[inline(always)]
    fn next_entry(&mut self) -> Result<()> {
        let entry = self.block.entry(self.value.end, self.key.len())?;
        self.key.truncate(entry.shared);
        self.key.extend_from_slice(self.block.slice(entry.suffix));
        let key = self.format.decode(&self.key)?;
        (self.user_len, self.tag, self.value) = (key.user.len(), key.tag, entry.value);
        Ok(())
    }
}

impl Run<Origin> for TableRun<'_> {
    #[inline]
    fn advance(&mut self) -> Result<bool> {
        while self.value.end == self.block.entries_len() {
            if !self.next_block()? {
                return Ok(false);
            }
        }
        match self.next_entry() {
            Ok(()) => Ok(true),
            Err(error) => Err(error.at(self.view.path_of(self.origin), self.origin.offset)),
        }
    }

    #[inline]
    fn head(&self) -> (InternalKey<'_>, Origin) {
        (InternalKey { user: &self.key[..self.user_len], tag: self.tag }, self.origin)
    }

    #[inline]
    fn value(&self) -> &[u8] {
        self.block.slice(self.value.clone())
    }
}
