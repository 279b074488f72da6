//! What every cursor can do.

use crate::error::Result;
use crate::format::key::{InternalKey, Target};

/// Which way a cursor moves through the order of keys.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Direction {
    Forward,
    Backward,
}

/// A position among entries in internal-key order, or no position.
///
/// A cursor starts with no position, and has none after it steps off either end. There, `next` and
/// `prev` do nothing. After an error its position means nothing until the next seek.
pub(crate) trait Cursor {
    /// The bytes live until the cursor moves.
    fn key(&self) -> Option<InternalKey<'_>>;

    /// Means nothing where there is no key.
    fn value(&self) -> &[u8];

    fn first(&mut self) -> Result<()>;

    fn last(&mut self) -> Result<()>;

    /// Moves to the first entry at or after `target`.
    fn seek(&mut self, target: Target<'_>) -> Result<()>;

    /// Moves to the last entry before `target`.
    fn seek_before(&mut self, target: Target<'_>) -> Result<()> {
        self.seek(target)?;
        if self.key().is_some() { self.prev() } else { self.last() }
    }

    fn next(&mut self) -> Result<()>;

    fn prev(&mut self) -> Result<()>;

    /// The common case of `next`, at a fraction of its cost: the next entry is at hand, is sound, and
    /// has other bytes in its user key. Where that is not evident, the cursor stays and gives `None`.
    #[inline(always)]
    fn try_next_key(&mut self) -> Option<InternalKey<'_>> {
        None
    }
}
