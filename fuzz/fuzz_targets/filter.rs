//! The filter block of a sound table.
#![no_main]

use arbitrary::Arbitrary;
use stepwell_fuzz::Reader;
use stepwell_testkit::forge;

#[derive(Arbitrary, Debug)]
enum Filter<'a> {
    Parts { filters: &'a [u8], offsets: Vec<u8>, shift: u8 },
    Raw(&'a [u8]),
}

libfuzzer_sys::fuzz_target!(|input: (Reader, Filter<'_>)| {
    let filter = match input.1 {
        Filter::Parts { filters, offsets, shift } => {
            let offsets = offsets.into_iter().map(u32::from).chain([filters.len() as u32]);
            [filters, &Vec::from_iter(offsets.flat_map(u32::to_le_bytes)), &[shift]].concat()
        }
        Filter::Raw(bytes) => bytes.to_vec(),
    };
    let mut table = forge::Table::default();
    let keys = [&b"a"[..], b"key", b"z"].map(|key| forge::internal_key(key, 1, 1));
    let index = keys.iter().map(|key| (key, table.add(0, &forge::block_of([(key, "value")]))));
    let index = forge::block_of(index);
    let metaindex = [("filter.leveldb.BuiltinBloomFilter2", table.add(0, &filter))];
    let table = table.finish(&forge::block_of(metaindex), &index);
    input.0.read(&forge::database_spanning([&keys[0], &keys[2]], table, &[]));
});
