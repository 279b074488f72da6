//! Crashes at every file operation, and again during the recovery.

use stepwell_testkit::disk::Image;
use stepwell_testkit::leveldb::{LevelDb, Settings};
use stepwell_testkit::random::{Rng, for_each_seed};

use crate::faults::Conditions;
use crate::history::Crash::{self, Kill, PowerCut};
use crate::workload::Workload;
use crate::{Check, PATH, Violation, key, operations, within};

/// A finished workload, with an image from before each call that changed its disk.
fn record(rng: &mut Rng, rounds: usize, conditions: &Conditions) -> Check<(Workload, Vec<Image>)> {
    let mut workload = Workload::new(rng.u64(..), conditions);
    workload.settles = rng.bool();
    workload.disk.start_recording();
    for _ in 0..rounds {
        operations::round(rng).iter().try_for_each(|operation| workload.run(operation))?;
    }
    workload.close()?;
    let images = workload.disk.stop_recording();
    Ok((workload, images))
}

fn crash_at_each(workload: &mut Workload, images: &[Image], crashes: &[Crash]) -> Check<usize> {
    for image in images {
        crashes.iter().try_for_each(|&crash| workload.check_crash(image, crash))?;
    }
    Ok(images.len() * crashes.len())
}

/// Recovers from a crash and writes a little, and then crashes at each call of that.
fn crash_twice(workload: &mut Workload, image: &Image, first: Crash) -> Check<usize> {
    let mut after = workload.crashed(image, first);
    let mut again = || {
        after.disk.start_recording();
        after.open()?;
        operations::write_sync(&mut after)?;
        operations::write(&mut after)?;
        after.close()?;
        let images = after.disk.stop_recording();
        crash_at_each(&mut after, &images, &[PowerCut])
    };
    within(|| format!("the recovery from a {first:?} {image:?}"), again())
}

// Each scenario returns how many crash images it checked.

pub(crate) fn while_working(rng: &mut Rng, conditions: &Conditions) -> Check<usize> {
    let (mut workload, images) = record(rng, 2, conditions)?;
    crash_at_each(&mut workload, &images, &[PowerCut, PowerCut, Kill])
}

pub(crate) fn while_recovering(rng: &mut Rng, conditions: &Conditions) -> Check<usize> {
    let (mut workload, mut images) = record(rng, 1, conditions)?;
    rng.shuffle(&mut images);
    let crashes = images.iter().take(30).zip([PowerCut, PowerCut, Kill].into_iter().cycle());
    crashes.map(|(image, first)| crash_twice(&mut workload, image, first)).sum()
}

pub(crate) fn while_creating(rng: &mut Rng, conditions: &Conditions) -> Check<usize> {
    let mut workload = Workload::new(rng.u64(..), conditions);
    workload.disk.start_recording();
    workload.open()?;
    let images = workload.disk.stop_recording();
    let crashes = images.iter().flat_map(|image| [(image, PowerCut), (image, Kill)]);
    crashes.map(|(image, first)| crash_twice(&mut workload, image, first)).sum()
}

/// Nothing is synced until the first flush, so a cut may take the first log's name and keep a later
/// log or a table. That is also how a MANIFEST looks that has lost the flush's edit.
pub(crate) fn before_the_first_sync(rng: &mut Rng, conditions: &Conditions) -> Check<usize> {
    let mut workload = Workload::new(rng.u64(..), conditions);
    // The log is that of a new database, or of a reopened one.
    for _ in 0..rng.usize(1..=2) {
        workload.open()?;
    }
    workload.disk.start_recording();
    let hold = workload.faults.hold_background();
    let last_log = workload.faults.logs_created() + rng.u64(1..=2);
    while workload.faults.logs_created() < last_log {
        operations::put_pair(&mut workload, &key(rng.usize(..50)), &[b'v'; 40_000])?;
    }
    drop(hold);
    workload.settle()?;
    let images = workload.disk.stop_recording();
    crash_at_each(&mut workload, &images, &[PowerCut; 12])
}

/// Each edit names a table's first and last key, so long keys fill the MANIFEST quickly.
pub(crate) fn while_rolling_the_manifest(rng: &mut Rng, conditions: &Conditions) -> Check<usize> {
    let mut workload = Workload::new(rng.u64(..), conditions);
    workload.open()?;
    let current = |workload: &Workload| workload.disk.contents(format!("{PATH}/CURRENT"));
    let (first, key) = (current(&workload), vec![b'k'; rng.usize(60_000..90_000)]);
    for round in 0..100_u8 {
        workload.disk.start_recording();
        operations::put_pair(&mut workload, &key, &[round])?;
        operations::flush(&mut workload)?;
        workload.settle()?;
        let images = workload.disk.stop_recording();
        if current(&workload) != first {
            return crash_at_each(&mut workload, &images, &[PowerCut, PowerCut, PowerCut, Kill]);
        }
    }
    Err(Violation("the MANIFEST was never replaced".into()))
}

pub(crate) type Scenario = fn(&mut Rng, &Conditions) -> Check<usize>;

/// The floors of this file's tests add up to more than 10,000 images.
pub(crate) fn run(scenario: Scenario, seeds: u64, least_for_each: usize) {
    let mut total = 0;
    for_each_seed(seeds, |rng| {
        let images = scenario(rng, &Conditions::default()).unwrap();
        assert!(images >= least_for_each, "only {images} crash images");
        total += images;
    });
    println!("{total} crash images");
}

#[test]
fn a_crash_at_any_call_keeps_a_prefix_with_every_synced_write() {
    run(while_working, 5, 1200);
}

#[test]
fn so_does_a_second_crash_at_any_call_of_the_recovery() {
    run(while_recovering, 6, 550);
}

#[test]
fn so_does_a_crash_while_the_database_is_half_created() {
    run(while_creating, 2, 400);
}

#[test]
fn so_does_a_crash_before_the_first_log_was_ever_synced() {
    run(before_the_first_sync, 8, 100);
}

#[test]
fn so_does_a_crash_while_the_manifest_is_replaced() {
    run(while_rolling_the_manifest, 1, 60);
}

pub(crate) fn check_in_leveldb(workload: &mut Workload, image: &Image, crash: Crash) -> Check {
    let mut after = workload.crashed(image, crash);
    let read = |after: &Workload| {
        let settings = Settings { paranoid: false, create: true };
        LevelDb::open(after.disk.export(PATH).path(), settings)?.pairs()
    };
    match (read(&after), crash) {
        (Ok(pairs), Kill) => after.history.identify(&pairs).map(drop),
        (Ok(pairs), PowerCut) => after.history.check_each_key(&pairs),
        // It takes a torn edit for damage, until Stepwell has opened the directory once.
        (Err(_), PowerCut) if format!("{image:?}").contains("MANIFEST") || !workload.settles => {
            after.open()?;
            after.close()?;
            after.history.identify(&read(&after).map_err(Violation)?).map(drop)
        }
        (Err(error), _) => Err(Violation(error)),
    }
}

#[test]
#[ignore = "needs C++ LevelDB"]
fn cpp_leveldb_reads_what_a_crash_leaves() {
    for_each_seed(4, |rng| {
        let (mut workload, mut images) = record(rng, 2, &Conditions::default()).unwrap();
        rng.shuffle(&mut images);
        for (image, crash) in images.iter().take(120).zip([PowerCut, Kill].into_iter().cycle()) {
            let checked = check_in_leveldb(&mut workload, image, crash);
            within(|| format!("{crash:?} {image:?}"), checked).unwrap();
        }
    });
}
