//! `sstdump`.

use crate::program::WorkDir;

#[test]
fn entries_have_their_sequence_number_and_kind() {
    let work = WorkDir::with_database();
    let old = work.file(".ldb");
    // Opening for a write turns the log into a second table.
    work.run("stepwell put db z z").ok();
    let tables = stepwell_testkit::files::named(&work.path("db"), ".ldb");
    let lines = work.run_on("sstdump", &tables[1]).lines();
    assert_eq!(lines, ["sequence kind key value", "301 put key001 new", "302 delete key002"]);
    let lines = work.run(&format!("sstdump {old} --from key1 --grep 55 --keys-only")).lines();
    assert_eq!(lines, ["sequence kind key", "156 put key155", "256 put key255"]);
    let plain = work.run(&format!("sstdump {old} --plain --limit 1 --keys-only --format hex"));
    assert_eq!(plain.ok(), "\tput\t6b65793030300101000000000000\n");
    let both = work.run(&format!("sstdump missing.ldb {old} --count")).fails(2, "missing.ldb");
    assert_eq!(both.out, format!("{old}\t300\n"));
    work.run("sstdump db").fails(2, "ldbdump reads it");
}

#[test]
fn the_layout_accounts_for_every_byte_and_the_stats_for_every_entry() {
    let work = WorkDir::with_database();
    let table = work.file(".ldb");
    let blocks = work.run(&format!("sstdump {table} --layout --format jsonl")).json();
    let mut end = 0;
    for block in &blocks {
        assert_eq!(block["offset"], end);
        end += block["bytes"].as_u64().unwrap() + if block["block"] == "footer" { 0 } else { 5 };
    }
    assert!(
        blocks[0]["codec"] == "snappy" && blocks[0]["restarts"].as_str().unwrap().starts_with("0 ")
    );
    let stats = work.run(&format!("sstdump {table} --stats --format jsonl")).json().remove(0);
    let fields = ["bytes", "entries", "key_bytes", "longest_value", "highest_sequence"];
    assert_eq!(fields.map(|name| stats[name].as_u64().unwrap()), [end, 300, 1800, 9, 300]);
    assert!(stats["compression_ratio"].as_f64().unwrap() > 1.1);
    assert_eq!(stats["filter_bytes"], 300 * 10 / 8 + 10);
}

#[test]
fn a_damaged_block_is_named_by_every_view() {
    let work = WorkDir::with_database();
    let table = work.file(".ldb");
    assert!(work.run(&format!("sstdump {table} --verify")).ok().starts_with("healthy"));
    work.flip(&table, 5);
    for options in ["", " --layout", " --stats", " --salvage", " --verify"] {
        let ran = work.run(&format!("sstdump {table}{options}")).fails(3, "");
        assert!(
            (ran.out + &ran.err).contains(&format!("{table} at offset 0: checksum")),
            "{options}"
        );
    }
}
