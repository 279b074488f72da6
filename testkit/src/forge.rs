//! Files made by hand, with right checksums around anything at all.

use crate::disk::Disk;

/// Where a forged database lies on its disk.
pub const PATH: &str = "db";
/// Its MANIFEST.
pub const MANIFEST: &str = "db/MANIFEST-000001";
/// Its table, which is in level 1.
pub const TABLE: &str = "db/000002.ldb";
/// Where it looks for a log, which would begin at sequence number 2.
pub const LOG: &str = "db/000003.log";

/// The one key in a simple table, as a put with sequence number 1.
pub const INTERNAL_KEY: &[u8] = b"key\x01\x01\0\0\0\0\0\0";
/// The end of a block with one restart point, at its start.
pub const RESTARTS: &[u8] = b"\0\0\0\0\x01\0\0\0";

/// The numbers, one after the other.
pub fn varints(numbers: &[u64]) -> Vec<u8> {
    let mut bytes = Vec::new();
    for mut number in numbers.iter().copied() {
        while number >= 0x80 {
            bytes.push(number as u8 | 0x80);
            number >>= 7;
        }
        bytes.push(number as u8);
    }
    bytes
}

/// `bytes`, after their length.
pub fn prefixed(bytes: &[u8]) -> Vec<u8> {
    [&varints(&[bytes.len() as u64]), bytes].concat()
}

/// `kind` is 1 for a put and 0 for a delete.
pub fn internal_key(key: &[u8], sequence: u64, kind: u8) -> Vec<u8> {
    [key, &(sequence << 8 | u64::from(kind)).to_le_bytes()].concat()
}

/// The masked CRC-32C that ends a block or a change.
pub fn checksum(bytes: &[u8]) -> [u8; 4] {
    crc_fast::crc32_iscsi(bytes).rotate_right(15).wrapping_add(0xa282_ead8).to_le_bytes()
}

/// A piece of a log or MANIFEST. The types 1 to 4 are whole, first, middle and last.
pub fn fragment(kind: u8, payload: &[u8]) -> Vec<u8> {
    let checked = [&[kind], payload].concat();
    [&checksum(&checked)[..], &(payload.len() as u16).to_le_bytes(), &checked].concat()
}

/// One short record of a log or MANIFEST.
pub fn record(payload: &[u8]) -> Vec<u8> {
    fragment(1, payload)
}

/// A block's entry for [`INTERNAL_KEY`], up to where its value begins.
pub fn entry_head(value_len: u64) -> Vec<u8> {
    [&varints(&[0, INTERNAL_KEY.len() as u64, value_len])[..], INTERNAL_KEY].concat()
}

/// A block that gives [`INTERNAL_KEY`] this value.
pub fn block(value: &[u8]) -> Vec<u8> {
    block_of([(INTERNAL_KEY, value)])
}

/// A block of the entries in the order given, each of them a restart point.
pub fn block_of(
    entries: impl IntoIterator<Item = (impl AsRef<[u8]>, impl AsRef<[u8]>)>,
) -> Vec<u8> {
    let (mut bytes, mut restarts) = (Vec::new(), Vec::new());
    for (key, value) in entries {
        let (key, value) = (key.as_ref(), value.as_ref());
        restarts.push(bytes.len() as u32);
        bytes.extend([&varints(&[0, key.len() as u64, value.len() as u64]), key, value].concat());
    }
    restarts.resize(restarts.len().max(1), 0);
    restarts.push(restarts.len() as u32);
    bytes.extend(restarts.into_iter().flat_map(u32::to_le_bytes));
    bytes
}

/// A table, block by block.
#[derive(Debug, Default)]
pub struct Table {
    start: u64,
    bytes: Vec<u8>,
}

impl Table {
    /// The rest of a table whose first `start` bytes are not used.
    pub fn starting_at(start: u64) -> Self {
        Self { start, bytes: Vec::new() }
    }

    /// Appends a block as it is to be stored, and returns its encoded handle.
    pub fn add(&mut self, codec: u8, stored: &[u8]) -> Vec<u8> {
        let (offset, checked) = (self.start + self.bytes.len() as u64, [stored, &[codec]].concat());
        self.bytes.extend([&checked[..], &checksum(&checked)].concat());
        varints(&[offset, stored.len() as u64])
    }

    /// Appends these two blocks and the footer.
    pub fn finish(mut self, metaindex: &[u8], index: &[u8]) -> Vec<u8> {
        let mut footer = [self.add(0, metaindex), self.add(0, index)].concat();
        footer.resize(40, 0);
        [self.bytes, footer, 0xdb47_7524_8b80_fb57_u64.to_le_bytes().to_vec()].concat()
    }
}

/// A table with one data block. Its index points at `handle`, if there is one, and not at the block.
pub fn table(codec: u8, stored: &[u8], handle: Option<[u64; 2]>) -> Vec<u8> {
    let mut table = Table::default();
    let data = table.add(codec, stored);
    table.finish(RESTARTS, &block(&handle.map_or(data, |handle| varints(&handle))))
}

/// The fields of an edit that adds a table, whose first and last internal key are `span`.
pub fn added_table(level: u64, number: u64, table: &[u8], span: [&[u8]; 2]) -> Vec<u8> {
    [varints(&[7, level, number, table.len() as u64]), prefixed(span[0]), prefixed(span[1])]
        .concat()
}

/// A database of one table, whose MANIFEST's only edit ends in `more_fields`.
pub fn database(table: Vec<u8>, more_fields: &[u8]) -> Disk {
    database_spanning([INTERNAL_KEY; 2], table, more_fields)
}

/// Like [`database`], for a table that is said to have other keys than [`INTERNAL_KEY`].
pub fn database_spanning(span: [&[u8]; 2], table: Vec<u8>, more_fields: &[u8]) -> Disk {
    let fields = [&varints(&[2, 3, 3, 4, 4, 1]), &added_table(1, 2, &table, span), more_fields];
    let disk = Disk::new();
    disk.write("db/CURRENT", "MANIFEST-000001\n");
    disk.write(MANIFEST, record(&fields.concat()));
    disk.write(TABLE, table);
    disk
}
