//! A pair that was read from a file.

pub(super) struct Pair {
    /// The number of its line, for messages.
    pub(super) line: u64,
    pub(super) key: Vec<u8>,
    pub(super) value: Vec<u8>,
}
