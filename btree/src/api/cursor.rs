//! The public cursor.

use std::fmt;
use std::sync::Arc;

use stepwell::{Error, Result};

use super::failure;
use crate::engine::{Engine, Overlay, Scan, Values};
use crate::span::{Direction, Span, successor};

/// A position among the pairs as they were when the cursor was made. It lends their bytes, and can turn
/// anywhere.
///
/// A cursor has no position at first, after it steps off either end, and after an error. There,
/// [`next`](Self::next) and [`prev`](Self::prev) do nothing, and any seek starts afresh. It keeps no
/// writer waiting, but holds back the purge as a [`Snapshot`](crate::Snapshot) does.
///
/// # Errors
///
/// Every move fails if the tree is closed, or a page that it needs is damaged or unreadable.
pub struct Cursor {
    engine: Arc<Engine>,
    scan: Scan,
    /// In a transaction.
    overlay: Option<Box<Overlay>>,
}

impl Cursor {
    pub(super) fn new(engine: Arc<Engine>, scan: Scan, overlay: Option<Box<Overlay>>) -> Self {
        Self { engine, scan, overlay }
    }

    /// Another cursor over those of the same pairs that lie in `span`, with no position.
    pub(super) fn narrowed(&self, span: &Span) -> Self {
        let overlay = self.overlay.as_ref().map(|overlay| Box::new(overlay.sibling()));
        Self::new(self.engine.clone(), self.scan.over(self.scan.span.intersection(span)), overlay)
    }

    pub(super) fn skip_values(&mut self) {
        self.scan.values = Values::Unwanted;
    }

    #[cold]
    fn failed(&mut self, error: Error) -> Error {
        self.scan.clear();
        self.overlay.iter_mut().for_each(|overlay| overlay.clear());
        failure::failed(&self.engine, self.overlay.as_ref().map(|it| &*it.workspace), error)
    }

    /// Going forward, to the first pair at or after `boundary`. Going backward, to the last before it.
    fn seek(&mut self, boundary: Option<&[u8]>, direction: Direction) -> Result<()> {
        let Self { engine, scan, overlay } = self;
        // The span's edge is copied, since the scan cannot lend it while it moves.
        let edge = scan.span.edge_within(boundary, direction).map(Vec::from);
        let boundary = edge.as_deref().or(boundary);
        let moved = engine.check_open().and_then(|()| match overlay {
            Some(overlay) => overlay.seek(scan, &engine.pool, boundary, direction),
            None => scan.seek(&engine.pool, boundary, direction),
        });
        moved.map_err(|error| self.failed(error))
    }

    #[inline(always)]
    pub(super) fn step(&mut self, direction: Direction) -> Result<()> {
        let Self { engine, scan, overlay } = self;
        let moved = match (engine.check_open(), overlay) {
            (Ok(()), None) => scan.step(&engine.pool, direction),
            (Ok(()), Some(overlay)) => overlay.step(scan, &engine.pool, direction),
            (closed, _) => closed,
        };
        moved.map_err(|error| self.failed(error))
    }

    /// The key and value at the position.
    #[inline]
    pub fn entry(&self) -> Option<(&[u8], &[u8])> {
        match &self.overlay {
            None => self.scan.pair(),
            Some(overlay) => overlay.pair(&self.scan),
        }
    }

    /// The key at the position.
    #[inline]
    pub fn key(&self) -> Option<&[u8]> {
        self.entry().map(|(key, _)| key)
    }

    /// The value at the position.
    #[inline]
    pub fn value(&self) -> Option<&[u8]> {
        self.entry().map(|(_, value)| value)
    }

    /// Moves to the first pair.
    pub fn first(&mut self) -> Result<()> {
        self.seek_ge([])
    }

    /// Moves to the last pair.
    pub fn last(&mut self) -> Result<()> {
        self.seek(None, Direction::Backward)
    }

    /// Moves to the first pair at or after `key`.
    pub fn seek_ge(&mut self, key: impl AsRef<[u8]>) -> Result<()> {
        self.seek(Some(key.as_ref()), Direction::Forward)
    }

    /// Moves to the first pair after `key`.
    pub fn seek_gt(&mut self, key: impl AsRef<[u8]>) -> Result<()> {
        self.seek_ge(successor(key.as_ref()))
    }

    /// Moves to the last pair at or before `key`.
    pub fn seek_le(&mut self, key: impl AsRef<[u8]>) -> Result<()> {
        self.seek_lt(successor(key.as_ref()))
    }

    /// Moves to the last pair before `key`.
    pub fn seek_lt(&mut self, key: impl AsRef<[u8]>) -> Result<()> {
        self.seek(Some(key.as_ref()), Direction::Backward)
    }

    /// Moves to the next pair.
    #[expect(clippy::should_implement_trait, reason = "an `Iterator` cannot lend")]
    pub fn next(&mut self) -> Result<()> {
        self.step(Direction::Forward)
    }

    /// Moves to the previous pair.
    pub fn prev(&mut self) -> Result<()> {
        self.step(Direction::Backward)
    }
}

impl fmt::Debug for Cursor {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let key = self.key().map(|key| key.escape_ascii().to_string());
        f.debug_struct("Cursor").field("key", &key).finish_non_exhaustive()
    }
}
