//! Power cuts while a standalone table is written.

use stepwell::sstable::{Table, Writer};
use stepwell_testkit::disk::Disk;
use stepwell_testkit::random::{Rng, for_each_seed};

use crate::copies::cut_during;
use crate::faults::{Conditions, Faults};
use crate::{Check, ensure, key, noise, tiny};

const PAIRS: usize = 20;

pub(crate) fn while_writing(rng: &mut Rng, conditions: &Conditions) -> Check<usize> {
    let disk = Disk::new();
    let _faults = Faults::install(&disk, conditions);
    let options = |disk: &Disk| tiny().file_system(disk.clone());
    let write = || {
        let mut writer = Writer::create("table", &options(&disk))?;
        (0..PAIRS).try_for_each(|number| writer.add(key(number), noise(number, 100)))?;
        writer.finish().map(drop)
    };
    let check = |disk: &Disk, has_returned: bool| {
        for number in 0..PAIRS {
            match Table::open("table", &options(disk)).and_then(|table| table.get(key(number))) {
                Err(_) if !has_returned => {}
                found => ensure(found? == Some(noise(number, 100)), || "a pair is lost".into())?,
            }
        }
        Ok(())
    };
    cut_during(&disk, rng, write, check)
}

#[test]
fn a_finished_table_is_whole_after_a_cut_and_an_unfinished_one_never_misleads() {
    for_each_seed(3, |rng| assert!(while_writing(rng, &Conditions::default()).unwrap() > 0));
}
