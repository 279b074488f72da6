//! Feeds that lead a standby to the database's pairs.

use std::time::{Duration, Instant};

use stepwell::{Change, Db, ErrorKind, Feed, MemoryFileSystem, Position};

use super::followers::new_follower;
use super::writes::write;
use crate::check::{Check, ensure};
use crate::model::Harness;
use crate::model::harness::Standby;
use crate::threads::LIMIT;

/// With a buffer as small as its primary's, a standby might never catch up with a busy writer.
pub(super) const WRITE_BUFFER: usize = 64 << 10;

pub(super) fn follow_writer(harness: &mut impl Harness) -> Check {
    let (db, standby) = (harness.db(), harness.readers().standby_of_writer.take());
    harness.readers().standby_of_writer = lead(harness, &db, standby)?;
    Ok(())
}

/// The handle never catches up, and its feed outlives the writer's reopens.
pub(super) fn follow_read_only(harness: &mut impl Harness) -> Check {
    let Some(source) = new_follower(harness)? else { return Ok(()) };
    let standby = harness.readers().standby_of_reader.take();
    harness.readers().standby_of_reader = lead(harness, &source, standby)?;
    Ok(())
}

/// Has a checkpoint or a restored backup follow the database, from the next write on.
pub(super) fn start_from_copy(harness: &mut impl Harness, copy: Db) -> Check {
    let standby = Some(Standby { db: copy, feed: None });
    lead(harness, &harness.db(), standby).map(drop)
}

/// Writes, and then takes `standby` or a new one to where the database stands. Returns it, unless no
/// changes are kept.
fn lead(
    harness: &mut impl Harness,
    source: &Db,
    standby: Option<Standby>,
) -> Check<Option<Standby>> {
    if !harness.model().profile().keeps_changes {
        return match source.changes_since(&Position::START) {
            Err(error) if error.kind() == ErrorKind::Unrecorded => Ok(None),
            other => {
                let complaint = || "there is a feed, and no changes are kept".into();
                ensure(harness.excuse(other)?.is_none(), complaint).map(|()| None)
            }
        };
    }
    let Standby { db, feed } = match standby {
        Some(standby) => standby,
        None => {
            let options = harness.options().file_system(MemoryFileSystem::new());
            let limit = if harness.rng().bool() { 0 } else { 1 << 20 };
            let options = options.write_buffer_size(WRITE_BUFFER).keep_changes(limit);
            Standby { db: options.open("standby")?, feed: None }
        }
    };
    write(harness)?;
    let target = harness.db().position()?;
    // Otherwise the feed waits for the engine's own sync.
    if harness.rng().bool() {
        harness.make_durable(Db::sync)?;
    }
    let mut feed = match feed.filter(|_| harness.rng().u8(..4) > 0) {
        Some(feed) => Some(feed),
        None => harness.excuse(source.changes_since(&db.position()?.to_string().parse()?))?,
    };
    if let Some(feed) = &mut feed
        && apply_up_to(harness, feed, &db, target)?
    {
        harness.check_pairs(&db.iter().collect::<stepwell::Result<_>>()?)?;
    }
    Ok(Some(Standby { db, feed }))
}

/// False if a failing disk has kept the standby from getting there.
fn apply_up_to(
    harness: &impl Harness,
    feed: &mut Feed,
    standby: &Db,
    target: Position,
) -> Check<bool> {
    let start = Instant::now();
    while standby.position()? != target {
        let position = standby.position()?;
        ensure(position < target, || format!("the standby is at {position}, past {target}"))?;
        match harness.excuse(feed.next_timeout(Duration::from_millis(2)))?.flatten() {
            Some(change) => standby.apply_change(&Change::from_bytes(&change.to_bytes())?)?,
            None if harness.is_disk_failing() => return Ok(false),
            None => ensure(start.elapsed() < LIMIT, || format!("{feed:?} stops before {target}"))?,
        }
    }
    ensure(feed.position() == target, || format!("{feed:?} has led to {target}")).map(|()| true)
}
