//! A history that is too small for its workload loses only its oldest changes, and says so.

use std::collections::BTreeSet;

use stepwell::{ErrorKind, Position};
use stepwell_testkit::disk::Disk;
use stepwell_testkit::model::{Harness, Model};
use stepwell_testkit::random::{Rng, for_each_seed};

use super::watched::writing_round;
use super::{changes_since, replay};
use crate::faults::{Conditions, is_history};
use crate::history::Crash::{Kill, PowerCut};
use crate::workload::Workload;
use crate::{Check, PATH, Violation, ensure, io_errors, within};

/// What became of the feeds that were asked for.
#[derive(Debug, Default)]
struct Outcomes {
    resumed: usize,
    gone: usize,
    taken_back: usize,
}

/// The files of a history at rest are within the limit, and each belongs to it.
fn check_files(disk: &Disk, limit: u64) -> Check {
    let mut files = disk.contents(PATH);
    files.retain(|path, _| is_history(path) && path.as_os_str() != "CHANGES-HEAD");
    let size: usize = files.values().map(Vec::len).sum();
    ensure(size as u64 <= limit, || format!("{size} bytes are kept, of {limit}: {disk:?}"))?;

    let names: BTreeSet<_> = files.keys().map(|path| path.display().to_string()).collect();
    let mut expected = BTreeSet::new();
    for (stem, kind) in names.iter().filter_map(|name| name.split_once('.')) {
        let tables = kind.strip_prefix("load-").map(|count| count.parse::<u32>().unwrap());
        if tables.is_some() || ["batches", "range"].contains(&kind) {
            expected.insert(format!("{stem}.{kind}"));
            expected.extend((0..tables.unwrap_or(0)).map(|index| format!("{stem}.table-{index}")));
        }
    }
    let odd: Vec<_> = names.symmetric_difference(&expected).collect();
    ensure(odd.is_empty(), || format!("these files are stray or missing: {odd:?}"))
}

/// `positions` are in their order. The feed from each must lead to the database's pairs, unless it
/// is older than all that do.
fn check_feeds(
    workload: &Workload,
    positions: &[(Position, Model)],
    outcomes: &mut Outcomes,
) -> Check {
    let (db, mut has_resumed) = (workload.db(), false);
    let end = db.position()?;
    for (position, model) in positions {
        let is_passed = *position <= end;
        match changes_since(&db, *position) {
            Ok(changes) if is_passed => {
                workload.check_pairs(&replay(model.iter().cloned().collect(), &changes))?;
                outcomes.resumed += usize::from(!changes.is_empty());
                has_resumed = true;
            }
            Err(error)
                if error.kind() == ErrorKind::ChangesGone && *position < end && !has_resumed =>
            {
                outcomes.gone += 1;
            }
            Err(error) if error.kind() == ErrorKind::OtherHistory && !is_passed => {
                outcomes.taken_back += 1;
            }
            other => {
                let found = other.map(|changes| changes.len());
                return Err(Violation(format!(
                    "at {end}, the feed from {position} gives {found:?}"
                )));
            }
        }
    }
    Ok(())
}

fn crash_at_each_call(rng: &mut Rng, limit: u64, outcomes: &mut Outcomes) -> Check {
    let conditions = Conditions {
        kept_changes: Some(limit),
        lacks_hard_links: rng.bool(),
        ..Default::default()
    };
    let mut workload = Workload::new(rng.u64(..), &conditions);
    let mut positions = vec![(Position::START, workload.model().clone())];
    workload.disk.start_recording();
    for operation in writing_round(rng) {
        workload.run(&operation)?;
        positions.push((workload.db().position()?, workload.model().clone()));
        within(|| format!("after {}", operation.name), check_files(&workload.disk, limit))?;
    }
    workload.close()?;
    for image in workload.disk.stop_recording() {
        let crash = if rng.u8(..4) == 0 { Kill } else { PowerCut };
        let mut after = workload.crashed(&image, crash);
        let checked = after.open().and_then(|()| {
            check_files(&after.disk, limit)?;
            check_feeds(&after, &positions, outcomes)?;
            io_errors::check_nothing_leaked(&mut after)
        });
        within(|| format!("{crash:?} {image:?}"), checked)?;
    }
    Ok(())
}

#[test]
fn a_small_history_stays_within_its_limit_through_any_crash_and_leaves_no_stray_file() {
    for_each_seed(2, |rng| {
        let mut outcomes = Outcomes::default();
        for limit in [1, rng.u64(10_000..30_000)] {
            let checked = crash_at_each_call(rng, limit, &mut outcomes);
            within(|| format!("a limit of {limit}"), checked).unwrap();
        }
        let Outcomes { resumed, gone, taken_back } = outcomes;
        assert!(resumed > 100 && gone > 100 && taken_back > 100, "{outcomes:?}");
    });
}
