//! A cursor over the union of other cursors.

use std::cmp::Ordering;

use super::interface::{Cursor, Direction};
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
    queue: Vec<Due>,
    direction: Direction,
    order: KeyOrder,
}

#[derive(Clone, Copy)]
struct Due {
    child: usize,
    /// The child's abbreviated key, inverted when going backward. The lower one is due first, so
    /// most steps read only one child.
    abbreviated: u128,
}

impl<C: Cursor> Merge<C> {
    pub(crate) fn new(children: Vec<C>, order: KeyOrder) -> Self {
        let queue = Vec::with_capacity(children.len());
        Self { children, queue, direction: Direction::Forward, order }
    }

    fn restart(
        &mut self,
        direction: Direction,
        mut movement: impl FnMut(&mut C) -> Result<()>,
    ) -> Result<()> {
        self.direction = direction;
        self.queue.clear();
        for child in (0..self.children.len()).rev() {
            movement(&mut self.children[child])?;
            self.queue.insert(0, Due { child, abbreviated: 0 });
            self.requeue(child, direction);
        }
        Ok(())
    }

    /// Puts the front child, which has just moved, back in its place.
    #[inline(always)]
    fn requeue(&mut self, child: usize, direction: Direction) {
        let Self { children, queue, order, .. } = self;
        let Some(key) = children[child].key() else {
            queue.remove(0);
            return;
        };
        if queue.len() == 1 && child == 0 {
            // No other child can join it before the next restart.
            return;
        }
        let abbreviated = order.abbreviate(key.user).unwrap_or(0);
        let (abbreviated, due) = match direction {
            Direction::Forward => (abbreviated, Ordering::Less),
            Direction::Backward => (!abbreviated, Ordering::Greater),
        };
        let is_due_before = |other: Due| {
            let is_before = |own: InternalKey<'_>| own.compare(key, order) == due;
            other.abbreviated < abbreviated
                || other.abbreviated == abbreviated
                    && children[other.child].key().is_some_and(is_before)
        };
        let mut place = 0;
        while let Some(&other) = queue.get(place + 1)
            && is_due_before(other)
        {
            queue[place] = other;
            place += 1;
        }
        queue[place] = Due { child, abbreviated };
    }

    /// [Seeks](Cursor::seek) a target that lies ahead, and moves only the children that it must.
    pub(crate) fn advance_to(&mut self, target: Target<'_>) -> Result<()> {
        if self.direction != Direction::Forward {
            return self.seek(target);
        }
        // Each moves once at most, even in a damaged table whose keys are out of order.
        for _ in 0..self.children.len() {
            let Some(child) = self.front_if(|key| target.is_after(key)) else { break };
            self.children[child].seek(target)?;
            self.requeue(child, Direction::Forward);
        }
        Ok(())
    }

    /// The same for [`seek_before`](Cursor::seek_before), when going backward.
    pub(crate) fn retreat_to(&mut self, target: Target<'_>) -> Result<()> {
        if self.direction != Direction::Backward {
            return self.seek_before(target);
        }
        for _ in 0..self.children.len() {
            let Some(child) = self.front_if(|key| !target.is_after(key)) else { break };
            self.children[child].seek_before(target)?;
            self.requeue(child, Direction::Backward);
        }
        Ok(())
    }

    fn front_if(&self, holds: impl FnOnce(InternalKey<'_>) -> bool) -> Option<usize> {
        self.queue.first().map(|due| due.child).filter(|_| self.key().is_some_and(holds))
    }

    /// Steps against the present direction, for which every child must cross the current key.
    #[cold]
    fn reverse(&mut self) -> Result<()> {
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
        self.children[self.queue.first()?.child].key()
    }

    #[inline(always)]
    fn value(&self) -> &[u8] {
        self.queue.first().map_or(&[], |due| self.children[due.child].value())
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
        let Some(&Due { child, .. }) = self.queue.first() else { return Ok(()) };
        if self.direction != Direction::Forward {
            return self.reverse();
        }
        self.children[child].next()?;
        self.requeue(child, Direction::Forward);
        Ok(())
    }

    #[inline(always)]
    fn prev(&mut self) -> Result<()> {
        let Some(&Due { child, .. }) = self.queue.first() else { return Ok(()) };
        if self.direction != Direction::Backward {
            return self.reverse();
        }
        self.children[child].prev()?;
        self.requeue(child, Direction::Backward);
        Ok(())
    }

    #[inline(always)]
    fn try_next_key(&mut self) -> Option<InternalKey<'_>> {
        match self.queue[..] {
            _ if self.direction != Direction::Forward => None,
            [only] => self.children[only.child].try_next_key(),
            // With another abbreviated key, the second child cannot be at the same user key.
            [first, second, ..] if first.abbreviated != second.abbreviated => {
                self.children[first.child].try_next_key()?;
                self.requeue(first.child, Direction::Forward);
                self.key()
            }
            _ => None,
        }
    }
}
