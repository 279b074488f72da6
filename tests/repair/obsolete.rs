//! Files that a crash left behind must not bring old values back.

use stepwell_testkit::random::for_each_seed;

use super::*;

/// A database whose last compaction dropped values with their tombstones, and that compaction's inputs.
fn after_compaction(overwrites: bool) -> (Files, Pairs, Vec<(PathBuf, Vec<u8>)>) {
    let (mut live, mut before) = (Pairs::new(), Files::new());
    let files = built(tiny(), |db, disk| {
        let key = |number: usize| format!("key {number:03}");
        (0..40).for_each(|number| db.put(key(number), "old").unwrap());
        db.compact(..).unwrap();
        (0..40).step_by(3).for_each(|number| db.delete(key(number)).unwrap());
        (1..40).step_by(3).filter(|_| overwrites).for_each(|n| db.put(key(n), "new").unwrap());
        before = disk.contents(DB);
        db.flush().unwrap();
        before.extend(disk.contents(DB));
        db.compact(..).unwrap();
        db.wait_for_background().unwrap();
        live = pairs_of(db);
    });
    before.retain(|path, _| !files.contains_key(path));
    assert!(before.len() >= 3, "two tables and a log: {:?}", before.keys());
    (files, live, before.into_iter().collect())
}

#[test]
fn no_subset_of_a_compactions_inputs_brings_a_value_back() {
    for overwrites in [true, false] {
        let (files, live, obsolete) = after_compaction(overwrites);
        for subset in 0..1 << obsolete.len() {
            let mut files = files.clone();
            let chosen = obsolete.iter().enumerate().filter(|(bit, _)| subset >> bit & 1 == 1);
            files.extend(chosen.map(|(_, file)| file.clone()));
            for gone in ["nothing", "CURRENT", "MANIFEST"] {
                let (report, pairs) = repaired(&without(&files, gone));
                assert!(pairs == live, "{:?} without {gone}: {report:#?}", files.keys());
            }
        }
    }
}

#[test]
fn a_table_that_the_manifest_has_dropped_stays_out_though_it_is_the_only_one() {
    let mut before = Files::new();
    let mut files = built(tiny(), |db, disk| {
        db.put("deleted", "value").unwrap();
        db.flush().unwrap();
        before = disk.contents(DB);
        db.delete("deleted").unwrap();
        db.compact(..).unwrap();
        db.put("later", "value").unwrap();
        db.flush().unwrap();
    });
    let leftover = named(&before, ".ldb").remove(0);
    assert!(files.insert(leftover.clone(), before[&leftover].clone()).is_none());
    let manifest = named(&files, "MANIFEST").remove(0);
    *files.get_mut(&manifest).unwrap().last_mut().unwrap() ^= 1;
    assert_eq!(repaired(&files).1, [(b"later".to_vec(), b"value".to_vec())]);
}

#[test]
fn sequence_numbers_decide_and_file_numbers_do_not() {
    for_each_seed(10, |rng| {
        let sample = Sample::new(rng, 1500);
        let mut files = without(&sample.files, "MANIFEST");
        let (names, mut shuffled) = (named(&files, ".ldb"), named(&files, ".ldb"));
        rng.shuffle(&mut shuffled);
        files.extend(names.into_iter().zip(shuffled.iter().map(|name| sample.files[name].clone())));
        assert!(repaired(&files).1 == sample.live);
    });
}

#[test]
fn tables_that_changed_places_under_a_whole_manifest_are_put_in_order() {
    let sample = Sample::new(&mut Rng::with_seed(3), 1500);
    let (mut files, names) = (sample.files.clone(), named(&sample.files, ".ldb"));
    let reversed = names.iter().rev().map(|name| sample.files[name].clone());
    files.extend(names.iter().cloned().zip(reversed));
    assert!(repaired(&files).1 == sample.live);
}

#[test]
fn repair_after_a_crash_at_any_point_finds_what_opening_does() {
    for_each_seed(3, |rng| {
        let disk = Disk::new();
        let db = on(&disk).open(DB).unwrap();
        disk.start_recording();
        for number in 0..400 {
            let key = random::key(rng, 60);
            if rng.bool() { db.delete(key) } else { db.put(key, [number as u8; 90]) }.unwrap();
        }
        db.compact(..).unwrap();
        db.close().unwrap();
        for image in disk.stop_recording() {
            let files = image.after_kill(rng).contents(DB);
            let expected = pairs_of(&on(&disk_with(&files)).open(DB).unwrap());
            let (report, pairs) = repaired(&without(&files, ".dbtmp"));
            assert!(pairs == expected && report.lost.is_empty(), "{image:?}: {report:#?}");
        }
    });
}

#[test]
fn an_unlisted_table_is_kept_and_reported_if_its_log_is_gone() {
    let mut before = Files::new();
    let mut files = built(tiny(), |db, disk| {
        db.put("key", "value").unwrap();
        before = disk.contents(DB);
        db.flush().unwrap();
    });
    let manifest = named(&files, "MANIFEST").remove(0);
    files.insert(manifest.clone(), before[&manifest].clone());
    let (report, pairs) = repaired(&without(&files, ".log"));
    assert_eq!(pairs, [(b"key".to_vec(), b"value".to_vec())]);
    assert!(!report.damage.is_empty() && report.lost.is_empty(), "{report:#?}");
}

#[test]
fn a_log_that_is_gone_before_another_is_a_loss() {
    let mut before = Files::new();
    let mut files = built(tiny(), |db, disk| {
        db.put("gone", "value").unwrap();
        before = disk.contents(DB);
        db.flush().unwrap();
        db.put("kept", "value").unwrap();
    });
    let manifest = named(&files, "MANIFEST").remove(0);
    files.insert(manifest.clone(), before[&manifest].clone());
    let (report, pairs) = repaired(&without(&files, ".ldb"));
    assert_eq!((pairs.len(), report.lost.len()), (1, 1), "{report:#?}");
}
