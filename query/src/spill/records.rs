//! Byte strings packed into one allocation, and sorted there.

#[derive(Clone, Copy)]
struct Place {
    /// The first bytes as a number, which settles most comparisons without a look at the rest.
    head: u64,
    start: usize,
    end: usize,
}

#[inline]
fn head_of(record: &[u8]) -> u64 {
    let first = record.iter().take(8).zip((0..8).rev());
    first.fold(0, |head, (&byte, place)| head | u64::from(byte) << (8 * place))
}

#[derive(Default)]
pub(crate) struct Records {
    bytes: Vec<u8>,
    places: Vec<Place>,
}

impl Records {
    #[inline]
    pub(crate) fn push(&mut self, record: &[u8]) {
        let (head, start) = (head_of(record), self.bytes.len());
        self.bytes.extend_from_slice(record);
        self.places.push(Place { head, start, end: self.bytes.len() });
    }

    #[inline]
    pub(crate) fn get(&self, at: usize) -> Option<&[u8]> {
        self.places.get(at).map(|place| &self.bytes[place.start..place.end])
    }

    pub(crate) fn iter(&self) -> impl Iterator<Item = &[u8]> {
        self.places.iter().map(|place| &self.bytes[place.start..place.end])
    }

    pub(crate) fn len(&self) -> usize {
        self.places.len()
    }

    #[inline]
    pub(crate) fn memory(&self) -> usize {
        self.bytes.len() + self.places.len() * size_of::<Place>()
    }

    pub(crate) fn clear(&mut self) {
        self.bytes.clear();
        self.places.clear();
    }

    pub(crate) fn sort(&mut self) {
        let of = |place: &Place| &self.bytes[place.start..place.end];
        self.places.sort_unstable_by_key(|place| place.head);
        for ties in self.places.chunk_by_mut(|a, b| a.head == b.head).filter(|ties| ties.len() > 1)
        {
            ties.sort_unstable_by(|a, b| of(a).cmp(of(b)));
        }
    }

    /// How many of the sorted records are not greater than `record`.
    pub(crate) fn count_up_to(&self, record: &[u8]) -> usize {
        let head = head_of(record);
        self.places.partition_point(|place| {
            place.head < head
                || (place.head == head && &self.bytes[place.start..place.end] <= record)
        })
    }

    pub(crate) fn dedup(&mut self) {
        let of = |place: &Place| &self.bytes[place.start..place.end];
        self.places.dedup_by(|a, b| a.head == b.head && of(a) == of(b));
    }

    /// Keeps the first `count`, and frees the bytes of the others and of duplicates that were removed.
    pub(crate) fn truncate(&mut self, count: usize) {
        let in_use: usize = self.iter().take(count).map(<[u8]>::len).sum();
        if count < self.len() || in_use < self.bytes.len() {
            let mut kept = Self::default();
            self.iter().take(count).for_each(|record| kept.push(record));
            *self = kept;
        }
    }
}
