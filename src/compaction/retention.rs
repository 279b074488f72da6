//! Which entries a flush or a compaction keeps.

use std::sync::Arc;

use crate::comparator::KeyOrder;
use crate::format::key::{InternalKey, Kind, SequenceNumber};
use crate::table::TableFile;
use crate::version::Level;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Verdict {
    Drop,
    /// The first entry kept of its key. A table may end before it.
    KeepFirst,
    KeepOlder,
}

/// Which versions of a key must stay.
pub(crate) enum Keep {
    /// Those that a read can see: now, or through these snapshots, which are in rising order.
    Visible(Vec<SequenceNumber>),
    /// All, as if there were a snapshot at every sequence number.
    All,
}

/// Sees each entry once, in order.
///
/// The open snapshots cut the sequence numbers into stripes. No reader can tell the entries of one
/// stripe apart, so only a key's newest entry in each is kept.
pub(super) struct Retention<'a> {
    order: &'a KeyOrder,
    keep: &'a Keep,
    /// The tables that may hold older versions, less those that the keys have passed. `None` if
    /// that is not known, and every tombstone must stay.
    below: Option<Vec<&'a [Arc<TableFile>]>>,
    key: Vec<u8>,
    /// The stripe of the last entry. `None` before the first.
    stripe: Option<u64>,
}

impl<'a> Retention<'a> {
    pub(super) fn new(
        order: &'a KeyOrder,
        keep: &'a Keep,
        below: Option<&'a [Arc<Level>]>,
    ) -> Self {
        let below = below.map(|levels| levels.iter().map(|level| level.files()).collect());
        Self { order, keep, below, key: Vec::new(), stripe: None }
    }

    #[inline]
    pub(super) fn judge(&mut self, key: InternalKey<'_>) -> Verdict {
        let sequence = key.tag.sequence();
        let stripe = match self.keep {
            Keep::Visible(snapshots) => snapshots.partition_point(|&it| it < sequence) as u64,
            Keep::All => sequence.0 + 1,
        };
        let previous =
            self.stripe.replace(stripe).filter(|_| self.order.equal(&self.key, key.user));
        if previous.is_none() {
            self.key.clear();
            self.key.extend_from_slice(key.user);
        }
        let is_spent =
            key.tag.kind() == Kind::Delete && stripe == 0 && self.is_base_level_for(key.user);
        match previous {
            _ if is_spent => Verdict::Drop,
            None => Verdict::KeepFirst,
            Some(previous) if previous == stripe => Verdict::Drop,
            Some(_) => Verdict::KeepOlder,
        }
    }

    /// Whether a tombstone in place of the entry just kept would hide nothing. Older entries of the
    /// oldest stripe are dropped in any case.
    pub(super) fn needs_no_tombstone(&mut self, user: &[u8]) -> bool {
        self.stripe == Some(0) && self.is_base_level_for(user)
    }

    /// Whether no deeper table can hold `user`.
    fn is_base_level_for(&mut self, user: &[u8]) -> bool {
        let order = self.order;
        self.below.as_mut().is_some_and(|levels| {
            levels.iter_mut().all(|files| {
                if files.first().is_some_and(|file| order.compare(file.last_key(), user).is_lt()) {
                    let passed =
                        files.partition_point(|f| order.compare(f.last_key(), user).is_lt());
                    *files = &files[passed..];
                }
                files.first().is_none_or(|file| order.compare(user, file.first_key()).is_lt())
            })
        })
    }
}
