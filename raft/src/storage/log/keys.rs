//! The keys of the log's database.

/// The records beside the entries. They sort after all of those.
pub(super) const COMMITTED: &[u8] = b"meta/committed";
pub(super) const FORMAT: &[u8] = b"meta/format";
pub(super) const NODE: &[u8] = b"meta/node";
pub(super) const PURGED: &[u8] = b"meta/purged";
pub(super) const VOTE: &[u8] = b"meta/vote";

const ENTRY: u8 = b'e';

/// Big-endian, so that the order of the keys is that of the indexes.
pub(super) fn entry(index: u64) -> [u8; 9] {
    let mut key = [ENTRY; 9];
    key[1..].copy_from_slice(&index.to_be_bytes());
    key
}

/// `None` for a key that is no entry's.
pub(super) fn index_of(key: &[u8]) -> Option<u64> {
    Some(u64::from_be_bytes(key.strip_prefix(&[ENTRY])?.try_into().ok()?))
}
