//! Sorting any number of records in bounded memory.
//!
//! Records gather in a buffer. A full buffer is sorted and written to a scratch file as one run.

use std::ops::Range;
use std::rc::Rc;

use super::Standing;
use super::merge::{self, Run, Stamp};
use crate::error::Result;
use crate::format::key::{Kind, SequenceNumber, Tag};
use crate::format::{try_prefix, try_reserve};
use crate::fs::Scratch;

const CHUNK_LEN: usize = 32 << 10;

/// What precedes a record's key and value.
#[derive(Clone, Copy)]
struct Header {
    stamp: Stamp,
    key_len: usize,
    value_len: usize,
}

impl Header {
    const LEN: usize = 29;

    /// Lengths in every file format have 32 bits.
    fn encode(self, out: &mut Vec<u8>) {
        let Stamp { tag, standing, file, offset } = self.stamp;
        out.extend_from_slice(&(self.key_len as u32).to_le_bytes());
        out.extend_from_slice(&(self.value_len as u32).to_le_bytes());
        out.extend_from_slice(&file.to_le_bytes());
        out.extend_from_slice(&tag.to_bytes());
        out.extend_from_slice(&offset.to_le_bytes());
        out.push(standing as u8);
    }

    #[inline]
    fn decode(bytes: &[u8]) -> Self {
        let bytes = &bytes[..Self::LEN];
        let short = |at: usize| u32::from_le_bytes(std::array::from_fn(|n| bytes[at + n]));
        let long = |at: usize| u64::from_le_bytes(std::array::from_fn(|n| bytes[at + n]));
        let kind = if bytes[12] == Kind::Put as u8 { Kind::Put } else { Kind::Delete };
        let standing = match bytes[28] {
            byte if byte == Standing::Current as u8 => Standing::Current,
            byte if byte == Standing::Unlisted as u8 => Standing::Unlisted,
            _ => Standing::Lost,
        };
        let tag = Tag::new(SequenceNumber(long(12) >> 8), kind);
        let stamp = Stamp { tag, standing, file: short(8), offset: long(20) };
        Self { stamp, key_len: short(0) as usize, value_len: short(4) as usize }
    }

    fn value_at(self) -> usize {
        Self::LEN + self.key_len
    }

    fn record_len(self) -> usize {
        self.value_at() + self.value_len
    }
}

#[inline]
fn parts(bytes: &[u8]) -> (&[u8], Stamp, &[u8]) {
    let header = Header::decode(bytes);
    let (key, value) = bytes[Header::LEN..header.record_len()].split_at(header.key_len);
    (key, header.stamp, value)
}

#[inline]
fn head(bytes: &[u8]) -> (&[u8], Stamp) {
    let header = Header::decode(bytes);
    (&bytes[Header::LEN..header.value_at()], header.stamp)
}

pub(super) struct Sorter {
    memory: usize,
    buffer: Vec<u8>,
    starts: Vec<usize>,
    scratch: Option<Scratch>,
    spilled: Vec<Range<u64>>,
}

impl Sorter {
    pub(super) fn new(memory: usize) -> Self {
        Self { memory, buffer: Vec::new(), starts: Vec::new(), scratch: None, spilled: Vec::new() }
    }

    pub(super) fn push(&mut self, key: &[u8], stamp: Stamp, value: &[u8]) -> Result<()> {
        let header = Header { stamp, key_len: key.len(), value_len: value.len() };
        if !self.starts.is_empty() && self.buffer.len() + header.record_len() > self.memory {
            self.spill()?;
        }
        try_reserve(&mut self.buffer, header.record_len())?;
        self.starts.push(self.buffer.len());
        header.encode(&mut self.buffer);
        self.buffer.extend_from_slice(key);
        self.buffer.extend_from_slice(value);
        Ok(())
    }

    fn sort(&mut self) {
        let buffer = &self.buffer;
        self.starts
            .sort_unstable_by(|&a, &b| merge::compare(head(&buffer[a..]), head(&buffer[b..])));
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

    pub(super) fn into_runs<'a>(mut self) -> Vec<Box<dyn Run + 'a>> {
        self.sort();
        let Self { buffer, starts, scratch, spilled, .. } = self;
        let mut runs: Vec<Box<dyn Run>> =
            vec![Box::new(Buffered { buffer, starts: starts.into_iter(), start: 0 })];
        if let Some(scratch) = scratch.map(Rc::new) {
            runs.extend(spilled.into_iter().map(|rest| {
                let scratch = scratch.clone();
                Box::new(Spilled { scratch, rest, window: Vec::new(), at: 0, len: 0 }) as _
            }));
        }
        runs
    }
}

struct Buffered {
    buffer: Vec<u8>,
    starts: std::vec::IntoIter<usize>,
    start: usize,
}

impl Run for Buffered {
    fn advance(&mut self) -> Result<bool> {
        Ok(self.starts.next().map(|start| self.start = start).is_some())
    }

    fn head(&self) -> (&[u8], Stamp) {
        head(&self.buffer[self.start..])
    }

    fn record(&mut self) -> Result<(&[u8], Stamp, &[u8])> {
        Ok(parts(&self.buffer[self.start..]))
    }
}

struct Spilled {
    scratch: Rc<Scratch>,
    /// The present record and those behind it.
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

impl Run for Spilled {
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

    fn head(&self) -> (&[u8], Stamp) {
        head(&self.window[self.at..])
    }

    fn record(&mut self) -> Result<(&[u8], Stamp, &[u8])> {
        self.need(self.len)?;
        Ok(parts(&self.window[self.at..]))
    }
}
