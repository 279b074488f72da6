//! The programs on databases that others wrote.

use std::fs;

use stepwell_testkit::corpus::{self, sha256};
use stepwell_testkit::files;

use crate::program::WorkDir;

#[test]
#[ignore = "needs the corpus"]
fn every_sample_dumps_to_its_digest_and_is_healthy_and_unchanged() {
    let (work, samples) = (WorkDir::new(), corpus::samples());
    let before = files::contents(&corpus::root());
    assert!(samples.len() >= 28);
    for sample in samples {
        let run = |line| work.run_on(line, &sample.path).ok();
        for line in ["ldbdump --format hex", "ldbdump --format hex --salvage"] {
            assert_eq!(sha256(run(line).as_bytes()), sample.digest, "{line} {sample:?}");
        }
        assert_eq!(run("ldbdump --count"), format!("{}\n", sample.live_pairs));
        let history = run("ldbdump --history --keys-only --format hex");
        assert_eq!(history.matches("\tlive\t").count(), sample.live_pairs, "{sample:?}");
        let verdict = run("ldbdump --verify");
        assert!(verdict.lines().last().unwrap().starts_with("healthy: "));
        assert!(!verdict.contains("order was not checked"), "{sample:?}");
        if sample.kind == "db" {
            assert!(
                run("ldbdump --manifest").contains(&format!("comparator {}", sample.comparator))
            );
            run("ldbdump --levels");
            run("ldbdump --records --format hex");
        } else {
            assert_eq!(run("sstdump --count"), format!("{}\n", sample.live_pairs));
            assert!(run("sstdump --layout").contains("\nfooter "));
            assert!(run("sstdump --stats").contains("compression ratio"));
            assert!(run("sstdump --verify").starts_with("healthy: "));
        }
    }
    assert!(files::contents(&corpus::root()) == before);
}

#[test]
#[ignore = "needs the corpus"]
fn every_sample_survives_dump_and_load_and_the_loss_of_its_manifest() {
    let formats = ["text", "hex", "jsonl", "csv"].into_iter().cycle();
    let samples = corpus::samples();
    assert!(samples.len() >= 28 && samples.iter().any(|sample| sample.kind == "db"));
    for (sample, format) in samples.into_iter().zip(formats) {
        let work = WorkDir::new();
        let dump = work.run_on(&format!("ldbdump --format {format}"), &sample.path).ok();
        work.feed(&format!("stepwell load db - --sorted --format {format}"), dump.as_bytes()).ok();
        assert_eq!(corpus::digest(&work.pairs("db")), sample.digest, "{format} {sample:?}");
        if sample.kind != "db" {
            continue;
        }
        let copy = files::copy_of(&sample.path);
        let scan = work.run_on("stepwell scan --format hex", copy.path());
        match &sample.comparator[..] {
            "idb_cmp1" => drop(scan.fails(2, "ldbdump reads")),
            _ => assert_eq!(sha256(scan.ok().as_bytes()), sample.digest),
        }
        files::named(copy.path(), "MANIFEST")
            .iter()
            .for_each(|path| fs::remove_file(path).unwrap());
        let salvage =
            work.run_on("ldbdump --format hex --salvage", copy.path()).fails(3, "MANIFEST");
        assert_eq!(sha256(salvage.out.as_bytes()), sample.digest, "{sample:?}");
    }
}
