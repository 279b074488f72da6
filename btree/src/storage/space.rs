//! Which pages are free. A map page has a bit for itself and each page up to the next map.
//!
//! The lowest free page is used first, so the file grows only when it has none.

use std::sync::atomic::Ordering::Relaxed;

use stepwell::{ErrorKind, Result};

use super::mini::MiniTransaction;
use crate::error;
use crate::page::change::Change;
use crate::page::{BODY_LEN, Kind, Page, PageId};

pub(crate) const PAGES_PER_MAP: u32 = BODY_LEN as u32 * 8;

/// The map that has `id`, the byte of its body, and the bit of that.
fn place(id: PageId) -> (PageId, usize, u8) {
    let index = id.0 % PAGES_PER_MAP;
    (PageId(id.0 - index), index as usize / 8, 1 << (index % 8))
}

/// The first map of a new tree.
pub(crate) fn first_map() -> Page {
    let mut map = Page::blank();
    map.format(PageId::FIRST_MAP, Kind::Map, 0);
    Change::Write { at: 0, bytes: &[(1 << PageId::FIXED) - 1] }.apply(PageId::FIRST_MAP, &mut map);
    map
}

/// Takes a free page, and empties it. A mini-transaction may allocate or free once.
pub(crate) fn allocate(mini: &mut MiniTransaction<'_>, kind: Kind, level: u8) -> Result<PageId> {
    let first_free = &mini.storage.first_free;
    loop {
        let from = first_free.load(Relaxed);
        let (map_id, first_byte, _) = place(PageId(from));
        let mut probe = mini.nested();
        let map = probe.latch(map_id, Kind::Map)?;
        let mut bytes = map.body().iter().enumerate().skip(first_byte);
        // It rises only under the latch of its map, and only if no lower page was freed meanwhile.
        let advance = |to: PageId| _ = first_free.compare_exchange(from, to.0, Relaxed, Relaxed);
        if let Some((at, &byte)) = bytes.find(|(_, byte)| **byte != u8::MAX) {
            let id = PageId(map_id.0 + at as u32 * 8 + byte.trailing_ones());
            if id == map_id || id.0 < PageId::FIXED {
                return Err(map.damaged(format_args!("has page {} as free", id.0)));
            }
            advance(id);
            mini.absorb(probe);
            mini.create(id, kind, level)?;
            mini.stage(map_id, Change::Write { at, bytes: &[byte | place(id).2] });
            return Ok(id);
        }
        let next = PageId(map_id.0 + PAGES_PER_MAP);
        if next.0.checked_add(PAGES_PER_MAP).is_none() {
            return Err(error::plain(ErrorKind::TooLarge, "the tree is at its limit of 64 TiB"));
        }
        if map.next().is_some() {
            advance(next);
        } else {
            probe.create(next, Kind::Map, 0)?;
            probe.stage(next, Change::Write { at: 0, bytes: &[1] });
            probe.stage(map_id, Change::SetNext(Some(next)));
            probe.commit();
        }
    }
}

/// The page keeps its bytes, and need not be latched.
pub(crate) fn free(mini: &mut MiniTransaction<'_>, id: PageId) -> Result<()> {
    let (map_id, at, bit) = place(id);
    let byte = mini.latch(map_id, Kind::Map)?.body()[at];
    if byte & bit == 0 {
        return Err(id.damaged("is in use, and its map has it as free"));
    }
    mini.stage(map_id, Change::Write { at, bytes: &[byte & !bit] });
    mini.storage.first_free.fetch_min(id.0, Relaxed);
    Ok(())
}

#[cfg(test)]
mod tests {
    use std::sync::Arc;

    use stepwell::MemoryFileSystem;

    use super::*;
    use crate::fs::Directory;
    use crate::storage::{Capture, Pool, Storage};

    /// Through the tree's own calls this would take 2 GiB of pairs.
    #[test]
    fn a_full_map_is_followed_by_another_and_the_lowest_free_page_comes_first() {
        let dir = Directory::new(Arc::new(MemoryFileSystem::new()), "tree".as_ref());
        let mut map = first_map();
        Change::Write { at: 0, bytes: &[u8::MAX; BODY_LEN] }.apply(PageId::FIRST_MAP, &mut map);
        dir.create().unwrap();
        Capture::create(&dir, [map]).unwrap();
        let (source, _) = Capture::take(&dir).unwrap().recover(4).unwrap();
        let storage = Storage::on(&Arc::new(Pool::new(source, "pages".into(), 16))).unwrap();
        let take = || {
            let mut mini = storage.begin();
            let id = allocate(&mut mini, Kind::Overflow, 0).unwrap();
            mini.commit();
            id.0
        };
        assert_eq!([take(), take()], [PAGES_PER_MAP + 1, PAGES_PER_MAP + 2]);
        for id in [PAGES_PER_MAP + 1, 900] {
            let mut mini = storage.begin();
            free(&mut mini, PageId(id)).unwrap();
            mini.commit();
        }
        assert_eq!([take(), take(), take()], [900, PAGES_PER_MAP + 1, PAGES_PER_MAP + 3]);
    }
}
