//! NBT and subchunks, under a key of each layout.
#![no_main]

use stepwell_tools::decode::Kind;

const KEYS: [&[u8]; 4] = [
    b"~local_player",
    b"LevelChunkMetaDataDictionary",
    b"\0\0\0\0\0\0\0\0/\0",
    b"\0\0\0\0\0\0\0\x001",
];

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    stepwell_fuzz::decode(Kind::Bedrock, &KEYS.map(|key| (key.to_vec(), bytes.to_vec())));
});
