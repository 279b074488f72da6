//! Stepping through the records, along the links between the leaves.
//!
//! A position has an image of its leaf, and holds no latch. To leave the leaf it follows the link, if
//! the leaf is still as it was. After a split, a merge or an eviction it finds its place again by key.

use stepwell::Result;

use super::descent::find_leaf;
use crate::page::Page;
use crate::page::node::Record;
use crate::span::{Direction, past};
use crate::storage::{Image, Pool};

/// Records lie in the order of their arrival, so the processor cannot guess the next. One from memory
/// takes about as long as this many steps.
const AHEAD: usize = 8;

/// A record. Those that were in the tree all the while are each met once, and others may be.
pub(crate) struct Position {
    leaf: Image,
    index: usize,
}

impl Position {
    /// Going forward, the first record at or after `boundary`. Going backward, the last before it.
    /// `None` lies after every key.
    pub(crate) fn seek(
        pool: &Pool,
        boundary: Option<&[u8]>,
        direction: Direction,
    ) -> Result<Option<Self>> {
        let leaf = find_leaf(pool, boundary)?;
        match beyond(&leaf.page, boundary, direction)? {
            Some(index) => Ok(Some(Self { leaf, index })),
            None => leave(pool, leaf, boundary, direction),
        }
    }

    #[inline]
    pub(crate) fn page(&self) -> &Page {
        &self.leaf.page
    }

    #[inline(always)]
    pub(crate) fn record(&self) -> Result<Record<'_>> {
        self.page().record(self.index)
    }

    /// This record, and those after it in its leaf.
    pub(crate) fn rest_of_leaf(&self) -> impl Iterator<Item = Result<Record<'_>>> {
        self.page().records(self.index..self.page().count())
    }

    /// Moves `position` by one record, or past the last to `None`.
    #[inline(always)]
    pub(crate) fn step(
        position: &mut Option<Self>,
        pool: &Pool,
        direction: Direction,
    ) -> Result<()> {
        let Some(Self { leaf, index }) = position else { return Ok(()) };
        match direction {
            Direction::Forward if *index + 1 < leaf.page.count() => *index += 1,
            Direction::Backward if *index > 0 => *index -= 1,
            _ => return Self::step_out(position, pool, direction),
        }
        let ahead = if direction == Direction::Forward {
            *index + AHEAD
        } else {
            index.saturating_sub(AHEAD)
        };
        leaf.page.prefetch(ahead, 0);
        leaf.page.prefetch(ahead, 64);
        Ok(())
    }

    #[inline(never)]
    fn step_out(position: &mut Option<Self>, pool: &Pool, direction: Direction) -> Result<()> {
        let Some(last) = position.take() else { return Ok(()) };
        let boundary = past(last.record()?.key, direction);
        *position = leave(pool, last.leaf, Some(&boundary), direction)?;
        Ok(())
    }
}

/// The record of `page` that [`Position::seek`] wants.
fn beyond(page: &Page, boundary: Option<&[u8]>, direction: Direction) -> Result<Option<usize>> {
    let index = match boundary {
        Some(key) => page.search(key)?.index,
        None => page.count(),
    };
    Ok(match direction {
        Direction::Forward => Some(index).filter(|&index| index < page.count()),
        Direction::Backward => index.checked_sub(1),
    })
}

/// Goes on from a leaf that has nothing beyond `boundary`.
fn leave(
    pool: &Pool,
    mut leaf: Image,
    boundary: Option<&[u8]>,
    direction: Direction,
) -> Result<Option<Position>> {
    let back =
        if direction == Direction::Forward { Direction::Backward } else { Direction::Forward };
    let mut origin = leaf.page.id();
    while let Some(id) = leaf.page.sibling(direction) {
        let sibling = pool.image(id);
        let index = if pool.is_current(leaf.stamp) {
            let (from, sibling) = (leaf.page.id(), sibling?);
            sibling.page.expect_node(0)?;
            if sibling.page.sibling(back) != Some(from) || id == origin {
                return Err(id.damaged(format_args!("is not a neighbour of page {}", from.0)));
            }
            leaf = sibling;
            let last = leaf.page.count().checked_sub(1);
            if direction == Direction::Forward { last.and(Some(0)) } else { last }
        } else {
            leaf = find_leaf(pool, boundary)?;
            origin = leaf.page.id();
            beyond(&leaf.page, boundary, direction)?
        };
        if let Some(index) = index {
            check_progress(&leaf.page, boundary, direction)?;
            return Ok(Some(Position { leaf, index }));
        }
    }
    Ok(None)
}

/// A walk ends, whatever the links say, because each leaf takes it further.
fn check_progress(page: &Page, boundary: Option<&[u8]>, direction: Direction) -> Result<()> {
    let is_further = match (direction, boundary) {
        (_, None) => true,
        (Direction::Forward, Some(boundary)) => page.record(page.count() - 1)?.key >= boundary,
        (Direction::Backward, Some(boundary)) => page.record(0)?.key < boundary,
    };
    if is_further { Ok(()) } else { Err(page.damaged("has keys out of order")) }
}
