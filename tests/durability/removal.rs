//! Power cuts while files are being given up: by `destroy`, and by a recovery that met damage.

use std::path::Path;

use stepwell_testkit::disk::Disk;
use stepwell_testkit::model::Harness;
use stepwell_testkit::pairs_of;
use stepwell_testkit::random::Rng;

use crate::copies::{check_whole_or_refused, cut_during, filled};
use crate::faults::{Conditions, Faults};
use crate::{Check, PATH, ensure, key, noise, power_cuts, tiny};

pub(crate) fn while_destroying(rng: &mut Rng, conditions: &Conditions) -> Check<usize> {
    let mut workload = filled(rng, conditions)?;
    workload.db().sync()?;
    workload.close()?;
    let options = |disk: &Disk| tiny().file_system(disk.clone());
    let check = |disk: &Disk, has_returned: bool| {
        if !has_returned {
            check_whole_or_refused(disk, PATH, workload.history.current())?;
            options(disk).destroy(PATH)?;
        }
        let db = options(disk).error_if_exists(true).open(PATH)?;
        ensure(pairs_of(&db).is_empty(), || "a destroyed pair came back".into())
    };
    cut_during(&workload.disk, rng, || options(&workload.disk).destroy(PATH), check)
}

pub(crate) fn while_setting_aside(rng: &mut Rng, conditions: &Conditions) -> Check<usize> {
    let disk = Disk::new();
    let options = |disk: &Disk| tiny().write_buffer_size(1 << 20).file_system(disk.clone());
    let db = options(&disk).open(PATH)?;
    (0..20).try_for_each(|n| db.put(key(n), noise(n, 100)))?;
    db.close()?;
    let is_log = |path: &Path| path.extension() == Some("log".as_ref());
    let (log, mut damaged) = disk.contents("").into_iter().find(|file| is_log(&file.0)).unwrap();
    damaged[rng.usize(500..2000)] ^= 1;
    disk.write(log, damaged.clone());
    Faults::install(&disk, conditions);
    let check = |disk: &Disk, _| {
        let pairs = pairs_of(&options(disk).open(PATH)?);
        ensure((3..20).contains(&pairs.len()), || format!("{} pairs are left", pairs.len()))?;
        let is_kept = disk.contents(format!("{PATH}/lost")).values().any(|bytes| *bytes == damaged);
        ensure(is_kept, || "the damaged log is gone".into())
    };
    cut_during(&disk, rng, || options(&disk).open(PATH)?.close(), check)
}

#[test]
fn an_interrupted_destroy_leaves_no_part_that_opens_and_a_finished_one_nothing() {
    power_cuts::run(while_destroying, 6, 20);
}

#[test]
fn a_damaged_log_is_kept_through_any_cut_of_the_recovery() {
    power_cuts::run(while_setting_aside, 3, 40);
    let copying = |rng: &mut Rng, _: &Conditions| {
        while_setting_aside(rng, &Conditions { lacks_hard_links: true, ..Conditions::default() })
    };
    power_cuts::run(copying, 3, 40);
}
