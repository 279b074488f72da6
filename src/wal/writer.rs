//! Writing records.

use super::{BLOCK_LEN, FragmentType, HEADER_LEN, LENGTH_AT, TYPE_AT};
use crate::error::Result;
use crate::format::checksum;
use crate::fs::Output;

/// Appends records to a new file. After an error it must not be used again: the file may end in
/// half a record, and readers would not look behind that.
pub(crate) struct Writer {
    file: Output,
    len: u64,
    fragment: Vec<u8>,
}

impl Writer {
    pub(crate) fn new(file: Output) -> Self {
        Self { file, len: 0, fragment: Vec::new() }
    }

    pub(crate) fn len(&self) -> u64 {
        self.len
    }

    pub(crate) fn file(&mut self) -> &mut Output {
        &mut self.file
    }

    /// Appends the record that is `head` followed by `body`.
    #[inline]
    pub(crate) fn append<'a>(&mut self, mut head: &'a [u8], mut body: &'a [u8]) -> Result<()> {
        let mut is_first = true;
        loop {
            let mut room = BLOCK_LEN - (self.len % BLOCK_LEN as u64) as usize;
            if room < HEADER_LEN {
                self.file.append(&[0; HEADER_LEN][..room])?;
                self.len += room as u64;
                room = BLOCK_LEN;
            }
            self.fragment.clear();
            self.fragment.extend_from_slice(&[0; HEADER_LEN]);
            for part in [&mut head, &mut body] {
                let (now, later) = part.split_at(part.len().min(room - self.fragment.len()));
                self.fragment.extend_from_slice(now);
                *part = later;
            }
            let is_last = head.is_empty() && body.is_empty();
            self.emit(match (is_first, is_last) {
                (true, true) => FragmentType::Whole,
                (true, false) => FragmentType::First,
                (false, false) => FragmentType::Middle,
                (false, true) => FragmentType::Last,
            })?;
            if is_last {
                return Ok(());
            }
            is_first = false;
        }
    }

    #[inline]
    fn emit(&mut self, kind: FragmentType) -> Result<()> {
        let fragment = &mut self.fragment[..];
        let length = (fragment.len() - HEADER_LEN) as u16;
        fragment[LENGTH_AT..TYPE_AT].copy_from_slice(&length.to_le_bytes());
        fragment[TYPE_AT] = kind as u8;
        let checksum = checksum::masked(&fragment[TYPE_AT..]);
        fragment[..LENGTH_AT].copy_from_slice(&checksum.to_le_bytes());
        self.file.append(fragment)?;
        self.len += fragment.len() as u64;
        Ok(())
    }
}
