//! A file that is only appended to: what reads see, and what a power cut may make of it.

use std::ops::Range;

use super::geometry::{PAGE, SECTOR};
use super::in_place::InPlace;
use crate::random::Rng;

/// A mapped log reserves space in these units, once it is longer than `UNRESERVED`.
const RESERVATION: usize = 32 << 10;
const UNRESERVED: usize = 1 << 10;
/// What a mapped log stores last of each append.
const HEAD: usize = 8;

#[derive(Clone, Default)]
pub(super) struct Appended {
    /// The appended bytes. Zeros follow, up to `size`.
    pub(super) bytes: Vec<u8>,
    pub(super) size: usize,
    pub(super) is_mapped_log: bool,
    synced: usize,
    synced_size: usize,
    /// Where each append since the last sync ended.
    ends: Vec<usize>,
    /// What a failed sync marked clean and never wrote. No later sync writes it.
    dropped: Vec<Range<usize>>,
}

impl Appended {
    pub(super) fn durable(bytes: Vec<u8>) -> Self {
        let size = bytes.len();
        Self { bytes, size, synced: size, synced_size: size, ..Self::default() }
    }

    pub(super) fn contents(&self) -> Vec<u8> {
        let mut contents = self.bytes.clone();
        contents.resize(self.size, 0);
        contents
    }

    /// Fills `buffer`, which must end within the file.
    pub(super) fn read(&self, buffer: &mut [u8], offset: usize) {
        let stored = self.bytes.get(offset..).unwrap_or_default();
        let (data, zeros) = buffer.split_at_mut(buffer.len().min(stored.len()));
        data.copy_from_slice(&stored[..data.len()]);
        zeros.fill(0);
    }

    /// The same file, with as much of it unsynced or dropped.
    pub(super) fn in_place(&self) -> InPlace {
        let mut stored = self.bytes[..self.synced].to_vec();
        stored.resize(self.synced_size.max(self.bytes.len()), 0);
        self.dropped.iter().for_each(|range| stored[range.clone()].fill(0));
        let mut file = InPlace::durable(&stored[..self.synced_size]);
        let mut start = self.synced;
        for &end in &self.ends {
            file.write(&self.bytes[start..end], start);
            start = end;
        }
        for range in &self.dropped {
            file.cache_only(&self.bytes[range.clone()], range.start);
        }
        file.resize(self.size);
        file
    }

    /// `room` is how much the file may grow. It holds the bytes, and perhaps not a reservation.
    pub(super) fn append(&mut self, bytes: &[u8], room: usize) {
        self.bytes.extend_from_slice(bytes);
        let len = self.bytes.len();
        self.ends.push(len);
        let reserved = len.next_multiple_of(RESERVATION);
        let reserves =
            self.is_mapped_log && len > UNRESERVED && reserved.saturating_sub(self.size) <= room;
        self.size = self.size.max(if reserves { reserved } else { len });
    }

    /// What is left of an append when the process dies in the middle of it.
    pub(super) fn append_part(&mut self, bytes: &[u8], rng: &mut Rng) {
        let mut part = bytes[..rng.usize(..=bytes.len())].to_vec();
        if self.is_mapped_log && self.bytes.len() + bytes.len() <= self.size {
            part.iter_mut().take(HEAD).for_each(|byte| *byte = 0);
        }
        self.append(&part, 0);
    }

    pub(super) fn sync(&mut self) {
        (self.synced, self.synced_size) = (self.bytes.len(), self.size);
        self.ends.clear();
    }

    pub(super) fn drop_dirty_pages(&mut self) {
        self.dropped.push(self.synced..self.bytes.len());
    }

    pub(super) fn is_durable(&self) -> bool {
        self.ends.is_empty() && self.dropped.is_empty() && self.size == self.synced_size
    }

    pub(super) fn after_power_cut(&self, rng: &mut Rng) -> Self {
        let (mut bytes, len) = (self.contents(), self.bytes.len());
        self.dropped.iter().for_each(|range| bytes[range.clone()].fill(0));
        // A trim may be lost like anything else.
        let size = if rng.bool() { self.size } else { self.size.max(self.synced_size) };
        bytes.resize(size, 0);
        match rng.u8(..8) {
            0 => {}
            1 | 2 => {
                bytes[self.synced..].fill(0);
                bytes.resize(self.synced_size, 0);
            }
            3 => bytes.truncate(rng.usize(self.synced..=len)),
            4 => bytes[rng.usize(self.synced..=len)..].fill(0),
            style => {
                self.lose_units(&mut bytes, if style == 5 { PAGE } else { SECTOR }, rng);
                if rng.u8(..4) == 0 {
                    bytes.truncate(rng.usize(self.synced..=size));
                }
            }
        }
        Self::durable(bytes)
    }

    /// Leaves some units as they were after an earlier append, or at the last sync.
    fn lose_units(&self, bytes: &mut [u8], unit: usize, rng: &mut Rng) {
        let one_in = rng.u8(2..6);
        for start in (self.synced / unit * unit..self.bytes.len()).step_by(unit) {
            let (start, end) = (start.max(self.synced), (start + unit).min(bytes.len()));
            if rng.u8(..one_in) == 0 {
                let ends = self.ends.iter().copied().filter(|at| (start..end).contains(at));
                let states: Vec<_> = ends.chain([start]).collect();
                bytes[states[rng.usize(..states.len())]..end].fill(0);
            }
        }
    }
}
