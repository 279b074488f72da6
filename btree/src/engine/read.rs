//! Reading the versions that a view sees.

use std::borrow::Cow;
use std::ops::Range;
use std::sync::Arc;

use stepwell::Result;

use super::role::Engine;
use crate::index::{Position, find_leaf};
use crate::page::node::Record;
use crate::page::record::{Stored, Value};
use crate::page::{Page, PageId};
use crate::span::{Direction, Span};
use crate::storage::{Pool, overflow};
use crate::undo::{ReadView, version_seen};

/// Whether a read needs the values. Without them it fetches no overflow page.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Values {
    Wanted,
    Unwanted,
}

/// Takes a value. One that had to be put together is owned, so that it need not be copied again.
pub(crate) type Lend<'a> = &'a mut dyn FnMut(Cow<'_, [u8]>);

/// What a view sees of a record.
enum Seen {
    Nothing,
    /// The value is the last so many bytes of the record.
    InLeaf(usize),
    InBuffer,
}

#[inline(always)]
fn resolve(
    pool: &Pool,
    view: &ReadView,
    record: Record<'_>,
    leaf: PageId,
    values: Values,
    buffer: &mut Vec<u8>,
) -> Result<Seen> {
    let Stored { version, value } = Stored::parse(record.payload, leaf)?;
    match value {
        Value::Inline(value) if view.sees(version.writer) => {
            Ok(if version.is_marked { Seen::Nothing } else { Seen::InLeaf(value.len()) })
        }
        _ => resolve_elsewhere(pool, view, record.payload, leaf, values, buffer),
    }
}

/// For a value that lies in an undo record or in overflow pages.
#[inline(never)]
fn resolve_elsewhere(
    pool: &Pool,
    view: &ReadView,
    payload: &[u8],
    leaf: PageId,
    values: Values,
    buffer: &mut Vec<u8>,
) -> Result<Seen> {
    let Some(payload) = version_seen(pool, view, payload, leaf)? else { return Ok(Seen::Nothing) };
    let Stored { version, value } = Stored::parse(&payload, leaf)?;
    match value {
        _ if version.is_marked => return Ok(Seen::Nothing),
        _ if values == Values::Unwanted => buffer.clear(),
        Value::Inline(value) => value.clone_into(buffer),
        Value::Overflow(value) => overflow::read(pool, value, buffer)?,
    }
    Ok(Seen::InBuffer)
}

#[inline]
fn lookup_in(
    pool: &Pool,
    view: &ReadView,
    leaf: &Page,
    key: &[u8],
    values: Values,
    lend: Lend<'_>,
) -> Result<bool> {
    let Some(record) = leaf.find(key)? else { return Ok(false) };
    let mut buffer = Vec::new();
    match resolve(pool, view, record, leaf.id(), values, &mut buffer)? {
        Seen::Nothing => return Ok(false),
        Seen::InLeaf(len) => lend(record.payload[record.payload.len() - len..].into()),
        Seen::InBuffer => lend(buffer.into()),
    }
    Ok(true)
}

/// Lends the value of `key`, and says whether there is one. No latch is held meanwhile.
pub(crate) fn lookup(
    pool: &Pool,
    view: &ReadView,
    key: &[u8],
    values: Values,
    lend: Lend<'_>,
) -> Result<bool> {
    lookup_in(pool, view, &find_leaf(pool, Some(key))?.page, key, values, lend)
}

/// The same for the newest committed value. Usually that is in the leaf, and needs no view.
pub(crate) fn lookup_latest(
    engine: &Engine,
    key: &[u8],
    values: Values,
    lend: Lend<'_>,
) -> Result<bool> {
    let oldest_active = engine.views.oldest_active();
    let leaf = find_leaf(&engine.pool, Some(key))?.page;
    let Some(record) = leaf.find(key)? else { return Ok(false) };
    match Stored::parse(record.payload, leaf.id())? {
        Stored { version, value: Value::Inline(value) } if version.writer < oldest_active => {
            if !version.is_marked {
                lend(value.into());
            }
            Ok(!version.is_marked)
        }
        _ => lookup(&engine.pool, &engine.views.current(), key, values, lend),
    }
}

/// Lends the value of each of `keys` that has one, with its tag. They are in order, so that neighbours
/// can share a descent.
pub(crate) fn lookup_sorted<T: Copy>(
    pool: &Pool,
    view: &ReadView,
    keys: &[(&[u8], T)],
    mut lend: impl FnMut(T, Cow<'_, [u8]>),
) -> Result<()> {
    let mut last: Option<Arc<Page>> = None;
    for &(key, tag) in keys {
        let reaches_key = |leaf: &Arc<Page>| {
            leaf.record(leaf.count().wrapping_sub(1)).is_ok_and(|it| key <= it.key)
        };
        let leaf = match last.take().filter(|leaf| leaf.count() > 0).filter(reaches_key) {
            Some(leaf) => leaf,
            None => find_leaf(pool, Some(key))?.page,
        };
        lookup_in(pool, view, &leaf, key, Values::Wanted, &mut |value| lend(tag, value))?;
        last = Some(leaf);
    }
    Ok(())
}

/// A walk over the pairs of a span that a view sees. After an error it has no position.
pub(crate) struct Scan {
    view: Arc<ReadView>,
    pub(crate) span: Span,
    pub(crate) values: Values,
    position: Option<Position>,
    /// Where the pair is in the leaf. A value that is not there is in `buffer`.
    key: Range<usize>,
    value: Option<Range<usize>>,
    buffer: Vec<u8>,
}

impl Scan {
    pub(crate) fn new(view: Arc<ReadView>, span: Span, values: Values) -> Self {
        Self { view, span, values, position: None, key: 0..0, value: None, buffer: Vec::new() }
    }

    /// Another over the same view, with no position.
    pub(crate) fn over(&self, span: Span) -> Self {
        Self::new(self.view.clone(), span, self.values)
    }

    #[inline(always)]
    pub(crate) fn pair(&self) -> Option<(&[u8], &[u8])> {
        let leaf = self.position.as_ref()?.page();
        let value = match &self.value {
            Some(range) => leaf.part(range.clone()),
            None => &self.buffer,
        };
        Some((leaf.part(self.key.clone()), value))
    }

    pub(crate) fn clear(&mut self) {
        self.position = None;
    }

    /// As [`Position::seek`]. The boundary must not lie before the span, as seen in `direction`.
    pub(crate) fn seek(
        &mut self,
        pool: &Pool,
        boundary: Option<&[u8]>,
        direction: Direction,
    ) -> Result<()> {
        self.position = None;
        self.position = Position::seek(pool, boundary, direction)?;
        self.settle(pool, direction)
    }

    #[inline(always)]
    pub(crate) fn step(&mut self, pool: &Pool, direction: Direction) -> Result<()> {
        Position::step(&mut self.position, pool, direction)?;
        self.settle(pool, direction)
    }

    /// Moves on until the view sees a pair.
    #[inline(always)]
    fn settle(&mut self, pool: &Pool, direction: Direction) -> Result<()> {
        while let Some(position) = &self.position {
            let record = position.record()?;
            if self.span.is_left_at(record.key, direction) {
                self.position = None;
                break;
            }
            self.key = record.key_range();
            match resolve(
                pool,
                &self.view,
                record,
                position.page().id(),
                self.values,
                &mut self.buffer,
            )? {
                Seen::Nothing => {
                    Position::step(&mut self.position, pool, direction)?;
                    continue;
                }
                Seen::InLeaf(len) => self.value = Some(record.end() - len..record.end()),
                Seen::InBuffer => self.value = None,
            }
            break;
        }
        Ok(())
    }
}
