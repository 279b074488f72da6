//! `--engine=btree` and `--against=btree`.

use stepwell_btree::Tree;
use stepwell_testkit::files;

use crate::{EVERY_WORKLOAD, record, records, refusal, run, temp_dir};

#[test]
fn the_tree_runs_every_workload_or_skips_it_by_name() {
    let all = records(temp_dir().path(), &format!("--engine=btree --benchmarks={EVERY_WORKLOAD}"));
    let (skipped, ran): (Vec<_>, Vec<_>) = all.iter().partition(|it| it["skipped"].is_string());
    let skipped: Vec<_> = skipped.iter().map(|it| it["benchmark"].as_str().unwrap()).collect();
    assert_eq!(
        skipped.join(" "),
        "keepchanges readchanges hotcounter opentables compact crc32c snappycomp snappyuncomp \
         zstdcomp zstduncomp sstables"
    );
    assert!(ran.iter().all(|it| it["ops"].as_u64() > Some(0) || it["text"].is_string()));
    for name in ["readrandom", "seekrandom", "multiget", "ycsbc"] {
        assert_eq!(record(&all, name)["found"], 2000, "{name}");
    }
}

#[test]
fn the_cache_size_is_that_of_the_buffer_pool() {
    let page_reads = |cache_size: usize| {
        let work = "--benchmarks=fillseq,readrandom,stats --value_size=400";
        let text =
            run(temp_dir().path(), &format!("--engine=btree {work} --cache_size={cache_size}"));
        let figure = text.lines().find_map(|line| line.strip_prefix("Page reads")).unwrap();
        figure.trim().parse::<u64>().unwrap()
    };
    assert!(page_reads(8 << 20) < 100);
    assert!(page_reads(256 << 10) > 1000);
}

#[test]
fn flags_that_mean_nothing_to_a_tree_are_refused() {
    let dir = temp_dir();
    for flag in ["--bloom_bits", "--compression", "--block_size", "--comparisons"] {
        let message = refusal(dir.path(), &format!("--engine=btree {flag}=1"), 2);
        assert!(message.contains(&format!("{flag} does not apply")), "{message}");
    }
    assert!(refusal(dir.path(), "--against=btree --comparisons", 2).contains("does not apply"));
}

#[test]
fn neither_engine_touches_the_others_directory() {
    let dir = temp_dir();
    let fill = "--benchmarks=fillseq";
    // Each has a default directory of its own.
    for flags in ["", "--engine=btree", "--db=lsm", "--db=tree --engine=btree"] {
        run(dir.path(), &format!("{fill} {flags}"));
    }
    Tree::open(dir.path().join("own")).unwrap().put("key", "value").unwrap();
    let before = files::contents(dir.path());
    for (flags, words) in [
        ("--db=tree", "is a B+ tree"),
        ("--db=own", "is a B+ tree"),
        ("--db=own --use_existing_db=1", "is a B+ tree"),
        ("--db=tree --runs=2", "is a B+ tree"),
        ("--db=lsm --values_from=own", "is a B+ tree"),
        ("--db=lsm --engine=btree", "is an LSM store"),
        ("--db=lsm --engine=btree --use_existing_db=1", "is an LSM store"),
        ("--db=own --engine=btree", "db_bench did not make it"),
    ] {
        let message = refusal(dir.path(), &format!("{fill} {flags}"), 2);
        assert!(message.contains(words), "{flags}: {message}");
    }
    assert!(files::contents(dir.path()) == before);
    let again = "--db=tree --engine=btree --benchmarks=readrandom";
    assert_eq!(records(dir.path(), &format!("{again} --use_existing_db=1"))[0]["found"], 2000);
    assert_eq!(records(dir.path(), again)[0]["found"], 0);
}
