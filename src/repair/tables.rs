//! What repair makes of one table: its usable blocks, and the keys that it has lost.

use std::ops::Bound::{self, Excluded, Included, Unbounded};
use std::path::Path;

use super::source::{Content, Depth, Loss, Salvaged, Source};
use crate::comparator::KeyOrder;
use crate::error::{Error, ErrorKind, Result};
use crate::format::file_name::FileName;
use crate::format::key::{InternalKeyBuf, SequenceNumber};
use crate::format::range::Bounds;
use crate::fs::Directory;
use crate::table::TableMeta;
use crate::table::layout::BlockFile;
use crate::table::verify::{Fault, Hole, KeyFormat, TableReport, Verifier};
use crate::version::check_comparator;

/// Adds a table to what has been found. `listed` is what the MANIFEST says of it.
pub(super) fn examine(
    dir: &Directory,
    name: FileName,
    listed: Option<&(usize, TableMeta)>,
    suspicion: Option<Error>,
    order: &KeyOrder,
    found: &mut Salvaged,
) -> Result<()> {
    let (path, number) = (dir.path_of(name), name.number().unwrap_or_default());
    let depth = listed.map_or(Depth::Unknown, |(level, _)| Depth::of_table(*level, number));
    let listed = listed.map(|(_, meta)| meta);
    let file = BlockFile::new(dir.open(name)?)?;
    let verifier = Verifier::open(&file)?;
    let mut below = SequenceNumber::MAX;
    if let Some(properties) = verifier.properties() {
        check_comparator(&properties.comparator, order).map_err(|error| error.in_file(&path))?;
        below = properties.summary.newest.plus(1);
    }
    let mut report = verifier.run(KeyFormat::Internal, Some(order), listed)?;
    let mut damage = damage_or_refusal(&report.faults, &path, order)?;
    if let Some(listed) = listed {
        for (position, lacks_keys) in ends(&report, listed, order) {
            if !lacks_keys {
                report.holes.retain(|hole| hole.position != position);
            } else if !report.holes.iter().any(|hole| hole.position == position) {
                let message = "it lacks keys that the MANIFEST says it has";
                let cause = Error::corruption(message).in_file(&path);
                damage.push(cause.clone());
                report.holes.push(Hole { position, cause });
            }
        }
    }
    if damage.is_empty() && report.blocks.is_empty() {
        damage.push(Error::corruption("it has no entries").at(&path, 0));
    }
    for hole in &report.holes {
        let keys = lost_keys(&report, hole, listed, order);
        found.losses.push(Loss { keys, cause: hole.cause.clone(), depth, below });
    }
    found.newest = found.newest.max(report.summary.newest);
    found.codecs.insert(number, report.codec);
    if let (Some(first), Some(last)) = (report.blocks.first(), report.blocks.last()) {
        let (smallest, largest) = (first.first.clone(), last.last.clone());
        let meta = TableMeta { number, size: file.size(), smallest, largest };
        let content = if damage.is_empty() {
            Content::Intact
        } else {
            Content::Blocks(report.blocks.iter().map(|block| block.handle).collect())
        };
        found.sources.push(Source { name, depth, meta, content, suspicion });
    }
    found.damage.extend(damage);
    Ok(())
}

/// Fails if a fault may lie with this program, so that a repair would destroy sound data.
fn damage_or_refusal(faults: &[Fault], path: &Path, order: &KeyOrder) -> Result<Vec<Error>> {
    let mut damage = Vec::new();
    for fault in faults {
        match fault {
            Fault::Order(cause) => {
                let name = order.name().escape_debug();
                let message = format!("its keys are not in the order of the comparator {name}");
                let error = Error::new(ErrorKind::ComparatorMismatch, message);
                return Err(error.at(path, cause.offset().unwrap_or_default()));
            }
            Fault::Gap(gap) if gap.error.kind() == ErrorKind::UnknownCodec => {
                return Err(gap.error.clone());
            }
            fault => damage.push(fault.error().clone()),
        }
    }
    Ok(damage)
}

/// The two ends of the usable blocks, each with whether the MANIFEST knows of keys beyond it.
fn ends(report: &TableReport, listed: &TableMeta, order: &KeyOrder) -> [(usize, bool); 2] {
    let is_before =
        |a: &InternalKeyBuf, b: &InternalKeyBuf| a.as_key().compare(b.as_key(), order).is_lt();
    let blocks = &report.blocks;
    [
        (0, blocks.first().is_none_or(|block| is_before(&listed.smallest, &block.first))),
        (blocks.len(), blocks.last().is_none_or(|block| is_before(&block.last, &listed.largest))),
    ]
}

fn lost_keys(
    report: &TableReport,
    hole: &Hole,
    listed: Option<&TableMeta>,
    order: &KeyOrder,
) -> Bounds {
    let TableReport { blocks, index, .. } = report;
    let included = |key: Option<&InternalKeyBuf>| -> Bound<_> {
        key.map_or(Unbounded, |key| Included(key.user.clone()))
    };
    // Versions sort newest first: the key before a hole has kept its newest, and the key after it
    // may not have, unless the index shows that the hole ends with another key.
    let start = match blocks[..hole.position].last() {
        Some(previous) => Excluded(previous.last.user.clone()),
        None => included(listed.map(|meta| &meta.smallest)),
    };
    let end = match blocks.get(hole.position) {
        Some(next) => {
            let passed = index.partition_point(|(handle, _)| handle.offset < next.handle.offset);
            match index[..passed].last() {
                Some((_, key)) if !order.equal(&key.user, &next.first.user) => {
                    Excluded(next.first.user.clone())
                }
                _ => Included(next.first.user.clone()),
            }
        }
        None => included(listed.map(|meta| &meta.largest).or(index.last().map(|(_, key)| key))),
    };
    Bounds { start, end }
}
