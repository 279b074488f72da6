//! Byte strings packed into one allocation, and sorted there.

#[derive(Clone, Copy)]
struct RecordSpan {
    /// The abbreviated key: the first eight bytes as a number, which decides most comparisons.
    abbreviated: u64,
    start: usize,
    end: usize,
}

#[inline]
fn abbreviate(record: &[u8]) -> u64 {
    let first = record.iter().take(8).zip((0..8).rev());
    first.fold(0, |abbreviated, (&byte, at)| abbreviated | u64::from(byte) << (8 * at))
}

#[derive(Default)]
pub(crate) struct Records {
    bytes: Vec<u8>,
    spans: Vec<RecordSpan>,
}

impl Records {
    #[inline]
    pub(crate) fn push(&mut self, record: &[u8]) {
        let (abbreviated, start) = (abbreviate(record), self.bytes.len());
        self.bytes.extend_from_slice(record);
        self.spans.push(RecordSpan { abbreviated, start, end: self.bytes.len() });
    }

    #[inline]
    pub(crate) fn get(&self, at: usize) -> Option<&[u8]> {
        self.spans.get(at).map(|span| &self.bytes[span.start..span.end])
    }

    pub(crate) fn iter(&self) -> impl Iterator<Item = &[u8]> {
        self.spans.iter().map(|span| &self.bytes[span.start..span.end])
    }

    pub(crate) fn len(&self) -> usize {
        self.spans.len()
    }

    #[inline]
    pub(crate) fn memory(&self) -> usize {
        self.bytes.len() + self.spans.len() * size_of::<RecordSpan>()
    }

    pub(crate) fn clear(&mut self) {
        self.bytes.clear();
        self.spans.clear();
    }

    pub(crate) fn sort(&mut self) {
        let of = |span: &RecordSpan| &self.bytes[span.start..span.end];
        self.spans.sort_unstable_by_key(|span| span.abbreviated);
        for ties in self
            .spans
            .chunk_by_mut(|a, b| a.abbreviated == b.abbreviated)
            .filter(|ties| ties.len() > 1)
        {
            ties.sort_unstable_by(|a, b| of(a).cmp(of(b)));
        }
    }

    /// How many of the sorted records are not greater than `record`.
    pub(crate) fn count_up_to(&self, record: &[u8]) -> usize {
        let abbreviated = abbreviate(record);
        self.spans.partition_point(|span| {
            span.abbreviated < abbreviated
                || (span.abbreviated == abbreviated && &self.bytes[span.start..span.end] <= record)
        })
    }

    pub(crate) fn dedup(&mut self) {
        let of = |span: &RecordSpan| &self.bytes[span.start..span.end];
        self.spans.dedup_by(|a, b| a.abbreviated == b.abbreviated && of(a) == of(b));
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
