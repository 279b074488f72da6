//! The public cursor.

use std::fmt;
use std::ops::Bound;

use crate::cursor::Direction;
use crate::engine::Scan;
use crate::error::Result;

/// A position among the pairs as they were when the cursor was made. It lends their bytes, and can
/// turn anywhere.
///
/// A cursor has no position at first, after it steps off either end, and after an error. There,
/// [`next`](Self::next) and [`prev`](Self::prev) do nothing, and any seek starts afresh. It keeps
/// the tables that it can read on disk, so do not hold one for long.
///
/// # Errors
///
/// Every move fails if the database is closed, or a table that it needs is damaged or unreadable.
///
/// ```
/// # let db = stepwell::Options::new().file_system(stepwell::MemoryFileSystem::new()).open("db")?;
/// for day in ["03", "09", "17"] {
///     db.put(day, "rain")?;
/// }
/// let mut cursor = db.cursor();
/// cursor.seek_le("10")?;
/// assert_eq!(cursor.key(), Some(&b"09"[..]));
/// while let Some((day, weather)) = cursor.entry() {
///     println!("{}: {}", day.escape_ascii(), weather.escape_ascii());
///     cursor.prev()?;
/// }
/// # Ok::<(), stepwell::Error>(())
/// ```
pub struct Cursor(pub(super) Scan);

impl Cursor {
    /// The key and value at the position.
    #[inline]
    pub fn entry(&self) -> Option<(&[u8], &[u8])> {
        self.0.pair()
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
        self.0.seek(Bound::Unbounded, Direction::Forward)
    }

    /// Moves to the last pair.
    pub fn last(&mut self) -> Result<()> {
        self.0.seek(Bound::Unbounded, Direction::Backward)
    }

    /// Moves to the first pair at or after `key`.
    pub fn seek_ge(&mut self, key: impl AsRef<[u8]>) -> Result<()> {
        self.0.seek(Bound::Included(key.as_ref()), Direction::Forward)
    }

    /// Moves to the first pair after `key`.
    pub fn seek_gt(&mut self, key: impl AsRef<[u8]>) -> Result<()> {
        self.0.seek(Bound::Excluded(key.as_ref()), Direction::Forward)
    }

    /// Moves to the last pair at or before `key`.
    pub fn seek_le(&mut self, key: impl AsRef<[u8]>) -> Result<()> {
        self.0.seek(Bound::Included(key.as_ref()), Direction::Backward)
    }

    /// Moves to the last pair before `key`.
    pub fn seek_lt(&mut self, key: impl AsRef<[u8]>) -> Result<()> {
        self.0.seek(Bound::Excluded(key.as_ref()), Direction::Backward)
    }

    /// Moves to the next pair.
    #[expect(clippy::should_implement_trait, reason = "an `Iterator` cannot lend")]
    pub fn next(&mut self) -> Result<()> {
        self.0.step(Direction::Forward)
    }

    /// Moves to the previous pair.
    pub fn prev(&mut self) -> Result<()> {
        self.0.step(Direction::Backward)
    }
}

impl fmt::Debug for Cursor {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let key = self.key().map(|key| key.escape_ascii().to_string());
        f.debug_struct("Cursor").field("key", &key).finish_non_exhaustive()
    }
}
