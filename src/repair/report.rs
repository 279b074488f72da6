//! What a repair tells its caller.

use std::fmt;
use std::ops::Bound;
use std::path::PathBuf;

use crate::error::Error;
use crate::format::range::{Bounds, KeyRange};

/// What [`Options::repair`](crate::Options::repair) found and did.
///
/// The MANIFEST is the only record of which files make up a database. Where [`damage`](Self::damage)
/// names it, a file that is gone altogether may go unnoticed, and so may a table of deleted pairs
/// that a crash left behind.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct RepairReport {
    /// Everything that was wrong, with its file and offset. Empty for a healthy database.
    pub damage: Vec<Error>,
    /// Where writes were lost, so that pairs may be missing. Nothing says which keys a log's lost
    /// records held, so their range is that of all keys.
    pub lost: Vec<AffectedRange>,
    /// Where keys may now show an older value, or a pair that had been deleted.
    pub stale: Vec<AffectedRange>,
    /// The live pairs in the repaired database.
    pub pairs: u64,
    /// How many tables stay as they are.
    pub tables_kept: usize,
    /// How many tables had their entries copied to new ones.
    pub tables_rewritten: usize,
    /// How many logs had writes, which are now in tables.
    pub logs_converted: usize,
    /// The files that went out of use, by their paths in `lost/`. Only a repair in place has any.
    pub set_aside: Vec<PathBuf>,
}

/// Keys that damage has affected. Pass it to [`Db::range`](crate::Db::range) to see what is there.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct AffectedRange {
    /// The start, in the comparator's order.
    pub start: Bound<Vec<u8>>,
    /// The end.
    pub end: Bound<Vec<u8>>,
    /// The damage, which is also in [`RepairReport::damage`].
    pub cause: Error,
}

impl AffectedRange {
    pub(super) fn new(Bounds { start, end }: Bounds, cause: &Error) -> Self {
        Self { start, end, cause: cause.clone() }
    }
}

impl KeyRange for &AffectedRange {
    fn bounds(&self) -> (Bound<&[u8]>, Bound<&[u8]>) {
        (self.start.as_ref().map(Vec::as_slice), self.end.as_ref().map(Vec::as_slice))
    }
}

/// The range in words, such as `keys after "a" and up to "m"`, with the bytes escaped.
impl fmt::Display for AffectedRange {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let words = |bound: &Bound<Vec<u8>>, included, excluded| match bound {
            Bound::Included(key) => Some(format!("{included} \"{}\"", key.escape_ascii())),
            Bound::Excluded(key) => Some(format!("{excluded} \"{}\"", key.escape_ascii())),
            Bound::Unbounded => None,
        };
        match (words(&self.start, "from", "after"), words(&self.end, "up to", "before")) {
            (Some(start), Some(end)) => write!(f, "keys {start} and {end}"),
            (Some(one), None) | (None, Some(one)) => write!(f, "keys {one}"),
            (None, None) => f.write_str("any key"),
        }
    }
}
