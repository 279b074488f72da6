//! Each call fails in turn, and the feeds go on without a gap.

use stepwell_testkit::model::Harness;
use stepwell_testkit::model::operations::Operation;
use stepwell_testkit::random::{Rng, for_each_seed};

use super::watched::{Watched, writing_round};
use super::{end_of, keeping_all};
use crate::faults::{Conditions, Fault, FaultKind};
use crate::history::Crash::{Kill, PowerCut};
use crate::workload::Workload;
use crate::{Check, eventually, io_errors, operations, within};

/// Says whether the fault struck, which it does not if the workload ends before.
fn survive(seed: u64, script: &[Operation<Workload>], conditions: &Conditions) -> Check<bool> {
    let mut watched = Watched::new(seed, conditions);
    let mut script = script.iter();
    while !watched.workload.faults.has_struck() {
        watched.workload.disk.start_recording();
        match script.next() {
            Some(operation) => watched.run(operation)?,
            None if watched.workload.is_open() => watched.close()?,
            None => return Ok(false),
        }
    }
    watched.workload.rng = Rng::with_seed(seed ^ conditions.fault.map_or(0, |fault| fault.after));
    let more = watched.workload.rng.usize(..=2);
    script.take(more).try_for_each(|operation| watched.run(operation))?;

    watched.workload.end_fault()?;
    within(|| "the end of the fault".into(), wait_for_feeds(&mut watched))?;
    if watched.workload.rng.bool() {
        operations::write(&mut watched.workload)?;
        operations::write_sync(&mut watched.workload)?;
        within(|| "writes after the fault".into(), wait_for_feeds(&mut watched))?;
    }
    let images = watched.workload.disk.stop_recording();
    for crash in [PowerCut, PowerCut, Kill] {
        let image = &images[watched.workload.rng.usize(..images.len())];
        watched.check_crash(image, crash)?;
    }
    watched.check_crash(&images[images.len() - 1], PowerCut).map(|()| true)
}

/// With no further write, both feeds must reach the database's position.
fn wait_for_feeds(watched: &mut Watched) -> Check {
    let (position, mut checked) = (watched.workload.db().position()?, Ok(()));
    let what = format!("the feeds reach {position} after {:?}", watched.workload.faults.first());
    eventually(&what, || {
        checked = watched.watch();
        checked.is_err() || watched.consumers.iter().all(|it| end_of(&it.changes) == position)
    });
    checked.and_then(|()| watched.check_history())
}

/// Lets a fault begin at every `stride`th call of one workload. Returns how many there were.
pub(crate) fn at_each_call(rng: &mut Rng, kind: FaultKind, stride: u64) -> Check<usize> {
    let (seed, script, first) = (rng.u64(..), writing_round(rng), rng.u64(..stride));
    let conditions =
        keeping_all(&Conditions { lacks_hard_links: rng.bool(), ..Default::default() });
    let mut count = 0;
    loop {
        let fault = Fault { after: first + count as u64 * stride, kind };
        let conditions = Conditions { fault: Some(fault), ..conditions.clone() };
        if !within(|| format!("{fault:?}"), survive(seed, &script, &conditions))? {
            return Ok(count);
        }
        count += 1;
    }
}

fn run(kind: FaultKind, stride: u64, least: usize) {
    for_each_seed(1, |rng| {
        let faults = at_each_call(rng, kind, stride).unwrap();
        println!("{faults} injected errors");
        assert!(faults >= least, "only {faults} faults");
    });
}

#[test]
fn feeds_go_on_without_a_gap_after_any_call_has_failed_once() {
    run(FaultKind::Once, 1, 500);
}

#[test]
fn so_they_do_after_every_call_has_failed_for_a_while() {
    run(FaultKind::ForGood, 7, 60);
}

#[test]
fn so_they_do_after_a_full_disk() {
    run(FaultKind::DiskFull, 7, 60);
}

#[test]
fn every_other_operation_gets_over_errors_beside_a_history() {
    let conditions = keeping_all(&Conditions::default());
    for_each_seed(1, |rng| {
        for kind in [FaultKind::Once, FaultKind::ForGood, FaultKind::NoDescriptors] {
            let faults = io_errors::at_each_call(rng, kind, 23, &conditions).unwrap();
            assert!(faults >= 30, "only {faults} faults");
        }
    });
}
