//! Damaged files: what is readable is kept, and what is not is reported.

use std::ops::Bound::{Excluded, Included, Unbounded};

use stepwell::{Compression, ErrorKind};
use stepwell_testkit::random::for_each_seed;

use super::*;

#[test]
fn a_healthy_database_keeps_its_tables_and_has_its_log_converted() {
    for_each_seed(5, |rng| {
        let sample = Sample::new(rng, 1500);
        let (report, pairs) = repaired(&sample.files);
        assert!(pairs == sample.live);
        assert!(report.damage.is_empty() && report.lost.is_empty() && report.stale.is_empty());
        assert_eq!(report.tables_kept, named(&sample.files, ".ldb").len());
        assert_eq!((report.tables_rewritten, report.logs_converted), (0, 1));
    });
}

#[test]
fn losing_current_or_the_manifest_loses_no_pair() {
    for_each_seed(10, |rng| {
        let sample = Sample::new(rng, 1500);
        let mut emptied = sample.files.clone();
        emptied.get_mut(&named(&sample.files, "MANIFEST")[0]).unwrap().clear();
        let no_manifest = without(&sample.files, "MANIFEST");
        let neither = without(&no_manifest, "CURRENT");
        for files in [without(&sample.files, "CURRENT"), no_manifest, neither, emptied] {
            let (report, pairs) = repaired(&files);
            assert!(pairs == sample.live);
            assert!(!report.damage.is_empty());
            assert!(report.lost.is_empty() && report.stale.is_empty(), "{report:#?}");
        }
    });
}

#[test]
fn a_manifest_that_is_cut_or_flipped_anywhere_loses_no_pair() {
    let sample = Sample::new(&mut Rng::with_seed(1), 250);
    let manifest = &named(&sample.files, "MANIFEST")[0];
    for at in 0..sample.files[manifest].len() {
        let (mut cut, mut flipped) = (sample.files.clone(), sample.files.clone());
        cut.get_mut(manifest).unwrap().truncate(at);
        flipped.get_mut(manifest).unwrap()[at] ^= 4;
        assert!(repaired(&cut).1 == sample.live, "cut at {at}");
        let (report, pairs) = repaired(&flipped);
        assert!(pairs == sample.live && report.lost.is_empty(), "flipped at {at}: {report:#?}");
    }
}

/// If the lost edit was a compaction's, and its output has been compacted again, then nothing tells
/// its inputs from tables that are really missing. They are reported, to be on the safe side.
#[test]
fn a_hole_in_the_manifest_loses_no_pair_though_replaced_tables_may_be_reported() {
    for_each_seed(8, |rng| {
        let sample = Sample::new(rng, 250);
        let manifest = &named(&sample.files, "MANIFEST")[0];
        for at in (0..sample.files[manifest].len()).step_by(7) {
            let mut flipped = sample.files.clone();
            flipped.get_mut(manifest).unwrap()[at] ^= 4;
            let (report, pairs) = repaired(&flipped);
            assert!(pairs == sample.live, "flipped at {at}: {report:#?}");
            let is_gone = |range: &AffectedRange| range.cause.kind() == ErrorKind::MissingFile;
            assert!(report.lost.iter().all(is_gone), "flipped at {at}: {report:#?}");
        }
    });
}

#[test]
fn whatever_random_damage_changes_is_within_the_reported_ranges() {
    for_each_seed(20, |rng| {
        let sample = Sample::new(rng, 900);
        let (tables, log) = (named(&sample.files, ".ldb"), &named(&sample.files, ".log")[0]);
        for _ in 0..30 {
            let mut files = sample.files.clone();
            let has_manifest = rng.u8(..3) > 0;
            for _ in 0..rng.usize(1..4) {
                let path = rng.choice(&tables).unwrap();
                let Some(bytes) = files.get_mut(path).filter(|it| !it.is_empty()) else { continue };
                let at = rng.usize(..bytes.len());
                let end = bytes.len().min(at + rng.usize(1..600));
                match rng.u8(..5) {
                    0 => bytes[at] ^= 1 << rng.u8(..8),
                    1 => bytes[at..end].fill(0),
                    2 => rng.fill(&mut bytes[at..end]),
                    3 if has_manifest => drop(files.remove(path)),
                    _ => bytes.truncate(at),
                }
            }
            if rng.u8(..4) == 0 {
                let bytes = files.get_mut(log).unwrap();
                let at = rng.usize(..bytes.len());
                bytes[at] ^= 1 << rng.u8(..8);
            }
            let files = if has_manifest { files } else { without(&files, "MANIFEST") };
            let (report, pairs) = repaired(&files);
            sample.check(&report, &pairs);
        }
    });
}

fn key(number: usize) -> Vec<u8> {
    format!("key {number:02}").into_bytes()
}

/// Two uncompressed tables of the keys 0 to 9, one key to a block: old values, and above them new ones.
fn two_generations() -> (Files, PathBuf) {
    let options = Options::new().compression(Compression::None).block_size(1);
    let files = built(options, |db, _| {
        (0..10).for_each(|number| db.put(key(number), format!("old {number}")).unwrap());
        db.compact(..).unwrap();
        (0..10).for_each(|number| db.put(key(number), format!("new {number}")).unwrap());
        db.flush().unwrap();
    });
    let newer = named(&files, ".ldb").pop().unwrap();
    (files, newer)
}

fn flip_in(files: &mut Files, path: &Path, text: &str) {
    let bytes = files.get_mut(path).unwrap();
    let at = bytes.windows(text.len()).position(|window| window == text.as_bytes()).unwrap();
    bytes[at] ^= 1;
}

#[test]
fn a_bad_block_costs_only_its_keys_and_only_its_table_is_rewritten() {
    let (mut files, newer) = two_generations();
    flip_in(&mut files, &newer, "new 4");
    let (report, pairs) = repaired(&files);
    let value = |number| format!("{} {number}", if number == 4 { "old" } else { "new" });
    assert!(pairs.into_iter().eq((0..10).map(|number| (key(number), value(number).into_bytes()))));
    let ([lost], [stale]) = (&report.lost[..], &report.stale[..]) else { panic!("{report:#?}") };
    assert_eq!((&lost.start, &lost.end), (&Excluded(key(3)), &Excluded(key(5))));
    assert_eq!(lost.to_string(), r#"keys after "key 03" and before "key 05""#);
    assert_eq!((&stale.start, &stale.end), (&Included(key(4)), &Included(key(4))));
    assert!(lost.cause.path().unwrap().ends_with(&newer) && lost.cause.offset().is_some());
    assert_eq!((report.tables_kept, report.tables_rewritten), (1, 1));
    assert!(report.set_aside.contains(&Path::new("db/lost").join(newer)));
}

#[test]
fn losing_values_that_were_overwritten_makes_nothing_stale() {
    let (mut files, _) = two_generations();
    let older = named(&files, ".ldb").remove(0);
    files.remove(&older);
    let (report, pairs) = repaired(&files);
    assert_eq!((pairs.len(), report.lost.len(), report.stale.len()), (10, 1, 0));
    assert_eq!(report.lost[0].cause.kind(), ErrorKind::MissingFile);
}

#[test]
fn a_table_without_its_index_loses_nothing() {
    let (mut files, newer) = two_generations();
    let expected = repaired(&files).1;
    let bytes = files.get_mut(&newer).unwrap();
    bytes.truncate(bytes.len() - 100);
    let (report, pairs) = repaired(&files);
    assert!(pairs == expected && report.lost.is_empty() && !report.damage.is_empty());
}

#[test]
fn the_records_after_damage_in_a_log_are_kept() {
    let mut files = built(Options::new(), |db, _| {
        (0..10).for_each(|number| db.put(key(number), format!("value {number}")).unwrap());
    });
    let log = named(&files, ".log").remove(0);
    flip_in(&mut files, &log, "value 4");
    let (report, pairs) = repaired(&files);
    assert!(pairs.into_iter().map(|pair| pair.0).eq((0..10).filter(|&n| n != 4).map(key)));
    assert_eq!((&report.lost[0].start, &report.lost[0].end), (&Unbounded, &Unbounded));
    assert_eq!(report.stale[0].end, Included(key(3)), "later writes cannot be stale");
}

#[test]
fn a_log_stored_as_a_value_is_not_replayed() {
    let inner = built(Options::new(), |db, _| db.put("inner", "pair").unwrap());
    let value = [b"damage me", &inner[&named(&inner, ".log")[0]][..]].concat();
    let mut files = built(Options::new(), |db, _| {
        [&b"a"[..], b"b", &value, b"d"]
            .iter()
            .zip(0..)
            .for_each(|(v, n)| db.put(key(n), v).unwrap());
    });
    let log = named(&files, ".log").remove(0);
    flip_in(&mut files, &log, "damage me");
    assert!(repaired(&files).1.into_iter().map(|pair| pair.0).eq([0, 1, 3].map(key)));
}

#[test]
fn a_torn_end_of_the_log_is_no_loss() {
    let mut files = built(Options::new(), |db, _| {
        (0..3).for_each(|number| db.put(key(number), "value").unwrap());
    });
    let log = named(&files, ".log").remove(0);
    files.get_mut(&log).unwrap().pop();
    let (report, pairs) = repaired(&files);
    assert_eq!((pairs.len(), report.damage.len(), report.lost.len()), (2, 0, 0));
}

#[test]
fn writes_after_a_repair_are_newer_than_everything_that_it_kept() {
    let disk = disk_with(&without(&two_generations().0, "MANIFEST"));
    on(&disk).repair(DB).unwrap();
    let db = on(&disk).open(DB).unwrap();
    db.put(key(9), "newest").unwrap();
    db.compact(..).unwrap();
    assert_eq!(db.get(key(9)).unwrap().unwrap(), b"newest");
}

#[test]
fn hundreds_of_overlapping_tables_need_few_descriptors() {
    let mut files = Files::new();
    built(Options::new(), |db, disk| {
        for round in 0..300 {
            for key in [format!("a{round}"), format!("z{round}")] {
                db.put(key, "value").unwrap();
            }
            db.flush().unwrap();
            db.wait_for_background().unwrap();
            files.extend(without(&without(&disk.contents(DB), ".log"), "MANIFEST"));
        }
    });
    // A table that is empty keeps repair from telling which of the others are obsolete.
    files.insert("999999.ldb".into(), Vec::new());
    assert!(named(&files, ".ldb").len() > 200);
    let disk = disk_with(&files);
    assert_eq!(on(&disk).repair(DB).unwrap().pairs, 600);
    assert!(disk.open_files().1 <= 32, "{:?}", disk.open_files());
}
