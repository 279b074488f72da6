//! `db_bench`, run as its users run it. No test looks at how long anything took.

mod btree;
mod suites;
mod workloads;

use std::path::Path;
use std::process::{Command, Output, Stdio};

use serde_json::Value;
use stepwell::{Db, Options};
use stepwell_testkit::{files, pairs_of};

const EVERY_WORKLOAD: &str = "keepchanges,readchanges,hotcounter,\
    queue,queuereverse,hotkeys,filluniquebatch,filluniquerandom,\
    overwriteunique,readrandomwriterandom,fillsync,fill100K,opentables,tinydb,deleterange,bulkload,\
    fillbatch,deleteseq,fillrandom,deleterandom,fillseq,overwrite,open,readseq,readreverse,readrandom,\
    readrandomsmall,readmissing,readhot,seekrandom,seekordered,multiget,ycsba,ycsbb,ycsbc,ycsbd,\
    ycsbe,ycsbf,readwhilewriting,compact,crc32c,snappycomp,snappyuncomp,zstdcomp,zstduncomp,stats,\
    sstables";

/// Small, and with `dir` as the temporary directory. `flags` has spaces between them.
fn command(dir: &Path, flags: &str) -> Command {
    let mut command = stepwell_testkit::programs::command(env!("CARGO_BIN_EXE_db_bench"));
    command.current_dir(dir).args(["--num=2000", "--tables=20"]);
    // Unix reads the first, and Windows the second.
    command.env("TMPDIR", dir).env("TMP", dir);
    command.args(flags.split_whitespace());
    command
}

fn run(dir: &Path, flags: &str) -> String {
    let Output { status, stdout, stderr } = command(dir, flags).output().unwrap();
    assert!(status.success(), "{flags}: {}", String::from_utf8_lossy(&stderr));
    String::from_utf8(stdout).unwrap()
}

fn refusal(dir: &Path, flags: &str, status: i32) -> String {
    let output = command(dir, flags).output().unwrap();
    let message = String::from_utf8(output.stderr).unwrap();
    assert_eq!(output.status.code(), Some(status), "{flags}: {message}");
    message
}

fn records(dir: &Path, flags: &str) -> Vec<Value> {
    let text = run(dir, &format!("--json {flags}"));
    text.lines().map(|line| serde_json::from_str(line).unwrap()).collect()
}

fn record<'a>(records: &'a [Value], benchmark: &str) -> &'a Value {
    records.iter().find(|record| record["benchmark"] == benchmark).unwrap()
}

fn temp_dir() -> tempfile::TempDir {
    tempfile::tempdir().unwrap()
}

/// The system's temporary directory may be in memory.
fn dir_on_disk() -> tempfile::TempDir {
    tempfile::tempdir_in(env!("CARGO_TARGET_TMPDIR")).unwrap()
}

/// The flags that add C++ LevelDB and RocksDB.
fn against_peers() -> String {
    let library = |name, default: &str| std::env::var(name).unwrap_or_else(|_| default.into());
    let leveldb = library("STEPWELL_LEVELDB", "libleveldb.so.1d");
    let rocksdb = library("STEPWELL_ROCKSDB", "librocksdb.so.7.8");
    format!("--against={leveldb} --against={rocksdb}")
}

#[test]
fn leveldbs_flags_are_taken_and_its_lines_are_printed() {
    let text = run(
        temp_dir().path(),
        "--benchmarks=fillseq,readrandom,fillsync,stats,sstables, --reads=500 --threads=1 \
         --value_size=50 --compression_ratio=0.3 --compression=1 --histogram=0 --use_existing_db=0 \
         --reuse_logs=1 --write_buffer_size=65536 --max_file_size=65536 --block_size=1024 \
         --key_prefix=4 --cache_size=-1 --bloom_bits=-1 --open_files=20 --db=db --comparisons=0",
    );
    let header = "Keys:       20 bytes each\n\
        Values:     50 bytes each (15 bytes after compression)\n\
        Entries:    2000\nRawSize:    0.1 MB (estimated)\nFileSize:   0.1 MB (estimated)\n";
    assert!(text.starts_with(header), "{text}");
    let lines: Vec<_> = text.lines().skip_while(|line| !line.starts_with("---")).skip(1).collect();
    let expected = [
        ("fillseq      : ", " MB/s"),
        ("readrandom   : ", "; (500 of 500 found)"),
        ("fillsync     : ", " MB/s (2 ops)"),
    ];
    for (line, (start, end)) in lines.iter().zip(expected) {
        assert!(line.starts_with(start) && line.ends_with(end), "{line}");
        assert!(
            line[15..26].trim().parse::<f64>().is_ok() && line[26..].starts_with(" micros/op;")
        );
    }
    assert!(text.contains("Level  Files Size(MB)") && text.contains("--- level 6 ---"));
}

#[test]
fn every_workload_does_the_work_that_it_is_named_for() {
    for memtable in ["skiplist", "btree"] {
        let flags = format!("--benchmarks={EVERY_WORKLOAD} --memtable={memtable}");
        let all = records(temp_dir().path(), &flags);
        assert_eq!(all.len(), EVERY_WORKLOAD.split(',').count());
        assert!(all.iter().all(|it| it["ops"].as_u64() > Some(0) || it["text"].is_string()));
        for name in ["readrandom", "readhot", "seekrandom", "seekordered", "multiget", "ycsbc"] {
            assert_eq!(record(&all, name)["found"], 2000, "{name}");
        }
        let reads =
            [("ycsba", 1000), ("ycsbb", 1900), ("ycsbd", 1900), ("ycsbe", 1900), ("ycsbf", 2000)];
        for (name, reads) in reads {
            let (lookups, found) = (&record(&all, name)["lookups"], &record(&all, name)["found"]);
            assert!(lookups.as_u64().unwrap().abs_diff(reads) < 70 && found == lookups, "{name}");
        }
        assert_eq!(record(&all, "readmissing")["found"], 0);
        assert_eq!(record(&all, "readreverse")["ops"], 2000);
        assert_eq!(record(&all, "opentables")["note"], "(20 tables)");
        let compared = all.iter().filter(|it| it["speedup"].is_number());
        let compared: Vec<_> = compared.map(|it| it["benchmark"].as_str().unwrap()).collect();
        assert_eq!(compared, ["hotcounter", "deleterange", "bulkload", "multiget"]);
    }
}

#[test]
fn each_feature_does_its_work_and_names_the_ordinary_way_that_it_is_compared_with() {
    for (before, name, ops, pairs_left, ordinary) in [
        ("", "bulkload", 2000, 2000, "batched writes"),
        ("", "deleterange", 1960, 40, "deleting each key"),
        ("fillseq,", "multiget", 2000, 2000, "a loop of gets"),
    ] {
        let (dir, flags) = (temp_dir(), format!("--db=db --benchmarks={before}{name}"));
        assert_eq!(record(&records(dir.path(), &flags), name)["ops"], ops, "{name}");
        assert_eq!(pairs_of(&Db::open(dir.path().join("db")).unwrap()).len(), pairs_left, "{name}");
        let text = run(temp_dir().path(), &flags);
        let line = text.lines().find(|line| line.starts_with(name)).unwrap();
        assert!(line.ends_with(&format!("x as fast as {ordinary})")), "{line}");
    }
}

#[test]
fn the_database_holds_what_the_flags_describe() {
    let pairs_after = |flags: &str| {
        let dir = temp_dir();
        run(dir.path(), &format!("--db=db {flags}"));
        pairs_of(&Db::open(dir.path().join("db")).unwrap())
    };
    let pairs =
        pairs_after("--benchmarks=fillbatch --batch_size=7 --key_prefix=3 --value_size=4096");
    assert_eq!((pairs.len(), &pairs[42].0[..]), (2000, &b"aaa0000000000000042"[..]));
    assert!(pairs.iter().all(|(_, value)| value.len() == 4096));

    let pairs = pairs_after(
        "--benchmarks=fillseq,overwrite --random_keys --batch_size=100 --delete_ratio=0.5",
    );
    assert!((1300..1450).contains(&pairs.len()), "{}", pairs.len());
    assert!(pairs.iter().all(|(key, _)| key.len() == 32) && pairs.last().unwrap().0[0] > 0xf0);

    assert!((1200..1330).contains(&pairs_after("--benchmarks=fillrandom").len()));
    assert_eq!(pairs_after("--benchmarks=fillseq,deleteseq --threads=3").len(), 0);
    assert_eq!(pairs_after("--benchmarks=deleterange").len(), 40);
    assert_eq!(pairs_after("--benchmarks=bulkload").len(), 2000);
    assert_eq!(pairs_after("--benchmarks=fill100K --num=1000")[0].1.len(), 100_000);
}

#[test]
fn the_options_reach_the_engine() {
    let size_with = |flags: &str| {
        let all = records(temp_dir().path(), &format!("--benchmarks=fillseq,compact,open {flags}"));
        all[2]["disk_mb"].as_f64().unwrap()
    };
    let usual = size_with("");
    assert!(size_with("--compression=0") > 1.3 * usual);
    assert!(size_with("--compression_ratio=1") > 1.3 * usual);
    assert!(size_with("--bloom_bits=0") < usual && size_with("--block_size=100") > usual);
}

#[test]
fn histograms_comparisons_and_resources_are_reported_on_request() {
    let flags = "--benchmarks=fillseq --threads=2 --histogram=1 --comparisons=1 --resources";
    let text = run(temp_dir().path(), flags);
    for part in
        ["Microseconds per op:\nCount: 4000  Average: ", "100.000%", "P99.9: ", "Resources: "]
    {
        assert!(text.contains(part), "{part}: {text}");
    }
    let fill = &records(temp_dir().path(), flags)[0];
    assert!(fill["comparisons"].as_u64() > Some(4000));
    assert!(fill["latency_micros"]["p50"].as_f64() <= fill["latency_micros"]["max"].as_f64());
    assert_eq!(fill["peak_heap_mb"].as_f64() > Some(1.0), cfg!(target_os = "linux"));
}

#[test]
fn a_later_run_finds_the_database_in_the_default_directory() {
    let dir = temp_dir();
    run(dir.path(), "--benchmarks=fillseq");
    let text = run(dir.path(), "--benchmarks=fillrandom,readrandom --use_existing_db=1");
    assert!(text.contains("fillrandom   : skipped (--use_existing_db is true)\n"));
    assert!(text.contains("(2000 of 2000 found)"));
    assert!(run(dir.path(), "--benchmarks=readrandom").contains("(0 of 2000 found)"));
}

#[test]
fn a_directory_that_it_did_not_make_is_never_wiped() {
    let dir = temp_dir();
    Db::open(dir.path().join("world/db")).unwrap().put("mine", "precious").unwrap();
    let before = files::contents(dir.path());
    for flags in ["--db=world/db", "--db=world/db --runs=2", "--db=.", "--db=world/db/CURRENT"] {
        refusal(dir.path(), flags, 2);
    }
    let below = Path::new("world").join("db").display().to_string();
    for flags in ["--db=world", "--db=world --use_existing_db=1"] {
        assert!(refusal(dir.path(), flags, 2).contains(&below), "it names the database below");
    }
    assert!(files::contents(dir.path()) == before);

    run(dir.path(), &format!("--db=world/db --use_existing_db=1 --benchmarks={EVERY_WORKLOAD}"));
    assert!(Db::open(dir.path().join("world/db")).unwrap().contains_key("mine").unwrap());
    refusal(dir.path(), "--db=world/db", 2);
}

#[test]
fn its_own_directory_keeps_other_files_and_is_not_wiped_while_in_use() {
    let dir = temp_dir();
    run(dir.path(), "--db=db --benchmarks=fillseq");
    std::fs::write(dir.path().join("db/results.txt"), "mine").unwrap();
    run(dir.path(), "--db=db --benchmarks=fillseq");
    assert!(dir.path().join("db/results.txt").exists());
    let db = Options::new().open(dir.path().join("db")).unwrap();
    assert!(refusal(dir.path(), "--db=db", 4).contains("in use"));
    assert_eq!(pairs_of(&db).len(), 2000);
}

#[test]
fn bad_flags_are_refused_before_anything_is_written() {
    let dir = temp_dir();
    let cases = [
        ("--benchmarks=fillseq,fillfast", "fillfast"),
        ("--num=0", "--num"),
        ("--threads=0", "--threads"),
        ("--compression_ratio=NaN", "0 to 1"),
        ("--histogram=2", "--histogram"),
        ("--against=./absent.so", "cannot load ./absent.so"),
        ("--against=x --use_existing_db=1", "existing"),
        ("--use_existing_db=1", "no database"),
    ];
    for (flags, cause) in cases {
        assert!(refusal(dir.path(), flags, 2).contains(cause), "{flags}");
    }
    assert!(files::named(dir.path(), "").is_empty());
}

#[test]
fn a_closed_pipe_ends_it_quietly() {
    let (dir, (reader, writer)) = (temp_dir(), std::io::pipe().unwrap());
    drop(reader);
    let output =
        command(dir.path(), "--json").stdout(writer).stderr(Stdio::piped()).output().unwrap();
    assert!(output.status.success() && output.stderr.is_empty(), "{output:?}");
}

#[test]
#[ignore = "needs C++ LevelDB and RocksDB: apt-get install libleveldb-dev librocksdb7.8"]
fn peers_do_the_same_work_and_the_ratio_is_against_the_best() {
    let (dir, against) = (temp_dir(), against_peers());
    let other = "--random_keys --comparisons --batch_size=9 --delete_ratio=0.3 --bloom_bits=0";
    for shape in ["", other] {
        let all = records(dir.path(), &format!("{against} {shape} --benchmarks={EVERY_WORKLOAD}"));
        let (ratios, results): (Vec<_>, Vec<_>) =
            all.iter().partition(|it| it["ratio"].is_number());
        assert!(ratios.len() > 25 && ratios.last().unwrap()["benchmark"] == "geometric_mean");
        for ratio in &ratios[..ratios.len() - 1] {
            let name = &ratio["benchmark"];
            let timed = |it: &&&Value| it["benchmark"] == *name && it["ops"].is_number();
            let same: Vec<_> = results.iter().filter(timed).collect();
            let work = |it: &Value| (it["ops"].clone(), it["lookups"].clone(), it["found"].clone());
            // What those readers find depends on how far the writer has got.
            if name != "readwhilewriting" {
                assert!(same.iter().all(|it| work(it) == work(same[0])), "{same:#?}");
            }
            let time = |it: &Value| it["micros_per_op"].as_f64().unwrap();
            let best = same[1..].iter().min_by(|a, b| time(a).total_cmp(&time(b))).unwrap();
            assert_eq!(ratio["best_peer"], best["engine"]);
            let expected = time(best) / time(same[0]);
            assert!((ratio["ratio"].as_f64().unwrap() / expected - 1.0).abs() < 1e-9);
        }
    }
    let text = run(dir.path(), &format!("{against} --benchmarks=fillseq,stats --runs=2"));
    assert!(text.contains("\ngeometric mean ") && text.contains("stats of peer 2:"), "{text}");
    assert!(files::named(dir.path(), "").is_empty(), "it cleans up");
    assert!(refusal(dir.path(), "--against=libc.so.6", 2).contains("leveldb_open"));
}
