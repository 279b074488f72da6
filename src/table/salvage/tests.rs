use std::sync::Arc;

use super::*;
use crate::comparator::KeyOrder;
use crate::format::file_name::{FileName, FileNumber};
use crate::format::key::{InternalKey, SequenceNumber};
use crate::fs::{Directory, MemoryFileSystem};
use crate::table::layout::FOOTER_LEN;
use crate::table::{BlockSize, BloomFilter, BuildOptions, Filtering, TableBuilder};

const NAME: FileName = FileName::Table(FileNumber(1));

fn directory() -> Directory {
    let dir = Directory::new(Arc::new(MemoryFileSystem::new()), "db");
    dir.create_all().unwrap();
    dir
}

fn table(compression: Compression, values: impl Iterator<Item = Vec<u8>>) -> Vec<u8> {
    let filtering = Some(Filtering::Bloom(BloomFilter::default()));
    let order = KeyOrder::Bytewise;
    let options = BuildOptions {
        order,
        filtering,
        compression,
        block_size: BlockSize::Fixed(200),
        restart_interval: 4,
    };
    let dir = directory();
    let mut builder = TableBuilder::new(dir.create(NAME).unwrap(), &options);
    for (number, value) in values.enumerate() {
        let key = format!("key {number:04}");
        builder.add(InternalKey::visible_at(key.as_bytes(), SequenceNumber(1)), &value).unwrap();
    }
    let mut bytes = vec![0; builder.finish(FileNumber(1)).unwrap().0.size as usize];
    dir.open(NAME).unwrap().read_at(&mut bytes, 0).unwrap();
    bytes
}

fn small_table(compression: Compression) -> Vec<u8> {
    table(compression, (0..24).map(|number| format!("value {number} ").repeat(4).into()))
}

fn walk(bytes: &[u8]) -> (Vec<BlockHandle>, Vec<Gap>) {
    let dir = directory();
    dir.create(NAME).unwrap().append(bytes).unwrap();
    let file = BlockFile::new(dir.open(NAME).unwrap()).unwrap();
    let mut salvage = Salvage::open(&file).unwrap();
    let (mut blocks, mut gaps) = (Vec::new(), Vec::new());
    while let Some(piece) = salvage.next().unwrap() {
        match piece {
            Piece::Block { handle, .. } => blocks.push(handle),
            Piece::Gap(gap) => gaps.push(gap),
        }
    }
    (blocks, gaps)
}

#[test]
fn a_flipped_bit_costs_its_own_block_and_no_other_with_or_without_an_index() {
    for codec in [Compression::None, Compression::Snappy, Compression::Zlib, Compression::Deflate] {
        let whole = small_table(codec);
        let (all, gaps) = walk(&whole);
        assert!(all.len() > 3 && gaps.is_empty());
        for cut in [0, FOOTER_LEN, FOOTER_LEN + 9] {
            for at in 0..all.last().unwrap().end() {
                let mut bytes = whole[..whole.len() - cut].to_vec();
                bytes[at as usize] ^= 0x10;
                let (hit, intact): (Vec<_>, Vec<_>) =
                    all.iter().partition(|block| (block.offset..block.end()).contains(&at));
                let (blocks, gaps) = walk(&bytes);
                assert_eq!(blocks, intact, "{codec}, less {cut} bytes, flipped at {at}");
                let [gap] = &gaps[..] else { panic!("{gaps:?}") };
                assert_eq!(gap.bytes, hit[0].offset..hit[0].end());
                assert_eq!(gap.error.offset(), Some(hit[0].offset));
            }
        }
    }
}

#[test]
fn damage_after_the_data_loses_nothing() {
    let whole = small_table(Compression::Snappy);
    let (all, _) = walk(&whole);
    for at in all.last().unwrap().end() as usize..whole.len() {
        let mut bytes = whole.clone();
        bytes[at] ^= 1;
        let (blocks, gaps) = walk(&bytes);
        assert!(blocks == all && gaps.is_empty(), "flipped at {at}: {gaps:?}");
    }
}

#[test]
fn a_table_cut_anywhere_gives_its_whole_blocks_and_admits_the_rest() {
    let whole = small_table(Compression::Snappy);
    let (all, _) = walk(&whole);
    for len in 0..whole.len() {
        let (blocks, gaps) = walk(&whole[..len]);
        assert!(blocks.iter().eq(all.iter().filter(|block| block.end() <= len as u64)), "{len}");
        assert!(gaps.len() == 1 || blocks == all, "cut at {len}");
    }
}

#[test]
fn a_gap_names_the_keys_on_either_side() {
    let mut bytes = table(Compression::None, (0..5).map(|_| vec![7; 300]));
    let (all, _) = walk(&bytes);
    bytes[all[1].offset as usize + 9..all[2].offset as usize + 9].fill(0);
    let (_, gaps) = walk(&bytes);
    assert_eq!(gaps[0].bytes, all[1].offset..all[3].offset);
    assert!(gaps[0].key_before.as_ref().unwrap().starts_with(b"key 0000"));
    assert!(gaps[0].key_after.as_ref().unwrap().starts_with(b"key 0003"));
}

#[test]
fn a_table_stored_as_a_value_is_not_taken_for_blocks() {
    let bytes = table(Compression::None, (0..3).map(|_| small_table(Compression::None)));
    assert_eq!(walk(&bytes[..bytes.len() - FOOTER_LEN - 9]).0, walk(&bytes).0);
}

#[test]
fn large_blocks_are_found_after_damage() {
    let mut rng = stepwell_testkit::random::Rng::with_seed(1);
    let noise = |_| (0..600_000).map(|_| rng.u8(..)).collect();
    let mut bytes = table(Compression::None, (0..3).map(noise));
    let (all, _) = walk(&bytes);
    bytes[1000] ^= 1;
    assert_eq!(walk(&bytes[..all[2].end() as usize]).0, all[1..]);
}
