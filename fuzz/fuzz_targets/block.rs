//! A data block: its codec, its entries and its restart points.
#![no_main]

use arbitrary::Arbitrary;
use stepwell_fuzz::{Key, Reader};
use stepwell_testkit::forge;

#[derive(Arbitrary, Debug)]
enum Block<'a> {
    /// Each entry leaves out as many bytes of its key as it claims to share.
    Entries {
        entries: Vec<(u8, Key, u8)>,
        restarts: Vec<u8>,
    },
    Zstd(&'a [u8]),
    Stored {
        codec: u8,
        bytes: &'a [u8],
    },
}

fn entry((shared, key, value): &(u8, Key, u8)) -> Vec<u8> {
    let (shared, key) = (shared.saturating_sub(0xe0), key.to_bytes());
    let suffix = key.get(shared.into()..).unwrap_or_default();
    [&forge::varints(&[shared.into(), suffix.len() as u64, 1]), suffix, &[*value]].concat()
}

libfuzzer_sys::fuzz_target!(|input: (Reader, Block<'_>)| {
    let (codec, stored) = match input.1 {
        Block::Entries { entries, restarts } => {
            let tail = restarts.iter().map(|&at| at.into()).chain([restarts.len() as u32]);
            (0, entries.iter().flat_map(entry).chain(tail.flat_map(u32::to_le_bytes)).collect())
        }
        Block::Zstd(frame) => (2, [b"\x28\xb5\x2f\xfd", frame].concat()),
        Block::Stored { codec, bytes } => (codec % 6, bytes.to_vec()),
    };
    let (first, last) = (forge::internal_key(b"", 1, 1), forge::internal_key(b"\xff\xff", 0, 0));
    let mut table = forge::Table::default();
    let index = forge::block_of([(&last, table.add(codec, &stored))]);
    let table = table.finish(forge::RESTARTS, &index);
    input.0.read(&forge::database_spanning([&first, &last], table, &[]));
});
