use std::sync::Arc;

use super::*;
use crate::format::file_name::{FileName, FileNumber};
use crate::fs::{Directory, MemoryFileSystem};

const NAME: FileName = FileName::Log(FileNumber(1));

fn directory() -> Directory {
    Directory::new(Arc::new(MemoryFileSystem::new()), "/")
}

fn write(records: &[Vec<u8>]) -> Vec<u8> {
    let dir = directory();
    let mut writer = Writer::new(dir.create(NAME).unwrap());
    for record in records {
        let (head, body) = record.split_at(record.len().min(12));
        writer.append(head, body).unwrap();
    }
    let mut bytes = vec![0; writer.len() as usize];
    assert_eq!(dir.open(NAME).unwrap().read_at(&mut bytes, 0).unwrap(), bytes.len());
    bytes
}

/// The records before the first flaw, and the worst flaw of the file.
fn read(bytes: &[u8]) -> (Vec<Vec<u8>>, Option<FlawKind>) {
    let dir = directory();
    dir.create(NAME).unwrap().append(bytes).unwrap();
    let mut reader = Reader::new(dir.open(NAME).unwrap());
    let (mut records, mut worst) = (Vec::new(), None);
    while let Some(item) = reader.next().unwrap() {
        match item {
            Item::Record { bytes, .. } if worst.is_none() => records.push(bytes.to_vec()),
            Item::Record { .. } => {}
            Item::Flaw(flaw) => worst = worst.max(Some(flaw.kind)),
        }
    }
    (records, worst)
}

fn record(len: usize) -> Vec<u8> {
    (0..len).map(|n| (n % 250) as u8 + 3).collect()
}

#[test]
fn records_round_trip_wherever_the_block_ends() {
    for room in 0..=HEADER_LEN + 2 {
        let records = [record(BLOCK_LEN - HEADER_LEN - room), record(70_000), vec![], record(5)];
        assert_eq!(read(&write(&records)), (records.to_vec(), None), "{room} bytes of room");
    }
}

#[test]
fn a_file_cut_or_zeroed_from_anywhere_is_not_damaged() {
    let records = [record(100), record(BLOCK_LEN), record(600)];
    let bytes = write(&records);
    for len in (0..700).chain(BLOCK_LEN - 20..bytes.len()) {
        for padded_len in [len, 2 * BLOCK_LEN] {
            let mut cut = bytes[..len].to_vec();
            cut.resize(padded_len, 0);
            let (found, worst) = read(&cut);
            assert!(found.len() < records.len() && records.starts_with(&found));
            assert_ne!(worst, Some(FlawKind::Damaged), "cut at {len}, padded to {padded_len}");
        }
    }
}

#[test]
fn a_lost_sector_with_data_behind_it_is_torn() {
    let bytes = write(&vec![record(333); 200]);
    for sector in 0..bytes.len() / 512 {
        let mut holed = bytes.clone();
        holed[sector * 512..][..512].fill(0);
        assert_eq!(read(&holed).1, Some(FlawKind::Torn), "sector {sector}");
    }
}

#[test]
fn any_flipped_bit_is_damage_even_in_a_last_record_that_ends_in_zeros() {
    let bytes = write(&[record(40), [record(20), vec![0; 7]].concat()]);
    for bit in 0..bytes.len() * 8 {
        let mut flipped = bytes.clone();
        flipped[bit / 8] ^= 1 << (bit % 8);
        assert_eq!(read(&flipped).1, Some(FlawKind::Damaged), "bit {bit}");
    }
}
