//! Absurd lengths and decompression bombs behind right checksums, with the heap capped at 1 GB.

use std::io::Write;

use stepwell::{Db, Error, ErrorKind, Options};
use stepwell_testkit::disk::Disk;
use stepwell_testkit::forge::{self, INTERNAL_KEY, PATH, RESTARTS, varints};
use stepwell_testkit::threads::Task;

use crate::{child, heap};

const GIB: u64 = 1 << 30;
const HUGE: [u64; 5] = [1 << 31, u32::MAX as u64, 1 << 40, i64::MAX as u64, u64::MAX];

fn capped(test: &str, body: impl FnOnce()) {
    child::isolated(test, || {
        heap::cap(1_000_000_000);
        assert!(Vec::<u8>::new().try_reserve(GIB as usize).is_err(), "the cap does not hold");
        body();
    });
}

fn open(disk: &Disk) -> stepwell::Result<Db> {
    Options::new().file_system(disk.clone()).paranoid_checks(true).open(PATH)
}

/// The error that each way of reading the table gives.
fn errors_from(table: Vec<u8>) -> Vec<Error> {
    open(&forge::database(table, &[])).map_or_else(|error| vec![error], |db| errors_in(&db))
}

fn errors_in(db: &Db) -> Vec<Error> {
    let (get, scan) = (db.get("key").map(drop), db.iter().next_back().unwrap().map(drop));
    [get, scan, db.compact(..)].map(Result::unwrap_err).to_vec()
}

/// A zstd frame of `head`, `zeros` zero bytes and `tail`.
fn zstd_frame(stated: Option<u64>, head: &[u8], zeros: u64, tail: &[u8]) -> Vec<u8> {
    const RUN: u64 = 128 << 10;
    let header = |len: u64, kind: u64| (len << 3 | kind).to_le_bytes()[..3].to_vec();
    let mut frame = vec![0x28, 0xb5, 0x2f, 0xfd, if stated.is_some() { 0xc0 } else { 0 }, 0x38];
    frame.extend(stated.into_iter().flat_map(u64::to_le_bytes));
    frame.extend([&header(head.len() as u64, 0)[..], head].concat());
    (0..zeros / RUN).for_each(|_| frame.extend([header(RUN, 2), vec![0]].concat()));
    [&frame[..], &header(tail.len() as u64, 1), tail].concat()
}

#[test]
fn an_absurd_length_is_an_error_and_allocates_next_to_nothing() {
    capped("hostile::an_absurd_length_is_an_error_and_allocates_next_to_nothing", || {
        let sound = || forge::table(0, &forge::block(b"value"), None);
        let db = open(&forge::database(sound(), &[])).unwrap();
        assert_eq!(db.get("key").unwrap().unwrap(), b"value", "the forgery itself is wrong");
        heap::take_peak();
        for huge in HUGE {
            let entry = |lengths| [&varints(lengths)[..], INTERNAL_KEY, RESTARTS].concat();
            let restarts =
                [&forge::entry_head(0)[..], &[0; 4], &[0xff, 0xff, 0xff, huge as u8 | 63]];
            let tables = [
                forge::table(0, &forge::block(b""), Some([0, huge])),
                forge::table(0, &forge::block(b""), Some([huge, 20])),
                forge::table(0, &forge::block(b""), Some([huge, huge])),
                forge::table(0, &entry(&[huge, 11, 0][..]), None),
                forge::table(0, &entry(&[0, huge, 0][..]), None),
                forge::table(0, &entry(&[0, 11, huge][..]), None),
                forge::table(0, &restarts.concat(), None),
                forge::table(1, &[varints(&[huge]), vec![0, 1]].concat(), None),
                forge::table(2, &zstd_frame(Some(huge), b"a", 0, b"b"), None),
            ];
            let mut errors: Vec<_> = tables.into_iter().flat_map(errors_from).collect();
            for fields in [&[1, huge][..], &[5, huge, 0], &[5, 1, huge], &[7, 2, 9, 100, huge]] {
                errors.push(open(&forge::database(sound(), &varints(fields))).unwrap_err());
            }
            let batch = |count: u32, writes: &[u64]| {
                [&2_u64.to_le_bytes()[..], &count.to_le_bytes(), &varints(writes)].concat()
            };
            for batch in [batch(u32::MAX, &[0, 0]), batch(1, &[1, huge]), batch(1, &[1, 0, huge])] {
                let disk = forge::database(sound(), &[]);
                disk.write(forge::LOG, forge::record(&batch));
                errors.push(open(&disk).unwrap_err());
            }
            for error in errors {
                assert_eq!(error.kind(), ErrorKind::Corruption, "{error}");
                assert!(error.path().is_some() && error.offset().is_some(), "{error}");
            }
        }
        assert!(heap::take_peak() < 16 << 20);
    });
}

#[test]
fn counters_at_their_limits_do_not_wrap() {
    let mut outcomes = Vec::new();
    for (tag, number) in [2, 3, 4, 9].into_iter().flat_map(|tag| {
        [(1 << 56) - 2, (1 << 56) - 1, (1 << 61) - 1, (1 << 62) - 1, 1 << 62, u64::MAX]
            .map(|number| (tag, number))
    }) {
        let table = forge::table(0, &forge::block(b"value"), None);
        let disk = forge::database(table, &varints(&[tag, number]));
        let Ok(db) = open(&disk) else { continue };
        let is_written = db.put("new", "pair").and_then(|()| db.close()).is_ok();
        drop(db);
        let db = Options::new().file_system(disk).read_only(true).open(PATH);
        let db = db.unwrap_or_else(|error| panic!("{number} in field {tag}: {error}"));
        assert!(db.contains_key("key").unwrap());
        assert_eq!(db.contains_key("new").unwrap(), is_written, "{number} in field {tag}");
        outcomes.push(is_written);
    }
    assert!(outcomes.contains(&true) && outcomes.contains(&false), "{outcomes:?}");
}

fn assert_out_of_memory_or_damaged(errors: Vec<Error>) {
    for error in errors {
        let cause = error.io_error().map(std::io::Error::kind);
        let is_damage = error.kind() == ErrorKind::Corruption;
        assert!(is_damage || cause == Some(std::io::ErrorKind::OutOfMemory), "{error}");
    }
}

#[test]
fn a_decompression_bomb_is_an_error() {
    capped("hostile::a_decompression_bomb_is_an_error", || {
        let mut encoder =
            flate2::write::DeflateEncoder::new(Vec::new(), flate2::Compression::best());
        encoder.write_all(&[0; 1 << 20]).and_then(|()| encoder.flush()).unwrap();
        let deflate = encoder.get_ref().repeat(3 << 10);
        let snappy = [varints(&[GIB + 1]), vec![0, 0], [0xfe, 1, 0].repeat(GIB as usize / 64)];
        let bombs = [
            (1, snappy.concat()),
            (2, zstd_frame(Some(3 * GIB + 2), b"a", 3 * GIB, b"b")),
            (2, zstd_frame(None, b"a", 100 * GIB, b"b")),
            (4, deflate),
        ];
        for (codec, stored) in bombs {
            let disk = forge::database(forge::table(codec, &stored, None), &[]);
            assert_out_of_memory_or_damaged(vec![open(&disk).unwrap().get("key").unwrap_err()]);
        }
    });
}

/// A table whose one block decodes to `head`, `len` zeros and `tail`.
fn unfolding(head: &[u8], len: u64, tail: &[u8]) -> Vec<u8> {
    let stated = len + (head.len() + tail.len()) as u64;
    forge::table(2, &zstd_frame(Some(stated), head, len, tail), None)
}

/// The block decodes within the cap, and then a copy of the value does not fit.
#[test]
fn a_value_that_fills_the_heap_is_an_error() {
    capped("hostile::a_value_that_fills_the_heap_is_an_error", || {
        const LEN: u64 = 500 << 20;
        let table = unfolding(&forge::entry_head(LEN), LEN, RESTARTS);
        let db = open(&forge::database(table.clone(), &[])).unwrap();
        assert_eq!(db.get_with("key", <[u8]>::len).unwrap(), Some(LEN as usize));
        let mut errors = errors_from(table);
        errors.push(db.multi_get(&["key", "other"]).map(drop).unwrap_err());
        errors.push(db.iter().next().unwrap().map(drop).unwrap_err());
        assert_out_of_memory_or_damaged(errors);
    });
}

#[test]
fn a_key_that_fills_the_heap_is_an_error() {
    capped("hostile::a_key_that_fills_the_heap_is_an_error", || {
        const LEN: u64 = 500 << 20;
        let head = [&varints(&[0, LEN + 11, 0])[..], b"key"].concat();
        let table = unfolding(&head, LEN, &[&INTERNAL_KEY[3..], RESTARTS].concat());
        let db = open(&forge::database(table, &[])).unwrap();
        // The background samples a foreign table once, and the heap holds only one such block.
        crate::eventually("the sample", || db.stats().unwrap().last_background_error.is_some());
        for error in errors_in(&db) {
            assert_eq!(error.kind(), ErrorKind::TooLarge, "{error}");
        }
    });
}

#[test]
fn an_absurd_block_length_in_a_real_file_is_refused_before_anything_is_fetched() {
    for (huge, maps) in HUGE.into_iter().flat_map(|huge| [(huge, true), (huge, false)]) {
        let table = forge::table(0, &forge::block(b""), Some([0, huge / 2]));
        let dir = forge::database(table, &[]).export(PATH);
        let db = Options::new().mapped_reads(maps).open(dir.path()).unwrap();
        let errors = Task::spawn("the reads", move || errors_in(&db)).finish();
        assert!(errors.iter().all(|it| it.kind() == ErrorKind::Corruption), "{errors:?}");
    }
}

#[test]
fn a_cursor_that_skips_versions_among_keys_out_of_order_comes_to_an_end() {
    // A seek past the versions of `b` finds `c`, from where steps lead to `b` again.
    let versions = (1..30).rev().map(|sequence| forge::internal_key(b"b", sequence, 0));
    let keys = [forge::internal_key(b"c", 1, 0)].into_iter().chain(versions);
    let mut block = Vec::new();
    keys.for_each(|key| block.extend([varints(&[0, key.len() as u64, 0]), key].concat()));
    block.extend(RESTARTS);
    let span = [forge::internal_key(b"a", 1, 1), forge::internal_key(b"key", 1, 1)];
    let disk = forge::database_spanning(
        [&span[0], &span[1]],
        forge::table(0, &block, None),
        &varints(&[4, 99]),
    );
    let db = Options::new().file_system(disk).read_only(true).open(PATH).unwrap();
    let first = Task::spawn("the scan", move || db.cursor().first()).finish();
    assert_eq!(first.map_err(|error| error.kind()), Err(ErrorKind::Corruption));
}
