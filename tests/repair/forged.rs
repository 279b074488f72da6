//! Files that contradict themselves or each other under right checksums. Fuzzing found each kind.

use stepwell_testkit::forge::{self, INTERNAL_KEY, RESTARTS, internal_key, prefixed, varints};

use super::*;

/// Repair names `fault`, loses nothing, and leaves `key` with the value `value`.
#[track_caller]
fn assert_mended(disk: &Disk, fault: &str) {
    let (report, pairs) = repaired(&disk.contents(forge::PATH));
    assert!(report.damage.iter().any(|error| error.message().contains(fault)), "{report:#?}");
    assert!(report.lost.is_empty(), "{report:#?}");
    assert_eq!((pairs, report.tables_rewritten), (vec![(b"key".into(), b"value".into())], 1));
}

fn with_meta_block(name: &str, contents: &[u8]) -> Disk {
    let mut table = forge::Table::default();
    let index = forge::block(&table.add(0, &forge::block(b"value")));
    let metaindex = forge::block_of([(name, table.add(0, contents))]);
    forge::database(table.finish(&metaindex, &index), &[])
}

#[test]
fn a_filter_that_is_malformed_or_hides_a_key_is_replaced() {
    let with_filter = |filter| with_meta_block("filter.leveldb.BuiltinBloomFilter2", filter);
    assert_mended(&with_filter(b""), "filter block is malformed");
    // One filter with no bit set and six probes, its offset, the offset of that, and the shift.
    assert_mended(&with_filter(b"\0\0\0\0\x06\0\0\0\0\x05\0\0\0\x0b"), "filter hides");
}

#[test]
fn properties_that_miscount_are_replaced() {
    let names = [&b"leveldb.BytewiseComparator"[..], b"none"].map(prefixed).concat();
    let properties = [varints(&[1, 9, 0, 0, 1, 1]), names].concat();
    for name in ["extra.stepwell.properties", "stepwell.properties"] {
        assert_mended(&with_meta_block(name, &properties), "miscount");
    }
}

#[test]
fn an_index_that_sends_a_lookup_to_the_block_before_is_replaced() {
    let (mut table, older) = (forge::Table::default(), internal_key(b"key", 0, 1));
    let blocks = [RESTARTS.to_vec(), forge::block_of([(&older, "value")])];
    let handles = blocks.map(|block| table.add(0, &block));
    let index = forge::block_of([INTERNAL_KEY, &older].into_iter().zip(handles));
    let disk = forge::database_spanning([&older; 2], table.finish(RESTARTS, &index), &[]);
    assert_mended(&disk, "index leads away");
}

#[test]
fn of_two_values_with_one_sequence_number_the_one_that_a_lookup_finds_stays() {
    // Its two lengths are padded. It then takes 32 bytes, and no copy straddles two of the log's blocks.
    let write = forge::record(b"\x01\0\0\0\0\0\0\0\x01\0\0\0\x01\x83\0key\x85\0value");
    for copies_in_the_log in [1, 2, 3, 200_000] {
        let disk = forge::database(forge::table(0, &forge::block(b"other"), None), &[]);
        disk.write(forge::LOG, write.repeat(copies_in_the_log));
        assert_mended(&disk, "one of its writes too");
    }
}

#[test]
fn of_an_entry_that_is_repeated_the_first_stays() {
    let block = forge::block_of([(INTERNAL_KEY, "value"), (INTERNAL_KEY, "other")]);
    assert_mended(&forge::database(forge::table(0, &block, None), &[]), "repeated");
}
