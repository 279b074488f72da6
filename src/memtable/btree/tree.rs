//! Searching the B+ tree.

use std::sync::atomic::Ordering::Relaxed;

use super::page::{Page, PageCell};
use crate::format::key::{InternalKey, Target};
use crate::memtable::atomic::{AtomicU64, spin_loop};

/// Enough for more entries than memory can hold.
pub(super) const MAX_LEVELS: usize = 16;

#[derive(Default)]
pub(crate) struct BTree<'a> {
    pub(super) root: PageCell<'a>,
    pub(super) pages_per_level: [AtomicU64; MAX_LEVELS],
}

/// Where a descent goes.
#[derive(Clone, Copy)]
pub(super) enum Aim<'a> {
    First,
    Last,
    Before(Target<'a>),
}

impl<'a> BTree<'a> {
    /// Goes down to a leaf, and gives `read` it and the number of its entries before `aim`. `visit`
    /// gets the same for each page on the way. Both are called again if the writer got in between.
    #[inline(always)]
    pub(super) fn descend<R>(
        &self,
        aim: Aim<'_>,
        mut visit: impl FnMut(&'a Page<'a>, usize),
        mut read: impl FnMut(&'a Page<'a>, usize) -> R,
    ) -> R {
        loop {
            if let Some(answer) = self.try_descend(aim, &mut visit, &mut read) {
                return answer;
            }
            spin_loop();
        }
    }

    /// `None` if the writer got in between.
    #[inline(always)]
    fn try_descend<R>(
        &self,
        aim: Aim<'_>,
        visit: &mut impl FnMut(&'a Page<'a>, usize),
        read: &mut impl FnMut(&'a Page<'a>, usize) -> R,
    ) -> Option<R> {
        let mut page = self.root.get()?;
        let mut version = page.begin_read();
        if self.root.get() != Some(page) {
            return None;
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
                return page.is_unchanged(version).then_some(answer);
            }
            let child = page.children[slot].get()?;
            // A split latches the parent too, so the child is right if the parent is unchanged.
            let child_version = child.begin_read();
            if !page.is_unchanged(version) {
                return None;
            }
            (page, version) = (child, child_version);
        }
    }

    /// The first entry at or after `target`.
    #[inline]
    pub(crate) fn entry_from(&self, target: Target<'_>) -> Option<(InternalKey<'a>, &'a [u8])> {
        let at = |leaf: &Page<'a>, slot| leaf.records().get(slot).unwrap_or(&leaf.high).get();
        Some(self.descend(Aim::Before(target), |_, _| (), at)?.entry())
    }

    /// About how many of the tree's `entries` lie at or after `start` and before `end`, from two
    /// descents. Each subtree between the two paths counts as an average one of its level.
    pub(crate) fn count_between(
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
        let left = path(start.map_or(Aim::First, Aim::Before));
        let right = path(end.map_or(Aim::Last, Aim::Before));
        let mut count = 0;
        for (level, ends) in left.into_iter().zip(right).enumerate() {
            let (Some((left, from)), Some((right, to))) = ends else { break };
            let to = if left == right { to } else { left.count() + to };
            let slots = to.saturating_sub(from) as u64;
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
