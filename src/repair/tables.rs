//! Examining one table: its usable blocks, its order, and the keys that it has lost.

use std::ops::Bound;

use super::inventory::Inventory;
use super::ledger::check_comparator;
use super::source::{Content, Depth, Loss, Source};
use crate::comparator::KeyOrder;
use crate::error::{Error, ErrorKind, Result};
use crate::format::codec::Compression;
use crate::format::file_name::FileName;
use crate::format::hash::KeyHash;
use crate::format::key::{InternalKey, InternalKeyBuf, SequenceNumber};
use crate::format::range::Bounds;
use crate::fs::Directory;
use crate::table::TableMeta;
use crate::table::block::Block;
use crate::table::filter::FilterBlock;
use crate::table::layout::{BlockFile, BlockHandle};
use crate::table::salvage::{Piece, Salvage, unless_damaged};

/// A usable block.
struct Span {
    handle: BlockHandle,
    first: InternalKeyBuf,
    last: InternalKeyBuf,
}

/// Lost entries, which lay before the block of this index among the usable ones.
type Hole = (usize, Error);

/// Adds a table to the inventory. `listed` is what the MANIFEST says of it.
pub(super) fn examine(
    dir: &Directory,
    name: FileName,
    listed: Option<&(usize, TableMeta)>,
    suspicion: Option<Error>,
    order: &KeyOrder,
    inventory: &mut Inventory,
) -> Result<()> {
    let (path, number) = (dir.path_of(name), name.number().unwrap_or_default());
    let depth = listed.map_or(Depth::Unknown, |(level, _)| Depth::of_table(*level, number));
    let listed = listed.map(|(_, meta)| meta);
    let mut salvage = Salvage::open(BlockFile::new(dir.open(name)?)?)?;
    let size = salvage.file().size();
    let mut faults: Vec<Error> = salvage.index_error().cloned().into_iter().collect();
    let properties = unless_damaged(salvage.check_meta_blocks())?;
    let filter =
        if properties.is_ok() { unless_damaged(salvage.bloom_filter())? } else { Ok(None) };
    let properties = properties.map_err(|error| faults.push(error)).ok().flatten();
    let filter = filter.map_err(|error| faults.push(error)).ok().flatten();
    if let Some(properties) = &properties {
        check_comparator(&properties.comparator, order).map_err(|error| error.in_file(&path))?;
    }
    let mut walk = Walk { filter, ..Walk::default() };
    walk.run(&mut salvage, order)?;
    let index = match salvage.index_error() {
        None => unless_damaged(read_index(salvage.file(), &walk.spans, order))?,
        Some(_) => Ok(Vec::new()),
    };
    let index = index.map_err(|error| faults.push(error)).unwrap_or_default();
    if let Some(listed) = listed {
        walk.compare_with(listed, order, salvage.file());
    }
    faults.extend(walk.holes.iter().map(|(_, error)| error.clone()));
    if faults.is_empty() && walk.spans.is_empty() {
        faults.push(Error::corruption("it has no entries").at(&path, 0));
    }
    if faults.is_empty() {
        let counted = properties.as_ref().map(|properties| properties.summary.entries);
        let problem = walk.contradiction(counted, &index, order);
        faults.extend(problem.map(|problem| Error::corruption(problem).in_file(&path)));
    }
    let wrong_size = listed.and_then(|listed| listed.check_size(size).err());
    faults.extend(wrong_size.map(|error| error.in_file(&path)));

    let newest = properties.as_ref().map(|properties| properties.summary.newest);
    let below = newest.map_or(SequenceNumber::MAX, |newest| newest.plus(1));
    for (before, cause) in &walk.holes {
        let keys = walk.keys_of_hole(*before, &index, listed, order);
        inventory.losses.push(Loss { keys, cause: cause.clone(), depth, below });
    }
    inventory.newest = inventory.newest.max(walk.newest);
    let codec = properties.map(|properties| properties.compression).or(walk.codec);
    inventory.codecs.insert(number, codec);
    if let (Some(first), Some(last)) = (walk.spans.first(), walk.spans.last()) {
        let (smallest, largest) = (first.first.clone(), last.last.clone());
        let meta = TableMeta { number, size, smallest, largest };
        let content = if faults.is_empty() {
            Content::Intact
        } else {
            Content::Blocks(walk.spans.iter().map(|span| span.handle).collect())
        };
        inventory.sources.push(Source { name, depth, meta, content, suspicion });
    }
    inventory.damage.extend(faults);
    Ok(())
}

#[derive(Default)]
struct Walk {
    spans: Vec<Span>,
    holes: Vec<Hole>,
    newest: SequenceNumber,
    codec: Option<Compression>,
    entries: u64,
    filter: Option<FilterBlock>,
    filter_hides_a_key: bool,
}

impl Walk {
    fn run(&mut self, salvage: &mut Salvage, order: &KeyOrder) -> Result<()> {
        let was_scanned = salvage.index_error().is_some();
        let path = salvage.file().input().path().to_owned();
        while let Some(piece) = salvage.next()? {
            let is_after_hole = self.holes.last().is_some_and(|hole| hole.0 == self.spans.len());
            let used = match piece {
                // The block is intact, and its writer can read it.
                Piece::Gap(gap) if gap.error.kind() == ErrorKind::UnknownCodec => {
                    return Err(gap.error);
                }
                Piece::Gap(gap) => Err(gap.error),
                Piece::Block { handle, codec, block } => {
                    self.codec = self.codec.or((codec != Compression::None).then_some(codec));
                    // A scan also finds the blocks of a table that a damaged value held.
                    let may_be_foreign = was_scanned && is_after_hole;
                    let added = self.add(handle, block, order);
                    match added.map_err(|error| error.at(&path, handle.offset)) {
                        Err(_) if may_be_foreign => continue,
                        added => unless_damaged(added)?,
                    }
                }
            };
            if let (Err(error), false) = (used, is_after_hole) {
                self.holes.push((self.spans.len(), error));
            }
        }
        Ok(())
    }

    fn add(&mut self, handle: BlockHandle, block: &Block, order: &KeyOrder) -> Result<()> {
        let mut last = self.spans.last().map(|span| span.last.clone());
        let (mut first, mut newest) = (None, self.newest);
        block.for_each(|key, _| {
            let key = InternalKey::decode(key)?;
            if key.tag.sequence() == SequenceNumber::MAX {
                return Err(Error::corruption("a key has an impossible sequence number"));
            }
            if last.as_ref().is_some_and(|last| last.as_key().compare(key, order).is_ge()) {
                let name = order.name().escape_debug();
                let message = format!("its keys are not in the order of the comparator {name}");
                return Err(Error::new(ErrorKind::ComparatorMismatch, message));
            }
            self.entries += 1;
            self.filter_hides_a_key |= self.filter.as_ref().is_some_and(|filter| {
                !filter.block_may_contain(handle.offset, key.user, KeyHash::of(key.user))
            });
            first.get_or_insert_with(|| key.to_buf());
            last.get_or_insert_default().set(key);
            newest = newest.max(key.tag.sequence());
            Ok(())
        })?;
        self.spans.extend(first.zip(last).map(|(first, last)| Span { handle, first, last }));
        self.newest = newest;
        Ok(())
    }

    /// What a faulty writer got wrong, in a table whose every block is intact.
    fn contradiction(
        &self,
        counted: Option<u64>,
        index: &[(BlockHandle, InternalKeyBuf)],
        order: &KeyOrder,
    ) -> Option<&'static str> {
        // A lookup reads one block. So where an index key is a version of the next block's first
        // key, it must be the last entry of its own block.
        let misleads = |(handle, key): &(BlockHandle, InternalKeyBuf)| {
            let next = self.spans.partition_point(|span| span.handle.offset <= handle.offset);
            let own = self.spans[..next].last().filter(|span| span.handle == *handle);
            self.spans.get(next).is_some_and(|span| order.equal(&span.first.user, &key.user))
                && own.is_none_or(|span| span.last.as_key().compare(key.as_key(), order).is_ne())
        };
        if self.filter_hides_a_key {
            Some("its filter hides one of its keys")
        } else if index.iter().any(misleads) {
            Some("its index leads away from one of its keys")
        } else if counted.is_some_and(|counted| counted != self.entries) {
            Some("its properties miscount its entries")
        } else {
            None
        }
    }

    /// The MANIFEST knows a table's first and last key, and so whether anything is lost beyond them.
    fn compare_with(&mut self, listed: &TableMeta, order: &KeyOrder, file: &BlockFile) {
        let is_before =
            |a: &InternalKeyBuf, b: &InternalKeyBuf| a.as_key().compare(b.as_key(), order).is_lt();
        let (first, last) = (self.spans.first(), self.spans.last());
        let ends = [
            (0, first.is_none_or(|span| is_before(&listed.smallest, &span.first))),
            (self.spans.len(), last.is_none_or(|span| is_before(&span.last, &listed.largest))),
        ];
        for (at, is_short) in ends {
            if !is_short {
                self.holes.retain(|hole| hole.0 != at);
            } else if !self.holes.iter().any(|hole| hole.0 == at) {
                let error = Error::corruption("it lacks keys that the MANIFEST says it has");
                self.holes.push((at, error.in_file(file.input().path())));
            }
        }
    }

    fn keys_of_hole(
        &self,
        before: usize,
        index: &[(BlockHandle, InternalKeyBuf)],
        listed: Option<&TableMeta>,
        order: &KeyOrder,
    ) -> Bounds {
        let included = |key: Option<&InternalKeyBuf>| {
            key.map_or(Bound::Unbounded, |key| Bound::Included(key.user.clone()))
        };
        // Versions sort newest first: the key before a hole has kept its newest, and the key behind
        // it may not have.
        let start = match before.checked_sub(1) {
            Some(previous) => Bound::Excluded(self.spans[previous].last.user.clone()),
            None => included(listed.map(|meta| &meta.smallest)),
        };
        let end = match self.spans.get(before) {
            Some(next) => {
                let passed =
                    index.partition_point(|(handle, _)| handle.offset < next.handle.offset);
                match index[..passed].last() {
                    Some((_, key)) if !order.equal(&key.user, &next.first.user) => {
                        Bound::Excluded(next.first.user.clone())
                    }
                    _ => included(Some(&next.first)),
                }
            }
            None => included(listed.map(|meta| &meta.largest).or(index.last().map(|last| &last.1))),
        };
        Bounds { start, end }
    }
}

/// Fails unless the index leads a lookup to the right one of the usable blocks.
fn read_index(
    file: &BlockFile,
    spans: &[Span],
    order: &KeyOrder,
) -> Result<Vec<(BlockHandle, InternalKeyBuf)>> {
    let mut index = Vec::new();
    file.for_each_handle(file.footer()?.index, |key, handle| {
        let key = InternalKey::decode(key)?;
        let (passed, rest) =
            spans.split_at(spans.partition_point(|span| span.handle.offset <= handle.offset));
        if passed.last().is_some_and(|span| span.last.as_key().compare(key, order).is_gt())
            || rest.first().is_some_and(|span| span.first.as_key().compare(key, order).is_le())
        {
            return Err(Error::corruption("a key of the index does not lie between its blocks"));
        }
        index.push((handle, key.to_buf()));
        Ok(())
    })?;
    Ok(index)
}
