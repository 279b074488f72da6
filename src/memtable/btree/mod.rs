//! A B+ tree with one writer and any number of readers. Pages are split and never merged or freed.

mod cursor;
mod page;
mod writer;

use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;

pub(crate) use cursor::BTreeCursor;
use page::{PageCell, PageRef};
pub(super) use writer::BTreeWriter;

use super::arena::Arena;
use crate::format::key::{InternalKey, Target};

/// Enough for more entries than memory can hold.
const MAX_LEVELS: usize = 16;

pub(super) struct BTree {
    arena: Arena,
    root: PageCell,
    pages_per_level: [AtomicU64; MAX_LEVELS],
}

/// Where a descent goes.
#[derive(Clone, Copy)]
enum Aim<'a> {
    First,
    Last,
    Before(Target<'a>),
}

impl BTree {
    /// Goes down to a leaf, and gives `read` it and the number of its entries before `aim`. `visit`
    /// gets the same for each page on the way. Both are called again if the writer got in between.
    #[inline(always)]
    fn descend<R>(
        &self,
        aim: Aim<'_>,
        mut visit: impl FnMut(PageRef, usize),
        mut read: impl FnMut(PageRef, usize) -> R,
    ) -> R {
        'again: loop {
            let Some(mut page) = self.root.get() else { continue };
            let mut version = page.begin_read();
            if self.root.get() != Some(page) {
                continue;
            }
            loop {
                let slot = match aim {
                    Aim::First => 0,
                    Aim::Last => page.count(),
                    Aim::Before(target) => page.search(target),
                };
                visit(page, slot);
                if page.level == 0 {
                    let answer = read(page, slot);
                    if page.is_unchanged(version) {
                        return answer;
                    }
                    continue 'again;
                }
                let Some(child) = page.children()[slot].get() else { continue 'again };
                // A split latches the parent too, so the child is right if the parent is unchanged.
                let child_version = child.begin_read();
                if !page.is_unchanged(version) {
                    continue 'again;
                }
                (page, version) = (child, child_version);
            }
        }
    }

    /// Calls `found` with the first entry at or after `target`.
    #[inline]
    pub(super) fn with_entry<R>(
        &self,
        target: Target<'_>,
        found: impl FnOnce(InternalKey<'_>, &[u8]) -> Option<R>,
    ) -> Option<R> {
        let at = |leaf: PageRef, slot| leaf.records().get(slot).unwrap_or(&leaf.high).get();
        let record = self.descend(Aim::Before(target), |_, _| (), at)?;
        let (key, value) = record.entry();
        found(key, value)
    }

    /// About how many of the tree's `entries` lie at or after `start` and before `end`, from two
    /// descents. Each subtree between the two paths counts as an average one of its level.
    pub(super) fn count_between(
        &self,
        start: Option<Target<'_>>,
        end: Option<Target<'_>>,
        entries: u64,
    ) -> u64 {
        let path = |aim| {
            let mut path = [None; MAX_LEVELS];
            self.descend(aim, |page, slot| path[page.level] = Some((page, slot)), |_, _| ());
            path
        };
        let (left, right) =
            (path(start.map_or(Aim::First, Aim::Before)), path(end.map_or(Aim::Last, Aim::Before)));
        let mut count = 0;
        for (level, ends) in left.into_iter().zip(right).enumerate() {
            let (Some((left, from)), Some((right, to))) = ends else { break };
            let slots =
                if left == right { to } else { left.count() + to }.saturating_sub(from) as u64;
            count += match level.checked_sub(1) {
                None => slots,
                Some(below) => {
                    let subtrees = slots.saturating_sub((left == right).into());
                    subtrees * entries / self.pages_per_level[below].load(Relaxed).max(1)
                }
            };
        }
        count
    }
}
