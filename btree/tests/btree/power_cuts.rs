//! Power cuts and kills before each call that changes the disk, and again during the recovery.

use std::ops::Bound::Unbounded;

use stepwell_btree::{Tree, WriteBatch};
use stepwell_testkit::check::{Check, ensure, within};
use stepwell_testkit::disk::{CallKind, Image, Verdict};
use stepwell_testkit::random::Rng;

use crate::data::{Keys, Lengths, Writes, contents};
use crate::faults::Conditions;
use crate::history::Crash;
use crate::workload::{POOL, Way, Workload};
use crate::{PAGE, PATH, small, with_seeds};

pub(crate) type Scenario = fn(&mut Rng, &Conditions) -> Check;

fn run(seeds: usize, scenario: Scenario) {
    with_seeds(seeds, |rng| scenario(rng, &Conditions::default()).unwrap());
}

/// About `count` of the images, spread over all of them, and the last.
pub(crate) fn sample<'a>(images: &'a [Image], count: usize, rng: &mut Rng) -> Vec<&'a Image> {
    let parts = images.chunks(images.len().div_ceil(count));
    parts.map(|part| &part[rng.usize(..part.len())]).chain(images.last()).collect()
}

/// A tree that is larger than its pool, and has three levels.
pub(crate) fn filled(rng: &mut Rng, conditions: &Conditions) -> Check<Workload> {
    let mut workload = Workload::new(Keys::new(160, Lengths::Mixed), conditions);
    workload.open()?;
    workload.fill(rng)?;
    Ok(workload)
}

pub(crate) fn while_creating(rng: &mut Rng, conditions: &Conditions) -> Check {
    let mut workload = Workload::new(Keys::new(10, Lengths::Short), conditions);
    workload.disk.start_recording();
    workload.open()?;
    workload.write(&workload.keys.writes(rng, 3, 0), Way::SyncedBatch)?;
    workload.close()?;
    for image in workload.disk.stop_recording() {
        for crash in Crash::BOTH {
            workload.survive(&image, crash, 4, rng)?;
        }
    }
    Ok(())
}

fn while_working(rng: &mut Rng, conditions: &Conditions) -> Check {
    let mut workload = filled(rng, conditions)?;
    workload.disk.start_recording();
    workload.steps(40, rng)?;
    workload.close()?;
    for image in workload.disk.stop_recording() {
        for crash in Crash::BOTH {
            workload.survive(&image, crash, 0, rng)?;
        }
    }
    Ok(())
}

pub(crate) fn while_recovering(rng: &mut Rng, conditions: &Conditions) -> Check {
    let mut workload = filled(rng, conditions)?;
    workload.disk.start_recording();
    workload.steps(30, rng)?;
    let images = workload.disk.stop_recording();
    for (image, crash) in sample(&images, 5, rng).into_iter().zip(Crash::BOTH.iter().cycle()) {
        workload.survive(image, *crash, 25, rng)?;
    }
    Ok(())
}

/// Cuts the power when pages have been written to their places and are not synced yet.
pub(crate) fn while_pages_tear(rng: &mut Rng, conditions: &Conditions) -> Check {
    let mut workload = filled(rng, conditions)?;
    workload.sync(Tree::flush)?;
    let ((sender, images), disk) = (std::sync::mpsc::channel(), workload.disk.clone());
    workload.disk.intercept(move |call| {
        if call.is(CallKind::Sync, "pages") {
            // A last checkpoint may come when nobody listens.
            let _ = sender.send(disk.image());
        }
        Verdict::Proceed
    });
    (0..20).try_for_each(|_| workload.write_one(rng))?;
    workload.sync(Tree::flush)?;
    let images: Vec<_> = images.try_iter().collect();
    assert!(!images.is_empty());
    let mut images = images.iter().cycle().take(12);
    images.try_for_each(|image| workload.survive(image, Crash::PowerCut, 10, rng))
}

pub(crate) fn while_destroying(rng: &mut Rng, conditions: &Conditions) -> Check {
    let mut workload = Workload::new(Keys::new(10, Lengths::Short), conditions);
    workload.open()?;
    workload.fill(rng)?;
    // A checkpoint that fails leaves the log in two files, of which the first alone is a whole log.
    workload.sync(Tree::flush)?;
    workload.write(&workload.keys.writes(rng, 2, 0), Way::SyncedBatch)?;
    workload.disk.intercept(|call| match call.is(CallKind::Write, "doublewrite") {
        true => Verdict::Fail(std::io::ErrorKind::Other),
        false => Verdict::Proceed,
    });
    workload.tree().flush().unwrap_err();
    workload.tree().write_sync(&WriteBatch::from_iter([(workload.keys.any(rng), Some("last"))]))?;
    let (pairs, image) = (contents(workload.tree())?, workload.disk.image());
    let workload = workload.crashed(&image, Crash::Kill, rng);
    workload.disk.start_recording();
    workload.options.destroy(PATH)?;
    let images = workload.disk.stop_recording();
    for (index, image) in images.iter().enumerate().flat_map(|image| [image; 20]) {
        let options = small(&image.after_power_cut(rng));
        let mut check = || {
            let is_left = options.exists(PATH)?;
            ensure(!is_left || index + 1 < images.len(), || "a destroyed tree is back".into())?;
            if rng.u8(..4) > 0
                && let Ok(tree) = options.open(PATH)
            {
                let found = contents(&tree)?;
                ensure(found.is_empty() || found == pairs, || "a part of the tree opens".into())?;
            }
            options.destroy(PATH)?;
            ensure(contents(&options.open(PATH)?)?.is_empty(), || "pairs are left".into())
        };
        within(|| format!("{image:?}"), check())?;
    }
    Ok(())
}

#[test]
fn a_creation_that_is_cut_off_is_finished_by_the_next_open() {
    run(2, while_creating);
}

#[test]
fn a_crash_at_any_call_leaves_a_prefix_with_everything_that_was_promised() {
    run(2, while_working);
}

#[test]
fn a_second_crash_during_recovery_loses_nothing_more() {
    run(2, while_recovering);
}

#[test]
fn pages_that_tear_are_recovered_even_if_their_recovery_is_cut_off() {
    run(2, while_pages_tear);
}

#[test]
fn a_destroy_that_is_cut_off_leaves_no_part_of_a_tree_that_opens() {
    run(1, while_destroying);
}

/// Crashes during `write`, which is given pairs of three times the pool's size.
fn cut_off(starts_empty: bool, write: impl Fn(&mut Workload, &Writes) -> Check) {
    with_seeds(1, |rng| {
        let mut workload = Workload::new(Keys::new(240, Lengths::Long), &Conditions::default());
        workload.open().unwrap();
        if !starts_empty {
            workload.fill(rng).unwrap();
        }
        let keys = workload.keys.all().iter();
        let pairs: Writes =
            keys.map(|key| (key.clone(), Some(workload.keys.value(rng, key)))).collect();
        assert!(pairs.iter().map(|pair| pair.0.len()).sum::<usize>() > 3 * POOL * PAGE);
        workload.disk.start_recording();
        write(&mut workload, &pairs).unwrap();
        workload.tree().wait_for_background().unwrap();
        let images = workload.disk.stop_recording();
        for (index, image) in sample(&images, 12, rng).into_iter().enumerate() {
            let crash = Crash::BOTH[index % 2];
            workload.survive(image, crash, if index % 5 == 4 { 4 } else { 0 }, rng).unwrap();
            if index % 3 == 0 {
                let mut next = workload.crashed(image, crash, rng);
                next.open().and_then(|()| next.verify_nothing_leaks()).unwrap();
            }
        }
    });
}

#[test]
fn a_batch_larger_than_the_pool_is_all_there_or_not_at_all() {
    cut_off(false, |workload, pairs| {
        let mut writes = pairs.clone();
        writes.iter_mut().step_by(6).for_each(|write| write.1 = None);
        writes.extend(pairs.iter().step_by(9).cloned());
        workload.write(&writes, Way::Batch)
    });
}

#[test]
fn a_transaction_larger_than_the_pool_is_all_there_or_not_at_all() {
    cut_off(false, |workload, pairs| workload.write(pairs, Way::SyncedTransaction));
}

#[test]
fn a_range_delete_larger_than_the_pool_is_all_there_or_not_at_all() {
    cut_off(false, |workload, _| workload.delete_range((Unbounded, Unbounded)));
}

#[test]
fn a_load_larger_than_the_pool_is_all_there_or_not_at_all() {
    for starts_empty in [true, false] {
        cut_off(starts_empty, |workload, pairs| workload.write(pairs, Way::Load));
    }
}

#[test]
fn a_load_that_is_being_rolled_back_is_never_found() {
    for starts_empty in [true, false] {
        cut_off(starts_empty, Workload::abandon_load);
    }
}
