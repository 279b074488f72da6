//! From the root to a page.
//!
//! A descent holds one latch at a time, so it keeps nobody waiting while it reads a page from the disk.
//! Once it has the child, it checks that the parent is still as it was, and otherwise starts again. A
//! split or a merge changes the parent before it lets go of the child, so it cannot go unnoticed.

use std::sync::Arc;

use stepwell::Result;

use crate::page::{Kind, Page, PageId};
use crate::storage::{Image, MiniTransaction, Pool, Stamp};

/// A page to go to, which is right as long as the stamp is current.
struct Link {
    to: PageId,
    stamp: Stamp,
}

/// The way to the page at `level` that has `key`, or the last if that is `None`. Gives `None` if the tree
/// is not so high.
#[inline]
fn route(pool: &Pool, key: Option<&[u8]>, level: u8) -> Result<Option<Link>> {
    let child = |page: &Page| page.child(page.branch(key)?);
    'from_the_root: loop {
        let (step, stamp) = pool.inspect(PageId::ROOT, |root| -> Result<_> {
            root.expect(Kind::Node)?;
            Ok((root.level(), if root.level() > level { child(root)? } else { PageId::ROOT }))
        })?;
        let (top, to) = step?;
        if top < level {
            return Ok(None);
        }
        let mut link = Link { to, stamp };
        for at in (level..top).skip(1).rev() {
            let step =
                pool.inspect(link.to, |page| page.expect_node(at).and_then(|()| child(page)));
            if !pool.is_current(link.stamp) {
                continue 'from_the_root;
            }
            let (to, stamp) = step?;
            link = Link { to: to?, stamp };
        }
        return Ok(Some(link));
    }
}

#[inline]
pub(super) fn find(pool: &Pool, key: Option<&[u8]>, level: u8) -> Result<Option<Image>> {
    while let Some(link) = route(pool, key, level)? {
        let image = pool.image(link.to);
        if pool.is_current(link.stamp) {
            let image = image?;
            image.page.expect_node(level)?;
            return Ok(Some(image));
        }
    }
    Ok(None)
}

#[inline]
pub(crate) fn find_leaf(pool: &Pool, key: Option<&[u8]>) -> Result<Image> {
    Ok(find(pool, key, 0)?.expect("every tree has leaves"))
}

/// Like [`find`], and latches the page for writing.
pub(super) fn latch(
    mini: &mut MiniTransaction<'_>,
    key: Option<&[u8]>,
    level: u8,
) -> Result<Option<Arc<Page>>> {
    while let Some(link) = route(&mini.storage.pool, key, level)? {
        if let Some(page) = mini.latch_if_current(link.to, link.stamp)? {
            page.expect_node(level)?;
            return Ok(Some(page));
        }
    }
    Ok(None)
}

pub(super) fn latch_node(
    mini: &mut MiniTransaction<'_>,
    id: PageId,
    level: u8,
) -> Result<Arc<Page>> {
    let page = mini.latch(id, Kind::Node)?;
    page.expect_node(level)?;
    Ok(page)
}
