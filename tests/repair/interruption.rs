//! A repair that is cut off or fails at any file operation can be run again.

use stepwell::ErrorKind;
use stepwell_testkit::random::for_each_seed;

use super::*;

/// One database with each kind of damage that takes another path through repair.
fn patients(rng: &mut Rng) -> Vec<Files> {
    let healthy = Sample::new(rng, 400).files;
    let table = rng.choice(named(&healthy, ".ldb")).unwrap();
    let (mut flipped, mut cut) = (healthy.clone(), healthy.clone());
    flipped.get_mut(&table).unwrap()[10] ^= 1;
    let manifest = cut.get_mut(&named(&healthy, "MANIFEST")[0]).unwrap();
    manifest.truncate(manifest.len() / 2);
    let bare = without(&without(&without(&flipped, "MANIFEST"), "CURRENT"), "LOCK");
    let missing = without(&healthy, table.to_str().unwrap());
    vec![without(&healthy, "MANIFEST"), healthy, flipped, cut, bare, missing]
}

#[test]
fn a_power_cut_at_any_point_of_a_repair_changes_nothing_about_the_outcome() {
    for_each_seed(4, |rng| {
        for files in patients(rng) {
            let disk = disk_with(&files);
            let before = on(&disk_with(&files)).open(DB).map(|db| db.iter().flatten().collect());
            disk.start_recording();
            on(&disk).repair(DB).unwrap();
            let (images, expected) = (disk.stop_recording(), read_back(&disk, DB));
            for image in &images {
                for rebooted in [image.after_power_cut(rng), image.after_kill(rng)] {
                    assert_nothing_deleted(&files, &rebooted);
                    if let Ok(db) = on(&rebooted.image().restore()).open(DB) {
                        let found: Pairs = db.iter().flatten().collect();
                        assert!(found == expected || before.as_ref().ok() == Some(&found));
                    }
                    on(&rebooted).repair(DB).unwrap();
                    assert!(read_back(&rebooted, DB) == expected, "{image:?}");
                    assert_nothing_deleted(&files, &rebooted);
                }
            }
            let finished = images.last().unwrap().after_power_cut(rng);
            assert!(read_back(&finished, DB) == expected, "a repair that returned is durable");
        }
    });
}

#[test]
fn a_failed_call_is_an_error_and_never_a_loss() {
    for_each_seed(1, |rng| {
        for files in patients(rng) {
            let disk = disk_with(&files);
            on(&disk).repair(DB).unwrap();
            let (calls, expected) = (disk.calls(), read_back(&disk, DB));
            let mut failures = 0;
            for (skipped, count) in (0..calls).flat_map(|call| [(call, 1), (call, u64::MAX)]) {
                let disk = disk_with(&files);
                disk.fail_after(skipped, count);
                let first = on(&disk).repair(DB);
                disk.heal();
                if let Err(error) = first {
                    assert_eq!(error.kind(), ErrorKind::Io, "{error}");
                    failures += 1;
                    on(&disk).repair(DB).unwrap();
                }
                assert!(read_back(&disk, DB) == expected, "{count} failures after {skipped} calls");
                assert_nothing_deleted(&files, &disk);
            }
            assert!(failures > calls, "only {failures} repairs failed, with {calls} calls each");
        }
    });
}

#[test]
fn a_full_disk_leaves_the_directory_as_it_was() {
    let files = without(&Sample::new(&mut Rng::with_seed(1), 1500).files, "MANIFEST");
    let disk = disk_with(&files);
    disk.set_capacity(disk.used() + 5000);
    assert_eq!(on(&disk).repair(DB).unwrap_err().kind(), ErrorKind::Io);
    assert!(disk.contents(DB) == files);
}

#[test]
fn an_output_is_whole_or_does_not_open_and_the_source_never_changes() {
    for_each_seed(2, |rng| {
        for files in patients(rng) {
            let (disk, (in_place, expected)) = (disk_with(&files), repaired(&files));
            disk.start_recording();
            let dry = on(&disk).repair_dry_run(DB).unwrap();
            let copied = on(&disk).repair_into(DB, "new/db").unwrap();
            let images = disk.stop_recording();
            for mut report in [dry, copied] {
                assert!(report.set_aside.is_empty());
                report.set_aside.clone_from(&in_place.set_aside);
                assert_eq!(format!("{report:?}"), format!("{in_place:?}"));
            }
            for image in &images {
                let rebooted = image.after_power_cut(rng);
                assert!(rebooted.contents(DB) == files);
                if let Ok(db) = on(&rebooted).create_if_missing(false).open("new/db") {
                    assert!(pairs_of(&db) == expected, "{image:?}");
                }
            }
            assert!(read_back(&images.last().unwrap().after_power_cut(rng), "new/db") == expected);
        }
    });
}
