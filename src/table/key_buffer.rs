//! The key of a block's entry, rebuilt from the one before.

use std::ops::Range;

/// Short changes are made as whole lanes of this many bytes. A comparison that follows can then take
/// its words straight from those stores, where a word made of two stores would stall the processor.
const LANE: usize = 16;
const WINDOW: usize = 2 * LANE;
/// From `LANE - n` on, a mask that selects the first `n` bytes of a lane.
const MASKS: [[u8; LANE]; 2] = [[0xff; LANE], [0; LANE]];

#[derive(Default)]
pub(super) struct KeyBuffer {
    /// Runs on past the key.
    bytes: Vec<u8>,
    len: usize,
}

impl KeyBuffer {
    #[inline(always)]
    pub(super) fn get(&self) -> &[u8] {
        &self.bytes[..self.len]
    }

    #[inline(always)]
    pub(super) fn len(&self) -> usize {
        self.len
    }

    #[inline(always)]
    pub(super) fn is_empty(&self) -> bool {
        self.len == 0
    }

    #[inline(always)]
    pub(super) fn clear(&mut self) {
        self.len = 0;
    }

    pub(super) fn memory(&self) -> usize {
        self.bytes.capacity()
    }

    /// Replaces all but the first `kept` bytes by `source[suffix]`.
    #[inline(always)]
    pub(super) fn splice(&mut self, kept: usize, source: &[u8], suffix: Range<usize>) {
        self.len = kept + suffix.len();
        let (start, in_lane) = (kept - kept % LANE, kept % LANE);
        let new = source.get(suffix.start.wrapping_sub(in_lane)..).and_then(<[u8]>::first_chunk);
        match (self.bytes[start..].first_chunk_mut::<WINDOW>(), new) {
            (Some(window), Some(new)) if self.len <= start + WINDOW => {
                let mask = &MASKS.as_flattened()[LANE - in_lane..][..LANE];
                let mut blended: [u8; WINDOW] = *new;
                for at in 0..LANE {
                    blended[at] = window[at] & mask[at] | blended[at] & !mask[at];
                }
                *window = blended;
            }
            _ => self.splice_long(kept, &source[suffix]),
        }
    }

    #[inline(never)]
    fn splice_long(&mut self, kept: usize, suffix: &[u8]) {
        if self.bytes.len() < self.len + WINDOW {
            self.bytes.resize(self.len + WINDOW, 0);
        }
        self.bytes[kept..self.len].copy_from_slice(suffix);
    }

    /// Appends all but the first `kept` bytes to `out`, and says where they went. Other bytes may
    /// go with them, so that splicing them back is a short change too.
    #[inline(always)]
    pub(super) fn save(&self, kept: usize, out: &mut Vec<u8>) -> Range<usize> {
        let start = kept - kept % LANE;
        let saved_at = out.len() + kept % LANE;
        match self.bytes[start..].first_chunk::<WINDOW>() {
            Some(window) if self.len <= start + WINDOW => out.extend_from_slice(window),
            _ => out.extend_from_slice(&self.bytes[start..self.len]),
        }
        saved_at..saved_at + self.len - kept
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use proptest::collection::vec;
    use proptest::prelude::*;

    proptest! {
        #[test]
        fn splices_agree_with_a_vector_and_can_be_undone(
            source in vec(any::<u8>(), 100),
            changes in vec((0..70usize, 0..50usize, 0..50usize), 0..20),
        ) {
            let (mut key, mut model) = (KeyBuffer::default(), Vec::new());
            let (mut saved, mut history) = (Vec::new(), Vec::new());
            for (kept, start, len) in changes {
                let kept = kept.min(model.len());
                history.push((model.clone(), kept, key.save(kept, &mut saved)));
                key.splice(kept, &source, start..start + len);
                model.splice(kept.., source[start..start + len].iter().copied());
                prop_assert_eq!(key.get(), &model[..]);
            }
            for (earlier, kept, suffix) in history.into_iter().rev() {
                key.splice(kept, &saved, suffix);
                prop_assert_eq!(key.get(), &earlier[..]);
            }
        }
    }
}
