//! Looking into the files on a simulated disk, without the engine's help.

use std::path::PathBuf;

use stepwell_testkit::disk::Disk;

/// The last file that has `part` in its path, and its bytes.
pub(crate) fn file_named(disk: &Disk, part: &str) -> (PathBuf, Vec<u8>) {
    let mut files = disk.contents("").into_iter();
    files.rfind(|(path, _)| path.to_string_lossy().contains(part)).unwrap()
}

/// Where each record begins, in an undamaged MANIFEST.
pub(crate) fn record_offsets(manifest: &[u8]) -> Vec<usize> {
    const BLOCK: usize = 32 << 10;
    const HEADER: usize = 7;
    const FULL: u8 = 1;
    const FIRST: u8 = 2;
    let mut offsets = Vec::new();
    for (number, block) in manifest.chunks(BLOCK).enumerate() {
        let mut at = 0;
        while let Some(&[.., low, high, kind]) = block.get(at..at + HEADER) {
            if matches!(kind, FULL | FIRST) {
                offsets.push(number * BLOCK + at);
            }
            at += HEADER + usize::from(u16::from_le_bytes([low, high]));
        }
    }
    offsets
}
