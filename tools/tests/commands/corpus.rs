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
        // An IndexedDB is scanned in its own order.
        let scan = scan.ok();
        let mut lines: Vec<_> = scan.split_inclusive('\n').collect();
        assert_eq!(lines.is_sorted(), sample.comparator != "idb_cmp1");
        lines.sort();
        assert_eq!(sha256(lines.concat().as_bytes()), sample.digest);
        files::named(copy.path(), "MANIFEST")
            .iter()
            .for_each(|path| fs::remove_file(path).unwrap());
        let salvage =
            work.run_on("ldbdump --format hex --salvage", copy.path()).fails(3, "MANIFEST");
        assert_eq!(sha256(salvage.out.as_bytes()), sample.digest, "{sample:?}");
    }
}

#[test]
#[ignore = "needs the corpus"]
fn every_sample_is_recognised_and_decodes_without_an_error() {
    let work = WorkDir::new();
    for sample in corpus::samples() {
        let name = sample.path.file_name().unwrap().to_str().unwrap();
        let kind = match name {
            _ if name.starts_with("mc-") => "bedrock",
            _ if name.ends_with("-idb") => "indexeddb",
            "chromium156-localstorage" => "local_storage",
            _ => continue,
        };
        let rows = work
            .run_on("ldbdump --decode --history --metadata --format jsonl", &sample.path)
            .json();
        assert!(rows.len() >= sample.live_pairs);
        for row in rows {
            // The corpus has no directories of blobs.
            let error = row["error"].as_str().filter(|error| !error.ends_with(" is missing"));
            assert!(
                row["kind"] == kind && error.is_none() && row["type"] != "Other",
                "{name}: {row}"
            );
        }
    }
}

#[test]
#[ignore = "needs the corpus"]
fn a_world_shows_its_player_and_blocks_and_a_copy_keeps_its_codec() {
    let (work, world) = (WorkDir::new(), corpus::root().join("mc-rbedrock2"));
    let player = work.run_on("ldbdump --decode --key ~local_player --format jsonl", &world).json();
    assert_eq!(player[0]["value"]["identifier"], "minecraft:player");
    let rows =
        work.run_on("ldbdump --decode --grep minecraft:bedrock --format jsonl", &world).json();
    assert!(rows.len() > 50);
    for row in rows {
        assert!(
            row["type"] == "SubChunkPrefix"
                && row["dimension"] == "overworld"
                && row["subchunk"] == -4
        );
        let palette = row["value"]["layers"][0].as_array().unwrap();
        assert_eq!(palette.iter().map(|it| it["count"].as_u64().unwrap()).sum::<u64>(), 4096);
    }
    let source = files::copy_of(&world);
    fs::rename(source.path(), work.path("world")).unwrap();
    work.run("stepwell copy world db").ok();
    work.run("stepwell diff world db").ok();
    let codecs = work.run(&format!("sstdump {} --stats --format jsonl", work.file(".ldb"))).json();
    assert!(codecs[0]["codecs"].as_str().unwrap().ends_with(" deflate"), "{codecs:?}");
}
