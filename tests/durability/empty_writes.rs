//! A call that promises a sync keeps the promise when it has nothing to write.

use stepwell::{Db, Options, Result, WriteBatch};
use stepwell_testkit::disk::Disk;
use stepwell_testkit::pairs_of;
use stepwell_testkit::random::for_each_seed;

use crate::{PATH, key, noise};

#[test]
fn a_synced_call_with_nothing_to_write_makes_the_earlier_writes_durable() {
    type Call = fn(&Db) -> Result<()>;
    let calls: [(&str, Call); 6] = [
        ("write_sync", |db| db.write_sync(&WriteBatch::new())),
        ("commit_sync", |db| db.transaction().commit_sync()),
        ("bulk_load", |db| db.bulk_load(|_| Ok(()))),
        ("delete_range of a vacant range", |db| db.delete_range("x".."y")),
        ("delete_range of an empty range", |db| db.delete_range("x".."x")),
        ("delete_range of an inverted range", |db| db.delete_range("y".."x")),
    ];
    for_each_seed(10, |rng| {
        for (name, call) in calls {
            let disk = Disk::new();
            let db = Options::new().file_system(disk.clone()).open(PATH).unwrap();
            (0..20).for_each(|n| db.put(key(n), noise(n, 100)).unwrap());
            call(&db).unwrap();
            let rebooted = disk.image().after_power_cut(rng);
            let recovered = Options::new().file_system(rebooted).open(PATH).unwrap();
            assert!(pairs_of(&recovered) == pairs_of(&db), "writes before {name} were lost");
        }
    });
}
