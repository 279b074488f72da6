//! Sources as runs of one merge.
//!
//! Without levels there can be thousands of sources. Each is opened only when the merge reaches its
//! first key, so the work and the memory follow the number that overlap.

use std::cell::Cell;
use std::rc::Rc;
use std::vec;

use super::source::{Content, Depth, LogEntries, Source};
use crate::comparator::KeyOrder;
use crate::cursor::Cursor;
use crate::cursor::forward::{ForwardMerge, Run};
use crate::error::{Error, Result};
use crate::format::key::InternalKey;
use crate::fs::Directory;
use crate::table::BlockCursor;
use crate::table::layout::{BlockFile, BlockHandle};

/// Further tables are opened again for each block.
const MOST_OPEN_FILES: usize = 24;

/// Of equal entries, the one that a lookup would find comes first.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Origin {
    depth: Depth,
    /// The index of the source.
    pub(super) source: usize,
}

pub(super) fn merge<'a>(
    dir: &'a Directory,
    sources: &'a [Source],
    chosen: impl Iterator<Item = usize>,
    order: &'a KeyOrder,
) -> Result<ForwardMerge<'a, Origin>> {
    let (mut runs, open_files) = (Vec::<Box<dyn Run<Origin>>>::new(), Rc::new(Cell::new(0)));
    for index in chosen {
        let source = &sources[index];
        let origin = Origin { depth: source.depth, source: index };
        runs.push(match &source.content {
            Content::Log(entries) => Box::new(LogRun { entries, origin, passed: 0 }),
            _ => Box::new(TableRun {
                dir,
                source,
                origin,
                open_files: open_files.clone(),
                file: None,
                blocks: None,
                cursor: BlockCursor::default(),
            }),
        });
    }
    ForwardMerge::new(runs, order)
}

struct LogRun<'a> {
    entries: &'a LogEntries,
    origin: Origin,
    /// How many entries have been reached.
    passed: usize,
}

impl Run<Origin> for LogRun<'_> {
    fn advance(&mut self) -> Result<bool> {
        self.passed += 1;
        Ok(self.passed <= self.entries.len())
    }

    fn head(&self) -> (InternalKey<'_>, Origin) {
        (self.entries.get(self.passed - 1).0, self.origin)
    }

    fn value(&self) -> &[u8] {
        self.entries.get(self.passed - 1).1
    }
}

struct TableRun<'a> {
    dir: &'a Directory,
    source: &'a Source,
    origin: Origin,
    /// How many runs of the merge have a `file`.
    open_files: Rc<Cell<usize>>,
    file: Option<BlockFile>,
    /// The blocks after the cursor's. `None` until the first entry is due.
    blocks: Option<vec::IntoIter<BlockHandle>>,
    cursor: BlockCursor,
}

impl TableRun<'_> {
    /// Takes the cursor to the next block if it has left its own. False at the end.
    fn fill(&mut self) -> Result<bool> {
        while self.cursor.key().is_none() {
            let Some(handle) = self.blocks.as_mut().and_then(Iterator::next) else {
                return Ok(false);
            };
            let block = self.cursor.own_block();
            match &self.file {
                Some(file) => file.read_into(handle, block)?,
                None => {
                    BlockFile::new(self.dir.open(self.source.name)?)?.read_into(handle, block)?
                }
            }
            self.cursor.first()?;
        }
        Ok(true)
    }
}

impl Run<Origin> for TableRun<'_> {
    fn advance(&mut self) -> Result<bool> {
        if self.blocks.is_none() {
            return Ok(true);
        }
        self.cursor.next()?;
        self.fill()
    }

    fn head(&self) -> (InternalKey<'_>, Origin) {
        (self.cursor.key().unwrap_or(self.source.meta.smallest.as_key()), self.origin)
    }

    fn load(&mut self) -> Result<()> {
        if self.blocks.is_some() {
            return Ok(());
        }
        let (file, mut blocks) = (BlockFile::new(self.dir.open(self.source.name)?)?, Vec::new());
        match &self.source.content {
            Content::Blocks(usable) => blocks.clone_from(usable),
            _ => file.for_each_handle(file.footer()?.index, |_, handle| {
                blocks.push(handle);
                Ok(())
            })?,
        }
        self.blocks = Some(blocks.into_iter());
        if self.open_files.get() < MOST_OPEN_FILES {
            self.open_files.set(self.open_files.get() + 1);
            self.file = Some(file);
        }
        if !self.fill()? {
            let error = Error::corruption("it has changed during the repair");
            return Err(error.in_file(self.dir.path_of(self.source.name)));
        }
        Ok(())
    }

    fn value(&self) -> &[u8] {
        self.cursor.value()
    }
}

impl Drop for TableRun<'_> {
    fn drop(&mut self) {
        self.open_files.set(self.open_files.get() - usize::from(self.file.is_some()));
    }
}
