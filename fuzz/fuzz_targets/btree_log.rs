//! A healthy B+ tree with a redo log of intact frames that hold any changes, of zeros and of noise.
#![no_main]

use arbitrary::Arbitrary;
use stepwell_testkit::forge_tree::{Forgery, change, exercise, key};

#[derive(Arbitrary, Debug)]
enum Change<'a> {
    Format { kind: u8, level: u8 },
    Link { is_next: bool, to: u8 },
    Write { at: u16, is_near_the_start: bool, bytes: &'a [u8] },
    Insert { index: u8, key: u8, payload: &'a [u8] },
    Remove { index: u8, count: u8 },
    Overwrite { index: u8, bytes: &'a [u8] },
}

#[derive(Arbitrary, Debug)]
enum Piece<'a> {
    /// Changes to the pages that exist, or nearly.
    Changes(Vec<(u8, Change<'a>)>),
    Frame(&'a [u8]),
    Noise(&'a [u8]),
    Zeros(u8),
    Cut(u8),
}

fn encode(page: u8, what: &Change<'_>, pages: usize) -> Vec<u8> {
    let near = |page: u8| u16::from(page) % (pages as u16 + 2);
    let (page, slot) = (near(page).into(), |index: u8| u16::from(index % 24));
    match *what {
        Change::Format { kind, level } => {
            change(page, 1, &[u16::from_le_bytes([kind % 7, level])], &[])
        }
        Change::Link { is_next, to } => change(page, 2 + u8::from(is_next), &[near(to), 0], &[]),
        Change::Write { at, is_near_the_start, bytes } => {
            change(page, 4, &[if is_near_the_start { at % 64 } else { at / 4 }], &[bytes])
        }
        Change::Insert { index, key: number, payload } => {
            change(page, 5, &[slot(index)], &[&key(number.into()), payload])
        }
        Change::Remove { index, count } => change(page, 6, &[slot(index), slot(count)], &[]),
        Change::Overwrite { index, bytes } => change(page, 7, &[slot(index)], &[bytes]),
    }
}

libfuzzer_sys::fuzz_target!(|input: (bool, Vec<Piece<'_>>)| {
    let mut forgery = Forgery::new(input.0);
    let pages = forgery.page_count();
    for piece in input.1.iter().take(12) {
        let log = forgery.log_mut();
        match piece {
            Piece::Changes(changes) => {
                let changes = changes.iter().flat_map(|(page, what)| encode(*page, what, pages));
                forgery.log_frame(&changes.collect::<Vec<_>>());
            }
            Piece::Frame(bytes) => forgery.log_frame(bytes),
            Piece::Noise(bytes) => log.extend(*bytes),
            Piece::Zeros(len) => log.resize(log.len() + usize::from(*len) * 3, 0),
            Piece::Cut(len) => log.truncate(log.len().saturating_sub((*len).into())),
        }
    }
    exercise(&forgery.disk());
});
