//! Power cuts during a repair, as far as its syncs need them. `tests/repair` has the rest.

use stepwell::FileSystem;
use stepwell_testkit::disk::Disk;
use stepwell_testkit::model::Harness;
use stepwell_testkit::random::Rng;

use crate::copies::{check_whole, check_whole_or_refused, cut_during, filled, write_more};
use crate::faults::Conditions;
use crate::{Check, PATH, ensure, power_cuts, tiny};

pub(crate) fn while_repairing(rng: &mut Rng, conditions: &Conditions) -> Check<usize> {
    let mut workload = filled(rng, conditions)?;
    write_more(&mut workload)?;
    workload.db().sync()?;
    workload.close()?;
    let (disk, expected) = (&workload.disk, workload.history.current());
    let options = |disk: &Disk| tiny().file_system(disk.clone());
    let copied = |disk: &Disk, has_returned| match has_returned {
        true => check_whole(disk, "copy", expected),
        false => check_whole_or_refused(disk, "copy", expected),
    };
    let images =
        cut_during(disk, rng, || options(disk).repair_into(PATH, "copy").map(drop), copied)?;

    disk.remove_file(format!("{PATH}/CURRENT").as_ref()).unwrap();
    disk.sync_dir(PATH.as_ref()).unwrap();
    let repaired = |after: &Disk, has_returned: bool| {
        if has_returned {
            let is_settled = after.contents(PATH) == disk.contents(PATH);
            ensure(is_settled, || "a cut changed the files of a finished repair".into())?;
        } else {
            check_whole_or_refused(&after.image().restore(), PATH, expected)?;
            options(after).repair(PATH)?;
        }
        check_whole(after, PATH, expected)
    };
    Ok(images + cut_during(disk, rng, || options(disk).repair(PATH).map(drop), repaired)?)
}

#[test]
fn an_interrupted_repair_can_be_run_again_and_a_finished_one_is_durable() {
    power_cuts::run(while_repairing, 2, 100);
}
