//! Pairs on their way between the interpreter and the engine, which cross many at a time.

/// A list of pairs in two allocations, which it keeps when it is cleared.
#[derive(Default)]
pub(crate) struct PairBuffer {
    bytes: Vec<u8>,
    places: Vec<Place>,
}

/// Offsets in the bytes.
#[derive(Clone, Copy)]
struct Place {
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
        self.places.push(Place { key: start, value: start + key.len(), end: self.bytes.len() });
    }

    #[inline]
    pub(crate) fn get(&self, index: usize) -> Option<(&[u8], &[u8])> {
        let Place { key, value, end } = *self.places.get(index)?;
        Some((&self.bytes[key..value], &self.bytes[value..end]))
    }

    pub(crate) fn iter(&self) -> impl Iterator<Item = (&[u8], &[u8])> {
        (0..).map_while(|index| self.get(index))
    }

    #[inline]
    pub(crate) fn len(&self) -> usize {
        self.places.len()
    }

    /// The memory in use, which even empty pairs take.
    #[inline]
    pub(crate) fn size(&self) -> usize {
        self.bytes.len() + size_of_val(&self.places[..])
    }

    pub(crate) fn clear(&mut self) {
        self.bytes.clear();
        self.places.clear();
    }
}
