//! A record is stored as one or more fragments, none of which crosses a block boundary. Each has a
//! header: a checksum of its type and payload (4 bytes), the payload's length (2), and its type (1).

pub(crate) const BLOCK_LEN: usize = 32 << 10;
pub(crate) const HEADER_LEN: usize = 7;
pub(super) const LENGTH_AT: usize = 4;
pub(super) const TYPE_AT: usize = 6;

/// Which part of its record a fragment holds.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum FragmentType {
    Whole = 1,
    First = 2,
    Middle = 3,
    Last = 4,
}
