//! Values that are too large for a leaf, in chains of pages.
//!
//! Each page starts with how many bytes the value has from there on, so a chain cannot be a circle.

use std::sync::Arc;

use stepwell::{ErrorKind, Result};

use super::mini::MiniTransaction;
use super::pool::Pool;
use super::space;
use crate::error;
use crate::page::change::Change;
use crate::page::record::Overflow;
use crate::page::{BODY_LEN, Kind, Page, PageId};

const COUNT_LEN: usize = 4;
pub(crate) const BYTES_PER_PAGE: usize = BODY_LEN - COUNT_LEN;

/// Adds a page with the start of `rest` to the chain that ends in `last`, or begins a chain.
pub(crate) fn extend(
    mini: &mut MiniTransaction<'_>,
    last: Option<PageId>,
    rest: &[u8],
) -> Result<PageId> {
    if let Some(last) = last {
        mini.latch(last, Kind::Overflow)?;
    }
    let id = space::allocate(mini, Kind::Overflow, 0)?;
    mini.stage(id, Change::Write { at: 0, bytes: &(rest.len() as u32).to_le_bytes() });
    mini.stage(id, Change::Write { at: COUNT_LEN, bytes: &rest[..rest.len().min(BYTES_PER_PAGE)] });
    if let Some(last) = last {
        mini.stage(last, Change::SetNext(Some(id)));
    }
    Ok(id)
}

/// Frees the first page of a chain, and returns the rest.
pub(crate) fn free_first(mini: &mut MiniTransaction<'_>, first: PageId) -> Result<Option<PageId>> {
    let next = mini.latch(first, Kind::Overflow)?.next();
    space::free(mini, first)?;
    Ok(next)
}

/// Gives `visit` each part of the value, from pages that `read` fetches.
pub(crate) fn walk(
    value: Overflow,
    mut read: impl FnMut(PageId) -> Result<Arc<Page>>,
    mut visit: impl FnMut(&[u8]) -> Result<()>,
) -> Result<()> {
    let (mut id, mut left) = (value.first, value.len);
    loop {
        let page = read(id)?;
        page.expect(Kind::Overflow)?;
        let (count, bytes) = page.body().split_at(COUNT_LEN);
        let is_last = left <= BYTES_PER_PAGE;
        if count != (left as u32).to_le_bytes() || is_last != page.next().is_none() {
            return Err(id.damaged(format_args!("does not have the last {left} bytes of a value")));
        }
        visit(&bytes[..left.min(BYTES_PER_PAGE)])?;
        let Some(next) = page.next() else { return Ok(()) };
        (id, left) = (next, left - BYTES_PER_PAGE);
    }
}

pub(crate) fn read(pool: &Pool, value: Overflow, out: &mut Vec<u8>) -> Result<()> {
    out.clear();
    let append = |part: &[u8]| {
        // The length is believed only as far as pages have borne it out.
        if out.capacity() - out.len() < part.len() {
            reserve(out, (value.len - out.len()).min(out.len().max(1 << 20)))?;
        }
        out.extend_from_slice(part);
        Ok(())
    };
    walk(value, |id| Ok(pool.image(id)?.page), append)
}

fn reserve(out: &mut Vec<u8>, more: usize) -> Result<()> {
    out.try_reserve_exact(more).map_err(|_| {
        let message = format!("there is no memory for {} bytes of a value", out.len() + more);
        error::plain(ErrorKind::TooLarge, message)
    })
}
