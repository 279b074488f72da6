//! Shuffled fills, queues, the workloads for services, reads from disk, and values from another database.

use std::path::Path;

use stepwell::Db;
use stepwell_testkit::{files, pairs_of};

use crate::{EVERY_WORKLOAD, dir_on_disk, record, records, refusal, run, temp_dir};

fn pairs_in(dir: &Path) -> Vec<(Vec<u8>, Vec<u8>)> {
    pairs_of(&Db::open(dir).unwrap())
}

fn key(id: u64) -> Vec<u8> {
    format!("{id:016}").into_bytes()
}

#[test]
fn a_shuffled_fill_writes_each_key_once_whatever_the_threads() {
    for name in ["filluniquerandom", "filluniquebatch", "overwriteunique"] {
        for flags in ["", "--threads=7", "--batch_size=13"] {
            let dir = temp_dir();
            let all = records(dir.path(), &format!("--db=db --benchmarks={name} {flags}"));
            assert_eq!(all[0]["ops"], 2000, "{name} {flags}");
            let keys = pairs_in(&dir.path().join("db")).into_iter().map(|(key, _)| key);
            assert!(keys.eq((0..2000).map(key)), "{name} {flags}");
        }
    }
}

#[test]
fn queues_and_hot_keys_leave_the_keys_that_they_should() {
    for (name, ops, left) in
        [("queue", 40, 40..1040), ("queuereverse", 40, 0..1000), ("hotkeys", 2000, 0..50)]
    {
        let dir = temp_dir();
        let all = records(dir.path(), &format!("--db=db --benchmarks=fillseq,{name}"));
        assert_eq!(record(&all, name)["ops"], ops, "{name}");
        let keys = pairs_in(&dir.path().join("db")).into_iter().map(|(key, _)| key);
        assert!(keys.eq(left.map(key)), "{name}");
    }
}

#[test]
fn the_workloads_for_services_give_their_figures_and_leave_no_changes_kept() {
    for name in ["keepchanges", "readchanges"] {
        let dir = temp_dir();
        let all = records(dir.path(), &format!("--db=db --benchmarks={name},overwrite"));
        let figure =
            if name == "keepchanges" { "extra_time_percent" } else { "changes_per_second" };
        assert!(all[0]["ops"] == 2000 && all[0][figure].is_number(), "{all:?}");
        assert!(files::named(&dir.path().join("db"), "CHANGES-").is_empty(), "{name}");
    }
    for (flags, threads, count) in
        [("", "(8 threads", 2000_u64), ("--threads=3", "(3 threads", 2001)]
    {
        let dir = temp_dir();
        let text = run(dir.path(), &format!("--db=db --benchmarks=hotcounter {flags}"));
        assert!(text.contains(threads) && text.ends_with("x as fast as transact)\n"), "{text}");
        let counter = (b"counter".to_vec(), count.to_le_bytes().to_vec());
        assert_eq!(pairs_in(&dir.path().join("db")), [counter]);
    }
}

#[test]
fn half_of_a_mix_is_lookups_and_seeks_take_steps_over_any_keys() {
    for keys in ["", "--random_keys", "--key_prefix=5"] {
        let flags = "--benchmarks=fillseq,readrandomwriterandom,seekrandom --seek_nexts=9";
        let all = records(temp_dir().path(), &format!("{flags} {keys}"));
        assert!(all[1]["ops"] == 2000 && all[1]["found"] == 1000, "{}", all[1]);
        assert!(all[2]["ops"] == 2000 && all[2]["found"] == 2000, "{}", all[2]);
    }
}

#[cfg(target_os = "linux")]
#[test]
fn reads_from_disk_fetch_from_storage_again_and_again() {
    let flags = "--cache_size=0 --reads=210 \
        --benchmarks=fillseq,compact,readrandom,readrandomcold,seekrandomcold,multigetcold,readseqcold";
    let all = records(dir_on_disk().path(), flags);
    assert!(record(&all, "readrandom")["read_kb_per_op"].is_null());
    let fetched = |name| {
        let it = record(&all, name);
        it["read_kb_per_op"].as_f64().unwrap() * it["ops"].as_f64().unwrap()
    };
    // The table has some 130 KB, so one eviction cannot account for more.
    assert!(fetched("readseqcold") > 80.0 && record(&all, "readseqcold")["ops"] == 2000, "{all:?}");
    for name in ["readrandomcold", "seekrandomcold", "multigetcold"] {
        assert!(fetched(name) > 170.0 && record(&all, name)["found"] == 210, "{name}: {all:?}");
    }
    let text = run(dir_on_disk().path(), flags);
    let line = text.lines().find(|line| line.starts_with("multigetcold")).unwrap();
    assert!(line.contains(" KB read/op) (") && line.ends_with("a loop of gets)"), "{line}");
}

#[cfg(target_os = "linux")]
#[test]
fn reads_from_disk_refuse_tmpfs() {
    let dir = tempfile::tempdir_in("/dev/shm").unwrap();
    let message = refusal(dir.path(), "--benchmarks=fillseq,readrandomcold", 2);
    assert!(message.contains("tmpfs") && message.contains("--db"), "{message}");
    assert!(files::named(dir.path(), "CURRENT").is_empty(), "nothing ran");
}

#[cfg(not(target_os = "linux"))]
#[test]
fn reads_from_disk_say_that_they_need_linux() {
    let message = refusal(dir_on_disk().path(), "--benchmarks=fillseq,readrandomcold", 2);
    assert!(message.contains("only on Linux"), "{message}");
}

#[test]
fn values_are_taken_in_turn_from_a_database_that_stays_as_it_was() {
    let dir = temp_dir();
    let (source, values) = (dir.path().join("source"), [r#"{"name":"ada"}"#, "", "[1,2,3]"]);
    let db = Db::open(&source).unwrap();
    for (key, value) in ["a", "b", "c"].into_iter().zip(values) {
        db.put(key, value).unwrap();
    }
    drop(db);
    let before = files::contents(&source);

    let text = run(dir.path(), "--db=db --values_from=source --benchmarks=fillseq,readrandom");
    assert!(text.contains("Values:     7 bytes each") && text.contains("(2000 of 2000 found)"));
    let written = pairs_in(&dir.path().join("db")).into_iter().map(|(_, value)| value);
    assert!(written.eq(values.iter().map(|value| value.as_bytes()).cycle().take(2000)));
    run(dir.path(), &format!("--values_from=source --benchmarks={EVERY_WORKLOAD}"));
    assert!(files::contents(&source) == before);
}

#[test]
fn a_source_of_values_that_cannot_serve_is_refused() {
    let dir = temp_dir();
    run(dir.path(), "--db=db --benchmarks=fillseq");
    drop(Db::open(dir.path().join("empty")).unwrap());
    let before = files::contents(dir.path());
    for (flags, cause) in [
        ("--values_from=absent", "absent"),
        ("--values_from=empty", "has no values"),
        ("--values_from=db --db=./db", "would change"),
        ("--values_from=db --value_size=5", "--value_size"),
    ] {
        assert!(refusal(dir.path(), flags, 2).contains(cause), "{flags}");
    }
    assert!(files::contents(dir.path()) == before);
}
