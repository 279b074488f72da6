//! Two logs, made of intact fragments in any order, zeros and noise.
#![no_main]

use arbitrary::Arbitrary;
use stepwell_fuzz::Reader;
use stepwell_testkit::forge;

const BLOCK: usize = 32 << 10;

#[derive(Arbitrary, Debug)]
enum Piece<'a> {
    /// Part of a batch of one put, or of the empty one that opens a log.
    Batch {
        kind: u8,
        sequence: u8,
        is_empty: bool,
        skipped: u8,
        kept: u8,
    },
    Fragment {
        kind: u8,
        payload: &'a [u8],
    },
    Noise(&'a [u8]),
    Zeros(u8),
    /// An intact fragment that leaves this many bytes of the block.
    Filler {
        kind: u8,
        left: u8,
    },
    ZerosToTheNextBlock,
    Cut(u8),
}

fn log(pieces: &[Piece<'_>]) -> Vec<u8> {
    let mut log = Vec::new();
    for piece in pieces.iter().take(24) {
        match *piece {
            Piece::Batch { kind, sequence, is_empty, skipped, kept } => {
                let rest: &[u8] = if is_empty { &[0; 4] } else { b"\x01\0\0\0\x01\x03key\x01v" };
                let batch = u64::from(sequence % 8).to_le_bytes().into_iter().chain(rest.to_vec());
                let part = batch.skip(skipped.saturating_sub(0xe0).into()).take(kept.into());
                log.extend(forge::fragment(kind % 6, &part.collect::<Vec<_>>()));
            }
            Piece::Fragment { kind, payload } => log.extend(forge::fragment(kind % 6, payload)),
            Piece::Noise(bytes) => log.extend(bytes),
            Piece::Zeros(len) => log.resize(log.len() + usize::from(len) * 3, 0),
            Piece::Filler { kind, left } => {
                let len = (BLOCK - log.len() % BLOCK).saturating_sub(7 + usize::from(left));
                log.extend(forge::fragment(kind % 6, &vec![1; len]));
            }
            Piece::ZerosToTheNextBlock => log.resize(log.len().next_multiple_of(BLOCK), 0),
            Piece::Cut(len) => log.truncate(log.len().saturating_sub(len.into())),
        }
    }
    log
}

libfuzzer_sys::fuzz_target!(|input: (Reader, Vec<Piece<'_>>, Vec<Piece<'_>>)| {
    let disk = forge::database(forge::table(0, &forge::block(b"value"), None), &[]);
    disk.write(forge::LOG, log(&input.1));
    disk.write("db/000004.log", log(&input.2));
    input.0.read(&disk);
});
