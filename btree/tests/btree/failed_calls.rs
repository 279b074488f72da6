//! Calls of the file system that fail or panic, and a disk that fills.

use std::io;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use stepwell_btree::{ErrorKind, Tree, WriteBatch};
use stepwell_testkit::check::{Check, within};
use stepwell_testkit::disk::{CallKind, Verdict};
use stepwell_testkit::random::Rng;
use stepwell_testkit::threads::Task;

use crate::data::{Keys, Lengths, Writes, compare, contents, key, load, noise};
use crate::faults::{Conditions, Fault};
use crate::history::Crash;
use crate::power_cuts::{filled, sample};
use crate::workload::{Way, Workload};
use crate::{PAGE, PATH, POOL, error_kind, new_tree, panic_quietly, settled, small, with_seeds};

/// Runs `script` on copies of `start`, with `fault` at every `stride`th call. After each run it
/// removes the cause, writes on with the same handle, and crashes.
fn fail_in_turn(
    start: &Workload,
    (fault, stride): (Fault, usize),
    rng: &mut Rng,
    script: impl Fn(&mut Workload, &mut Rng) -> Check,
) -> Check {
    let (image, same_calls) = (start.disk.image(), rng.fork());
    for after in (rng.usize(..stride) as u64..).step_by(stride) {
        let mut workload = start.crashed(&image, Crash::Kill, rng);
        workload.faults.arm(fault, after);
        workload.disk.start_recording();
        let outcome = script(&mut workload, &mut same_calls.clone());
        let Some(call) = workload.faults.struck() else { return outcome };
        let place = || format!("{fault:?} after {after} calls, at {call}");
        within(place, outcome.and_then(|()| write_on_and_crash(&mut workload, rng)))?;
    }
    unreachable!("a script makes only so many calls")
}

fn write_on_and_crash(workload: &mut Workload, rng: &mut Rng) -> Check {
    let failing = workload.disk.image();
    workload.faults.clear(&workload.disk);
    within(|| "once the cause was gone".into(), {
        let mut write_on = || {
            workload.read()?;
            workload.steps(2, rng)?;
            workload.write_one(rng)?;
            if rng.bool() {
                workload.sync(Tree::sync)?;
            }
            workload.read()?;
            workload.verify()
        };
        write_on()
    })?;
    let images = workload.disk.stop_recording();
    let since = images.partition_point(|image| image.calls() < failing.calls());
    let again = rng.u8(..4) / 3;
    workload.survive(&failing, Crash::BOTH[rng.usize(..2)], again.into(), rng)?;
    for image in sample(&images[since..], 1, rng) {
        workload.survive(image, Crash::PowerCut, 0, rng)?;
    }
    if rng.u8(..4) == 0 { workload.verify_nothing_leaks() } else { Ok(()) }
}

/// Stops soon after the fault, so that its effects are fresh at the crash.
fn until_struck(workload: &mut Workload, steps: usize, rng: &mut Rng) -> Check {
    for _ in 0..steps {
        workload.step(rng)?;
        if workload.faults.struck().is_some() {
            let more = workload.disk.calls() % 3;
            return workload.steps(more as usize, rng);
        }
    }
    workload.close()
}

/// The script begins with a recovery, since the tree that it copies is open.
fn while_working(fault: Fault, stride: usize, rng: &mut Rng) -> Check {
    let mut start = Workload::new(Keys::new(100, Lengths::Mixed), &Conditions::default());
    start.open()?;
    start.fill(rng)?;
    start.steps(5, rng)?;
    start.write_one(rng)?;
    start.tree().wait_for_background()?;
    let steps = if fault == Fault::OneSync { 30 } else { 16 };
    fail_in_turn(&start, (fault, stride), rng, |workload, rng| until_struck(workload, steps, rng))
}

#[test]
fn writes_go_on_after_any_call_has_failed_once() {
    with_seeds(1, |rng| while_working(Fault::Once, 1, rng).unwrap());
}

#[test]
fn writes_go_on_after_all_calls_have_failed_for_a_while() {
    with_seeds(1, |rng| while_working(Fault::ForGood, 1, rng).unwrap());
}

#[test]
fn writes_go_on_after_the_disk_was_full() {
    with_seeds(1, |rng| while_working(Fault::DiskFull, 3, rng).unwrap());
}

#[test]
fn nothing_relies_on_what_a_failed_sync_may_have_dropped() {
    with_seeds(3, |rng| while_working(Fault::OneSync, 1, rng).unwrap());
}

#[test]
fn a_creation_that_has_failed_at_any_call_can_be_tried_again() {
    with_seeds(1, |rng| {
        let start = Workload::new(Keys::new(10, Lengths::Short), &Conditions::default());
        for fault in [Fault::Once, Fault::ForGood, Fault::DiskFull] {
            fail_in_turn(&start, (fault, 1), rng, |workload, rng| until_struck(workload, 2, rng))
                .unwrap();
        }
    });
}

#[test]
fn a_write_larger_than_the_pool_that_fails_halfway_is_rolled_back() {
    with_seeds(1, |rng| {
        let mut start = filled(rng, &Conditions::default()).unwrap();
        start.close().unwrap();
        let keys = start.keys.all().iter();
        let pairs: Writes = keys.map(|key| (key.clone(), Some(noise(1, 2000).into()))).collect();
        for (fault, way) in
            [(Fault::Once, Way::Batch), (Fault::ForGood, Way::Load), (Fault::DiskFull, Way::Batch)]
        {
            let script = |workload: &mut Workload, _: &mut Rng| {
                workload.open()?;
                if workload.faults.struck().is_none() {
                    workload.write(&pairs, way)
                } else {
                    Ok(())
                }
            };
            fail_in_turn(&start, (fault, 41), rng, script).unwrap();
        }
    });
}

#[test]
fn reads_go_on_while_the_disk_is_full_and_the_pool_is_dirty() {
    for room in [0, 40_000, 300_000] {
        let (disk, tree) = new_tree();
        load(&tree, (0..2000).map(|n| 2 * n), 1000);
        let mut model = contents(&tree).unwrap();
        (0..20).for_each(|n| tree.put(key(n * 200), noise(n * 200, 1000)).unwrap());
        disk.set_capacity(disk.used() + room);
        let refusal = (0..).find_map(|n| {
            let keys = (0..5).map(|part| key((5 * n + part) * 202 % 4001 + 1));
            let batch: WriteBatch = keys.map(|key| (key, Some(noise(n, 3000)))).collect();
            let refusal = tree.write(&batch).err();
            if refusal.is_none() {
                model.extend(batch.iter().map(|(key, value)| (key.into(), value.unwrap().into())));
            }
            refusal
        });
        let cause = refusal.unwrap().io_error().map(io::Error::kind);
        assert_eq!(cause, Some(io::ErrorKind::StorageFull));
        compare(&contents(&tree).unwrap(), &model).unwrap();
        assert!(
            model.iter().step_by(7).all(|(key, value)| tree.get(key).unwrap().unwrap() == **value)
        );

        disk.heal();
        tree.put("after", "").unwrap();
        assert_eq!(settled(&tree).pairs, model.len() as u64 + 1);
    }
}

#[test]
fn a_transaction_whose_read_has_failed_does_not_commit() {
    let (disk, tree) = new_tree();
    load(&tree, 0..2000, 1000);
    tree.close().unwrap();
    let tree = small(&disk).open(PATH).unwrap();
    let mut transaction = tree.transaction();
    disk.fail_after(0, u64::MAX);
    assert_eq!(error_kind(transaction.get(key(1000))), Some(ErrorKind::Io));
    disk.heal();
    transaction.put("it was absent", "").unwrap();
    assert_eq!(error_kind(transaction.commit()), Some(ErrorKind::Io));
    assert_eq!(tree.get(key(1000)).unwrap(), Some(noise(1000, 1000)));
}

#[test]
fn a_file_system_that_panics_hangs_nobody_and_loses_no_write_that_returned() {
    use CallKind::{Append, Create, Read, Remove, Rename, Sync, SyncDir, Write};
    const WRITES: usize = 150;
    let (start, tree) = new_tree();
    load(&tree, 0..1000, 1000);
    tree.close().unwrap();
    let changed = |n: usize| key(n * 97 % 1000);
    let kinds = [Read, Append, Write, Sync, Create, Rename, Remove, SyncDir];
    for (kind, passing) in kinds.into_iter().flat_map(|kind| [(kind, 0), (kind, 3)]) {
        let disk = start.image().restore();
        let (tree, seen) = (small(&disk).log_size(0).open(PATH).unwrap(), AtomicU64::new(0));
        disk.intercept(move |call| {
            if call.kind == kind && seen.fetch_add(1, Relaxed) == passing {
                panic_quietly();
            }
            Verdict::Proceed
        });
        let writer = |first| {
            let tree = tree.clone();
            Task::spawn("a writer", move || {
                let has_returned = |&n: &usize| {
                    let put = AssertUnwindSafe(|| tree.put(changed(n), noise(n, 2000)));
                    let outcome = catch_unwind(put).map(error_kind).ok();
                    assert!(matches!(outcome, None | Some(None | Some(ErrorKind::Panicked))));
                    outcome == Some(None)
                };
                (first..WRITES).step_by(2).filter(has_returned).collect::<Vec<_>>()
            })
        };
        let returned = [0, 1].map(writer).map(Task::finish).concat();
        let closing = Task::spawn("the close", move || {
            drop(catch_unwind(AssertUnwindSafe(|| contents(&tree))));
            drop(catch_unwind(AssertUnwindSafe(|| tree.flush())));
            drop(catch_unwind(AssertUnwindSafe(|| tree.close())));
        });
        closing.finish();

        disk.heal();
        let tree = small(&disk).paranoid_checks(true).open(PATH).unwrap();
        assert_eq!(tree.check().unwrap().pairs, 1000, "{kind:?}");
        for n in returned {
            assert!(tree.get(changed(n)).unwrap() == Some(noise(n, 2000)), "{kind:?}: {n}");
        }
    }
}

#[test]
fn updates_stop_before_they_outgrow_a_pool_whose_pages_cannot_be_written() {
    let (disk, tree) = new_tree();
    load(&tree, 0..4000, 1000);
    tree.close().unwrap();
    let tree = small(&disk).log_size(64 << 20).open(PATH).unwrap();
    disk.intercept(|call| match call.kind {
        CallKind::Write => Verdict::Fail(io::ErrorKind::Other),
        _ => Verdict::Proceed,
    });
    // Each reads another leaf into the pool, and then changes it there.
    let update = |n: usize| error_kind(tree.update(key(n * 20), |_| Some(Vec::new())));
    let outcomes: Vec<_> = (0..200).map(update).collect();
    let accepted = outcomes.iter().filter(|outcome| outcome.is_none()).count();
    assert!(accepted <= POOL && outcomes.iter().flatten().all(|&kind| kind == ErrorKind::Io));
    for (n, outcome) in outcomes.iter().enumerate() {
        let expected = outcome.map_or(Vec::new(), |_| noise(n * 20, 1000));
        assert!(tree.get(key(n * 20)).unwrap() == Some(expected));
    }
    let stats = tree.stats().unwrap();
    assert!(stats.cache_bytes <= 2 * POOL * PAGE, "{stats:?}");

    disk.heal();
    assert!((0..200).all(|n| update(n).is_none()));
    assert_eq!(settled(&tree).pairs, 4000);
}

#[test]
fn recoveries_that_fail_again_and_again_leave_one_copy_of_the_log() {
    let (disk, tree) = new_tree();
    (0..100).for_each(|number| tree.put(key(number), [7; 100]).unwrap());
    let (pairs, disk) = (contents(&tree).unwrap(), disk.image().restore());
    disk.intercept(|call| match call.is(CallKind::Write, "doublewrite") {
        true => Verdict::Fail(io::ErrorKind::StorageFull),
        false => Verdict::Proceed,
    });
    let used = [(); 4].map(|()| {
        assert_eq!(error_kind(small(&disk).open(PATH)), Some(ErrorKind::Io));
        crate::size_of_files(&disk, "redo")
    });
    assert_eq!(used, [used[0]; 4]);
    disk.heal();
    assert_eq!(contents(&small(&disk).open(PATH).unwrap()).unwrap(), pairs);
}
