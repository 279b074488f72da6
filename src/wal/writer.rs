//! Writing records.

use super::layout::{BLOCK_LEN, FragmentType, HEADER_LEN, LENGTH_AT, TYPE_AT};
use crate::error::Result;
use crate::format::checksum;
use crate::fs::Output;

/// Appends records to a new file. After an error it must not be used again: the file may end in
/// half a record, and readers would not look after that.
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
    pub(crate) fn append(&mut self, head: &[u8], body: &[u8]) -> Result<()> {
        if HEADER_LEN + head.len() + body.len() > self.room() {
            return self.append_in_fragments(head, body);
        }
        self.emit(FragmentType::Whole, head, body)
    }

    /// What is left of the present block.
    fn room(&self) -> usize {
        BLOCK_LEN - (self.len % BLOCK_LEN as u64) as usize
    }

    #[inline(never)]
    fn append_in_fragments<'a>(&mut self, mut head: &'a [u8], mut body: &'a [u8]) -> Result<()> {
        let mut is_first = true;
        loop {
            let room = self.room();
            if room < HEADER_LEN {
                self.file.append(&[0; HEADER_LEN][..room])?;
                self.len += room as u64;
            }
            let mut room = self.room() - HEADER_LEN;
            let [head_now, body_now] = [&mut head, &mut body].map(|part| {
                let now;
                (now, *part) = part.split_at(part.len().min(room));
                room -= now.len();
                now
            });
            let is_last = head.is_empty() && body.is_empty();
            let kind = match (is_first, is_last) {
                (true, true) => FragmentType::Whole,
                (true, false) => FragmentType::First,
                (false, false) => FragmentType::Middle,
                (false, true) => FragmentType::Last,
            };
            self.emit(kind, head_now, body_now)?;
            if is_last {
                return Ok(());
            }
            is_first = false;
        }
    }

    #[inline(always)]
    fn emit(&mut self, kind: FragmentType, head: &[u8], body: &[u8]) -> Result<()> {
        let ([low, high], fragment) =
            (((head.len() + body.len()) as u16).to_le_bytes(), &mut self.fragment);
        fragment.clear();
        fragment.extend_from_slice(&[0, 0, 0, 0, low, high, kind as u8]);
        fragment.extend_from_slice(head);
        fragment.extend_from_slice(body);
        let checksum = checksum::masked(&fragment[TYPE_AT..]);
        fragment[..LENGTH_AT].copy_from_slice(&checksum.to_le_bytes());
        self.file.append(fragment)?;
        self.len += fragment.len() as u64;
        Ok(())
    }
}
