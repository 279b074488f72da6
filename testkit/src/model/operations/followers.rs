//! Read-only opens and inspections beside the writer.

use stepwell::{Db, inspect};

use super::snapshots::freeze;
use super::writes::write;
use crate::check::{Check, ensure};
use crate::inspected_pairs;
use crate::model::{Harness, Order};

/// `None` after an error that has an excuse.
pub(super) fn new_follower(harness: &mut impl Harness) -> Check<Option<Db>> {
    let opened = harness.options().read_only(true).open(harness.db().path());
    let follower = harness.excuse(opened)?;
    let damage = follower.iter().flat_map(Db::recovery_report).find(|file| file.is_damage);
    ensure(damage.is_none(), || format!("a writer was taken for damage: {damage:?}"))?;
    Ok(follower)
}

pub(super) fn open_read_only(harness: &mut impl Harness) -> Check {
    let Some(follower) = new_follower(harness)? else { return Ok(()) };
    let Some(pairs) = harness.excuse(follower.iter().collect())? else { return Ok(()) };
    harness.check_pairs_on_disk(&pairs)?;
    harness.readers().follower.get_or_insert(follower);
    Ok(())
}

/// The read-only handle is as old as may be, and is always at least a batch behind.
pub(super) fn catch_up<H: Harness>(harness: &mut H) -> Check {
    if harness.readers().follower.is_none() {
        harness.readers().follower = new_follower(harness)?;
    }
    let Some(follower) = harness.readers().follower.clone() else { return Ok(()) };
    write(harness)?;
    match harness.excuse(follower.catch_up())? {
        Some(()) => freeze(harness, &follower, H::check_pairs_on_disk),
        None => Ok(()),
    }
}

pub(super) fn inspect(harness: &mut impl Harness) -> Check {
    let options = inspect::Options::new().file_system(harness.file_system());
    let found = options
        .open(harness.db().path())
        .and_then(|inspector| Ok((inspector.verify()?.faults, inspected_pairs(&inspector)?)));
    let Some((faults, pairs)) = harness.excuse(found)? else { return Ok(()) };
    ensure(faults == 0, || format!("inspection finds {faults} faults"))?;
    match harness.model().profile().order {
        Order::Bytewise => harness.check_pairs_on_disk(&pairs),
        // An inspector has no comparator, so it cannot tell which bytes are the same key.
        Order::Custom => Ok(()),
    }
}
