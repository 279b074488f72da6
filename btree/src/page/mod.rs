//! Pages, and the header that they all have. `docs/btree-design.md` gives the format.
//!
//! A page's checksum is verified when it is read, and its structure only before it is first changed.
//! So the methods that read trust nothing, and those that write may rely on [`Page::validate`].

pub(crate) mod change;
pub(crate) mod node;
mod prefetch;
pub(crate) mod record;

use std::fmt::Display;
use std::ops::Range;

use stepwell::{Error, ErrorKind, Result};

use crate::bytes::crc32c;
use crate::fs::Lsn;

pub(crate) const PAGE_SIZE: usize = 16 << 10;
pub(crate) const HEADER_LEN: usize = 48;
pub(crate) const BODY_LEN: usize = PAGE_SIZE - HEADER_LEN;

const CHECKSUM: usize = 0;
const ID: usize = 4;
const LSN: usize = 8;
const SYNCED: usize = 16;
const KIND: usize = 24;
const LEVEL: usize = 25;
const PREVIOUS: usize = 26;
const NEXT: usize = 30;
// A node has its own fields from here on.

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) struct PageId(pub(crate) u32);

impl PageId {
    pub(crate) const FIRST_MAP: Self = Self(0);
    pub(crate) const ROOT: Self = Self(1);
    pub(crate) const UNDO_DIRECTORY: Self = Self(2);
    /// How many pages a new tree has.
    pub(crate) const FIXED: u32 = 3;

    /// Nothing links to the first map, so zero stands for no page.
    #[inline]
    pub(crate) fn link(stored: u32) -> Option<Self> {
        (stored != 0).then_some(Self(stored))
    }

    pub(crate) fn link_bytes(link: Option<Self>) -> [u8; 4] {
        link.map_or(0, |id| id.0).to_le_bytes()
    }

    pub(crate) fn offset(self) -> u64 {
        u64::from(self.0) * PAGE_SIZE as u64
    }

    /// The error has no path yet: see `Pool::locate`.
    #[cold]
    pub(crate) fn damaged(self, what: impl Display) -> Error {
        let message = format!("page {} {what}", self.0);
        Error::from_parts(ErrorKind::Corruption, message, None, Some(self.offset()), None)
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Kind {
    Free = 0,
    /// A leaf or an inner node.
    Node = 1,
    Overflow = 2,
    Undo = 3,
    UndoDirectory = 4,
    /// A bit for each of the pages that follow it, set if that is in use.
    Map = 5,
}

impl Kind {
    pub(crate) fn decode(byte: u8) -> Option<Self> {
        use Kind::{Free, Map, Node, Overflow, Undo, UndoDirectory};
        [Free, Node, Overflow, Undo, UndoDirectory, Map].get(usize::from(byte)).copied()
    }
}

#[derive(Clone)]
pub(crate) struct Page([u8; PAGE_SIZE]);

impl Page {
    pub(crate) fn blank() -> Self {
        Self([0; PAGE_SIZE])
    }

    pub(crate) fn format(&mut self, id: PageId, kind: Kind, level: u8) {
        self.0.fill(0);
        self.put(ID, &id.0.to_le_bytes());
        self.put(KIND, &[kind as u8, level]);
    }

    #[inline]
    pub(crate) fn bytes(&self) -> &[u8; PAGE_SIZE] {
        &self.0
    }

    /// For reading the page from a file.
    pub(crate) fn bytes_mut(&mut self) -> &mut [u8; PAGE_SIZE] {
        &mut self.0
    }

    pub(crate) fn body(&self) -> &[u8] {
        &self.0[HEADER_LEN..]
    }

    #[inline]
    pub(crate) fn part(&self, range: Range<usize>) -> &[u8] {
        self.0.get(range).unwrap_or_default()
    }

    #[inline]
    fn field<const N: usize>(&self, at: usize) -> [u8; N] {
        std::array::from_fn(|index| self.0[at + index])
    }

    #[inline]
    fn put(&mut self, at: usize, bytes: &[u8]) {
        self.0[at..at + bytes.len()].copy_from_slice(bytes);
    }

    #[inline]
    pub(crate) fn id(&self) -> PageId {
        PageId(u32::from_le_bytes(self.field(ID)))
    }

    /// Where the log record ends that last changed the page.
    pub(crate) fn lsn(&self) -> Lsn {
        u64::from_le_bytes(self.field(LSN))
    }

    pub(crate) fn set_lsn(&mut self, lsn: Lsn) {
        self.put(LSN, &lsn.to_le_bytes());
    }

    /// How far the log had been synced when the page was written.
    pub(crate) fn synced(&self) -> Lsn {
        u64::from_le_bytes(self.field(SYNCED))
    }

    #[inline]
    pub(crate) fn is(&self, kind: Kind) -> bool {
        self.0[KIND] == kind as u8
    }

    pub(crate) fn expect(&self, kind: Kind) -> Result<()> {
        if self.is(kind) {
            return Ok(());
        }
        let found = self.0[KIND];
        Err(self.damaged(format_args!("is of kind {found}, not {} ({kind:?})", kind as u8)))
    }

    /// Leaves are at level 0.
    #[inline]
    pub(crate) fn level(&self) -> u8 {
        self.0[LEVEL]
    }

    pub(crate) fn previous(&self) -> Option<PageId> {
        PageId::link(u32::from_le_bytes(self.field(PREVIOUS)))
    }

    pub(crate) fn next(&self) -> Option<PageId> {
        PageId::link(u32::from_le_bytes(self.field(NEXT)))
    }

    #[cold]
    pub(crate) fn damaged(&self, what: impl Display) -> Error {
        self.id().damaged(what)
    }

    /// Readies the page for the disk.
    pub(crate) fn seal(&mut self, synced: Lsn) {
        self.put(SYNCED, &synced.to_le_bytes());
        self.put(CHECKSUM, &crc32c(&self.0[ID..]).to_le_bytes());
    }

    pub(crate) fn is_intact(&self) -> bool {
        self.field(CHECKSUM) == crc32c(&self.0[ID..]).to_le_bytes()
    }

    /// Whether this is the page `id` as it was written, when a file had `len` bytes of it.
    pub(crate) fn verify(&self, id: PageId, len: usize) -> Result<()> {
        if len < PAGE_SIZE {
            return Err(id.damaged("is cut off by the end of the file"));
        }
        if !self.is_intact() {
            let (found, stored) = (crc32c(&self.0[ID..]), u32::from_le_bytes(self.field(CHECKSUM)));
            return Err(id.damaged(format_args!("has checksum {found:08x}, expected {stored:08x}")));
        }
        if self.id() != id {
            return Err(id.damaged(format_args!("holds the bytes of page {}", self.id().0)));
        }
        Ok(())
    }

    /// Whether changes can be applied to the page.
    pub(crate) fn validate(&self) -> Result<()> {
        if self.is(Kind::Node) { self.validate_node() } else { Ok(()) }
    }
}
