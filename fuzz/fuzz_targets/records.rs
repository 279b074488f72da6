//! Several records of each kind of database, whose keys begin as that kind's do.
#![no_main]

use stepwell_tools::decode::Kind;

const STARTS: [(Kind, &[&[u8]]); 7] = [
    (Kind::Auto, &[b""]),
    (Kind::Json, &[b""]),
    (Kind::LocalStorage, &[b"", b"_a://b\0", b"META:"]),
    (Kind::SessionStorage, &[b"", b"map-1-", b"namespace-"]),
    (
        Kind::IndexedDb,
        &[b"", &[0, 0, 0, 0], &[0, 1, 0, 0], &[0, 1, 1, 1], &[0, 1, 1, 3], &[0, 1, 1, 30]],
    ),
    (Kind::Bedrock, &[b"", b"digp", &[0; 8]]),
    (Kind::Chainstate, &[b"", b"\x0e\0obfuscate_key", &[b'C'; 34], &[b'c'; 33]]),
];

type Record = (u8, Vec<u8>, Vec<u8>);

libfuzzer_sys::fuzz_target!(|input: (u8, Vec<Record>)| {
    let (kind, starts) = STARTS[usize::from(input.0) % STARTS.len()];
    let pair = |(start, key, value): Record| {
        ([starts[usize::from(start) % starts.len()], &key].concat(), value)
    };
    stepwell_fuzz::decode(kind, &input.1.into_iter().map(pair).collect::<Vec<_>>());
});
