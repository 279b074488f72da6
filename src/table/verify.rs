//! The one check of a table: its checksums, the order of its keys, and whether its index, filter,
//! properties and MANIFEST entry agree with those keys.
//!
//! [`check`] stops a backup or blames a compaction's input. Inspection and repair need every fault,
//! and take the [`TableReport`] of a [`Verifier`].

#[cfg(test)]
mod tests;

use std::cmp::Ordering;

use super::block::Block;
use super::bloom::BloomFilter;
use super::file::TableMeta;
use super::filter::{FilterBlock, Filtering};
use super::layout::{BlockFile, BlockHandle};
use super::properties::{self, Properties, Summary};
use super::salvage::{Gap, Piece, Salvage, unless_damaged};
use crate::comparator::KeyOrder;
use crate::error::{Error, ErrorKind, Result};
use crate::format::codec::Compression;
use crate::format::hash::KeyHash;
use crate::format::key::{InternalKey, InternalKeyBuf, Kind, SequenceNumber};

/// Fails with the table's first fault. `listed` is what the MANIFEST says of it.
pub(crate) fn check(file: &BlockFile, listed: Option<&TableMeta>, order: &KeyOrder) -> Result<()> {
    file.file().prefetch(0..file.size());
    let report =
        Verifier::open(file).and_then(|it| it.run(KeyFormat::Internal, Some(order), listed));
    file.file().release(0..file.size());
    let error = match report {
        Ok(report) => match report.faults.first() {
            Some(fault) => fault.error().clone(),
            None => return Ok(()),
        },
        Err(error) => error,
    };
    match error.kind() {
        // The table's writer can read what we cannot, so only a checksum can show damage.
        ErrorKind::UnknownCodec | ErrorKind::TooLarge => verify_checksums(file),
        _ => Err(error),
    }
}

fn verify_checksums(file: &BlockFile) -> Result<()> {
    let footer = file.footer()?;
    file.for_each_handle(footer.index, |_, handle| file.verify_checksum(handle))?;
    file.for_each_handle(footer.metaindex, |_, handle| file.verify_checksum(handle))
}

/// Whether a table's keys end in a sequence number and kind. Those of a database do. Programs
/// that use the table format alone, such as TensorFlow, store their keys as they are.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum KeyFormat {
    Internal,
    Plain,
}

impl KeyFormat {
    #[inline]
    pub(crate) fn decode(self, key: &[u8]) -> Result<InternalKey<'_>> {
        match self {
            Self::Internal => InternalKey::decode(key),
            Self::Plain => Ok(InternalKey::visible_at(key, SequenceNumber(0))),
        }
    }
}

/// One thing that is wrong with a table. Its error names the file.
pub(crate) enum Fault {
    Gap(Gap),
    /// Intact keys are out of order. Either the table or the comparator is wrong.
    Order(Error),
    Other(Error),
}

impl Fault {
    pub(crate) fn error(&self) -> &Error {
        match self {
            Self::Gap(Gap { error, .. }) | Self::Order(error) | Self::Other(error) => error,
        }
    }
}

/// A data block whose entries can all be used.
pub(crate) struct UsableBlock {
    pub(crate) handle: BlockHandle,
    pub(crate) first: InternalKeyBuf,
    pub(crate) last: InternalKeyBuf,
}

/// A place among the usable blocks where entries are lost.
pub(crate) struct Hole {
    /// How many usable blocks come before it.
    pub(crate) position: usize,
    pub(crate) cause: Error,
}

pub(crate) struct TableReport {
    /// Empty for a sound table.
    pub(crate) faults: Vec<Fault>,
    pub(crate) blocks: Vec<UsableBlock>,
    pub(crate) holes: Vec<Hole>,
    /// Empty unless it leads every lookup to the right block.
    pub(crate) index: Vec<(BlockHandle, InternalKeyBuf)>,
    /// Of the usable blocks.
    pub(crate) summary: Summary,
    /// The codec that the table's writer used, if the table shows it.
    pub(crate) codec: Option<Compression>,
}

/// Checks one table. Damage is a fault and no error: only a failed read is, and the table of
/// another engine.
pub(crate) struct Verifier<'a> {
    file: &'a BlockFile,
    salvage: Salvage<'a>,
    meta: MetaBlocks,
    faults: Vec<Fault>,
}

#[derive(Default)]
struct MetaBlocks {
    properties: Option<Properties>,
    bloom_filter: Option<FilterBlock>,
    other_filters: Vec<Vec<u8>>,
}

impl<'a> Verifier<'a> {
    /// Reads all but the data blocks, so that the caller can learn the comparator first.
    pub(crate) fn open(file: &'a BlockFile) -> Result<Self> {
        let (salvage, mut meta) = (Salvage::open(file)?, MetaBlocks::default());
        let mut errors = Vec::from_iter(salvage.index_error().cloned());
        if let Some(metaindex) = salvage.metaindex() {
            let listed = file.for_each_handle(metaindex, |name, handle| {
                errors.extend(unless_damaged(meta.read(file, name, handle))?.err());
                Ok(())
            });
            errors.extend(unless_damaged(listed)?.err());
        }
        Ok(Self { file, salvage, meta, faults: errors.into_iter().map(Fault::Other).collect() })
    }

    pub(crate) fn properties(&self) -> Option<&Properties> {
        self.meta.properties.as_ref()
    }

    /// The names of the filter policies of which only the checksum can be checked.
    pub(crate) fn unknown_filters(&self) -> &[Vec<u8>] {
        &self.meta.other_filters
    }

    /// The data blocks, for a caller that cannot yet say how to check them.
    pub(crate) fn into_salvage(self) -> Salvage<'a> {
        self.salvage
    }

    /// Reads every data block. Without an `order`, neither the keys' order nor the index is checked.
    pub(crate) fn run(
        self,
        format: KeyFormat,
        order: Option<&KeyOrder>,
        listed: Option<&TableMeta>,
    ) -> Result<TableReport> {
        let Self { file, mut salvage, meta, faults } = self;
        let report = TableReport {
            faults,
            blocks: Vec::new(),
            holes: Vec::new(),
            index: Vec::new(),
            summary: Summary::EMPTY,
            codec: meta.properties.as_ref().map(|properties| properties.compression),
        };
        let is_indexed = salvage.index_error().is_none();
        let mut pass = Pass { file, format, order, is_indexed, filter: meta.bloom_filter, report };
        if let Some(listed) = listed
            && let Err(error) = unless_damaged(listed.check_size(file))?
        {
            pass.report.faults.insert(0, Fault::Other(error));
        }
        while let Some(piece) = salvage.next()? {
            match piece {
                Piece::Block { handle, codec, block } => pass.add_block(handle, codec, block),
                Piece::Gap(gap) => pass.add_hole(Fault::Gap(gap)),
            }
        }
        pass.check_index()?;
        if pass.report.holes.is_empty() {
            pass.check_totals(listed, meta.properties.as_ref());
        }
        Ok(pass.report)
    }
}

impl MetaBlocks {
    fn read(&mut self, file: &BlockFile, name: &[u8], handle: BlockHandle) -> Result<()> {
        let (bytes, bloom) = (file.read_bytes(handle)?, Filtering::Bloom(BloomFilter::default()));
        if properties::is_block_name(name) {
            self.properties = Properties::decode(&bytes);
        } else if name == bloom.block_name().as_bytes() {
            let filter = FilterBlock::decode(bytes, bloom, file.size());
            self.bloom_filter = Some(filter.map_err(|error| file.locate(handle.offset, error))?);
        } else if let Some(policy) = name.strip_prefix(b"filter.") {
            self.other_filters.push(policy.to_vec());
        }
        Ok(())
    }
}

/// One pass over the data blocks.
struct Pass<'a> {
    file: &'a BlockFile,
    format: KeyFormat,
    order: Option<&'a KeyOrder>,
    /// False if the blocks were found by a scan.
    is_indexed: bool,
    /// `None` once it has been found at fault.
    filter: Option<FilterBlock>,
    report: TableReport,
}

impl Pass<'_> {
    fn error_at(&self, block: BlockHandle, message: &str) -> Error {
        self.file.locate(block.offset, Error::corruption(message))
    }

    fn is_in_hole(&self) -> bool {
        self.report.holes.last().is_some_and(|hole| hole.position == self.report.blocks.len())
    }

    fn add_hole(&mut self, fault: Fault) {
        if !self.is_in_hole() {
            let position = self.report.blocks.len();
            self.report.holes.push(Hole { position, cause: fault.error().clone() });
        }
        self.report.faults.push(fault);
    }

    fn add_block(&mut self, handle: BlockHandle, codec: Compression, block: &Block) {
        if codec != Compression::None {
            self.report.codec.get_or_insert(codec);
        }
        let (mut first, mut last) = (None, self.report.blocks.last().map(|it| it.last.clone()));
        let mut summary = self.report.summary;
        // The worst comparison of a key with the next, and whether the filter lacks one.
        let (mut worst, mut is_hidden) = (Ordering::Less, false);
        let decoded = block.for_each(|key, _| {
            let key = self.format.decode(key)?;
            if key.tag.sequence() == SequenceNumber::MAX {
                return Err(Error::corruption("a key has an impossible sequence number"));
            }
            if let (Some(last), Some(order)) = (&last, self.order) {
                worst = worst.max(last.as_key().compare(key, order));
            }
            if let Some(filter) = &self.filter {
                is_hidden |=
                    !filter.block_may_contain(handle.offset, key.user, KeyHash::of(key.user));
            }
            first.get_or_insert_with(|| key.to_buf());
            last.get_or_insert_default().set(key);
            summary.count(key.tag);
            Ok(())
        });
        // A scan also finds the blocks of a table that a damaged value held.
        if !self.is_indexed && self.is_in_hole() && (decoded.is_err() || worst.is_ge()) {
            return;
        }
        if let Err(error) = decoded {
            return self.add_hole(Fault::Other(self.file.locate(handle.offset, error)));
        }
        self.report.faults.extend(match worst {
            Ordering::Less => None,
            Ordering::Equal => Some(Fault::Other(self.error_at(handle, "an entry is repeated"))),
            Ordering::Greater => Some(Fault::Order(self.error_at(handle, "a key is out of order"))),
        });
        if is_hidden {
            self.filter = None;
            let error = self.error_at(handle, "the filter hides a key of this block");
            self.report.faults.push(Fault::Other(error));
        }
        if let (Some(first), Some(last)) = (first, last) {
            self.report.blocks.push(UsableBlock { handle, first, last });
            self.report.summary = summary;
        }
    }

    fn check_index(&mut self) -> Result<()> {
        let is_sorted = !self.report.faults.iter().any(|fault| matches!(fault, Fault::Order(_)));
        if !self.is_indexed || !is_sorted {
            return Ok(());
        }
        let mut index = Vec::new();
        let checked = self.file.for_each_handle(self.file.footer()?.index, |key, handle| {
            let key = self.format.decode(key)?;
            if let Some(order) = self.order {
                self.check_separator(key, handle, order)?;
                index.push((handle, key.to_buf()));
            }
            Ok(())
        });
        match unless_damaged(checked)? {
            Ok(()) => self.report.index = index,
            Err(error) => self.report.faults.push(Fault::Other(error)),
        }
        Ok(())
    }

    /// Checks the key that the index has for the block at `handle`.
    fn check_separator(
        &self,
        key: InternalKey<'_>,
        handle: BlockHandle,
        order: &KeyOrder,
    ) -> Result<()> {
        let blocks = &self.report.blocks;
        let (up_to, after) =
            blocks.split_at(blocks.partition_point(|it| it.handle.offset <= handle.offset));
        let mut is_last_entry = false;
        if let Some(block) = up_to.last() {
            // rusty-leveldb makes a put of a tombstone that it copies into the index. A lookup asks
            // for a sequence number and no kind, and so cannot tell the two apart.
            let is_same_write = order.equal(&block.last.user, key.user)
                && block.last.tag.sequence() == key.tag.sequence()
                && key.tag.kind() == Kind::Put;
            let ordering = if is_same_write {
                Ordering::Equal
            } else {
                block.last.as_key().compare(key, order)
            };
            if ordering.is_gt() {
                let message = "the index leads away from the last key of this block";
                return Err(self.error_at(block.handle, message));
            }
            is_last_entry = ordering.is_eq() && block.handle == handle;
        }
        let Some(next) = after.first() else { return Ok(()) };
        // A lookup reads one block. So a separator that is a version of the next block's first key
        // must be the last entry of its own block, which cannot be told once blocks are lost.
        let hides_versions = order.equal(key.user, &next.first.user)
            && !is_last_entry
            && self.report.holes.is_empty();
        if hides_versions || next.first.as_key().compare(key, order).is_le() {
            let message = "the index leads away from the first key of this block";
            return Err(self.error_at(next.handle, message));
        }
        Ok(())
    }

    /// Compares the entries of a table that has lost none with what is recorded about them.
    fn check_totals(&mut self, listed: Option<&TableMeta>, properties: Option<&Properties>) {
        let TableReport { faults, blocks, summary, .. } = &mut self.report;
        let mut fault = |message: &str| {
            faults.push(Fault::Other(Error::corruption(message).in_file(self.file.input().path())));
        };
        if let Some(listed) = listed {
            if blocks.first().is_none_or(|block| block.first != listed.smallest) {
                fault("its first key is not the one that the MANIFEST gives");
            }
            if blocks.last().is_some_and(|block| block.last != listed.largest) {
                fault("its last key is not the one that the MANIFEST gives");
            }
        }
        if let Some(stated) = properties.map(|properties| properties.summary.entries)
            && stated != summary.entries
        {
            let found = summary.entries;
            fault(&format!("it has {found} entries, and its properties miscount them as {stated}"));
        }
    }
}
