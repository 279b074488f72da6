//! The frame in which an expiring key space stores a value, which `docs/keyspaces.md` specifies.
//!
//! With the key in the checksum, neither a plain value nor a frame that was copied from another key
//! passes for one.

const MAGIC: [u8; 4] = [0xe5, b'S', b'W', 1];
pub(crate) const HEADER_LEN: usize = 16;

/// A moment, in milliseconds since 1970. A pair has expired once the clock has reached its deadline.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Time(pub(crate) u64);

pub(crate) fn header(key: &[u8], deadline: Time) -> [u8; HEADER_LEN] {
    let (mut header, deadline) = ([0; HEADER_LEN], deadline.0.to_be_bytes());
    let mut checksum = crc32fast::Hasher::new();
    checksum.update(key);
    checksum.update(&deadline);
    header[..4].copy_from_slice(&MAGIC);
    header[4..12].copy_from_slice(&deadline);
    header[12..].copy_from_slice(&checksum.finalize().to_be_bytes());
    header
}

/// `None` if `stored` is a plain value.
#[inline]
pub(crate) fn deadline(key: &[u8], stored: &[u8]) -> Option<Time> {
    let deadline = Time(u64::from_be_bytes(*stored.strip_prefix(&MAGIC)?.first_chunk()?));
    stored.starts_with(&header(key, deadline)).then_some(deadline)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_a_whole_frame_under_its_own_key_has_a_deadline() {
        let frame = header(b"key", Time(0x0102_0304_0506));
        assert_eq!(&frame[..12], b"\xe5SW\x01\0\0\x01\x02\x03\x04\x05\x06");
        assert_eq!(frame[12..], crc32fast::hash(b"key\0\0\x01\x02\x03\x04\x05\x06").to_be_bytes());
        assert_eq!(deadline(b"key", &frame), Some(Time(0x0102_0304_0506)));
        assert_eq!(deadline(b"kez", &frame), None);
        for at in 0..HEADER_LEN {
            let mut changed = frame;
            changed[at] ^= 1;
            assert_eq!((deadline(b"key", &changed), deadline(b"key", &frame[..at])), (None, None));
        }
    }
}
