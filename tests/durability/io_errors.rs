//! Each call of a workload fails in turn.

use stepwell_testkit::model::Harness;
use stepwell_testkit::model::operations::Operation;
use stepwell_testkit::random::{Rng, for_each_seed};

use crate::faults::{Conditions, Fault, FaultKind, is_history};
use crate::history::Crash::{Kill, PowerCut};
use crate::operations;
use crate::workload::Workload;
use crate::{Check, PATH, ensure, within};

/// How many operations run into a fault before it is cleared.
const OPERATIONS_UNDER_FAULT: usize = 3;

/// Says whether the fault struck, which it does not if the workload ends before.
fn survive(
    seed: u64,
    script: &[Operation<Workload>],
    fault: Fault,
    conditions: &Conditions,
) -> Check<bool> {
    let mut workload =
        Workload::new(seed, &Conditions { fault: Some(fault), ..conditions.clone() });
    let mut script = script.iter();
    while !workload.faults.has_struck() {
        workload.disk.start_recording();
        match script.next() {
            Some(operation) => workload.run(operation)?,
            None if workload.is_open() => workload.close()?,
            None => return Ok(false),
        }
    }
    workload.rng = Rng::with_seed(seed ^ fault.after);
    let more = workload.rng.usize(..=OPERATIONS_UNDER_FAULT);
    script.take(more).try_for_each(|operation| workload.run(operation))?;
    if workload.rng.u8(..4) == 0 {
        workload.close()?;
    }

    workload.end_fault()?;
    operations::read(&mut workload)?;
    operations::write_sync(&mut workload)?;
    operations::write(&mut workload)?;
    workload.settle()?;
    workload.close()?;

    let images = workload.disk.stop_recording();
    for crash in [PowerCut, PowerCut, Kill] {
        let image = &images[workload.rng.usize(..images.len())];
        workload.check_crash(image, crash)?;
    }
    workload.check_crash(&workload.disk.image(), PowerCut)?;
    workload.open()?;
    check_nothing_leaked(&mut workload).map(|()| true)
}

pub(crate) fn check_nothing_leaked(workload: &mut Workload) -> Check {
    workload.settle()?;
    let tables = workload.db().tables()?.len();
    workload.close()?;
    let files = workload.disk.contents(PATH).into_keys().filter(|path| !path.starts_with("lost"));
    let files =
        files.filter(|path| !(workload.conditions.kept_changes.is_some() && is_history(path)));
    // The others are CURRENT, LOCK, a MANIFEST and a log.
    let is_tidy = files.count() == tables + 4 && workload.disk.open_files().0 == 0;
    ensure(is_tidy, || format!("files are left over or open: {:?}", workload.disk))
}

/// Lets a fault begin at every `stride`th call of one workload. Returns how many there were.
pub(crate) fn at_each_call(
    rng: &mut Rng,
    kind: FaultKind,
    stride: u64,
    conditions: &Conditions,
) -> Check<usize> {
    let (seed, script, first) = (rng.u64(..), operations::round(rng), rng.u64(..stride));
    let mut count = 0;
    loop {
        let fault = Fault { after: first + count as u64 * stride, kind };
        if !within(|| format!("{fault:?}"), survive(seed, &script, fault, conditions))? {
            return Ok(count);
        }
        count += 1;
    }
}

fn run(kind: FaultKind, seeds: u64, stride: u64, least_for_each: usize) {
    let mut total = 0;
    for_each_seed(seeds, |rng| {
        let faults = at_each_call(rng, kind, stride, &Conditions::default()).unwrap();
        assert!(faults >= least_for_each, "only {faults} faults");
        total += faults;
    });
    println!("{total} injected errors");
}

#[test]
fn any_call_may_fail_once() {
    run(FaultKind::Once, 2, 1, 500);
}

#[test]
fn every_call_from_any_point_on_may_fail() {
    run(FaultKind::ForGood, 2, 1, 500);
}

#[test]
fn the_disk_may_fill_at_any_point() {
    run(FaultKind::DiskFull, 1, 3, 100);
}

#[test]
fn descriptors_may_run_out_at_any_point() {
    run(FaultKind::NoDescriptors, 1, 3, 100);
}
