//! A history that is too small for its workload loses only its oldest changes, and says so.

use std::collections::BTreeSet;
use std::io;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use stepwell::{ErrorKind, Position};
use stepwell_testkit::disk::{CallKind, Disk, Image, Verdict};
use stepwell_testkit::model::{Harness, Model};
use stepwell_testkit::pairs_of;
use stepwell_testkit::random::{Rng, for_each_seed};

use super::watched::writing_round;
use super::{changes_since, replay};
use crate::faults::{Conditions, is_history};
use crate::history::Crash::{Kill, PowerCut};
use crate::workload::Workload;
use crate::{Check, PATH, Violation, ensure, io_errors, key, noise, tiny, within};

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

const ROOM_FOR_TWO_FILES: u64 = 10_000;

/// A put, and then a load that takes the whole history with it. The first renaming of the put's log
/// fails, so that the load's edit may leave both without their names.
fn images_of_a_load_beyond_the_limit(rng: &mut Rng) -> Vec<Image> {
    // The disk's own seed decides whether a rename that fails has happened all the same.
    let disk = Disk::new().image().after_kill(rng);
    let db = tiny().file_system(disk.clone()).keep_changes(ROOM_FOR_TWO_FILES).open(PATH).unwrap();
    db.put("before", "the load").unwrap();
    let has_failed = AtomicBool::new(false);
    disk.intercept(move |call| {
        match call.is(CallKind::Rename, "batches") && !has_failed.swap(true, Relaxed) {
            true => Verdict::Fail(io::ErrorKind::Other),
            false => Verdict::Proceed,
        }
    });
    disk.start_recording();
    db.bulk_load(|loader| (0..3).try_for_each(|n| loader.put(key(n), noise(n, 2000)))).unwrap();
    db.wait_for_background().unwrap();
    disk.stop_recording()
}

/// Whether the load's renaming has been undone, and the removal of its first table has not.
fn has_committed_load_without_tables(disk: &Disk) -> bool {
    let files = disk.contents(PATH);
    let has = |extension: &str| files.keys().any(|it| it.extension() == Some(extension.as_ref()));
    let db = tiny().file_system(disk.clone()).read_only(true).open(PATH).unwrap();
    db.contains_key(key(0)).unwrap() && has("dbtmp") && !has("table-0")
}

#[test]
fn a_power_cut_brings_back_no_part_of_what_the_limit_has_removed() {
    let mut half_removed = 0;
    // Few cuts leave a load half removed, and a run may have only one seed.
    for_each_seed(2, |rng| {
        let images: Vec<_> = (0..60).flat_map(|_| images_of_a_load_beyond_the_limit(rng)).collect();
        for image in images {
            let disk = image.after_power_cut(rng);
            half_removed += usize::from(has_committed_load_without_tables(&disk));
            let db = tiny().file_system(disk.clone()).open(PATH).unwrap();
            match changes_since(&db, Position::START) {
                Ok(changes) => assert!(replay(Vec::new(), &changes) == pairs_of(&db)),
                Err(error) => assert_eq!(error.kind(), ErrorKind::ChangesGone, "{error}"),
            }
            check_files(&disk, ROOM_FOR_TWO_FILES).unwrap();
        }
    });
    assert!(half_removed > 0);
}

/// The head is never synced, so a power cut may leave the MANIFEST alone to say how far the
/// database has come.
#[test]
fn another_process_learns_after_a_power_cut_that_its_changes_are_gone() {
    let disk = Disk::new();
    let options = tiny().file_system(disk.clone()).keep_changes(ROOM_FOR_TWO_FILES);
    let mut positions = vec![Position::START];
    for len in [10, 10, 2 * ROOM_FOR_TWO_FILES as usize] {
        let db = options.open(PATH).unwrap();
        db.put("key", noise(0, len)).unwrap();
        positions.push(db.position().unwrap());
        db.close().unwrap();
    }
    let (end, image, mut gone) = (positions.pop().unwrap(), disk.image(), 0);
    for_each_seed(200, |rng| {
        let disk = image.after_power_cut(rng);
        let files = disk.contents(PATH);
        let has_changes = files.iter().any(|(path, bytes)| {
            path.extension().is_some_and(|it| it == "batches" || it == "log" && !bytes.is_empty())
        });
        let db = tiny().file_system(disk).read_only(true).open(PATH).unwrap();
        assert!(changes_since(&db, end).unwrap().is_empty());
        for &position in &positions {
            match changes_since(&db, position).map_err(|error| error.kind()) {
                Err(ErrorKind::ChangesGone) => gone += 1,
                // The cut has undone removals.
                Ok(_) if has_changes => {}
                // It has left a hole, or an old head that names a file which is no longer there.
                Err(ErrorKind::Unrecorded) => {}
                other => panic!("the feed from {position} gives {other:?} in {:?}", files.keys()),
            }
        }
    });
    assert!(gone > 0);
}
