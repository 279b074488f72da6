//! Power cuts and errors during a checkpoint, a backup, a prune and a restore.

use stepwell::{BackupStore, ErrorKind};
use stepwell_testkit::disk::{Disk, Image};
use stepwell_testkit::model::{Harness, Model};
use stepwell_testkit::random::{Rng, for_each_seed};

use crate::faults::Conditions;
use crate::workload::Workload;
use crate::{Check, ensure, operations, power_cuts, within};

pub(crate) fn store(disk: &Disk) -> BackupStore {
    BackupStore::with_file_system("backups", disk.clone())
}

fn holds(disk: &Disk, path: &str, expected: &Model) -> stepwell::Result<bool> {
    let options = crate::tiny().file_system(disk.clone()).create_if_missing(false);
    let pairs = options.paranoid_checks(true).open(path)?.iter().collect::<Result<_, _>>()?;
    Ok(expected.matches(&pairs))
}

pub(crate) fn check_whole(disk: &Disk, path: &str, expected: &Model) -> Check {
    ensure(holds(disk, path, expected)?, || format!("{path} differs from the model"))
}

/// Part of a database must never pass for the whole. Without CURRENT, it cannot.
pub(crate) fn check_whole_or_refused(disk: &Disk, path: &str, expected: &Model) -> Check {
    match holds(disk, path, expected) {
        Err(error) if error.kind() == ErrorKind::NotFound => Ok(()),
        Err(error) if error.path().is_some_and(|path| path.ends_with("CURRENT")) => {
            ensure(error.kind() == ErrorKind::MissingFile, || error.to_string())
        }
        found => ensure(found?, || format!("part of {path} passes for the whole")),
    }
}

/// Leaves pairs both in tables and in the log.
pub(crate) fn write_more(workload: &mut Workload) -> Check {
    (0..8).try_for_each(|_| operations::write(workload))?;
    operations::flush(workload)?;
    workload.settle()?;
    operations::put_pair(workload, b"only in the log", workload.disk.calls().to_string().as_bytes())
}

pub(crate) fn filled(rng: &mut Rng, conditions: &Conditions) -> Check<Workload> {
    let mut workload = Workload::new(rng.u64(..), conditions);
    workload.open()?;
    write_more(&mut workload)?;
    Ok(workload)
}

/// Cuts the power at each call of `action`. `check` is told whether the action had returned.
pub(crate) fn cut_during(
    disk: &Disk,
    rng: &mut Rng,
    action: impl FnOnce() -> stepwell::Result<()>,
    check: impl Fn(&Disk, bool) -> Check,
) -> Check<usize> {
    const CUTS: usize = 4;
    disk.start_recording();
    action()?;
    let (end, images): (_, Vec<Image>) = (disk.calls(), disk.stop_recording());
    for image in images.iter().flat_map(|image| [image; CUTS]) {
        let after = image.after_power_cut(rng);
        within(|| format!("a cut {image:?}"), check(&after, image.calls() >= end))?;
    }
    Ok(images.len() * CUTS)
}

fn check_copy(disk: &Disk, has_returned: bool, expected: &Model) -> Check {
    if has_returned {
        check_whole(disk, "copy", expected)
    } else {
        check_whole_or_refused(disk, "copy", expected)
    }
}

pub(crate) fn while_checkpointing(rng: &mut Rng, conditions: &Conditions) -> Check<usize> {
    let workload = filled(rng, conditions)?;
    let check = |disk: &Disk, done| check_copy(disk, done, workload.history.current());
    cut_during(&workload.disk, rng, || workload.db().checkpoint("copy"), check)
}

pub(crate) fn while_backing_up(rng: &mut Rng, conditions: &Conditions) -> Check<usize> {
    let mut workload = filled(rng, conditions)?;
    let (disk, db) = (workload.disk.clone(), workload.db());
    let mut states = vec![workload.history.current().clone()];
    store(&disk).create(&db)?;
    write_more(&mut workload)?;
    db.compact(..)?;
    write_more(&mut workload)?;
    states.push(workload.history.current().clone());
    // Every backup that is listed must be whole.
    let check = |disk: &Disk, allowed: &[&[u64]]| {
        let ids: Vec<_> = store(disk).list()?.iter().map(|backup| backup.id).collect();
        ensure(allowed.contains(&&ids[..]), || format!("the backups are {ids:?}"))?;
        ids.into_iter().try_for_each(|id| {
            store(disk).restore(id, id.to_string())?;
            check_whole(disk, &id.to_string(), &states[id as usize - 1])
        })
    };
    let created = |disk: &Disk, done| check(disk, if done { &[&[1, 2]] } else { &[&[1], &[1, 2]] });
    let pruned = |disk: &Disk, done| check(disk, if done { &[&[2]] } else { &[&[1, 2], &[2]] });
    let restored = |disk: &Disk, done| check_copy(disk, done, &states[1]);
    Ok(cut_during(&disk, rng, || store(&disk).create(&db).map(drop), created)?
        + cut_during(&disk, rng, || store(&disk).prune(1).map(drop), pruned)?
        + cut_during(&disk, rng, || store(&disk).restore(2, "copy"), restored)?)
}

#[test]
fn a_checkpoint_is_whole_once_it_returns_and_never_passes_for_whole_before() {
    power_cuts::run(while_checkpointing, 4, 40);
    let copying = |rng: &mut Rng, _: &Conditions| {
        while_checkpointing(rng, &Conditions { lacks_hard_links: true, ..Conditions::default() })
    };
    power_cuts::run(copying, 4, 40);
}

#[test]
fn every_listed_backup_restores_after_a_cut_in_a_backup_prune_or_restore() {
    power_cuts::run(while_backing_up, 2, 200);
}

#[test]
fn no_id_is_used_again_after_a_cut_in_a_prune_of_every_backup() {
    let scenario = |rng: &mut Rng, conditions: &Conditions| {
        let workload = filled(rng, conditions)?;
        let (disk, db) = (&workload.disk, workload.db());
        let check = |disk: &Disk, _| {
            store(disk).list()?.iter().try_for_each(|backup| store(disk).verify(backup.id))?;
            let id = store(disk).create(&db)?.id;
            ensure(id == 4, || format!("the backup after the third is number {id}"))
        };
        store(disk).create(&db)?;
        store(disk).prune(0)?;
        store(disk).create(&db)?;
        store(disk).create(&db)?;
        cut_during(disk, rng, || store(disk).prune(0).map(drop), check)
    };
    power_cuts::run(scenario, 2, 60);
}

#[test]
fn every_listed_backup_is_whole_after_a_cut_while_a_failed_one_is_removed() {
    for_each_seed(1, |rng| {
        let mut workload = filled(rng, &Conditions::default()).unwrap();
        store(&workload.disk).create(&workload.db()).unwrap();
        write_more(&mut workload).unwrap();
        let (db, image) = (workload.db(), workload.disk.image());
        let sound = image.restore();
        let files = store(&sound).create(&db).unwrap().files as u64;
        let check = |disk: &Disk, _| {
            store(disk).verify(1)?;
            Ok(store(disk).list()?.iter().try_for_each(|backup| store(disk).verify(backup.id))?)
        };
        // The last calls rename the list, sync its name, read it back, and measure each file.
        for skipped in sound.calls() - files - 10..sound.calls() {
            let disk = image.restore();
            disk.fail_after(skipped, 1);
            let fail = || {
                assert_eq!(store(&disk).create(&db).unwrap_err().kind(), ErrorKind::Io);
                Ok(())
            };
            cut_during(&disk, rng, fail, check).unwrap();
        }
    });
}

#[test]
fn a_restore_in_which_any_call_fails_says_so_and_can_be_run_again() {
    for_each_seed(1, |rng| {
        let workload = filled(rng, &Conditions::default()).unwrap();
        let (disk, expected) = (&workload.disk, workload.history.current());
        let id = store(disk).create(&workload.db()).unwrap().id;
        let (image, sound) = (disk.image(), disk.image().restore());
        store(&sound).restore(id, "copy").unwrap();
        assert!(sound.calls() > 30);
        for skipped in 0..sound.calls() {
            let disk = image.restore();
            disk.fail_after(skipped, 1);
            if let Err(error) = store(&disk).restore(id, "copy") {
                assert_eq!(error.kind(), ErrorKind::Io, "{error}");
                store(&disk).restore(id, "copy").unwrap();
            }
            disk.heal();
            let whole = check_whole(&disk.image().after_power_cut(rng), "copy", expected);
            within(|| format!("a failure after {skipped} calls"), whole).unwrap();
        }
    });
}
