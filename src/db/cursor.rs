//! The public cursor.

use std::fmt;
use std::ops::Bound;
use std::sync::Arc;

use crate::cursor::Direction;
use crate::engine::Scan;
use crate::error::Result;
use crate::format::range::Bounds;
use crate::scope::Scope;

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
pub struct Cursor {
    pub(super) scan: Scan,
    /// `None` for the whole database, as it is stored.
    scope: Option<Arc<Scope>>,
    /// In a key space, the length of the frame around the value at the position.
    frame_len: usize,
}

impl Cursor {
    pub(super) fn new(scan: Scan, scope: Option<Arc<Scope>>) -> Self {
        Self { scan, scope, frame_len: 0 }
    }

    /// Another cursor over the same pairs, with no position.
    pub(super) fn sibling(&self) -> Self {
        Self::new(self.scan.sibling(), self.scope.clone())
    }

    /// The same over those of its pairs that lie in `keys`.
    pub(super) fn narrowed(&self, keys: Bounds) -> Self {
        let keys = self.scope.as_ref().map(|scope| scope.bounds(&keys)).unwrap_or(keys);
        Self::new(self.scan.narrowed(&keys), self.scope.clone())
    }

    fn seek(&mut self, bound: Bound<&[u8]>, direction: Direction) -> Result<()> {
        let Some(scope) = &self.scope else { return self.scan.seek(bound, direction) };
        scope.check()?;
        let bound = bound.map(|key| [&scope.prefix, key].concat());
        self.scan.seek(bound.as_ref().map(Vec::as_slice), direction)?;
        self.skip_expired(direction)
    }

    #[inline(always)]
    fn step(&mut self, direction: Direction) -> Result<()> {
        self.scan.step(direction)?;
        if self.scope.is_some() { self.skip_expired(direction) } else { Ok(()) }
    }

    #[inline(never)]
    fn skip_expired(&mut self, direction: Direction) -> Result<()> {
        let Some(scope) = &self.scope else { return Ok(()) };
        while let Some((key, stored)) = self.scan.pair() {
            if let Some(value) = scope.shown(key, stored) {
                self.frame_len = stored.len() - value.len();
                break;
            }
            self.scan.step(direction)?;
        }
        Ok(())
    }

    /// The key and value at the position.
    #[inline]
    pub fn entry(&self) -> Option<(&[u8], &[u8])> {
        let (key, stored) = self.scan.pair()?;
        match &self.scope {
            None => Some((key, stored)),
            Some(scope) => key.get(scope.prefix.len()..).zip(stored.get(self.frame_len..)),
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
        self.seek(Bound::Unbounded, Direction::Forward)
    }

    /// Moves to the last pair.
    pub fn last(&mut self) -> Result<()> {
        self.seek(Bound::Unbounded, Direction::Backward)
    }

    /// Moves to the first pair at or after `key`.
    pub fn seek_ge(&mut self, key: impl AsRef<[u8]>) -> Result<()> {
        self.seek(Bound::Included(key.as_ref()), Direction::Forward)
    }

    /// Moves to the first pair after `key`.
    pub fn seek_gt(&mut self, key: impl AsRef<[u8]>) -> Result<()> {
        self.seek(Bound::Excluded(key.as_ref()), Direction::Forward)
    }

    /// Moves to the last pair at or before `key`.
    pub fn seek_le(&mut self, key: impl AsRef<[u8]>) -> Result<()> {
        self.seek(Bound::Included(key.as_ref()), Direction::Backward)
    }

    /// Moves to the last pair before `key`.
    pub fn seek_lt(&mut self, key: impl AsRef<[u8]>) -> Result<()> {
        self.seek(Bound::Excluded(key.as_ref()), Direction::Backward)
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
