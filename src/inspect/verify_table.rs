//! Checking one table.

use std::collections::BTreeMap;

use super::FileInfo;
use super::history::is_bytewise;
use super::table::{Keys, describe};
use super::verify::{Check, Listed};
use crate::comparator::{BYTEWISE_NAME, KeyOrder};
use crate::error::{Error, Result};
use crate::format::hash::KeyHash;
use crate::format::key::{InternalKey, InternalKeyBuf};
use crate::table::block::Block;
use crate::table::filter::FilterBlock;
use crate::table::layout::BlockFile;
use crate::table::properties::{self, Properties};
use crate::table::salvage::{Piece, Salvage};
use crate::table::{BloomFilter, Filtering, Summary};

/// What has been learned of a table so far.
struct Walk {
    keys: Keys,
    is_bytewise: bool,
    filter: Option<FilterBlock>,
    /// The key in the index for the block at each offset.
    index: BTreeMap<u64, Vec<u8>>,
    /// That of the block before.
    previous_bound: Option<InternalKeyBuf>,
    first: Option<InternalKeyBuf>,
    last: InternalKeyBuf,
    summary: Summary,
}

impl Check<'_> {
    pub(super) fn table(&mut self, file: &FileInfo, listed: Option<Listed<'_>>) -> Result<()> {
        self.verified.tables += 1;
        let Some(mut salvage) =
            self.attempt(self.inspector.block_file(file).and_then(Salvage::open))?
        else {
            return Ok(());
        };
        let mut index = BTreeMap::new();
        match salvage.index_error() {
            Some(error) => self.fault(error),
            None => {
                salvage.file().for_each_handle(salvage.file().footer()?.index, |key, handle| {
                    index.insert(handle.offset, key.to_vec());
                    Ok(())
                })?
            }
        }
        let (filter, properties) = self.meta_blocks(file, salvage.file())?;
        let (keys, is_bytewise) = self.order_of(file, listed, properties.as_ref())?;
        let (previous_bound, first, last) = Default::default();
        let summary = Summary::EMPTY;
        let mut walk =
            Walk { keys, is_bytewise, filter, index, previous_bound, first, last, summary };
        let mut is_whole = true;
        while let Some(piece) = salvage.next()? {
            let checked = match piece {
                Piece::Gap(gap) => Err(describe(&gap, keys)),
                Piece::Block { handle, block, .. } => {
                    self.verified.blocks += 1;
                    walk.block(handle.offset, block).map_err(|e| e.at(&file.path, handle.offset))
                }
            };
            is_whole &= self.attempt(checked)?.is_some();
        }
        self.verified.records += walk.summary.entries;
        if is_whole {
            for problem in walk.disagreements(listed, properties.as_ref()) {
                self.fault(&Error::corruption(problem).in_file(&file.path));
            }
        }
        Ok(())
    }

    fn meta_blocks(
        &mut self,
        info: &FileInfo,
        file: &BlockFile,
    ) -> Result<(Option<FilterBlock>, Option<Properties>)> {
        let (mut filter, mut properties) = (None, None);
        // A bad footer has been reported with the index.
        let Ok(footer) = file.footer() else { return Ok((filter, properties)) };
        let bloom = Filtering::new(BloomFilter::default());
        let walked = file.for_each_handle(footer.metaindex, |name, handle| {
            let Some(bytes) = self.attempt(file.read_bytes(handle))? else { return Ok(()) };
            if name == properties::BLOCK_NAME.as_bytes() {
                properties = Properties::decode(&bytes);
            } else if name == bloom.block_name().as_bytes() {
                let decoded = FilterBlock::decode(bytes, bloom.clone(), file.size());
                filter =
                    self.attempt(decoded.map_err(|error| file.locate(handle.offset, error)))?;
            } else if let Some(policy) = name.strip_prefix(b"filter.") {
                let policy = policy.escape_ascii();
                let message =
                    format!("the filter {policy} is unknown; only its checksum was checked");
                self.inspector.note(&info.path, message);
            }
            Ok(())
        });
        self.attempt(walked)?;
        Ok((filter, properties))
    }

    /// How the keys end, and whether they must be in byte order.
    fn order_of(
        &mut self,
        file: &FileInfo,
        listed: Option<Listed<'_>>,
        properties: Option<&Properties>,
    ) -> Result<(Keys, bool)> {
        let named = match listed {
            Some(Listed { catalog, .. }) if is_bytewise(catalog) => Some(BYTEWISE_NAME.as_bytes()),
            Some(Listed { catalog, .. }) => catalog.comparator.as_deref(),
            None => properties.map(|properties| &properties.comparator[..]),
        };
        if let Some(name) = named {
            let is_bytewise = name == BYTEWISE_NAME.as_bytes();
            if !is_bytewise {
                self.leave_order(file, name);
            }
            return Ok((Keys::Internal, is_bytewise));
        }
        let shape = self.inspector.shape(file)?;
        if !shape.is_in_byte_order {
            self.verified.is_order_checked = false;
            let message = "nothing names its comparator, and its keys are not in byte order, \
                           so key order was not checked";
            self.inspector.note(&file.path, message);
        }
        Ok((shape.keys, shape.is_in_byte_order))
    }
}

impl Walk {
    /// Fails with the first thing that is wrong with an intact block.
    fn block(&mut self, offset: u64, block: &Block) -> Result<()> {
        let is_after =
            |a: InternalKey<'_>, b: InternalKey<'_>| a.compare(b, &KeyOrder::Bytewise).is_gt();
        let mut problem = None;
        let mut previous_bound = self.previous_bound.take();
        block.for_each(|key, _| {
            let key = self.keys.split(key)?;
            if self.is_bytewise && self.first.is_some() && is_after(self.last.as_key(), key) {
                problem.get_or_insert("a key is out of order");
            }
            if previous_bound.take().is_some_and(|bound| is_after(bound.as_key(), key)) {
                problem.get_or_insert("the index leads away from the first key of this block");
            }
            let has_key = |filter: &FilterBlock| {
                filter.block_may_contain(offset, key.user, KeyHash::of(key.user))
            };
            if !self.filter.as_ref().is_none_or(has_key) {
                problem.get_or_insert("the filter hides a key of this block");
            }
            self.first.get_or_insert_with(|| key.to_buf());
            self.last.set(key);
            self.summary.count(key.tag);
            Ok(())
        })?;
        if let Some(bound) = self.index.get(&offset) {
            let bound = self.keys.split(bound)?;
            if self.is_bytewise && is_after(self.last.as_key(), bound) {
                problem.get_or_insert("the index leads away from the last key of this block");
            }
            self.previous_bound = self.is_bytewise.then(|| bound.to_buf());
        }
        problem.map_or(Ok(()), |problem| Err(Error::corruption(problem)))
    }

    /// Where the MANIFEST and the table's own properties say something else than its entries.
    fn disagreements(
        &self,
        listed: Option<Listed<'_>>,
        properties: Option<&Properties>,
    ) -> Vec<String> {
        let mut problems = Vec::new();
        if let Some(Listed { catalog, meta }) = listed {
            if self.first.as_ref() != Some(&meta.smallest) {
                problems.push("its first key is not the one that the MANIFEST gives".into());
            }
            if self.first.is_some() && self.last != meta.largest {
                problems.push("its last key is not the one that the MANIFEST gives".into());
            }
            let (newest, known) = (self.summary.newest.0, catalog.last_sequence.0);
            if newest > known {
                problems.push(format!(
                    "it has sequence number {newest}, and the MANIFEST ends at {known}"
                ));
            }
        }
        let (found, stated) = (self.summary.entries, properties.map(|p| p.summary.entries));
        if let Some(stated) = stated.filter(|&stated| stated != found) {
            problems.push(format!("it has {found} entries, and its properties say {stated}"));
        }
        problems
    }
}
