//! What can be told about a table by reading a few of its blocks.

use super::block_cursor::BlockCursor;
use super::properties::Summary;
use super::reader::{Caching, Fetch, Table};
use crate::cursor::Cursor;
use crate::error::Result;
use crate::format::codec::Compression;
use crate::format::key::{InternalKey, Lookup, Tag, Target};

/// How many blocks of a foreign table stand for all of them.
const SAMPLE_BLOCKS: usize = 8;

/// At most `count` blocks, spread evenly over the table.
fn blocks(table: &Table, count: usize) -> impl Iterator<Item = usize> {
    let len = table.index().len();
    (0..len).step_by(len.div_ceil(count).max(1))
}

/// Calls `visit` with the keys of at most `count` blocks.
pub(crate) fn keys(
    table: &Table,
    count: usize,
    mut visit: impl FnMut(InternalKey<'_>),
) -> Result<()> {
    let mut cursor = BlockCursor::default();
    for block in blocks(table, count) {
        table.load(block, Caching::Bypass, Fetch::Alone, &mut cursor)?;
        for_each_entry(table, block, &mut cursor, |key, _| visit(key))?;
    }
    Ok(())
}

/// Calls `visit` with the entries of the blocks that lie at `count` places, evenly spread over the
/// table's bytes. Each comes with the share of the table that it stands for.
pub(crate) fn entries_by_size(
    table: &Table,
    count: usize,
    mut visit: impl FnMut(InternalKey<'_>, &[u8], f64),
) -> Result<()> {
    let (index, mut cursor) = (table.index(), BlockCursor::default());
    let places_before =
        |offset: u64| (offset as f64 / index.data_len() as f64 * count as f64).round();
    let size =
        |key: InternalKey<'_>, value: &[u8]| (key.user.len() + Tag::LEN + value.len()) as f64;
    let mut start = 0;
    for block in 0..index.len() {
        let end = index.handle(block).end();
        let places = places_before(end) - places_before(std::mem::replace(&mut start, end));
        if places < 1.0 {
            continue;
        }
        table.load(block, Caching::Bypass, Fetch::Alone, &mut cursor)?;
        let mut total = 0.0;
        for_each_entry(table, block, &mut cursor, |key, value| total += size(key, value))?;
        for_each_entry(table, block, &mut cursor, |key, value| {
            visit(key, value, size(key, value) / total * places / count as f64);
        })?;
    }
    Ok(())
}

/// `cursor` has been loaded with `block`.
fn for_each_entry(
    table: &Table,
    block: usize,
    cursor: &mut BlockCursor,
    mut visit: impl FnMut(InternalKey<'_>, &[u8]),
) -> Result<()> {
    cursor.first().map_err(|error| table.locate(block, error))?;
    while let Some(key) = cursor.key() {
        visit(key, cursor.value());
        cursor.next().map_err(|error| table.locate(block, error))?;
    }
    Ok(())
}

pub(super) fn summary(table: &Table) -> Result<Summary> {
    if let Some(properties) = table.properties() {
        return Ok(properties.summary);
    }
    let mut summary = Summary::EMPTY;
    keys(table, SAMPLE_BLOCKS, |key| summary.count(key.tag))?;
    let sampled = blocks(table, SAMPLE_BLOCKS).count().max(1) as u64;
    for count in [&mut summary.entries, &mut summary.deletions] {
        *count = count.saturating_mul(table.index().len() as u64) / sampled;
    }
    Ok(summary)
}

/// The codec that the table's writer used, if the table shows it.
pub(crate) fn compression(table: &Table) -> Result<Option<Compression>> {
    if let Some(properties) = table.properties() {
        return Ok(Some(properties.compression));
    }
    for block in blocks(table, SAMPLE_BLOCKS).map(Some).chain([None]) {
        match table.codec_of(block)? {
            Compression::None => {}
            codec => return Ok(Some(codec)),
        }
    }
    Ok(None)
}

/// How much of the table's data lies before `target`, from 0 to 1.
pub(crate) fn fraction_before(table: &Table, target: Target<'_>) -> Result<f64> {
    let (index, mut cursor) = (table.index(), BlockCursor::default());
    let block = index.find(target);
    if block == index.len() {
        return Ok(1.0);
    }
    table.load(block, Caching::Peek, Fetch::Alone, &mut cursor)?;
    table.seek(block, target, &mut cursor)?;
    let handle = index.handle(block);
    let before = handle.offset as f64 + cursor.fraction() * (handle.end() - handle.offset) as f64;
    Ok((before / index.data_len() as f64).min(1.0))
}

/// The stored bytes of the version that `lookup` asks for: its share of its block.
pub(crate) fn stored_size(table: &Table, lookup: Lookup<'_>) -> Result<Option<u64>> {
    let Some(block) = table.candidate_block(lookup) else { return Ok(None) };
    let mut cursor = BlockCursor::default();
    table.load(block, Caching::Bypass, Fetch::Alone, &mut cursor)?;
    table.seek(block, lookup.target, &mut cursor)?;
    let is_found = cursor.key().is_some_and(|key| lookup.target.matches(key));
    Ok(is_found.then(|| (cursor.share_of_block() * table.index().handle(block).len as f64) as u64))
}
