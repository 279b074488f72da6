//! Merging sparse pages with a sibling, and lowering the root.
//!
//! The right page of a pair always goes. So an inner node keeps its first record, whose key is the
//! least that its subtree may have, and can itself be appended to its left sibling as it is.

use stepwell::Result;

use super::descent::{self, latch_node};
use super::split::copy_records;
use crate::page::change::Change;
use crate::page::{BODY_LEN, Kind, Page, PageId};
use crate::storage::{MiniTransaction, Pool, Storage, space};

/// A split in the middle leaves pages half full. This is well below, so that a few deletes do not undo it.
pub(super) const SPARSE: usize = BODY_LEN / 3;
/// Nor should a few inserts undo a merge.
const MOST_MERGED: usize = BODY_LEN * 9 / 10;

#[derive(PartialEq, Eq)]
enum Outcome {
    Merged,
    /// It has no sibling until its parent merges.
    OnlyChild,
    Stays,
    IsRoot,
}

/// Merges the pages on the way to `key`, from the leaf up, as far as they are sparse.
pub(super) fn merge(storage: &Storage, key: &[u8]) -> Result<()> {
    let mut level = 0;
    let mut has_passed_only_child = false;
    loop {
        let mut has_merged = false;
        let mut outcome = merge_once(storage, level, key)?;
        while outcome == Outcome::Merged {
            has_merged = true;
            outcome = merge_once(storage, level, key)?;
        }
        if has_merged && has_passed_only_child {
            // That child has siblings now.
            level = 0;
            has_passed_only_child = false;
        } else if outcome == Outcome::IsRoot {
            while level > 0 && lower_root(storage)? {}
            return Ok(());
        } else if has_merged || outcome == Outcome::OnlyChild {
            has_passed_only_child |= outcome == Outcome::OnlyChild;
            level += 1;
        } else {
            return Ok(());
        }
    }
}

fn fit(left: usize, right: usize) -> bool {
    left + right <= MOST_MERGED || left.min(right) == 0
}

fn merge_once(storage: &Storage, level: u8, key: &[u8]) -> Result<Outcome> {
    let pool = &storage.pool;
    let Some(above) = level.checked_add(1) else { return Ok(Outcome::IsRoot) };
    loop {
        let Some(image) = descent::find(pool, Some(key), above)? else {
            return Ok(Outcome::IsRoot);
        };
        let chosen = choose(pool, &image.page, key);
        if !pool.is_current(image.stamp) {
            continue;
        }
        let branch = match chosen? {
            Some(branch) => branch,
            None if image.page.count() == 1 => return Ok(Outcome::OnlyChild),
            None => return Ok(Outcome::Stays),
        };
        let (id, stamp) = (image.page.id(), image.stamp);
        drop(image);
        let mut mini = storage.begin();
        let Some(parent) = mini.latch_if_current(id, stamp)? else { continue };
        if !stage_merge(&mut mini, &parent, branch)? {
            return Ok(Outcome::Stays);
        }
        drop(parent);
        mini.commit();
        return Ok(Outcome::Merged);
    }
}

/// The left one of the two children to merge, if there are any. It takes no latch, and reads the
/// pages into the pool, so that readers do not wait at the parent for the disk.
fn choose(pool: &Pool, parent: &Page, key: &[u8]) -> Result<Option<usize>> {
    let used = |branch| Ok::<_, stepwell::Error>(pool.image(parent.child(branch)?)?.page.used());
    let branch = parent.branch(Some(key))?;
    let own = used(branch)?;
    if own >= SPARSE {
        return Ok(None);
    }
    if branch > 0 && fit(used(branch - 1)?, own) {
        return Ok(Some(branch - 1));
    }
    if branch + 1 < parent.count() && fit(own, used(branch + 1)?) {
        return Ok(Some(branch));
    }
    Ok(None)
}

/// Returns false if the child at `branch` and the next no longer fit one page.
fn stage_merge(mini: &mut MiniTransaction<'_>, parent: &Page, branch: usize) -> Result<bool> {
    let level = parent.level() - 1;
    let left = latch_node(mini, parent.child(branch)?, level)?;
    let right = latch_node(mini, parent.child(branch + 1)?, level)?;
    if !fit(left.used(), right.used()) {
        return Ok(false);
    }
    if level == 0 {
        if let Some(next) = right.next() {
            latch_node(mini, next, 0)?;
            mini.stage(next, Change::SetPrevious(Some(left.id())));
        }
        mini.stage(left.id(), Change::SetNext(right.next()));
    }
    copy_records(mini, &right, 0, left.id(), left.count())?;
    mini.stage(parent.id(), Change::Remove { index: branch + 1, count: 1 });
    free_node(mini, right.id())?;
    Ok(true)
}

/// Gives the root the records of its only child. Returns false if it has several.
fn lower_root(storage: &Storage) -> Result<bool> {
    let can_be_lowered = |root: &Page| root.level() > 0 && root.count() == 1;
    if !can_be_lowered(&storage.pool.image(PageId::ROOT)?.page) {
        return Ok(false);
    }
    let mut mini = storage.begin();
    let root = mini.latch(PageId::ROOT, Kind::Node)?;
    if !can_be_lowered(&root) {
        return Ok(false);
    }
    let child = latch_node(&mut mini, root.child(0)?, root.level() - 1)?;
    mini.stage(PageId::ROOT, Change::Format { kind: Kind::Node, level: child.level() });
    copy_records(&mut mini, &child, 0, PageId::ROOT, 0)?;
    free_node(&mut mini, child.id())?;
    drop((root, child));
    mini.commit();
    Ok(true)
}

/// The page is changed too, by which a cursor that stands in it learns that its links are void.
fn free_node(mini: &mut MiniTransaction<'_>, id: PageId) -> Result<()> {
    mini.stage(id, Change::Format { kind: Kind::Free, level: 0 });
    space::free(mini, id)
}
