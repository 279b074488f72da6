//! A cursor over the union of other cursors.

use std::cmp::Ordering;

use super::Cursor;
use crate::comparator::KeyOrder;
use crate::error::Result;
use crate::format::key::{InternalKey, Target};

/// Merges its children. An entry that several of them hold is met once for each.
pub(crate) struct Merge<C> {
    children: Vec<C>,
    /// The children that have a position, in the order in which their entries are due.
    ///
    /// A sorted list, not a heap: one child usually supplies a run of entries, and then a step
    /// costs one comparison where a heap needs two.
    queue: Vec<usize>,
    direction: Direction,
    order: KeyOrder,
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Direction {
    Forward,
    Backward,
}

impl<C: Cursor> Merge<C> {
    pub(crate) fn new(children: Vec<C>, order: KeyOrder) -> Self {
        let queue = Vec::with_capacity(children.len());
        Self { children, queue, direction: Direction::Forward, order }
    }

    /// Whether the entry of `child` is due before `key`.
    #[inline(always)]
    fn is_due_before(&self, child: usize, key: InternalKey<'_>, direction: Direction) -> bool {
        let due = if direction == Direction::Forward { Ordering::Less } else { Ordering::Greater };
        self.children[child].key().is_some_and(|own| own.compare(key, &self.order) == due)
    }

    fn restart(
        &mut self,
        direction: Direction,
        mut movement: impl FnMut(&mut C) -> Result<()>,
    ) -> Result<()> {
        self.direction = direction;
        self.queue.clear();
        for child in 0..self.children.len() {
            movement(&mut self.children[child])?;
            if let Some(key) = self.children[child].key() {
                let place =
                    self.queue.partition_point(|&other| self.is_due_before(other, key, direction));
                self.queue.insert(place, child);
            }
        }
        Ok(())
    }

    /// Puts the front child, which has just moved, back in its place.
    #[inline(always)]
    fn requeue(&mut self, child: usize, direction: Direction) {
        let Some(key) = self.children[child].key() else {
            self.queue.remove(0);
            return;
        };
        if self.queue.get(1).is_some_and(|&other| self.is_due_before(other, key, direction)) {
            let ahead =
                self.queue[2..].partition_point(|&other| self.is_due_before(other, key, direction));
            for place in 0..=ahead {
                self.queue.swap(place, place + 1);
            }
        }
    }

    /// Steps against the present direction, for which every child must cross the current key.
    #[cold]
    fn turn(&mut self) -> Result<()> {
        let Some(key) = self.key().map(InternalKey::to_buf) else { return Ok(()) };
        let order = self.order.clone();
        let target = Target::new(key.as_key(), &order);
        if self.direction == Direction::Forward {
            return self.seek_before(target);
        }
        self.restart(Direction::Forward, |child| {
            child.seek(target)?;
            while child.key().is_some_and(|own| own.compare(target.key, &order).is_eq()) {
                child.next()?;
            }
            Ok(())
        })
    }
}

impl<C: Cursor> Cursor for Merge<C> {
    #[inline(always)]
    fn key(&self) -> Option<InternalKey<'_>> {
        self.children[*self.queue.first()?].key()
    }

    #[inline(always)]
    fn value(&self) -> &[u8] {
        self.queue.first().map_or(&[], |&child| self.children[child].value())
    }

    fn first(&mut self) -> Result<()> {
        self.restart(Direction::Forward, C::first)
    }

    fn last(&mut self) -> Result<()> {
        self.restart(Direction::Backward, C::last)
    }

    fn seek(&mut self, target: Target<'_>) -> Result<()> {
        self.restart(Direction::Forward, |child| child.seek(target))
    }

    fn seek_before(&mut self, target: Target<'_>) -> Result<()> {
        self.restart(Direction::Backward, |child| child.seek_before(target))
    }

    #[inline(always)]
    fn next(&mut self) -> Result<()> {
        let Some(&child) = self.queue.first() else { return Ok(()) };
        if self.direction != Direction::Forward {
            return self.turn();
        }
        self.children[child].next()?;
        self.requeue(child, Direction::Forward);
        Ok(())
    }

    #[inline(always)]
    fn prev(&mut self) -> Result<()> {
        let Some(&child) = self.queue.first() else { return Ok(()) };
        if self.direction != Direction::Backward {
            return self.turn();
        }
        self.children[child].prev()?;
        self.requeue(child, Direction::Backward);
        Ok(())
    }
}
