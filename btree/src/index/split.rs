//! Splitting pages.
//!
//! Each split is a mini-transaction of its own, which latches the parent, the page and the next leaf,
//! and leaves a valid tree. If the parent is full it is split first.

use std::sync::Arc;

use stepwell::Result;

use super::descent::{self, latch_node};
use crate::fs::Lsn;
use crate::page::change::Change;
use crate::page::node::{Place, compare_from, record_size};
use crate::page::record::MAX_KEY_LEN;
use crate::page::{BODY_LEN, Kind, Page, PageId};
use crate::span::Direction;
use crate::storage::{MiniTransaction, Storage, space};

/// After this many inserts next to each other, more are expected. Among `n` random keys such a run has
/// a chance of about one in `n` to the fourth. At either end of a page, one is enough.
const SEQUENTIAL_RUN: usize = 4;

/// Whether `page` can take a record of `size` bytes, instead of any that is at `place`.
pub(super) fn has_room(page: &Page, place: Place, size: usize) -> Result<bool> {
    let freed = if place.is_taken { page.record(place.index)?.size() } else { 0 };
    Ok(size <= page.room() + freed)
}

/// Splits the page at `level` that has `key`, unless it can take a record of `size` bytes by now.
pub(super) fn make_room(storage: &Storage, level: u8, key: &[u8], size: usize) -> Result<()> {
    let above = level.checked_add(1).ok_or_else(|| PageId::ROOT.damaged("has too many levels"))?;
    let mut parent_splits = ParentSplits::default();
    loop {
        let mut mini = storage.begin();
        let Some(parent) = descent::latch(&mut mini, Some(key), above)? else {
            if raise_root(storage, level, key, size)? {
                continue;
            }
            return Ok(());
        };
        let branch = parent.branch(Some(key))?;
        let page = latch_node(&mut mini, parent.child(branch)?, level)?;
        let place = page.search(key)?;
        if has_room(&page, place, size)? {
            return Ok(());
        }
        let (kept, separator) = plan(&page, place, key, size)?;
        check_separator(&parent, branch, &separator)?;
        if pointer_size(&separator) > parent.room() {
            drop(page);
            parent_splits.split(mini, parent, &separator)?;
            continue;
        }
        let right = add_sibling(&mut mini, &parent, branch, &page, &separator)?;
        copy_records(&mut mini, &page, kept, right, 0)?;
        mini.stage(page.id(), Change::Remove { index: kept, count: page.count() - kept });
        drop((parent, page));
        mini.commit();
        return Ok(());
    }
}

/// Remembers the full parent that was last to be split, by its number and LSN.
#[derive(Default)]
struct ParentSplits(Option<(PageId, Lsn)>);

impl ParentSplits {
    /// Lets go of all latches, and makes room for `separator` on the level of `parent`.
    fn split(
        &mut self,
        mini: MiniTransaction<'_>,
        parent: Arc<Page>,
        separator: &[u8],
    ) -> Result<()> {
        let (storage, level, state) = (mini.storage, parent.level(), (parent.id(), parent.lsn()));
        if self.0.replace(state) == Some(state) {
            return Err(parent.damaged("has a child with keys that lead to another page"));
        }
        drop((mini, parent));
        make_room(storage, level, separator, pointer_size(separator))
    }
}

fn pointer_size(separator: &[u8]) -> usize {
    record_size(separator.len(), size_of::<u32>())
}

/// With a separator out of order, the key would never reach the room that was made for it.
fn check_separator(parent: &Page, branch: usize, separator: &[u8]) -> Result<()> {
    let place = parent.search(separator)?;
    if place.is_taken || place.index != branch + 1 || separator.len() > MAX_KEY_LEN {
        return Err(
            parent.damaged(format_args!("has a child in slot {branch} with keys out of order"))
        );
    }
    Ok(())
}

/// How many records stay in `page`, and the least key of its new sibling.
fn plan(page: &Page, place: Place, key: &[u8], size: usize) -> Result<(usize, Vec<u8>)> {
    let mut records = Vec::with_capacity(page.count() + 1);
    for record in page.records(0..page.count()) {
        records.push(record.map(|record| (record.key, record.size()))?);
    }
    if !records.is_sorted_by(|a, b| a.0 < b.0) {
        return Err(page.damaged("has keys out of order"));
    }
    let Place { index, is_taken } = place;
    let is_at_an_end = index == 0 || index == page.count();
    let run = page
        .run_at(index)
        .filter(|&(_, len)| !is_taken && len >= if is_at_an_end { 1 } else { SEQUENTIAL_RUN });
    let direction = run.map(|(direction, _)| direction);
    if page.level() > 0 {
        // An inner node cannot be empty, so the new record is left out of the count.
        let kept = split_point(&records, direction.map(|_| index));
        return Ok((kept, records[kept].0.to_vec()));
    }
    records.splice(index..index + usize::from(is_taken), [(key, size)]);
    let wanted = direction.map(|direction| index + usize::from(direction == Direction::Forward));
    let point = split_point(&records, wanted);
    let kept = point - usize::from(!is_taken && index < point);
    Ok((kept, separator(records[point - 1].0, records[point].0).to_vec()))
}

/// The nearest place to `wanted`, or else to the middle, at which both sides fit a page and neither is
/// empty. There are at least two records, since any one fits.
fn split_point(records: &[(&[u8], usize)], wanted: Option<usize>) -> usize {
    let total: usize = records.iter().map(|(_, size)| size).sum();
    let (mut left, mut best) = (0, (usize::MAX, 1));
    for point in 1..records.len() {
        left += records[point - 1].1;
        let distance = wanted.map_or(left.abs_diff(total / 2), |wanted| point.abs_diff(wanted));
        if left.max(total - left) <= BODY_LEN {
            best = best.min((distance, point));
        }
    }
    best.1
}

/// The shortest start of `right` that is greater than `left`.
fn separator<'a>(left: &[u8], right: &'a [u8]) -> &'a [u8] {
    &right[..right.len().min(compare_from(left, right, 0).1 + 1)]
}

/// Makes an empty page after `page`, which is the child at `branch`.
fn add_sibling(
    mini: &mut MiniTransaction<'_>,
    parent: &Page,
    branch: usize,
    page: &Page,
    separator: &[u8],
) -> Result<PageId> {
    let next = page.next().filter(|_| page.level() == 0);
    if let Some(next) = next {
        latch_node(mini, next, 0)?;
    }
    let new = space::allocate(mini, Kind::Node, page.level())?;
    if page.level() == 0 {
        mini.stage(new, Change::SetPrevious(Some(page.id())));
        mini.stage(new, Change::SetNext(next));
        mini.stage(page.id(), Change::SetNext(Some(new)));
    }
    if let Some(next) = next {
        mini.stage(next, Change::SetPrevious(Some(new)));
    }
    let pointer =
        Change::Insert { index: branch + 1, key: separator, payload: &new.0.to_le_bytes() };
    mini.stage(parent.id(), pointer);
    Ok(new)
}

/// Copies the records of `from` from slot `first` on into the page `to`, from slot `index` on.
pub(super) fn copy_records(
    mini: &mut MiniTransaction<'_>,
    from: &Page,
    first: usize,
    to: PageId,
    index: usize,
) -> Result<()> {
    for (index, record) in (index..).zip(from.records(first..from.count())) {
        let record = record?;
        mini.stage(to, Change::Insert { index, key: record.key, payload: record.payload });
    }
    Ok(())
}

/// The root never moves, so its records go to a new only child, which can then be split. Returns false
/// if there is no more need for that.
fn raise_root(storage: &Storage, level: u8, key: &[u8], size: usize) -> Result<bool> {
    let mut mini = storage.begin();
    let root = mini.latch(PageId::ROOT, Kind::Node)?;
    if root.level() != level || has_room(&root, root.search(key)?, size)? {
        return Ok(root.level() > level);
    }
    let child = space::allocate(&mut mini, Kind::Node, level)?;
    copy_records(&mut mini, &root, 0, child, 0)?;
    mini.stage(PageId::ROOT, Change::Format { kind: Kind::Node, level: level + 1 });
    mini.stage(
        PageId::ROOT,
        Change::Insert { index: 0, key: &[], payload: &child.0.to_le_bytes() },
    );
    drop(root);
    mini.commit();
    Ok(true)
}

/// Builds the tree from the bottom: adds a whole leaf after `last_key`, which is the greatest so far,
/// and its pointer at the right edge of the level above. `join` adds to that mini-transaction.
pub(crate) fn append_leaf(
    storage: &Storage,
    last_key: &[u8],
    records: &Page,
    join: impl FnOnce(&mut MiniTransaction<'_>) -> Result<()>,
) -> Result<()> {
    let separator = separator(last_key, records.record(0)?.key);
    let mut parent_splits = ParentSplits::default();
    loop {
        let mut mini = storage.begin();
        let Some(parent) = descent::latch(&mut mini, None, 1)? else {
            raise_root(storage, 0, separator, usize::MAX)?;
            continue;
        };
        let branch = parent.branch(None)?;
        check_separator(&parent, branch, separator)?;
        if pointer_size(separator) > parent.room() {
            parent_splits.split(mini, parent, separator)?;
            continue;
        }
        let last = latch_node(&mut mini, parent.child(branch)?, 0)?;
        if last.next().is_some() {
            return Err(last.damaged("is the last leaf, and links to another"));
        }
        join(&mut mini)?;
        let new = add_sibling(&mut mini, &parent, branch, &last, separator)?;
        copy_records(&mut mini, records, 0, new, 0)?;
        drop((parent, last));
        mini.commit();
        return Ok(());
    }
}
