//! What every handle reads through, and the snapshot, which is nothing more.

use std::borrow::Cow;
use std::fmt;
use std::sync::Arc;

use stepwell::{Error, Estimate, Result};

use super::cursor::Cursor;
use super::failure::failed;
use crate::engine::{self, Engine, Lend, Overlay, Scan, Values, Workspace};
use crate::index;
use crate::span::Span;
use crate::undo::ReadView;

/// The reads of any handle, as one type. See [`Readable`](crate::Readable).
pub struct Reader {
    pub(super) engine: Arc<Engine>,
    /// `None` for the tree as it is at each read.
    pub(super) view: Option<Arc<ReadView>>,
    pub(super) workspace: Option<Arc<Workspace>>,
}

impl Reader {
    /// The same, for good as it is now.
    pub(super) fn frozen(&self, workspace: Option<Arc<Workspace>>) -> Self {
        Self { engine: self.engine.clone(), view: Some(self.view()), workspace }
    }

    fn view(&self) -> Arc<ReadView> {
        self.view.clone().unwrap_or_else(|| self.engine.view())
    }

    #[cold]
    fn failed(&self, error: Error) -> Error {
        failed(&self.engine, self.workspace.as_deref(), error)
    }

    pub(super) fn find(&self, key: &[u8], values: Values, lend: Lend<'_>) -> Result<bool> {
        self.engine.check_open()?;
        if let Some(own) = self.workspace.as_ref().and_then(|workspace| workspace.read(key)) {
            return Ok(own.map(|value| lend(value[..].into())).is_some());
        }
        let found = match &self.view {
            Some(view) => engine::lookup(&self.engine.pool, view, key, values, lend),
            None => engine::lookup_latest(&self.engine, key, values, lend),
        };
        found.map_err(|error| self.failed(error))
    }

    pub(super) fn find_all(
        &self,
        keys: &mut dyn ExactSizeIterator<Item = &[u8]>,
    ) -> Result<Vec<Option<Vec<u8>>>> {
        self.engine.check_open()?;
        let (mut values, mut stored) = (vec![None; keys.len()], Vec::with_capacity(keys.len()));
        for (index, key) in keys.enumerate() {
            match self.workspace.as_ref().and_then(|workspace| workspace.read(key)) {
                Some(own) => values[index] = own.map(|value| value.to_vec()),
                None => stored.push((key, index)),
            }
        }
        stored.sort_unstable();
        let keep = |index: usize, value: Cow<'_, [u8]>| values[index] = Some(value.into_owned());
        engine::lookup_sorted(&self.engine.pool, &self.view(), &stored, keep)
            .map_err(|error| self.failed(error))?;
        Ok(values)
    }

    pub(super) fn scan(&self, span: Span) -> Cursor {
        let workspace = self.workspace.as_ref().filter(|_| self.engine.check_open().is_ok());
        let overlay = workspace.map(|it| Box::new(Overlay::new(it)));
        Cursor::new(self.engine.clone(), Scan::new(self.view(), span, Values::Wanted), overlay)
    }

    pub(super) fn measure(&self, span: &Span) -> Result<Estimate> {
        self.engine.check_open()?;
        index::estimate(&self.engine.pool, span).map_err(|error| self.engine.pool.locate(error))
    }
}

impl fmt::Debug for Reader {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Reader").field("path", &self.engine.path).finish_non_exhaustive()
    }
}

/// A tree as it was at one moment.
///
/// While it lives, nothing that is overwritten or deleted is purged, so the file grows with the writes.
#[derive(Debug)]
pub struct Snapshot {
    pub(super) reader: Reader,
}

impl Snapshot {
    /// A number that rises with every write. Two snapshots of one open tree that have the same number
    /// have the same pairs, so what was computed from one holds for the other.
    pub fn sequence(&self) -> u64 {
        self.reader.view.as_ref().map_or(0, |view| view.number())
    }
}

impl Clone for Snapshot {
    fn clone(&self) -> Self {
        Self { reader: self.reader.frozen(None) }
    }
}
