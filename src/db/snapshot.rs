//! The public snapshot.

use std::fmt;
use std::sync::Arc;

use super::reader::Reader;
use crate::error::Result;
use crate::format::range::{Bounds, KeyRange};
use crate::history::Position;

/// The database as it was at one moment, with the same reads as [`Db`](crate::Db).
///
/// While a snapshot or one of its clones lives, compaction keeps the versions that it can see.
///
/// ```
/// # let db = stepwell::Options::new().file_system(stepwell::MemoryFileSystem::new()).open("db")?;
/// db.put("price", "10")?;
/// let before = db.snapshot();
/// db.put("price", "12")?;
/// assert_eq!(before.get("price")?, Some(b"10".to_vec()));
/// # Ok::<(), stepwell::Error>(())
/// ```
pub struct Snapshot {
    pub(super) reader: Reader,
}

impl Snapshot {
    /// A clone whose reads add nothing to the block cache.
    #[must_use]
    pub fn uncached(&self) -> Self {
        Self { reader: self.reader.with_view(self.reader.view.uncached()) }
    }

    /// A clone that shows only the pairs in `range`, under the same keys. Like a key space, it needs
    /// bytewise order: under a custom comparator, its reads fail with `InvalidArgument`.
    #[must_use]
    pub fn restricted_to(&self, range: impl KeyRange) -> Self {
        let view = self.reader.view.clone();
        let scope = self.reader.scope.clone().unwrap_or_else(|| view.engine().scope(b"").into());
        let scope = scope.restricted_to(&Bounds::of(&range), view.order());
        Self { reader: Reader { view, scope: Some(Arc::new(scope)) } }
    }

    /// Its place in the database's history: the [changes since](crate::Db::changes_since) are
    /// exactly those that it lacks. Fails as [`Db::position`](crate::Db::position) does.
    pub fn position(&self) -> Result<Position> {
        self.reader.view.position()
    }
}

impl Clone for Snapshot {
    fn clone(&self) -> Self {
        Self { reader: self.reader.duplicate() }
    }
}

impl fmt::Debug for Snapshot {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Snapshot").field("sequence", &self.reader.view.sequence().0).finish()
    }
}
