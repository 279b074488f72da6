//! One pass over the entries of many sources, in order.
//!
//! Without levels there can be thousands of sources. Each is opened only when the pass reaches its
//! first key, so the work and the memory follow the number that overlap.

use std::vec;

use super::source::{Content, Source};
use crate::comparator::KeyOrder;
use crate::cursor::Cursor;
use crate::error::Result;
use crate::format::key::InternalKey;
use crate::fs::Directory;
use crate::table::BlockCursor;
use crate::table::layout::{BlockFile, BlockHandle};

/// Further tables are opened again for each block.
const MOST_OPEN_FILES: usize = 24;

pub(super) struct Entry<'a> {
    /// The index of its source.
    pub(super) source: usize,
    pub(super) key: InternalKey<'a>,
    pub(super) value: &'a [u8],
    /// Whether it is the first entry of its key.
    pub(super) is_newest: bool,
}

/// Visits the entries of the `chosen` sources. Of equal entries, the shallowest comes first.
pub(super) fn for_each_entry(
    dir: &Directory,
    sources: &[Source],
    mut chosen: Vec<usize>,
    order: &KeyOrder,
    mut visit: impl FnMut(Entry<'_>) -> Result<()>,
) -> Result<()> {
    chosen.sort_by(|&a, &b| order.compare(sources[b].first_key(), sources[a].first_key()));
    // Like `chosen`, this has what is due next at its end.
    let mut readers: Vec<Box<Reader<'_>>> = Vec::new();
    let mut last_key: Option<Vec<u8>> = None;
    loop {
        let due = readers.last().and_then(|reader| reader.entry());
        let has_begun = |next: &mut usize| {
            due.is_none_or(|(key, _)| order.compare(sources[*next].first_key(), key.user).is_le())
        };
        let reader = if let Some(next) = chosen.pop_if(has_begun) {
            let stays_open = readers.iter().filter(|r| r.file.is_some()).count() < MOST_OPEN_FILES;
            Box::new(Reader::open(dir, next, &sources[next], stays_open)?)
        } else {
            let Some(mut reader) = readers.pop() else { return Ok(()) };
            if let Some((key, value)) = reader.entry() {
                let is_newest = last_key.as_ref().is_none_or(|last| !order.equal(last, key.user));
                if is_newest {
                    key.user.clone_into(last_key.get_or_insert_default());
                }
                visit(Entry { source: reader.index, key, value, is_newest })?;
            }
            reader.advance(dir)?;
            reader
        };
        if let Some((key, _)) = reader.entry() {
            let is_later = |other: &Reader<'_>| {
                other.entry().is_some_and(|(its_key, _)| {
                    let by_depth = || other.source.depth.cmp(&reader.source.depth);
                    its_key.compare(key, order).then_with(by_depth).is_gt()
                })
            };
            let place = match readers.last() {
                Some(next) if is_later(next) => readers.len(),
                _ => readers.partition_point(|other| is_later(other)),
            };
            readers.insert(place, reader);
        }
    }
}

struct Reader<'a> {
    index: usize,
    source: &'a Source,
    /// The position in a log.
    position: usize,
    /// The position in a table.
    file: Option<BlockFile>,
    blocks: vec::IntoIter<BlockHandle>,
    cursor: BlockCursor,
}

impl<'a> Reader<'a> {
    fn open(dir: &Directory, index: usize, source: &'a Source, stays_open: bool) -> Result<Self> {
        let open = || BlockFile::new(dir.open(source.name)?);
        let (mut file, mut blocks) = (None, Vec::new());
        match &source.content {
            Content::Log(_) => {}
            Content::Blocks(usable) => (file, blocks) = (Some(open()?), usable.clone()),
            Content::Intact => {
                let file = file.insert(open()?);
                file.for_each_handle(file.footer()?.index, |_, handle| {
                    blocks.push(handle);
                    Ok(())
                })?;
            }
        }
        let (blocks, cursor) = (blocks.into_iter(), BlockCursor::default());
        let file = file.filter(|_| stays_open);
        let mut reader = Self { index, source, position: 0, file, blocks, cursor };
        reader.fill(dir)?;
        Ok(reader)
    }

    fn entry(&self) -> Option<(InternalKey<'_>, &[u8])> {
        match &self.source.content {
            Content::Log(entries) => entries.get(self.position),
            _ => Some((self.cursor.key()?, self.cursor.value())),
        }
    }

    fn advance(&mut self, dir: &Directory) -> Result<()> {
        self.position += 1;
        self.cursor.next()?;
        self.fill(dir)
    }

    fn fill(&mut self, dir: &Directory) -> Result<()> {
        while self.cursor.key().is_none()
            && let Some(handle) = self.blocks.next()
        {
            let block = self.cursor.own_block();
            match &self.file {
                Some(file) => file.read_into(handle, block)?,
                None => BlockFile::new(dir.open(self.source.name)?)?.read_into(handle, block)?,
            }
            self.cursor.first()?;
        }
        Ok(())
    }
}
