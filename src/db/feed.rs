//! The public change feed, and the calls of a database that belong to it.

use std::fmt;
use std::time::Duration;

use super::database::Db;
use crate::engine;
#[cfg(doc)]
use crate::error::ErrorKind;
use crate::error::Result;
use crate::history::{Change, Position};

/// The changes of a database after a [`Position`], in order and each once.
///
/// It yields a change only when that would survive a power cut, and the writer's own reads show it.
/// A feed does not hold the history: one that falls too far behind fails.
///
/// ```
/// use std::time::Duration;
/// use stepwell::{MemoryFileSystem, Options};
///
/// let options = Options::new().file_system(MemoryFileSystem::new());
/// let (db, standby) = (options.clone().keep_changes(1 << 20).open("db")?, options.open("standby")?);
/// db.put("order:1", "tea")?;
///
/// let mut feed = db.changes_since(&standby.position()?)?;
/// while standby.position()? != db.position()? {
///     if let Some(change) = feed.next_timeout(Duration::from_secs(1))? {
///         standby.apply_change(&change)?;
///     }
/// }
/// assert!(standby.contains_key("order:1")?);
/// # Ok::<(), stepwell::Error>(())
/// ```
pub struct Feed(engine::Feed);

impl Feed {
    /// The next change, or `None` if none has become durable within `timeout`. With a zero timeout
    /// it does not wait.
    ///
    /// # Errors
    ///
    /// Those of [`changes_since`](crate::Db::changes_since), and
    /// [`Corruption`](crate::ErrorKind::Corruption) for damage in the kept changes. The feed stays
    /// where it was, so an error never skips a change.
    pub fn next_timeout(&mut self, timeout: Duration) -> Result<Option<Change>> {
        self.0.next(timeout)
    }

    /// The position of the last change that it has yielded, or else the one that it began at.
    pub fn position(&self) -> Position {
        self.0.position()
    }
}

/// # The change feed
impl Db {
    /// The place in its history that the database has reached. For a read-only handle, that is where
    /// its reads are, and for a standby the last change that it has applied.
    ///
    /// # Errors
    ///
    /// [`ErrorKind::Unrecorded`] if the database has writes and no history. It gets one from
    /// [`keep_changes`](crate::Options::keep_changes), or as a standby or a copy of one that has.
    pub fn position(&self) -> Result<Position> {
        self.reader.view.position()
    }

    /// A clone that remembers its [last write](Self::last_write), whatever other handles write.
    /// Its own clones, key spaces and transactions count as it does.
    ///
    /// ```
    /// # let options = stepwell::Options::new().file_system(stepwell::MemoryFileSystem::new());
    /// # let db = options.keep_changes(1 << 20).open("db")?;
    /// let mine = db.tracked();
    /// mine.put("order:1", "tea")?;
    /// db.put("order:2", "milk")?;
    /// assert_eq!(db.position()?.writes_since(&mine.last_write()?), Some(1));
    /// # Ok::<(), stepwell::Error>(())
    /// ```
    #[must_use]
    pub fn tracked(&self) -> Self {
        Self { reader: self.reader.with_view(self.reader.view.tracked()) }
    }

    /// The position of the last write through this [tracked](Self::tracked) handle. Before the
    /// first, it is where the database stood when the handle was made.
    ///
    /// # Errors
    ///
    /// Those of [`position`](Self::position), and [`ErrorKind::InvalidArgument`] for a handle that is
    /// not tracked.
    pub fn last_write(&self) -> Result<Position> {
        self.reader.view.last_write()
    }

    /// A feed of every change after `position`. On a read-only handle it follows the writer's
    /// process, and outlives the handle unless that is [closed](Self::close). Drop a handle that you
    /// need for nothing else, since it keeps its tables on disk.
    ///
    /// # Errors
    ///
    /// Here, or when the feed gets there:
    ///
    /// - [`ErrorKind::ChangesGone`] if the next change is no longer kept.
    /// - [`ErrorKind::OtherHistory`] if the database has not passed through `position`.
    /// - [`ErrorKind::Unrecorded`] if another engine has written next, or no changes are
    ///   [kept](crate::Options::keep_changes).
    pub fn changes_since(&self, position: &Position) -> Result<Feed> {
        self.reader.view.changes_since(*position).map(Feed)
    }

    /// Makes another database's change in this one, its standby, and moves the position with it. It
    /// is as durable as the same write would be, and a crash never parts the position from the pairs.
    /// The parts of a load show, and count, only with the last.
    ///
    /// A new database can start at [`Position::START`], and a checkpoint or a restored backup where it
    /// was made. Any write of its own promotes a standby: no later change comes next there.
    ///
    /// # Errors
    ///
    /// [`ErrorKind::OutOfOrder`] unless the change [follows](Change::previous) this database's position,
    /// and [`ErrorKind::ComparatorMismatch`] for a range delete or a load in another order. After any
    /// error, resume at [`position`](Self::position).
    pub fn apply_change(&self, change: &Change) -> Result<()> {
        self.reader.view.apply_change(change)
    }
}

impl fmt::Debug for Feed {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Feed").field("position", &self.position()).finish()
    }
}
