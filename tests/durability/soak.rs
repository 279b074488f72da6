//! The crash, error and stress scenarios with fresh seeds, for as long as anyone likes.

use std::time::{Duration, Instant};

use stepwell_testkit::random::Rng;

use crate::faults::Conditions;
use crate::faults::FaultKind::{DiskFull, ForGood, NoDescriptors, Once};
use crate::{MEMTABLES, copies, feeds, io_errors, power_cuts, removal, repairs, stress};

fn setting(name: &str) -> Option<u64> {
    Some(std::env::var(name).ok()?.parse().unwrap_or_else(|_| panic!("{name} is not a number")))
}

/// Runs for `STEPWELL_SOAK_SECONDS`, or else for one seed. `STEPWELL_SEED` names the first.
#[test]
fn soak() {
    let duration = setting("STEPWELL_SOAK_SECONDS").map(Duration::from_secs);
    let fresh = || if duration.is_some() { Rng::unseeded().u64(..1 << 48) } else { 1000 };
    let (start, first) = (Instant::now(), setting("STEPWELL_SEED").unwrap_or_else(fresh));
    let (mut images, mut errors) = (0, 0);
    for seed in first.. {
        println!("STEPWELL_SEED={seed}");
        let rng = &mut Rng::with_seed(seed);
        let conditions = Conditions { lacks_hard_links: rng.bool(), ..Conditions::default() };
        images += power_cuts::while_working(rng, &conditions).unwrap();
        images += power_cuts::while_recovering(rng, &conditions).unwrap();
        if seed % 16 == 1 {
            images += copies::while_checkpointing(rng, &conditions).unwrap();
            images += copies::while_backing_up(rng, &conditions).unwrap();
            images += repairs::while_repairing(rng, &conditions).unwrap();
            images += removal::while_destroying(rng, &conditions).unwrap();
            images += removal::while_setting_aside(rng, &conditions).unwrap();
            images += power_cuts::while_creating(rng, &conditions).unwrap();
            images += power_cuts::before_the_first_sync(rng, &conditions).unwrap();
            images += power_cuts::while_rolling_the_manifest(rng, &conditions).unwrap();
        }
        for kind in [Once, ForGood, DiskFull, NoDescriptors] {
            errors += io_errors::at_each_call(rng, kind, 29, &conditions).unwrap();
        }
        if seed % 4 == 3 {
            let kind = [Once, ForGood, DiskFull, NoDescriptors][rng.usize(..4)];
            let standby =
                if rng.bool() { feeds::keeping_all(&conditions) } else { conditions.clone() };
            images += feeds::crashes::while_working(rng, &conditions).unwrap();
            images += feeds::crashes::while_recovering(rng, &conditions).unwrap();
            images += feeds::standbys::while_applying(rng, &standby).unwrap();
            errors += feeds::errors::at_each_call(rng, kind, 29).unwrap();
            errors += feeds::standbys::at_each_call(rng, kind, 29, &standby).unwrap();
        }
        if seed % 4 == 1 {
            stress::race(rng, MEMTABLES[seed as usize / 4 % 2], true);
        }
        println!("{images} crash images and {errors} injected errors in {:.0?}", start.elapsed());
        if start.elapsed() >= duration.unwrap_or_default() {
            return;
        }
    }
}
