//! The public cursor.

use std::fmt;
use std::ops::Bound;

use super::read::{Source, View};
use super::read_set::{FIRST_OWN, Heading, Trace};
use super::visible::{Sight, Visible};
use crate::cursor::Merge;
use crate::error::Result;
use crate::format::range::Bounds;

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
    pairs: Visible<Merge<Source>>,
    trace: Option<Trace>,
    /// After `pairs`, so that the files are let go before the last handle closes the database.
    view: View,
}

impl Cursor {
    pub(super) fn new(view: View, bounds: Bounds) -> Self {
        let engine = &view.handle.0;
        let own = view.transaction.as_ref().map(|(_, end)| FIRST_OWN..*end).unwrap_or_default();
        let sight = Sight { database: view.sequence, own };
        let entries = view.state.entries(engine, view.caching);
        let trace = view.transaction.as_ref().map(|(tracker, _)| Trace::new(tracker.clone()));
        Self { pairs: Visible::new(entries, engine.order().clone(), sight, bounds), trace, view }
    }

    /// Another cursor over the same pairs, with no position.
    pub(super) fn sibling(&self) -> Self {
        Self::new(self.view.clone(), self.pairs.bounds().clone())
    }

    pub(super) fn view(&self) -> &View {
        &self.view
    }

    /// The key and value at the position.
    #[inline]
    pub fn entry(&self) -> Option<(&[u8], &[u8])> {
        self.pairs.pair()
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
        self.seek(Bound::Unbounded, Heading::Forward)
    }

    /// Moves to the last pair.
    pub fn last(&mut self) -> Result<()> {
        self.seek(Bound::Unbounded, Heading::Backward)
    }

    /// Moves to the first pair at or after `key`.
    pub fn seek_ge(&mut self, key: impl AsRef<[u8]>) -> Result<()> {
        self.seek(Bound::Included(key.as_ref()), Heading::Forward)
    }

    /// Moves to the first pair after `key`.
    pub fn seek_gt(&mut self, key: impl AsRef<[u8]>) -> Result<()> {
        self.seek(Bound::Excluded(key.as_ref()), Heading::Forward)
    }

    /// Moves to the last pair at or before `key`.
    pub fn seek_le(&mut self, key: impl AsRef<[u8]>) -> Result<()> {
        self.seek(Bound::Included(key.as_ref()), Heading::Backward)
    }

    /// Moves to the last pair before `key`.
    pub fn seek_lt(&mut self, key: impl AsRef<[u8]>) -> Result<()> {
        self.seek(Bound::Excluded(key.as_ref()), Heading::Backward)
    }

    /// Moves to the next pair.
    #[expect(clippy::should_implement_trait, reason = "an `Iterator` cannot lend")]
    pub fn next(&mut self) -> Result<()> {
        self.go(None, Heading::Forward)
    }

    /// Moves to the previous pair.
    pub fn prev(&mut self) -> Result<()> {
        self.go(None, Heading::Backward)
    }

    fn seek(&mut self, bound: Bound<&[u8]>, heading: Heading) -> Result<()> {
        self.go(Some(bound), heading)?;
        if let Some((key, _)) = self.pairs.pair() {
            self.view.handle.0.note_seek(&self.view.state.version, key);
        }
        Ok(())
    }

    #[inline(always)]
    fn go(&mut self, seek: Option<Bound<&[u8]>>, heading: Heading) -> Result<()> {
        let (engine, pairs) = (&self.view.handle.0, &mut self.pairs);
        let is_traced = self.trace.is_some() && (seek.is_some() || pairs.pair().is_some());
        let moved = match (engine.check_open(), seek, heading) {
            (Err(closed), ..) => Err(closed),
            (_, None, Heading::Forward) => pairs.next(),
            (_, None, Heading::Backward) => pairs.prev(),
            (_, Some(from), Heading::Forward) => pairs.seek_forward(from),
            (_, Some(to), Heading::Backward) => pairs.seek_backward(to),
        };
        if let Err(error) = moved {
            pairs.leave();
            // A close during the step may have removed the file.
            return Err(engine.check_open().err().unwrap_or(error));
        }
        if is_traced && let Some(trace) = &mut self.trace {
            let key = pairs.pair().map(|(key, _)| key);
            trace.record(seek, heading, key, (pairs.bounds(), engine.order()));
        }
        Ok(())
    }
}

impl fmt::Debug for Cursor {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let key = self.key().map(|key| key.escape_ascii().to_string());
        f.debug_struct("Cursor").field("key", &key).finish_non_exhaustive()
    }
}
