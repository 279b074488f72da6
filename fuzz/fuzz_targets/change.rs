//! Changes with right checksums, applied to a standby, and positions in their text form.
#![no_main]

use std::time::Duration;

use arbitrary::Arbitrary;
use stepwell::{Change, Db, MemoryFileSystem, Options, Position};
use stepwell_fuzz::Number;
use stepwell_testkit::forge::{self, prefixed, varints};
use stepwell_testkit::pairs_of;

#[derive(Arbitrary, Debug)]
enum Step<'a> {
    /// Without a `previous`, it follows the standby's position.
    Apply {
        previous: Option<[Number; 4]>,
        branch: Number,
        body: Body<'a>,
    },
    /// All but the checksum.
    ApplyRaw(&'a [u8]),
    Resume([Number; 4]),
    ResumeAtText(&'a str),
    Promote,
    Reopen,
}

#[derive(Arbitrary, Debug)]
enum Body<'a> {
    Batch(Vec<Write>),
    DeleteRange([(u8, u8); 2]),
    LoadPart { is_last: bool, pairs_before: Number, pairs: Vec<Write> },
    Raw { kind: u8, bytes: &'a [u8] },
}

/// A key, with a value unless it is a delete.
type Write = (u8, Option<u8>);

fn encode_writes(writes: &[Write]) -> Vec<u8> {
    let encode = |write: &Write| match *write {
        (key, Some(value)) => vec![1, 1, key, 1, value],
        (key, None) => vec![0, 1, key],
    };
    writes.iter().flat_map(encode).collect()
}

/// Its kind and its bytes.
fn encode_body(body: &Body<'_>) -> (u8, Vec<u8>) {
    let comparator = prefixed(b"leveldb.BytewiseComparator");
    match body {
        Body::Batch(writes) => (1, encode_writes(writes)),
        Body::DeleteRange(bounds) => {
            let encode = |(kind, key)| if kind % 3 == 0 { vec![0] } else { vec![kind % 3, 1, key] };
            (2, [comparator, bounds.map(encode).concat()].concat())
        }
        Body::LoadPart { is_last, pairs_before, pairs } => {
            let fields = [comparator, varints(&[pairs_before.get()]), encode_writes(pairs)];
            (3 + u8::from(*is_last), fields.concat())
        }
        Body::Raw { kind, bytes } => (kind % 6, bytes.to_vec()),
    }
}

fn numbers_of(position: Position) -> [u64; 4] {
    if position == Position::START {
        return [0; 4];
    }
    let text = position.to_string();
    let mut fields = text.split('-');
    [16, 16, 10, 10].map(|radix| u64::from_str_radix(fields.next().unwrap(), radix).unwrap())
}

fn text_of(numbers: [u64; 4]) -> String {
    let [root, id, start, writes] = numbers;
    let checksum = forge::checksum(numbers.map(u64::to_le_bytes).as_flattened());
    format!("{root:016x}-{id:016x}-{start}-{writes}-{:04x}", u32::from_le_bytes(checksum) as u16)
}

/// A change is either applied and moves the position, or leaves the standby as it was.
fn apply(db: &Db, unchecked: &[u8]) {
    let _ = Change::from_bytes(unchecked);
    let Ok(change) = Change::from_bytes(&[unchecked, &forge::checksum(unchecked)].concat()) else {
        return;
    };
    let bytes = change.to_bytes();
    assert_eq!(Change::from_bytes(&bytes).unwrap().to_bytes(), bytes, "{change:?}");
    let before = (db.position().unwrap(), pairs_of(db));
    match db.apply_change(&change) {
        Ok(()) => assert_eq!(db.position().unwrap(), change.position()),
        Err(error) => {
            assert_ne!(error.kind(), stepwell::ErrorKind::Panicked, "{error}");
            assert_eq!((db.position().unwrap(), pairs_of(db)), before, "{error}");
        }
    }
}

fn resume(db: &Db, text: &str) {
    let Ok(position) = text.parse::<Position>() else { return };
    assert_eq!(position.to_string().parse::<Position>().unwrap(), position);
    let _ = db.position().unwrap().writes_since(&position);
    let read = db.changes_since(&position).and_then(|mut feed| {
        while feed.next_timeout(Duration::ZERO)?.is_some() {}
        Ok(())
    });
    assert!(read.err().is_none_or(|error| error.kind() != stepwell::ErrorKind::Panicked));
}

libfuzzer_sys::fuzz_target!(|input: (bool, Vec<Step<'_>>)| {
    let (keeps_changes, steps) = input;
    let options = Options::new().file_system(MemoryFileSystem::new());
    let options = options.keep_changes(if keeps_changes { 1 << 20 } else { 0 });
    let mut db = options.open("standby").unwrap();
    for step in steps.iter().take(12) {
        let Ok(position) = db.position() else { return };
        match step {
            Step::Apply { previous, branch, body } => {
                let previous = previous.map_or(numbers_of(position), |it| it.map(Number::get));
                let (kind, body) = encode_body(body);
                let (previous, branch) =
                    (previous.map(u64::to_le_bytes), branch.get().to_le_bytes());
                apply(
                    &db,
                    &[b"SWCH", &[1, kind][..], previous.as_flattened(), &branch, &body].concat(),
                );
            }
            Step::ApplyRaw(bytes) => apply(&db, bytes),
            Step::Resume(numbers) => resume(&db, &text_of(numbers.map(Number::get))),
            Step::ResumeAtText(text) => resume(&db, text),
            Step::Promote => db.put("own", "write").unwrap(),
            Step::Reopen => {
                let pairs = pairs_of(&db);
                db.close().unwrap();
                db = options.clone().paranoid_checks(true).open("standby").unwrap();
                assert_eq!((db.position().unwrap(), pairs_of(&db)), (position, pairs));
            }
        }
    }
});
