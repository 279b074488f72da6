//! Joining fragments into records.

use super::fragment::{Flaw, FlawKind, FragmentReader};
use super::layout::{FragmentType, HEADER_LEN};
use crate::error::{Error, Result};
use crate::format::try_reserve;
use crate::fs::Input;

pub(crate) enum Item<'a> {
    /// `offset` is that of the record's first fragment.
    Record {
        offset: u64,
        bytes: &'a [u8],
    },
    Flaw(Flaw),
}

/// The place after a whole record, with enough of what came before to know the file again.
#[derive(Clone, Copy, Default)]
pub(crate) struct Bookmark {
    offset: u64,
    /// The offset and the checksum of the first fragment, and of the last.
    samples: Option<[(u64, u32); 2]>,
}

impl Bookmark {
    pub(crate) fn offset(&self) -> u64 {
        self.offset
    }

    /// Whether `file` seems to begin with the records that were read.
    pub(crate) fn fits(&self, file: &Input) -> Result<bool> {
        for (offset, checksum) in self.samples.into_iter().flatten() {
            let mut found = [0; 4];
            file.read_at(&mut found, offset)?;
            if u32::from_le_bytes(found) != checksum {
                return Ok(false);
            }
        }
        Ok(file.size()? >= self.offset)
    }
}

/// Reads every record that is whole, and reports what lies between them. What a flaw means for
/// the records after it is the caller's decision.
pub(crate) struct Reader {
    fragments: FragmentReader,
    record: Vec<u8>,
    /// The offset of the record being joined.
    started_at: Option<u64>,
    /// Whether a flaw may have swallowed the start of the fragments that follow.
    is_after_flaw: bool,
    /// The offset of a record that waits in `record` while the flaw before it is reported.
    held_back: Option<u64>,
    first_fragment: Option<(u64, u32)>,
    bookmark: Bookmark,
}

impl Reader {
    pub(crate) fn new(file: Input) -> Self {
        Self {
            fragments: FragmentReader::new(file),
            record: Vec::new(),
            started_at: None,
            is_after_flaw: false,
            held_back: None,
            first_fragment: None,
            bookmark: Bookmark::default(),
        }
    }

    /// Reads on at a bookmark that [fits](Bookmark::fits) the file.
    pub(crate) fn starting_at(file: Input, bookmark: Bookmark) -> Result<Self> {
        let fragments = FragmentReader::starting_at(file.clone(), bookmark.offset)?;
        let first_fragment = bookmark.samples.map(|[first, _]| first);
        Ok(Self { fragments, first_fragment, bookmark, ..Self::new(file) })
    }

    /// The place after the last record so far.
    pub(crate) fn bookmark(&self) -> Bookmark {
        self.bookmark
    }

    /// A reader that also finds the records after a flaw in the same block.
    pub(crate) fn salvaging(file: Input) -> Self {
        let mut reader = Self::new(file);
        reader.fragments.searches_flawed_blocks = true;
        reader
    }

    pub(crate) fn file(&self) -> &Input {
        self.fragments.file()
    }

    /// `None` at the end of the file. Fails only if a read or an allocation does.
    pub(crate) fn next(&mut self) -> Result<Option<Item<'_>>> {
        if let Some(offset) = self.held_back.take() {
            return Ok(Some(Item::Record { offset, bytes: &self.record }));
        }
        loop {
            let fragment = match self.fragments.next()? {
                Some(Ok(fragment)) => fragment,
                Some(Err(flaw)) => {
                    self.is_after_flaw = true;
                    return Ok(Some(match self.started_at.take() {
                        Some(offset) if flaw.kind == FlawKind::Zeros => self.unfinished(offset),
                        _ => Item::Flaw(flaw),
                    }));
                }
                None => return Ok(self.started_at.take().map(|offset| self.unfinished(offset))),
            };
            let (offset, kind) = (fragment.offset, fragment.kind);
            let sample = (offset, fragment.checksum);
            let first_sample = *self.first_fragment.get_or_insert(sample);
            let mut abandoned = None;
            if matches!(kind, FragmentType::Whole | FragmentType::First) {
                // Early versions of LevelDB left empty first fragments at the ends of blocks.
                abandoned = self.started_at.replace(offset).filter(|_| !self.record.is_empty());
                self.record.clear();
                self.is_after_flaw = false;
            }
            let Some(started_at) = self.started_at else {
                let kind = if self.is_after_flaw { FlawKind::Torn } else { FlawKind::Damaged };
                return Ok(Some(self.flaw(kind, offset, "a record has no first fragment")));
            };
            try_reserve(&mut self.record, fragment.payload.len())?;
            self.record.extend_from_slice(fragment.payload);
            let is_complete = matches!(kind, FragmentType::Whole | FragmentType::Last);
            if is_complete {
                self.started_at = None;
                let end = offset + (HEADER_LEN + fragment.payload.len()) as u64;
                self.bookmark = Bookmark { offset: end, samples: Some([first_sample, sample]) };
            }
            if let Some(offset) = abandoned {
                self.held_back = is_complete.then_some(started_at);
                let message = "a record has no last fragment";
                return Ok(Some(self.flaw(FlawKind::Damaged, offset, message)));
            }
            if is_complete {
                return Ok(Some(Item::Record { offset: started_at, bytes: &self.record }));
            }
        }
    }

    fn unfinished(&self, offset: u64) -> Item<'static> {
        self.flaw(FlawKind::Torn, offset, "the end of a record never reached the disk")
    }

    fn flaw(&self, kind: FlawKind, offset: u64, message: &str) -> Item<'static> {
        Item::Flaw(Flaw { kind, error: Error::corruption(message).at(self.file().path(), offset) })
    }
}
