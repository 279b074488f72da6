//! `--suite` and `--chart`. Stepwell can be its own peer, so most of these need no other library.

use std::fs;

use serde_json::Value;
use stepwell::Db;
use stepwell_testkit::files;

use crate::{against_peers, dir_on_disk, record, records, refusal, run, temp_dir};

const WARM_ROWS: [&str; 17] = [
    "fillseq",
    "fillsync",
    "fillsync, 8 threads",
    "fillbatch, in random order",
    "fillrandom",
    "overwrite",
    "readrandom, right after writes",
    "half reads, half writes",
    "seek and 50 steps, right after writes",
    "compact",
    "readrandom, compacted",
    "readrandom, 2 threads",
    "readmissing",
    "readhot",
    "readseq",
    "readreverse",
    "seek and 50 steps",
];

fn rows<'a>(all: &'a [Value], kind: &str) -> Vec<&'a Value> {
    all.iter().filter(|it| it["kind"] == kind).collect()
}

fn labels<'a>(all: &'a [Value], kind: &str) -> Vec<&'a str> {
    rows(all, kind).iter().map(|it| it["row"].as_str().unwrap()).collect()
}

fn number(value: &Value) -> f64 {
    value.as_f64().unwrap()
}

fn assert_close(found: f64, expected: f64) {
    assert!((found / expected - 1.0).abs() < 1e-9, "{found} is not {expected}");
}

/// Each ratio is to the best peer, and the mean is that of the times.
fn assert_ratios_follow_from_figures(all: &[Value]) {
    let times = rows(all, "time");
    for row in &times {
        let figures: Vec<_> = row["figures"].as_array().unwrap().iter().map(number).collect();
        let best = figures[1..].iter().copied().fold(f64::INFINITY, f64::min);
        assert_close(number(&row["ratio"]), best / figures[0]);
    }
    let product: f64 = times.iter().map(|row| number(&row["ratio"])).product();
    assert_close(number(&all.last().unwrap()["ratio"]), product.powf(1.0 / times.len() as f64));
}

#[test]
fn a_bare_suite_prints_the_warm_rows_of_stepwell_alone() {
    let dir = temp_dir();
    let text = run(dir.path(), "--suite");
    assert!(text.starts_with("Suite warm: 2000 pairs, 1000 reads, keys of 16 bytes"), "{text}");
    let lines = text.lines().skip_while(|line| !line.starts_with("micros/op")).skip(1);
    let found: Vec<_> = lines.map_while(|line| line.rsplit_once(' ')).collect();
    assert!(found.iter().map(|(label, _)| label.trim_end()).eq(WARM_ROWS), "{text}");
    assert!(found.iter().all(|(_, time)| time.parse::<f64>().is_ok()), "{text}");
    assert!(text.contains("\nheap at the end, MB ") && !text.contains("geometric mean"), "{text}");
    assert!(files::named(dir.path(), "").is_empty(), "it cleans up");
}

#[test]
fn rows_are_medians_of_the_runs_and_follow_num_and_reads() {
    let all = records(temp_dir().path(), "--suite=large --reads=100 --runs=3 --against=stepwell");
    assert_eq!(labels(&all, "time"), WARM_ROWS);
    assert_eq!(labels(&all, "cost").len(), 5);
    assert_ratios_follow_from_figures(&all);
    let ops = WARM_ROWS.map(|row| record(&all, row)["ops"].as_u64().unwrap());
    let expected = [2000, 2, 16, 2000, 2000, 2000, 100, 100, 20, 2000, 100, 200, 100, 100];
    assert_eq!(ops[..], [&expected[..], &[2000, 2000, 20]].concat());

    let own_runs = all.iter().filter(|it| it["benchmark"] == "readrandom, 2 threads").step_by(2);
    let mut times: Vec<_> = own_runs.map(|it| number(&it["wall_seconds"]) * 1e6 / 200.0).collect();
    times.sort_by(f64::total_cmp);
    assert_eq!(times.len(), 3);
    assert_close(number(&rows(&all, "time")[11]["figures"][0]), times[1]);
}

#[cfg(target_os = "linux")]
#[test]
fn the_hard_suite_reads_from_disk_and_ends_with_64_writers() {
    let all = records(dir_on_disk().path(), "--suite=hard --reads=200 --cache_size=0");
    let times = [
        "fillrandom, 8 threads",
        "readrandom, from disk",
        "seek and 50 steps, from disk",
        "readseq, from disk",
        "50 hot keys, with scans",
        "queue",
        "fillrandom, 64 threads",
    ];
    assert_eq!(labels(&all, "time"), times);
    let costs = ["read for a lookup, KB", "read for a seek, KB", "worst put of 64 threads, ms"];
    assert_eq!(labels(&all, "cost"), costs);
    assert!(rows(&all, "cost").iter().all(|row| number(&row["figures"][0]) > 0.0), "{all:?}");
    assert_eq!(record(&all, "fillrandom, 64 threads")["ops"], 2000);
}

#[test]
fn shapes_run_together_or_alone_and_real_values_join_on_request() {
    let dir = temp_dir();
    Db::open(dir.path().join("source")).unwrap().put("key", r#"{"real":true}"#).unwrap();
    let scanned = |flags: &str| -> Vec<String> {
        let all = records(dir.path(), &format!("--reads=50 {flags}"));
        let scans = all.iter().filter(|it| it["benchmark"] == "full scan");
        let scans: Vec<_> =
            scans.map(|it| format!("{} {}", it["suite"].as_str().unwrap(), it["ops"])).collect();
        assert_eq!(labels(&all, "time").len(), 5 * scans.len());
        assert_eq!(labels(&all, "cost").len(), scans.len());
        scans
    };
    let all = [
        "shapes:1k 346",
        "shapes:4k 87",
        "shapes:prefix 2000",
        "shapes:hashed 2000",
        "shapes:100k 3",
        "shapes:real 2000",
    ];
    assert_eq!(scanned("--suite=shapes --values_from=source"), all);
    assert_eq!(scanned("--suite=shapes"), all[..5]);
    assert_eq!(scanned("--suite=shapes:prefix"), all[2..3]);
}

#[test]
fn a_suite_runs_on_a_single_pair() {
    for suite in ["warm", "shapes"] {
        run(temp_dir().path(), &format!("--suite={suite} --num=1"));
    }
}

#[test]
fn the_chart_has_every_row_and_stands_alone() {
    let dir = temp_dir();
    let text = run(dir.path(), "--suite --reads=100 --against=stepwell --chart=warm.svg");
    assert!(text.contains("peer 1: stepwell\n") && text.contains("\ngeometric mean "), "{text}");
    let chart = fs::read_to_string(dir.path().join("warm.svg")).unwrap();
    assert!(chart.starts_with("<svg ") && chart.ends_with("</svg>\n"), "{chart}");
    for label in WARM_ROWS.iter().chain(&["geometric mean", "disk after compact, MB", "1×"]) {
        assert!(chart.contains(&format!(">{label}</text>")), "{label}: {chart}");
    }
    for unwanted in ["<script", "href", "url(", "NaN", "inf"] {
        assert!(!chart.contains(unwanted), "{unwanted}: {chart}");
    }
}

#[test]
fn flags_that_do_not_fit_a_suite_are_refused_before_anything_runs() {
    let dir = temp_dir();
    for (flags, cause) in [
        ("--suite=cold", "warm, hard, large, shapes, shapes:1k"),
        ("--suite=shapes:real", "needs --values_from"),
        ("--suite --benchmarks=fillseq", "--benchmarks"),
        ("--suite --threads=2", "--threads"),
        ("--suite --use_existing_db", "existing"),
        ("--suite --chart=a.svg", "--against"),
        ("--against=stepwell --chart=a.svg", "--suite"),
        ("--suite --against=stepwell --chart=absent/a.svg", "a directory that exists"),
        ("--suite --against=stepwell --chart=.", "needs a file"),
    ] {
        let message = refusal(dir.path(), flags, 2);
        assert!(message.contains(cause), "{flags}: {message}");
    }
    assert!(files::named(dir.path(), "").is_empty());
}

#[test]
#[ignore = "needs C++ LevelDB and RocksDB: apt-get install libleveldb-dev librocksdb7.8"]
fn peers_run_every_suite_with_a_figure_for_every_row() {
    let suites = ["warm", "shapes"].into_iter().chain(cfg!(target_os = "linux").then_some("hard"));
    for suite in suites {
        let flags = format!("--suite={suite} --reads=200 --cache_size=0 {}", against_peers());
        let all = records(dir_on_disk().path(), &flags);
        assert_ratios_follow_from_figures(&all);
        for row in rows(&all, "cost").iter().filter(|_| cfg!(target_os = "linux")) {
            assert!(row["figures"].as_array().unwrap().iter().all(|it| number(it) > 0.0), "{row}");
        }
    }
}

#[test]
fn a_suite_runs_against_the_tree() {
    let all = records(temp_dir().path(), "--suite --against=btree --bloom_bits=8");
    let row = |name: &str| &all.iter().find(|it| it["row"] == name).unwrap()["figures"];
    assert!(row("fillrandom")[1].is_number());
    assert_eq!(row("compact")[1], Value::Null);
}
