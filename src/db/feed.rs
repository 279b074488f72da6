//! The public change feed.

use std::fmt;
use std::time::Duration;

use crate::engine;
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
pub struct Feed(pub(super) engine::Feed);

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

impl fmt::Debug for Feed {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Feed").field("position", &self.position()).finish()
    }
}
