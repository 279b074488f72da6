use std::cmp::Ordering;
use std::collections::BTreeMap;
use std::fs;
use std::ops::ControlFlow::Continue;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;

use stepwell_testkit::{Pairs, files, random};

use super::*;
use crate::error::{ErrorKind, Result};
use crate::format::checksum;
use crate::sync::Mutex;
use crate::{Comparator, Compression, Db, FilterPolicy, KeyRange, WriteBatch};

/// Descending order, under any name.
struct Descending(&'static str);

impl Comparator for Descending {
    fn name(&self) -> &str {
        self.0
    }
    fn compare(&self, a: &[u8], b: &[u8]) -> Ordering {
        b.cmp(a)
    }
}

fn small() -> crate::Options {
    crate::Options::new().write_buffer_size(16 << 10).table_size(8 << 10).block_size(256)
}

fn pairs(options: &Options, path: &Path, range: impl KeyRange) -> Result<Pairs> {
    let mut pairs = Vec::new();
    options.open(path)?.pairs(range, |key, value| {
        pairs.push((key.to_vec(), value.to_vec()));
        Continue(())
    })?;
    Ok(pairs)
}

fn noting() -> (Options, Arc<Mutex<Vec<Finding>>>) {
    let findings = Arc::new(Mutex::new(Vec::new()));
    let sink = findings.clone();
    (Options::new().on_finding(move |finding| sink.lock().push(finding)), findings)
}

fn faults(path: &Path) -> Vec<Finding> {
    let (options, findings) = noting();
    let verified = options.open(path).unwrap().verify().unwrap();
    let faults: Vec<_> = findings.lock().drain(..).filter(|finding| finding.is_damage).collect();
    assert_eq!(verified.faults, faults.len() as u64);
    faults
}

fn assert_fault(path: &Path, words: &str) {
    let faults = faults(path);
    assert!(faults.iter().any(|fault| fault.message.contains(words)), "{faults:?}");
}

/// Each record as `value state`.
fn versions(path: &Path, key: &str) -> Vec<String> {
    let mut versions = Vec::new();
    let visit = |record: Record<'_>, state: State| {
        versions.push(format!("{} {}", record.value.unwrap_or(b"-").escape_ascii(), state.name()));
        Continue(())
    };
    noting().0.open(path).unwrap().history(key..=key, visit).unwrap();
    versions
}

/// A closed database with one table of several blocks, and the table's path.
fn one_table(options: crate::Options) -> (tempfile::TempDir, PathBuf) {
    let dir = tempfile::tempdir().unwrap();
    let db = options.block_size(256).compression(Compression::None).open(dir.path()).unwrap();
    (0..40).for_each(|n| db.put(format!("key{n:02}"), "some value").unwrap());
    db.flush().unwrap();
    db.close().unwrap();
    let table = files::named(dir.path(), ".ldb").remove(0);
    (dir, table)
}

#[test]
fn pairs_match_a_model_whether_they_are_streamed_or_sorted_on_disk() {
    random::for_each_seed(6, |rng| {
        for options in [small(), small().comparator(Descending("descending"))] {
            let dir = tempfile::tempdir().unwrap();
            let (db, mut model) = (options.open(dir.path()).unwrap(), BTreeMap::new());
            for _ in 0..2000 {
                let key = random::key(rng, 500);
                if rng.u8(..4) == 0 {
                    db.delete(&key).unwrap();
                    model.remove(&key);
                } else {
                    let value = if rng.u8(..) == 0 { vec![7; 40_000] } else { random::value(rng) };
                    db.put(&key, &value).unwrap();
                    model.insert(key, value);
                }
            }
            db.close().unwrap();
            let mut ends = [random::key(rng, 500), random::key(rng, 500)];
            ends.sort();
            let [from, to] = ends;
            let some: Pairs =
                model.clone().into_iter().filter(|(k, _)| *k >= from && *k < to).collect();
            let all = Vec::from_iter(model);
            for salvage in [false, true] {
                let options = Options { sort_memory: 50_000, ..Options::new().salvage(salvage) };
                assert!(pairs(&options, dir.path(), ..).unwrap() == all);
                assert!(pairs(&options, dir.path(), &from..&to).unwrap() == some);
            }
            let mut live = Vec::new();
            let visit = |record: Record<'_>, state| {
                if state == State::Live {
                    live.push((record.key.to_vec(), record.value.unwrap().to_vec()));
                }
                Continue(())
            };
            Inspector::open(dir.path()).unwrap().history(.., visit).unwrap();
            live.dedup();
            assert!(live == all);
            assert_eq!(faults(dir.path()), []);
        }
    });
}

#[test]
fn a_file_that_the_manifest_dropped_adds_history_and_no_pair() {
    let dir = tempfile::tempdir().unwrap();
    let db = Db::open(dir.path()).unwrap();
    for (key, value) in [("gone", "1"), ("kept", "1"), ("gone", "2"), ("kept", "2")] {
        db.put(key, value).unwrap();
    }
    let log = files::named(dir.path(), ".log").remove(0);
    let bytes = fs::read(&log).unwrap();
    db.delete("gone").unwrap();
    assert_eq!(versions(dir.path(), "gone"), ["- tombstone", "2 deleted", "1 overwritten"]);
    db.compact(..).unwrap();
    db.close().unwrap();
    fs::write(log, bytes).unwrap();
    assert_eq!(versions(dir.path(), "gone"), ["2 deleted", "1 overwritten"]);
    assert_eq!(versions(dir.path(), "kept"), ["2 live", "2 live", "1 overwritten"]);
    for options in [Options::new(), Options::new().salvage(true)] {
        assert_eq!(pairs(&options, dir.path(), ..).unwrap(), [(b"kept".into(), b"2".into())]);
    }
}

#[test]
fn writes_after_damage_in_a_log_are_lost_and_can_be_salvaged() {
    let dir = tempfile::tempdir().unwrap();
    let db = Db::open(dir.path()).unwrap();
    db.put("key", "early").unwrap();
    db.put("filler", vec![1; 40_000]).unwrap();
    db.put("key", "late").unwrap();
    db.close().unwrap();
    files::edit(&files::named(dir.path(), ".log")[0], |bytes| bytes[1000] ^= 1);
    let (options, findings) = noting();
    let only = |value: &str| [(b"key".to_vec(), value.as_bytes().to_vec())];
    assert_eq!(pairs(&options, dir.path(), ..).unwrap(), only("early"));
    assert!(matches!(&findings.lock()[..], [Finding { is_damage: true, offset: Some(_), .. }]));
    assert_eq!(pairs(&options.salvage(true), dir.path(), ..).unwrap(), only("late"));
    assert_eq!(versions(dir.path(), "key"), ["late lost", "early live"]);
    assert_eq!(faults(dir.path()).len(), 1);

    Db::open(dir.path()).unwrap().close().unwrap();
    assert_eq!(versions(dir.path(), "key"), ["late lost", "early live", "early live"]);
    assert_eq!(faults(dir.path()), []);
}

#[test]
fn a_flipped_bit_anywhere_is_a_fault_or_changes_no_pair() {
    let (dir, _) = one_table(crate::Options::new());
    let db = Db::open(dir.path()).unwrap();
    db.delete("key07").unwrap();
    db.put("key50", "in the log").unwrap();
    db.close().unwrap();
    let right = pairs(&Options::new(), dir.path(), ..).unwrap();
    for (name, bytes) in files::contents(dir.path()) {
        let path = dir.path().join(&name);
        for at in 0..bytes.len() {
            let flip = |bytes: &mut Vec<u8>| bytes[at] ^= 1 << (at % 8);
            files::edit(&path, flip);
            let (options, findings) = noting();
            let read = pairs(&options, dir.path(), ..);
            let is_right = read.as_ref().is_ok_and(|pairs| *pairs == right);
            assert!(is_right || read.is_err() || !findings.lock().is_empty(), "{name:?} at {at}");
            // Only the footer's padding is under no checksum.
            let is_in_footer = name.extension() == Some("ldb".as_ref()) && at + 48 >= bytes.len();
            assert!(!faults(dir.path()).is_empty() || is_in_footer && is_right, "{name:?} at {at}");
            let salvaged = pairs(&options.salvage(true), dir.path(), ..).unwrap();
            assert!(salvaged.len() >= right.len() / 2, "{name:?} at {at}");
            files::edit(&path, flip);
        }
    }
}

#[test]
fn keys_out_of_order_are_a_fault_though_every_checksum_is_right() {
    let liar = Descending("leveldb.BytewiseComparator");
    let (dir, table) = one_table(crate::Options::new().comparator(liar));
    assert_fault(dir.path(), "out of order");
    assert_fault(&table, "out of order");
    assert_eq!(pairs(&Options::new(), dir.path(), ..).unwrap_err().kind(), ErrorKind::Corruption);
    assert_eq!(pairs(&Options::new().salvage(true), dir.path(), ..).unwrap().len(), 40);
}

#[test]
fn a_filter_that_hides_a_key_is_a_fault() {
    struct Blank;
    impl FilterPolicy for Blank {
        fn name(&self) -> &str {
            "leveldb.BuiltinBloomFilter2"
        }
        fn create(&self, _: &[&[u8]]) -> Vec<u8> {
            vec![0, 0, 0, 0, 0, 0, 0, 0, 6]
        }
        fn may_contain(&self, _: &[u8], _: &[u8]) -> bool {
            true
        }
    }
    let (dir, _) = one_table(crate::Options::new().filter_policy(Blank));
    assert_fault(dir.path(), "the filter hides a key");
}

#[test]
fn an_index_that_misleads_is_a_fault() {
    for (letter, words) in [(b'a', "the last key"), (b'z', "the first key")] {
        let (dir, table) = one_table(crate::Options::new());
        let mut index = 0..0;
        let find = |block: BlockInfo| {
            if block.role == BlockRole::Index {
                index = block.offset as usize..(block.offset + block.bytes) as usize + 1;
            }
            Continue(())
        };
        Inspector::open(&table).unwrap().layout(find).unwrap();
        files::edit(&table, |bytes| {
            bytes[index.start + 3] = letter;
            let checksum = checksum::masked(&bytes[index.clone()]);
            bytes[index.end..][..4].copy_from_slice(&checksum.to_le_bytes());
        });
        assert_fault(dir.path(), &format!("the index leads away from {words}"));
    }
}

#[test]
fn a_table_that_is_not_the_listed_one_is_a_fault() {
    let (dir, table) = one_table(crate::Options::new());
    let other = tempfile::tempdir().unwrap();
    let db = Db::open(other.path()).unwrap();
    (0..99).for_each(|n| db.put(format!("other{n}"), "").unwrap());
    db.flush().unwrap();
    fs::copy(&files::named(other.path(), ".ldb")[0], &table).unwrap();
    for words in ["the MANIFEST says", "its first key", "its last key", "sequence number 99"] {
        assert_fault(dir.path(), words);
    }
    fs::remove_file(table).unwrap();
    assert_fault(dir.path(), "it is missing");
}

#[test]
fn a_manifest_that_lost_whole_edits_is_a_fault_and_its_later_tables_are_salvaged() {
    let dir = tempfile::tempdir().unwrap();
    let db = Db::open(dir.path()).unwrap();
    let manifest = files::named(dir.path(), "MANIFEST").remove(0);
    let early = fs::read(&manifest).unwrap();
    for key in ["a", "b"] {
        db.put(key, "").unwrap();
        db.flush().unwrap();
    }
    db.close().unwrap();
    fs::write(manifest, early).unwrap();
    assert_fault(dir.path(), "it ends before the edit that added");
    assert_eq!(pairs(&Options::new(), dir.path(), ..).unwrap_err().kind(), ErrorKind::Corruption);
    assert_eq!(pairs(&Options::new().salvage(true), dir.path(), ..).unwrap().len(), 2);
}

#[test]
fn a_cut_edit_is_a_fault_if_the_log_that_it_replaced_is_gone() {
    let dir = tempfile::tempdir().unwrap();
    let db = Db::open(&dir).unwrap();
    db.put("flushed", "pair").and_then(|()| db.flush()).and_then(|()| db.close()).unwrap();
    files::edit(&files::named(dir.path(), "MANIFEST")[0], |bytes| _ = bytes.pop());
    assert_fault(dir.path(), "it ends before the edit that added");
    assert_eq!(pairs(&Options::new().salvage(true), dir.path(), ..).unwrap().len(), 1);
}

#[test]
fn tables_that_overlap_in_a_level_or_stand_in_two_are_contradictions() {
    let (dir, _) = one_table(crate::Options::new());
    let mut state =
        view::View::take(&Options::new(), dir.path()).unwrap().manifest().unwrap().clone();
    let mut meta = state.tables().next().unwrap().1.clone();
    state.levels[6].insert(meta.number, meta.clone());
    meta.number.0 += 100;
    state.levels[6].insert(meta.number, meta);
    let problems = verify::contradictions(&state);
    assert!(matches!(&problems[..], [a, b] if a.ends_with("twice") && b.ends_with("in level 6")));
}

#[test]
fn beside_a_writer_every_dump_is_one_moment_and_nothing_is_a_fault() {
    let dir = tempfile::tempdir().unwrap();
    let db = small().open(dir.path()).unwrap();
    // Round n sets a tenth of the keys to n, so a moment has ten rounds in a row.
    let write = |round: u32| {
        let mut batch = WriteBatch::new();
        (0..20).for_each(|n| batch.put(format!("{n:02}-{}", round % 10), round.to_be_bytes()));
        db.write(&batch).unwrap();
    };
    (0..10).for_each(write);
    let is_over = AtomicBool::new(false);
    std::thread::scope(|scope| {
        scope.spawn(|| (10..).take_while(|_| !is_over.load(Relaxed)).for_each(write));
        let reader = scope.spawn(|| {
            for _ in 0..150 {
                let pairs = pairs(&Options::new(), dir.path(), ..).unwrap();
                let round =
                    |pair: &(_, Vec<u8>)| u32::from_be_bytes(pair.1[..].try_into().unwrap());
                let mut rounds: Vec<_> = pairs.iter().map(round).collect();
                rounds.sort_unstable();
                assert!(rounds.iter().copied().eq((0..200).map(|n| rounds[0] + n / 20)));
                assert_eq!(faults(dir.path()), []);
            }
        });
        let read = reader.join();
        is_over.store(true, Relaxed);
        read.unwrap();
    });
}

#[test]
fn an_open_inspector_outlives_the_files_that_a_compaction_removes() {
    let (dir, table) = one_table(crate::Options::new());
    let inspector = Inspector::open(dir.path()).unwrap();
    let db = Db::open(dir.path()).unwrap();
    db.delete_range(..).unwrap();
    db.close().unwrap();
    assert!(!table.exists());
    assert_eq!(inspector.verify().unwrap().records, 40);
}

#[test]
fn an_inspector_shows_the_state_as_of_its_opening() {
    let dir = tempfile::tempdir().unwrap();
    let db = Db::open(dir.path()).unwrap();
    db.put("flushed", "").and_then(|()| db.flush()).and_then(|()| db.put("logged", "")).unwrap();
    let inspectors = [false, true].map(|it| Options::new().salvage(it).open(dir.path()).unwrap());
    let verified = inspectors[0].verify().unwrap();
    db.put("later", "").unwrap();
    db.delete_range("f".."g").unwrap();
    db.put("last", "").unwrap();
    for inspector in inspectors {
        let (mut live, mut all) = (Vec::new(), Vec::new());
        let visit = |key: &[u8], _: &[u8]| {
            live.push(key.to_vec());
            Continue(())
        };
        inspector.pairs(.., visit).unwrap();
        let visit = |record: Record<'_>, _| {
            all.push(record.key.to_vec());
            Continue(())
        };
        inspector.history(.., visit).unwrap();
        all.dedup();
        assert_eq!(live, [&b"flushed"[..], b"logged"]);
        assert_eq!(all, live);
        let mut last_key = Vec::new();
        let visit = |item: LogItem<'_>| {
            if let LogPart::Batch { writes, .. } = item.part {
                last_key = writes.last().map(|(key, _)| key.to_vec()).unwrap_or_default();
            }
            Continue(())
        };
        inspector.log_items(visit).unwrap();
        assert_eq!(last_key, b"logged");
        assert_eq!(inspector.verify().unwrap(), verified);
    }
}

#[test]
fn a_lone_log_is_read_as_of_its_opening_and_past_its_damage() {
    let dir = tempfile::tempdir().unwrap();
    let db = Db::open(dir.path()).unwrap();
    db.put("filler", vec![1; 40_000]).and_then(|()| db.put("early", "")).unwrap();
    let log = files::named(dir.path(), ".log").remove(0);
    let inspector = Inspector::open(&log).unwrap();
    db.put("late", "").unwrap();
    assert_eq!(inspector.verify().unwrap().records, 2);
    db.close().unwrap();
    files::edit(&log, |bytes| bytes[1000] ^= 1);
    assert_eq!(faults(&log).len(), 1);
    assert_eq!(pairs(&Options::new(), &log, ..).unwrap().len(), 2);
}

#[test]
fn a_log_that_cannot_be_read_fails_only_the_calls_that_need_it() {
    let (dir, _) = one_table(crate::Options::new());
    fs::create_dir(dir.path().join("000099.log")).unwrap();
    assert_eq!(Inspector::open(dir.path()).unwrap().tables().unwrap().len(), 1);
    assert_eq!(pairs(&Options::new(), dir.path(), ..).unwrap_err().kind(), ErrorKind::Io);
    assert_eq!(pairs(&Options::new().salvage(true), dir.path(), ..).unwrap().len(), 40);
}
