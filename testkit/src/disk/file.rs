//! One file of the simulated disk. It is appended to, until it is first opened in place.

use std::io::{ErrorKind, Result};
use std::ops::Range;
use std::sync::Arc;

use super::appended::Appended;
use super::in_place::InPlace;
use crate::random::Rng;

#[derive(Clone)]
pub(super) enum File {
    Appended(Appended),
    InPlace(InPlace),
}

/// Bytes for a place in a file, or without an offset for its end.
#[derive(Clone, Copy)]
pub(super) struct Write<Bytes> {
    pub(super) bytes: Bytes,
    pub(super) offset: Option<usize>,
}

impl File {
    pub(super) fn empty(is_mapped_log: bool) -> Self {
        let mut file = Appended::default();
        file.is_mapped_log = is_mapped_log;
        Self::Appended(file)
    }

    pub(super) fn durable(bytes: Vec<u8>) -> Self {
        Self::Appended(Appended::durable(bytes))
    }

    /// The file as it is now, in a form that has a [`mapping`](Self::mapping).
    pub(super) fn mapped(file: &Arc<Self>) -> Arc<Self> {
        match **file {
            Self::Appended(_) => file.clone(),
            Self::InPlace(_) => Arc::new(Self::durable(file.contents())),
        }
    }

    pub(super) fn mapping(&self) -> Option<&[u8]> {
        match self {
            Self::Appended(file) => Some(&file.bytes),
            Self::InPlace(_) => None,
        }
    }

    #[cfg_attr(not(feature = "btree"), expect(dead_code))]
    pub(super) fn open_in_place(&mut self) {
        if let Self::Appended(file) = self {
            *self = Self::InPlace(file.in_place());
        }
    }

    pub(super) fn size(&self) -> usize {
        match self {
            Self::Appended(file) => file.size,
            Self::InPlace(file) => file.size(),
        }
    }

    pub(super) fn contents(&self) -> Vec<u8> {
        let mut contents = vec![0; self.size()];
        self.read(&mut contents, 0);
        contents
    }

    /// Fills `buffer`, which must end within the file.
    pub(super) fn read(&self, buffer: &mut [u8], offset: usize) {
        match self {
            Self::Appended(file) => file.read(buffer, offset),
            Self::InPlace(file) => file.read(buffer, offset),
        }
    }

    /// Writes as much as fits, if the file may grow by `room`.
    pub(super) fn write(&mut self, write: Write<&[u8]>, room: usize) -> Result<()> {
        let (bytes, limit) = (write.bytes, self.size().saturating_add(room));
        let fitting = |offset| &bytes[..bytes.len().min(limit.saturating_sub(offset))];
        let part;
        match self {
            Self::Appended(file) => {
                part = fitting(file.bytes.len());
                file.append(part, room);
            }
            Self::InPlace(file) => {
                let offset = write.offset.unwrap_or(file.size());
                part = fitting(offset);
                file.write(part, offset);
            }
        }
        if part.len() < bytes.len() { Err(ErrorKind::StorageFull.into()) } else { Ok(()) }
    }

    /// What is left of a write when the process dies in the middle of it.
    pub(super) fn write_part(&mut self, write: &Write<Vec<u8>>, rng: &mut Rng) {
        let bytes = &write.bytes;
        match self {
            Self::Appended(file) => file.append_part(bytes, rng),
            Self::InPlace(file) => {
                file.write(&bytes[..rng.usize(..=bytes.len())], write.offset.unwrap_or(file.size()))
            }
        }
    }

    pub(super) fn trim(&mut self) {
        if let Self::Appended(file) = self {
            file.size = file.bytes.len();
        }
    }

    pub(super) fn sync(&mut self) {
        match self {
            Self::Appended(file) => file.sync(),
            Self::InPlace(file) => file.sync(),
        }
    }

    pub(super) fn drop_dirty_pages(&mut self, rng: &mut Rng) {
        match self {
            Self::Appended(file) => file.drop_dirty_pages(),
            Self::InPlace(file) => file.drop_dirty_sectors(rng),
        }
    }

    /// Whether reads show bytes that [`forget`](Self::forget) can take away.
    pub(super) fn can_forget(&self) -> bool {
        matches!(self, Self::InPlace(file) if file.has_dropped_sectors())
    }

    /// Evicts from the cache what a failed sync has dropped of `range`.
    pub(super) fn forget(&mut self, range: Range<usize>) {
        if let Self::InPlace(file) = self {
            file.forget(range);
        }
    }

    pub(super) fn is_durable(&self) -> bool {
        match self {
            Self::Appended(file) => file.is_durable(),
            Self::InPlace(file) => file.is_durable(),
        }
    }

    pub(super) fn after_power_cut(&self, rng: &mut Rng) -> Self {
        match self {
            Self::Appended(file) => Self::Appended(file.after_power_cut(rng)),
            Self::InPlace(file) => Self::InPlace(file.after_power_cut(rng)),
        }
    }
}
