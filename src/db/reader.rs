//! The one type that all reads go through.

use std::fmt;

use crate::engine::View;

/// The reads of a [`Db`](crate::Db), a [`Snapshot`](crate::Snapshot) or a
/// [`Transaction`](crate::Transaction), for code that chooses among them at run time.
/// [`Readable::reader`](crate::Readable::reader) gives it.
pub struct Reader(pub(super) View);

impl fmt::Debug for Reader {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Reader").field("path", &self.0.engine().path()).finish_non_exhaustive()
    }
}
