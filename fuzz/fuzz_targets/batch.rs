//! Batches, each in an intact record of a log.
#![no_main]

use stepwell_fuzz::{Number, Reader};
use stepwell_testkit::forge;

libfuzzer_sys::fuzz_target!(|input: (Reader, Vec<(Number, Number, Vec<u8>)>)| {
    let (reader, batches) = input;
    let records = batches.iter().flat_map(|(sequence, count, writes)| {
        let (sequence, count) = (sequence.get().to_le_bytes(), (count.get() as u32).to_le_bytes());
        forge::record(&[&sequence[..], &count, writes].concat())
    });
    let disk = forge::database(forge::table(0, &forge::block(b"value"), None), &[]);
    disk.write(forge::LOG, records.collect::<Vec<_>>());
    reader.read(&disk);
});
