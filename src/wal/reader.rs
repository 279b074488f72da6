//! Joining fragments into records.

use super::FragmentType;
use super::fragment::{Flaw, FlawKind, FragmentReader};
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

/// Reads every record that is whole, and reports what lies between them. What a flaw means for
/// the records behind it is the caller's decision.
pub(crate) struct Reader {
    fragments: FragmentReader,
    record: Vec<u8>,
    /// The offset of the record being joined.
    started_at: Option<u64>,
    /// Whether a flaw may have swallowed the start of the fragments that follow.
    is_after_flaw: bool,
    /// The offset of a record that waits in `record` while the flaw before it is reported.
    held_back: Option<u64>,
}

impl Reader {
    pub(crate) fn new(file: Input) -> Self {
        Self {
            fragments: FragmentReader::new(file),
            record: Vec::new(),
            started_at: None,
            is_after_flaw: false,
            held_back: None,
        }
    }

    /// A reader that also finds the records behind a flaw in the same block.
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
