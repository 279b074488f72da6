//! Syncs, flushes and compactions.

use stepwell::Db;

use super::snapshots::check_handle;
use super::writes::put_pair;
use crate::check::{Check, ensure};
use crate::model::{Harness, expiry};

/// Syncs the log.
pub fn sync(harness: &mut impl Harness) -> Check {
    harness.make_durable(Db::sync)
}

/// Flushes the memtables.
pub fn flush(harness: &mut impl Harness) -> Check {
    harness.make_durable(Db::flush)
}

/// An iterator keeps the compaction's inputs on disk, and must still be able to read them.
pub(super) fn compact(harness: &mut impl Harness) -> Check {
    let (db, range) = (harness.db(), harness.model().profile().random_range(harness.rng()));
    let earlier = harness.rng().bool().then(|| db.iter());
    let compacted = if harness.rng().bool() { db.compact(..) } else { db.compact(range) };
    harness.excuse(compacted)?;
    match earlier {
        Some(scan) => check_handle(harness, scan.collect()),
        None => Ok(()),
    }
}

/// Writes a pair for the compaction filter to remove or replace, and compacts its key.
pub(super) fn expire(harness: &mut impl Harness) -> Check {
    let (db, profile, rng) = (harness.db(), harness.model().profile(), harness.rng());
    let (key, value) = (profile.key_to_write(rng), [rng.u8(..expiry::FIRST_KEPT), rng.u8(..)]);
    put_pair(harness, &key, &value)?;
    let found = db.compact(&key[..]..=&key[..]).and_then(|()| db.get(&key));
    let Some(found) = harness.excuse(found)? else { return Ok(()) };
    let complaint = || format!("{} is {found:?} after its compaction", key.escape_ascii());
    ensure(found.as_deref() == harness.model().get(&key), complaint)
}
