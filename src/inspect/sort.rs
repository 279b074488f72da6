//! Sorting any number of records in bounded memory.
//!
//! Records gather in a buffer. A full buffer is sorted and written to a scratch file as one run.

use std::ops::Range;
use std::rc::Rc;

use super::file::{Origin, Standing};
use crate::comparator::KeyOrder;
use crate::cursor::forward::{Run, compare_heads};
use crate::error::Result;
use crate::format::key::{InternalKey, Tag};
use crate::format::{try_prefix, try_reserve};
use crate::fs::Scratch;

const CHUNK_LEN: usize = 32 << 10;

/// What precedes a record's key and value.
#[derive(Clone, Copy)]
struct Header {
    tag: Tag,
    origin: Origin,
    key_len: usize,
    value_len: usize,
}

impl Header {
    const LEN: usize = 29;

    /// Lengths in every file format have 32 bits.
    fn encode(self, out: &mut Vec<u8>) {
        let Origin { standing, file, offset } = self.origin;
        out.extend_from_slice(&(self.key_len as u32).to_le_bytes());
        out.extend_from_slice(&(self.value_len as u32).to_le_bytes());
        out.extend_from_slice(&file.to_le_bytes());
        out.extend_from_slice(&self.tag.to_bytes());
        out.extend_from_slice(&offset.to_le_bytes());
        out.push(standing as u8);
    }

    #[inline]
    fn decode(bytes: &[u8]) -> Self {
        let bytes = &bytes[..Self::LEN];
        let short = |at: usize| u32::from_le_bytes(std::array::from_fn(|n| bytes[at + n]));
        let long = |at: usize| std::array::from_fn(|n| bytes[at + n]);
        let standing = match bytes[28] {
            byte if byte == Standing::Current as u8 => Standing::Current,
            byte if byte == Standing::Unlisted as u8 => Standing::Unlisted,
            _ => Standing::Lost,
        };
        Self {
            tag: Tag::from_bytes(long(12)).unwrap_or_default(),
            origin: Origin { standing, file: short(8), offset: u64::from_le_bytes(long(20)) },
            key_len: short(0) as usize,
            value_len: short(4) as usize,
        }
    }

    fn value_at(self) -> usize {
        Self::LEN + self.key_len
    }

    fn record_len(self) -> usize {
        self.value_at() + self.value_len
    }
}

#[inline]
fn head(record: &[u8]) -> (InternalKey<'_>, Origin) {
    let header = Header::decode(record);
    (InternalKey { user: &record[Header::LEN..header.value_at()], tag: header.tag }, header.origin)
}

#[inline]
fn value(record: &[u8]) -> &[u8] {
    let header = Header::decode(record);
    &record[header.value_at()..header.record_len()]
}

pub(super) struct Sorter {
    order: KeyOrder,
    memory: usize,
    buffer: Vec<u8>,
    starts: Vec<usize>,
    scratch: Option<Scratch>,
    spilled: Vec<Range<u64>>,
}

impl Sorter {
    pub(super) fn new(order: KeyOrder, memory: usize) -> Self {
        let (buffer, starts, spilled) = Default::default();
        Self { order, memory, buffer, starts, scratch: None, spilled }
    }

    pub(super) fn push(
        &mut self,
        key: InternalKey<'_>,
        origin: Origin,
        value: &[u8],
    ) -> Result<()> {
        let header =
            Header { tag: key.tag, origin, key_len: key.user.len(), value_len: value.len() };
        if !self.starts.is_empty() && self.buffer.len() + header.record_len() > self.memory {
            self.spill()?;
        }
        try_reserve(&mut self.buffer, header.record_len())?;
        self.starts.push(self.buffer.len());
        header.encode(&mut self.buffer);
        self.buffer.extend_from_slice(key.user);
        self.buffer.extend_from_slice(value);
        Ok(())
    }

    fn sort(&mut self) {
        let head_at = |start: usize| head(&self.buffer[start..]);
        self.starts.sort_unstable_by(|&a, &b| compare_heads(&head_at(a), &head_at(b), &self.order));
    }

    fn spill(&mut self) -> Result<()> {
        self.sort();
        let scratch = match &mut self.scratch {
            Some(scratch) => scratch,
            none => none.insert(Scratch::new()?),
        };
        let from = self.spilled.last().map_or(0, |run| run.end);
        let records = self.starts.drain(..).map(|start| {
            let rest = &self.buffer[start..];
            &rest[..Header::decode(rest).record_len()]
        });
        scratch.append(records)?;
        self.spilled.push(from..from + self.buffer.len() as u64);
        self.buffer.clear();
        Ok(())
    }

    pub(super) fn into_runs<'a>(mut self) -> Vec<Box<dyn Run<Origin> + 'a>> {
        self.sort();
        let Self { buffer, starts, scratch, spilled, .. } = self;
        let mut runs: Vec<Box<dyn Run<Origin>>> =
            vec![Box::new(Buffered { buffer, starts: starts.into_iter(), start: 0 })];
        if let Some(scratch) = scratch.map(Rc::new) {
            for rest in spilled {
                let scratch = scratch.clone();
                runs.push(Box::new(Spilled { scratch, rest, window: Vec::new(), at: 0, len: 0 }));
            }
        }
        runs
    }
}

struct Buffered {
    buffer: Vec<u8>,
    starts: std::vec::IntoIter<usize>,
    start: usize,
}

impl Run<Origin> for Buffered {
    fn advance(&mut self) -> Result<bool> {
        let Some(start) = self.starts.next() else { return Ok(false) };
        self.start = start;
        Ok(true)
    }

    fn head(&self) -> (InternalKey<'_>, Origin) {
        head(&self.buffer[self.start..])
    }

    fn value(&self) -> &[u8] {
        value(&self.buffer[self.start..])
    }
}

struct Spilled {
    scratch: Rc<Scratch>,
    /// The present record and those after it.
    rest: Range<u64>,
    /// From `at`, a prefix of `rest`.
    window: Vec<u8>,
    at: usize,
    /// The length of the present record.
    len: usize,
}

impl Spilled {
    fn need(&mut self, len: usize) -> Result<()> {
        if self.at + len > self.window.len() {
            let len = (len.max(CHUNK_LEN) as u64).min(self.rest.end - self.rest.start) as usize;
            self.window.truncate(len);
            self.window.shrink_to(len);
            self.at = 0;
            self.scratch.read_at(try_prefix(&mut self.window, len)?, self.rest.start)?;
        }
        Ok(())
    }
}

impl Run<Origin> for Spilled {
    fn advance(&mut self) -> Result<bool> {
        self.rest.start += self.len as u64;
        self.at += self.len;
        if self.rest.is_empty() {
            return Ok(false);
        }
        self.need(Header::LEN)?;
        let header = Header::decode(&self.window[self.at..]);
        self.len = header.record_len();
        self.need(header.value_at())?;
        Ok(true)
    }

    fn head(&self) -> (InternalKey<'_>, Origin) {
        head(&self.window[self.at..])
    }

    fn load(&mut self) -> Result<()> {
        self.need(self.len)
    }

    fn value(&self) -> &[u8] {
        value(&self.window[self.at..])
    }
}
