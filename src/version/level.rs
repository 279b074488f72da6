//! The tables of one level, and a cursor over a sorted run of them.

use std::ops::Range;
use std::sync::Arc;

use crate::comparator::KeyOrder;
use crate::cursor::{Parts, TwoLevel};
use crate::error::Result;
use crate::format::key::Target;
use crate::format::key_index::KeyIndex;
use crate::format::range::Bounds;
use crate::table::{Caching, TableCache, TableCursor, TableFile};

/// At level 0 the tables may overlap, and the newest comes first. At the others they are disjoint
/// and in key order, which every search here assumes.
#[derive(Default)]
pub(crate) struct Level {
    files: Vec<Arc<TableFile>>,
    /// The largest key of each table, where the level lives long enough to repay building this.
    index: Option<KeyIndex>,
    size: u64,
}

impl Level {
    pub(crate) fn new(files: Vec<Arc<TableFile>>) -> Self {
        Self { size: size_of_tables(&files), files, index: None }
    }

    pub(super) fn indexed(files: Vec<Arc<TableFile>>, order: &KeyOrder) -> Self {
        let keys: Vec<_> = files.iter().map(|file| file.meta.largest.as_key()).collect();
        Self { index: KeyIndex::new(&keys, order), ..Self::new(files) }
    }

    #[inline]
    pub(crate) fn files(&self) -> &[Arc<TableFile>] {
        &self.files
    }

    #[inline]
    pub(crate) fn is_empty(&self) -> bool {
        self.files.is_empty()
    }

    pub(crate) fn size(&self) -> u64 {
        self.size
    }

    /// The first table that ends at or after `target`, or their number.
    #[inline]
    pub(super) fn find(&self, target: Target<'_>) -> usize {
        match &self.index {
            Some(index) => index.find(target),
            None => self.files.partition_point(|file| target.is_after(file.meta.largest.as_key())),
        }
    }

    /// The tables that overlap `bounds`, or the place between those that do not.
    pub(crate) fn span(&self, bounds: &Bounds, order: &KeyOrder) -> Range<usize> {
        let start = self.files.partition_point(|file| bounds.starts_after(file.last_key(), order));
        let rest = &self.files[start..];
        start..start + rest.partition_point(|file| !bounds.ends_before(file.first_key(), order))
    }
}

pub(crate) fn size_of_tables<'a>(files: impl IntoIterator<Item = &'a Arc<TableFile>>) -> u64 {
    files.into_iter().fold(0, |sum, file| sum.saturating_add(file.meta.size))
}

pub(crate) type RunCursor = TwoLevel<Run>;

/// Tables in key order: a whole level, or one table of level 0.
pub(crate) struct Run {
    pub(super) level: Arc<Level>,
    pub(super) only: Option<usize>,
    pub(super) cache: Arc<TableCache>,
    pub(super) caching: Caching,
}

impl Parts for Run {
    type Cursor = TableCursor;

    fn count(&self) -> usize {
        self.only.map_or(self.level.files.len(), |_| 1)
    }

    fn find(&self, target: Target<'_>) -> usize {
        match self.only {
            Some(only) => target.is_after(self.level.files[only].meta.largest.as_key()).into(),
            None => self.level.find(target),
        }
    }

    fn open(&mut self, index: usize, cursor: &mut Option<TableCursor>) -> Result<()> {
        let file = &self.level.files[self.only.unwrap_or(index)];
        let table = match self.caching {
            Caching::Bypass => self.cache.get_once(file)?,
            Caching::Fill | Caching::Peek => self.cache.get(file)?,
        };
        match cursor {
            Some(cursor) => cursor.reopen(table),
            None => *cursor = Some(TableCursor::over(table, self.caching)),
        }
        Ok(())
    }
}
