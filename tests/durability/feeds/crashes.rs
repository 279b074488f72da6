//! No crash takes back what a feed has yielded, or leaves a gap in the history.

use stepwell_testkit::disk::Image;
use stepwell_testkit::leveldb::{LevelDb, Settings};
use stepwell_testkit::model::Harness;
use stepwell_testkit::random::{Rng, for_each_seed};

use super::keeping_all;
use super::watched::{Watched, writing_round};
use crate::faults::Conditions;
use crate::history::Crash::{self, Kill, PowerCut};
use crate::{Check, PATH, ensure, operations, power_cuts, within};

/// A finished workload, with an image from before each call that changed its disk.
fn record(rng: &mut Rng, conditions: &Conditions) -> Check<(Watched, Vec<Image>)> {
    let mut watched = Watched::new(rng.u64(..), &keeping_all(conditions));
    watched.workload.settles = rng.bool();
    watched.workload.disk.start_recording();
    writing_round(rng).iter().try_for_each(|operation| watched.run(operation))?;
    let has_yielded = watched.consumers.iter().all(|consumer| !consumer.changes.is_empty());
    ensure(has_yielded, || "a feed has yielded nothing".into())?;
    watched.close()?;
    let images = watched.workload.disk.stop_recording();
    Ok((watched, images))
}

pub(crate) fn while_working(rng: &mut Rng, conditions: &Conditions) -> Check<usize> {
    let (mut watched, images) = record(rng, conditions)?;
    for image in &images {
        [PowerCut, PowerCut, Kill].into_iter().try_for_each(|it| watched.check_crash(image, it))?;
    }
    Ok(3 * images.len())
}

/// Recovers from a crash and writes a little, and then crashes at each call of that.
fn crash_twice(watched: &mut Watched, image: &Image, first: Crash) -> Check<usize> {
    let mut after = watched.crashed(image, first)?;
    after.workload.disk.start_recording();
    after.workload.open()?;
    after.watch()?;
    operations::write(&mut after.workload)?;
    after.watch()?;
    after.close()?;
    let images = after.workload.disk.stop_recording();
    for image in &images {
        let second = if after.workload.rng.u8(..4) == 0 { Kill } else { PowerCut };
        after.check_crash(image, second)?;
    }
    Ok(images.len())
}

pub(crate) fn while_recovering(rng: &mut Rng, conditions: &Conditions) -> Check<usize> {
    let (mut watched, mut images) = record(rng, conditions)?;
    rng.shuffle(&mut images);
    let crashes = images.iter().take(16).zip([PowerCut, Kill].into_iter().cycle());
    let check = |(image, first)| {
        let place = || format!("the recovery from a {first:?} {image:?}");
        within(place, crash_twice(&mut watched, image, first))
    };
    crashes.map(check).sum()
}

fn without_hard_links() -> Conditions {
    Conditions { lacks_hard_links: true, ..Conditions::default() }
}

#[test]
fn a_crash_at_any_call_keeps_every_change_that_a_feed_has_yielded() {
    power_cuts::run(while_working, 2, 600);
}

#[test]
fn so_does_a_second_crash_at_any_call_of_the_recovery() {
    power_cuts::run(while_recovering, 2, 400);
}

#[test]
fn so_does_a_crash_on_a_file_system_without_hard_links() {
    power_cuts::run(|rng, _| while_working(rng, &without_hard_links()), 1, 600);
}

#[test]
fn every_other_operation_keeps_its_guarantees_beside_a_history() {
    power_cuts::run(|rng, it| power_cuts::while_working(rng, &keeping_all(it)), 1, 1200);
    power_cuts::run(|rng, it| power_cuts::while_creating(rng, &keeping_all(it)), 1, 400);
}

/// After a crash, and again once Stepwell has recovered the directory and closed it.
fn check_in_leveldb(watched: &mut Watched, image: &Image, crash: Crash) -> Check {
    power_cuts::check_in_leveldb(&mut watched.workload, image, crash)?;
    let mut after = watched.workload.crashed(image, crash);
    after.open()?;
    operations::write(&mut after)?;
    after.close()?;
    let (copy, settings) = (after.disk.export(PATH), Settings { paranoid: true, create: false });
    let pairs = LevelDb::open(copy.path(), settings).and_then(|db| db.pairs());
    after.check_pairs(&pairs.map_err(crate::Violation)?)
}

#[test]
#[ignore = "needs C++ LevelDB"]
fn cpp_leveldb_finds_the_same_pairs_beside_a_history() {
    for_each_seed(2, |rng| {
        let (mut watched, mut images) = record(rng, &Conditions::default()).unwrap();
        rng.shuffle(&mut images);
        for (image, crash) in images.iter().take(50).zip([PowerCut, Kill].into_iter().cycle()) {
            let checked = check_in_leveldb(&mut watched, image, crash);
            within(|| format!("{crash:?} {image:?}"), checked).unwrap();
        }
    });
}
