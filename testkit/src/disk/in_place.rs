//! A file that is changed in place: what the cache shows, what the disk holds, and the versions of
//! each sector in between. A clone shares the blocks that neither side has changed.

use std::collections::BTreeSet;
use std::ops::Range;
use std::sync::Arc;

use super::geometry::{PAGE, SECTOR};
use crate::random::Rng;

/// An image costs a pointer for each block, and a write copies the blocks that it touches.
const BLOCK: usize = 16 << 10;

#[derive(Clone)]
pub(super) struct InPlace {
    cached: Blocks,
    stored: Blocks,
    /// The writes since the last sync, oldest first.
    dirty: Vec<Arc<Version>>,
    /// The sectors that a failed sync marked clean and perhaps never wrote. No later sync writes them.
    dropped: BTreeSet<usize>,
}

/// Whole sectors as one write left them.
struct Version {
    first_sector: usize,
    bytes: Vec<u8>,
}

/// The sectors that `range` touches.
fn sectors(range: Range<usize>) -> Range<usize> {
    range.start / SECTOR..range.end.div_ceil(SECTOR)
}

impl InPlace {
    pub(super) fn durable(bytes: &[u8]) -> Self {
        let mut blocks = Blocks { blocks: Vec::new(), size: bytes.len() };
        blocks.write(bytes, 0);
        Self::holding(blocks)
    }

    fn holding(stored: Blocks) -> Self {
        Self { cached: stored.clone(), stored, dirty: Vec::new(), dropped: BTreeSet::new() }
    }

    pub(super) fn size(&self) -> usize {
        self.cached.size
    }

    pub(super) fn resize(&mut self, size: usize) {
        self.cached.resize(size);
    }

    pub(super) fn read(&self, buffer: &mut [u8], offset: usize) {
        self.cached.read(buffer, offset);
    }

    pub(super) fn write(&mut self, bytes: &[u8], offset: usize) {
        if bytes.is_empty() {
            return;
        }
        self.cached.write(bytes, offset);
        self.cached.size = self.cached.size.max(offset + bytes.len());
        let touched = sectors(offset..offset + bytes.len());
        let mut bytes = vec![0; touched.len() * SECTOR];
        self.cached.read(&mut bytes, touched.start * SECTOR);
        self.dropped.retain(|sector| !touched.contains(sector));
        self.dirty.push(Arc::new(Version { first_sector: touched.start, bytes }));
    }

    /// Shows `bytes` as a failed sync leaves them: in the cache, and not on their way to the disk.
    pub(super) fn cache_only(&mut self, bytes: &[u8], offset: usize) {
        if bytes.is_empty() {
            return;
        }
        self.cached.write(bytes, offset);
        for version in &mut self.dirty {
            let (first_sector, mut without) = (version.first_sector, version.bytes.clone());
            let start = first_sector * SECTOR;
            let inside = |at: usize| at.clamp(start, start + without.len()) - start;
            let range = inside(offset)..inside(offset + bytes.len());
            without[range].fill(0);
            *version = Arc::new(Version { first_sector, bytes: without });
        }
        self.dropped.extend(sectors(offset..offset + bytes.len()));
    }

    pub(super) fn sync(&mut self) {
        if self.dropped.is_empty() {
            self.stored = self.cached.clone();
        } else {
            self.stored = self.stored_with(|_, _| true);
            self.stored.resize(self.cached.size);
        }
        self.dirty.clear();
    }

    /// A failed sync, which may have written some of the sectors.
    pub(super) fn drop_dirty_sectors(&mut self, rng: &mut Rng) {
        self.stored = self.stored_with_some(rng);
        for version in std::mem::take(&mut self.dirty) {
            let first = version.first_sector;
            self.dropped.extend(first..first + version.bytes.len() / SECTOR);
        }
    }

    pub(super) fn has_dropped_sectors(&self) -> bool {
        !self.dropped.is_empty()
    }

    /// Reads the dropped sectors of `range` from the disk again.
    pub(super) fn forget(&mut self, range: Range<usize>) {
        let stored = self.stored_with(|_, _| true);
        for sector in sectors(range).filter(|sector| self.dropped.remove(sector)) {
            let mut bytes = [0; SECTOR];
            stored.read(&mut bytes, sector * SECTOR);
            self.cached.write(&bytes, sector * SECTOR);
        }
    }

    pub(super) fn is_durable(&self) -> bool {
        self.dirty.is_empty() && self.dropped.is_empty() && self.cached.size == self.stored.size
    }

    pub(super) fn after_power_cut(&self, rng: &mut Rng) -> Self {
        let mut stored = self.stored_with_some(rng);
        let (old, new) = (self.stored.size, self.cached.size);
        stored.resize(match rng.u8(..4) {
            0 => old,
            1 => rng.usize(old.min(new)..=old.max(new)),
            _ => new,
        });
        Self::holding(stored)
    }

    /// The disk with a random choice of the dirty sectors.
    fn stored_with_some(&self, rng: &mut Rng) -> Blocks {
        let (chosen, one_in) = (rng.usize(..=self.dirty.len()), rng.u8(2..40));
        match rng.u8(..9) {
            0 => self.stored_with(|_, _| true),
            1 => self.stored.clone(),
            2 => self.stored_with(|write, _| write < chosen || write == chosen && rng.bool()),
            3 => self.stored_with(|write, _| write > chosen),
            4 => self.stored_with(|write, _| write != chosen),
            5 => self.stored_in_units(usize::MAX, || rng.bool()),
            6 => self.stored_in_units(PAGE / SECTOR, || rng.u8(..one_in) > 0),
            7 => self.stored_with(|_, _| rng.u8(..one_in) > 0),
            _ => self.stored_with(|_, _| rng.bool()),
        }
    }

    /// Asks `lands` once for each run of `unit` sectors in each write.
    fn stored_in_units(&self, unit: usize, mut lands: impl FnMut() -> bool) -> Blocks {
        let (mut place, mut has_landed) = (None, false);
        self.stored_with(|write, sector| {
            if place.replace((write, sector / unit)) != Some((write, sector / unit)) {
                has_landed = lands();
            }
            has_landed
        })
    }

    /// The disk with those sectors for which `lands`, given the number of the write and the sector.
    /// Its size is still the old one.
    fn stored_with(&self, mut lands: impl FnMut(usize, usize) -> bool) -> Blocks {
        let mut stored = self.stored.clone();
        for (write, version) in self.dirty.iter().enumerate() {
            for (sector, bytes) in (version.first_sector..).zip(version.bytes.chunks(SECTOR)) {
                if lands(write, sector) {
                    stored.write(bytes, sector * SECTOR);
                }
            }
        }
        stored
    }
}

/// Bytes that are zeros wherever nothing was written.
#[derive(Clone)]
struct Blocks {
    blocks: Vec<Option<Arc<[u8; BLOCK]>>>,
    size: usize,
}

impl Blocks {
    fn read(&self, mut buffer: &mut [u8], mut offset: usize) {
        while !buffer.is_empty() {
            let start = offset % BLOCK;
            let (part, rest) = buffer.split_at_mut(buffer.len().min(BLOCK - start));
            match self.blocks.get(offset / BLOCK) {
                Some(Some(block)) => part.copy_from_slice(&block[start..start + part.len()]),
                _ => part.fill(0),
            }
            (buffer, offset) = (rest, offset + part.len());
        }
    }

    /// Leaves the size as it is.
    fn write(&mut self, mut bytes: &[u8], mut offset: usize) {
        while !bytes.is_empty() {
            let (index, start) = (offset / BLOCK, offset % BLOCK);
            let (part, rest) = bytes.split_at(bytes.len().min(BLOCK - start));
            self.blocks.resize(self.blocks.len().max(index + 1), None);
            let block = self.blocks[index].get_or_insert_with(|| Arc::new([0; BLOCK]));
            Arc::make_mut(block)[start..start + part.len()].copy_from_slice(part);
            (bytes, offset) = (rest, offset + part.len());
        }
    }

    /// Also clears what lies past the new end, which later growth would show.
    fn resize(&mut self, size: usize) {
        self.blocks.truncate(size.div_ceil(BLOCK));
        if let Some(Some(block)) = self.blocks.get_mut(size / BLOCK) {
            Arc::make_mut(block)[size % BLOCK..].fill(0);
        }
        self.size = size;
    }
}
