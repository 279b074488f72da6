//! Pairs on their way between the interpreter and the engine, which cross many at a time.

/// A list of pairs in two allocations, which it keeps when it is cleared.
#[derive(Default)]
pub(crate) struct PairBuffer {
    bytes: Vec<u8>,
    offsets: Vec<Offsets>,
}

/// Where a pair's key and value begin in the bytes, and where the value ends.
#[derive(Clone, Copy)]
struct Offsets {
    key: usize,
    value: usize,
    end: usize,
}

impl PairBuffer {
    #[inline]
    pub(crate) fn push(&mut self, key: &[u8], value: &[u8]) {
        let start = self.bytes.len();
        self.bytes.extend_from_slice(key);
        self.bytes.extend_from_slice(value);
        self.offsets.push(Offsets { key: start, value: start + key.len(), end: self.bytes.len() });
    }

    #[inline]
    pub(crate) fn get(&self, index: usize) -> Option<(&[u8], &[u8])> {
        let Offsets { key, value, end } = *self.offsets.get(index)?;
        Some((&self.bytes[key..value], &self.bytes[value..end]))
    }

    pub(crate) fn iter(&self) -> impl Iterator<Item = (&[u8], &[u8])> {
        (0..).map_while(|index| self.get(index))
    }

    #[inline]
    pub(crate) fn len(&self) -> usize {
        self.offsets.len()
    }

    /// The memory in use, which even empty pairs take.
    #[inline]
    pub(crate) fn size(&self) -> usize {
        self.bytes.len() + size_of_val(&self.offsets[..])
    }

    pub(crate) fn clear(&mut self) {
        self.bytes.clear();
        self.offsets.clear();
    }
}
