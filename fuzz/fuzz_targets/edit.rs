//! Version edits, each in an intact record of the MANIFEST, over a few sound tables.
#![no_main]

use arbitrary::Arbitrary;
use stepwell_fuzz::{Key, Number, Reader};
use stepwell_testkit::forge::{self, prefixed, varints};

/// The first and last key of tables 4 to 7. Each table's number is also its sequence number.
const SPANS: [[&[u8]; 2]; 4] = [[b"", b"a"], [b"a", b"key"], [b"k", b"z"], [b"z", b"\xff\xff"]];

#[derive(Arbitrary, Debug)]
enum Field<'a> {
    Counter {
        tag: u8,
        value: Number,
    },
    Pointer {
        level: u8,
        key: Key,
    },
    Remove {
        level: u8,
        number: Number,
    },
    /// Without a span, the table is described truly.
    Add {
        level: u8,
        table: u8,
        span: Option<[Key; 2]>,
    },
    Raw(&'a [u8]),
}

fn table(index: usize) -> (u64, [Vec<u8>; 2], Vec<u8>) {
    let (number, mut table) = (index as u64 + 4, forge::Table::default());
    let span = SPANS[index].map(|key| forge::internal_key(key, number, 1));
    let data = table.add(0, &forge::block_of(span.iter().map(|key| (key, [index as u8]))));
    let index = forge::block_of([(&span[1], data)]);
    (number, span, table.finish(forge::RESTARTS, &index))
}

fn encode(field: &Field<'_>) -> Vec<u8> {
    let level_of = |level: &u8| u64::from(level % 8);
    match field {
        Field::Counter { tag, value } => varints(&[u64::from(tag % 11), value.get()]),
        Field::Pointer { level, key } => {
            [varints(&[5, level_of(level)]), prefixed(&key.to_bytes())].concat()
        }
        Field::Remove { level, number } => varints(&[6, level_of(level), number.get()]),
        Field::Add { level, table: index, span } => {
            let (number, true_span, bytes) = table(usize::from(*index) % SPANS.len());
            let span = span.as_ref().map_or(true_span, |span| span.each_ref().map(Key::to_bytes));
            forge::added_table(level_of(level), number, &bytes, [&span[0], &span[1]])
        }
        Field::Raw(bytes) => bytes.to_vec(),
    }
}

libfuzzer_sys::fuzz_target!(|input: (Reader, Vec<Vec<Field<'_>>>)| {
    let next_file_and_last_sequence = varints(&[3, 8, 4, 7]);
    let sound = forge::table(0, &forge::block(b"value"), None);
    let disk = forge::database(sound, &next_file_and_last_sequence);
    for (number, _, bytes) in (0..SPANS.len()).map(table) {
        disk.write(format!("db/{number:06}.ldb"), bytes);
    }
    let mut manifest = disk.contents("").remove(std::path::Path::new(forge::MANIFEST)).unwrap();
    for edit in &input.1 {
        manifest.extend(forge::record(&edit.iter().flat_map(encode).collect::<Vec<_>>()));
    }
    disk.write(forge::MANIFEST, manifest);
    input.0.read(&disk);
});
