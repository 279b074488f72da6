//! The value of an IndexedDB's record, with and without a header before the fuzzer's bytes.
#![no_main]

use stepwell_tools::decode::Kind;

const HEADERS: [&[u8]; 4] = [b"", b"\xff\x09", b"\xff\x11\xff\x0d", b"\xff\x15\xff\x10"];

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    let Some((&choice, rest)) = bytes.split_first() else { return };
    let value = [&[1], HEADERS[usize::from(choice) % HEADERS.len()], rest].concat();
    stepwell_fuzz::decode(Kind::IndexedDb, &[(vec![0, 1, 1, 1, 1, 0], value)]);
});
