//! A cursor over parts that follow each other: the blocks of a table, or the tables of a level.

use super::interface::Cursor;
use crate::error::{Error, Result};
use crate::format::key::{InternalKey, Target};

/// Sorted, disjoint parts that are opened only when a cursor reaches them.
pub(crate) trait Parts {
    type Cursor: Cursor;

    fn count(&self) -> usize;

    /// The first part that may hold an entry at or after `target`, or `count()`.
    fn find(&self, target: Target<'_>) -> usize;

    /// Points `cursor` at a part, reusing its memory if it has been at another.
    fn open(&mut self, index: usize, cursor: &mut Option<Self::Cursor>) -> Result<()>;

    /// Adds what is known about the place of an error in a part.
    fn locate(&self, index: usize, error: Error) -> Error {
        let _ = index;
        error
    }
}

pub(crate) struct TwoLevel<P: Parts> {
    parts: P,
    index: usize,
    /// A cursor in the part at `index`.
    part: Option<P::Cursor>,
}

impl<P: Parts> TwoLevel<P> {
    pub(crate) fn new(parts: P) -> Self {
        Self { parts, index: 0, part: None }
    }

    /// The position means nothing until the next seek.
    pub(crate) fn change_parts(&mut self, change: impl FnOnce(&mut P)) {
        change(&mut self.parts);
        self.index = usize::MAX;
    }

    /// Runs `movement` in the part at `index`, and says whether it found an entry.
    #[inline]
    fn move_in(
        &mut self,
        index: usize,
        movement: impl FnOnce(&mut P::Cursor) -> Result<()>,
    ) -> Result<bool> {
        if self.part.is_none() || self.index != index {
            self.index = index;
            self.parts.open(index, &mut self.part).inspect_err(|_| self.part = None)?;
        }
        let Some(part) = &mut self.part else { return Ok(false) };
        movement(part).map_err(|error| self.parts.locate(index, error))?;
        Ok(part.key().is_some())
    }

    #[inline(never)]
    fn first_from(&mut self, start: usize) -> Result<()> {
        for index in start..self.parts.count() {
            if self.move_in(index, Cursor::first)? {
                return Ok(());
            }
        }
        self.part = None;
        Ok(())
    }

    #[inline(never)]
    fn last_before(&mut self, end: usize) -> Result<()> {
        for index in (0..end).rev() {
            if self.move_in(index, Cursor::last)? {
                return Ok(());
            }
        }
        self.part = None;
        Ok(())
    }
}

impl<P: Parts> Cursor for TwoLevel<P> {
    #[inline(always)]
    fn key(&self) -> Option<InternalKey<'_>> {
        self.part.as_ref()?.key()
    }

    #[inline(always)]
    fn value(&self) -> &[u8] {
        self.part.as_ref().map_or(&[], Cursor::value)
    }

    fn first(&mut self) -> Result<()> {
        self.first_from(0)
    }

    fn last(&mut self) -> Result<()> {
        self.last_before(self.parts.count())
    }

    fn seek(&mut self, target: Target<'_>) -> Result<()> {
        let index = self.parts.find(target);
        if index < self.parts.count() && self.move_in(index, |part| part.seek(target))? {
            return Ok(());
        }
        self.first_from(index + 1)
    }

    fn seek_before(&mut self, target: Target<'_>) -> Result<()> {
        let index = self.parts.find(target);
        if index < self.parts.count() && self.move_in(index, |part| part.seek_before(target))? {
            return Ok(());
        }
        self.last_before(index)
    }

    #[inline(always)]
    fn next(&mut self) -> Result<()> {
        let Some(part) = &mut self.part else { return Ok(()) };
        part.next().map_err(|error| self.parts.locate(self.index, error))?;
        if part.key().is_some() { Ok(()) } else { self.first_from(self.index + 1) }
    }

    #[inline(always)]
    fn prev(&mut self) -> Result<()> {
        let Some(part) = &mut self.part else { return Ok(()) };
        part.prev().map_err(|error| self.parts.locate(self.index, error))?;
        if part.key().is_some() { Ok(()) } else { self.last_before(self.index) }
    }

    #[inline(always)]
    fn try_next_key(&mut self) -> Option<InternalKey<'_>> {
        self.part.as_mut()?.try_next_key()
    }
}
