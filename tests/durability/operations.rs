//! What a workload does: the shared operations, and those that need its disk or its handle.

use stepwell_testkit::model::operations::{self, Operation};
pub(crate) use stepwell_testkit::model::operations::{flush, put_pair, read, write, write_sync};
use stepwell_testkit::random::Rng;

use crate::Check;
use crate::workload::Workload;

/// Every kind of operation, each as often as its weight says, in random order.
pub(crate) fn round(rng: &mut Rng) -> Vec<Operation<Workload>> {
    let mut all = operations::all();
    let own = |name, in_short_round, run| Operation { name, in_short_round, in_long_run: 0, run };
    all.push(own("outrun_the_flush", 2, outrun_the_flush));
    all.push(own("reopen", 1, Workload::reopen));
    let mut round = Vec::new();
    for operation in all {
        round.extend(std::iter::repeat_n(operation, operation.in_short_round));
    }
    rng.shuffle(&mut round);
    round
}

/// Writes on while no flush can, so that up to three logs hold writes that are in no table.
fn outrun_the_flush(workload: &mut Workload) -> Check {
    workload.settle()?;
    if workload.faults.has_struck() {
        return Ok(());
    }
    let _hold = workload.faults.hold_background();
    let last_log = workload.faults.logs_created() + workload.rng.u64(1..=2);
    for _ in 0..12 {
        if workload.faults.logs_created() < last_log {
            write(workload)?;
        }
    }
    if workload.rng.bool() { operations::sync(workload) } else { Ok(()) }
}
