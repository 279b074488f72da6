//! From every version of every key to the live pairs that one reader sees.

use std::ops::{Bound, Range};

use crate::comparator::KeyOrder;
use crate::cursor::Cursor;
use crate::error::Result;
use crate::format::key::{InternalKey, Kind, SequenceNumber, Target};
use crate::format::range::Bounds;
use crate::format::{LARGE_VALUE, try_reserve};

/// After this many hidden versions of one key, a seek is cheaper than more steps.
const STEPS_BEFORE_SEEK: u32 = 16;

/// Which writes a reader sees.
#[derive(Clone)]
pub(super) struct ReadSequence {
    /// The last of the database's.
    database: SequenceNumber,
    /// Those of its transaction.
    pub(super) own: Range<SequenceNumber>,
}

impl From<SequenceNumber> for ReadSequence {
    fn from(database: SequenceNumber) -> Self {
        Self { database, own: Range::default() }
    }
}

impl ReadSequence {
    #[inline(always)]
    fn reaches(&self, sequence: SequenceNumber) -> bool {
        sequence <= self.database || self.own.contains(&sequence)
    }
}

pub(super) struct DbIterator<C> {
    entries: C,
    order: KeyOrder,
    visible: ReadSequence,
    bounds: Bounds,
    position: Position,
    /// Going forward, a key whose remaining versions are hidden. Going backward, the pair.
    key: Vec<u8>,
    value: Vec<u8>,
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Position {
    None,
    /// The pair is the entry that `entries` is at.
    Forward,
    /// A key's newest version is met last, so `entries` is already before all of them.
    Backward,
}

impl<C: Cursor> DbIterator<C> {
    pub(super) fn new(entries: C, order: KeyOrder, visible: ReadSequence, bounds: Bounds) -> Self {
        let (key, value) = Default::default();
        Self { entries, order, visible, bounds, position: Position::None, key, value }
    }

    pub(super) fn bounds(&self) -> &Bounds {
        &self.bounds
    }

    #[inline(always)]
    pub(super) fn pair(&self) -> Option<(&[u8], &[u8])> {
        match self.position {
            Position::None => None,
            Position::Forward => Some((self.entries.key()?.user, self.entries.value())),
            Position::Backward => Some((&self.key, &self.value)),
        }
    }

    pub(super) fn leave(&mut self) {
        self.position = Position::None;
    }

    /// Moves to the first pair within both `from` and the bounds.
    pub(super) fn seek_forward(&mut self, from: Bound<&[u8]>) -> Result<()> {
        self.leave();
        let from = match from {
            Bound::Included(key) | Bound::Excluded(key)
                if !self.bounds.starts_after(key, &self.order) =>
            {
                from
            }
            _ => self.bounds.start.as_ref().map(Vec::as_slice),
        };
        let start = match from {
            Bound::Unbounded => None,
            Bound::Included(key) => {
                Some(InternalKey::visible_at(key, self.visible.database.max(self.visible.own.end)))
            }
            Bound::Excluded(key) => {
                key.clone_into(&mut self.key);
                Some(InternalKey::oldest(key))
            }
        };
        match start {
            None => self.entries.first()?,
            Some(key) if self.bounds.ends_before(key.user, &self.order) => return Ok(()),
            Some(key) => self.entries.seek(Target::new(key, &self.order))?,
        }
        self.settle_forward(matches!(from, Bound::Excluded(_)))
    }

    /// Moves to the last pair within both `to` and the bounds.
    pub(super) fn seek_backward(&mut self, to: Bound<&[u8]>) -> Result<()> {
        self.leave();
        let to = match to {
            Bound::Included(key) | Bound::Excluded(key)
                if !self.bounds.ends_before(key, &self.order) =>
            {
                to
            }
            _ => self.bounds.end.as_ref().map(Vec::as_slice),
        };
        // The oldest possible version is a deletion that hides nothing, so it may be passed over.
        let end = match to {
            Bound::Unbounded => None,
            Bound::Included(key) => Some(InternalKey::oldest(key)),
            Bound::Excluded(key) => Some(InternalKey::newest(key)),
        };
        match end {
            None => self.entries.last()?,
            Some(key) if self.bounds.starts_after(key.user, &self.order) => return Ok(()),
            Some(key) => self.entries.seek_before(Target::new(key, &self.order))?,
        }
        self.settle_backward()
    }

    #[inline(always)]
    pub(super) fn next(&mut self) -> Result<()> {
        if self.position == Position::Forward
            && self.order.is_bytewise()
            && let Some(entry) = self.entries.try_next_key()
        {
            let is_live =
                entry.tag.kind() == Kind::Put && self.visible.reaches(entry.tag.sequence());
            if is_live && !self.bounds.ends_before(entry.user, &self.order) {
                return Ok(());
            }
            self.leave();
            return self.settle_forward(false);
        }
        self.pass_key()
    }

    /// Steps forward past every version of the pair's key.
    #[inline(never)]
    fn pass_key(&mut self) -> Result<()> {
        match std::mem::replace(&mut self.position, Position::None) {
            Position::None => return Ok(()),
            Position::Forward => {
                self.key.clear();
                self.key.extend_from_slice(self.entries.key().map_or(&[], |key| key.user));
                self.entries.next()?;
            }
            Position::Backward => self.seek_past_key()?,
        }
        self.settle_forward(true)
    }

    #[inline]
    pub(super) fn prev(&mut self) -> Result<()> {
        match std::mem::replace(&mut self.position, Position::None) {
            Position::None => return Ok(()),
            Position::Forward => {
                self.entries.key().map_or(&[][..], |key| key.user).clone_into(&mut self.key);
                self.entries
                    .seek_before(Target::new(InternalKey::newest(&self.key), &self.order))?;
            }
            Position::Backward => {}
        }
        self.settle_backward()
    }

    #[cold]
    fn seek_past_key(&mut self) -> Result<()> {
        self.entries.seek(Target::new(InternalKey::oldest(&self.key), &self.order))
    }

    /// Goes on to the first entry that is a live pair. With `hides_key`, none of `self.key` is.
    fn settle_forward(&mut self, mut hides_key: bool) -> Result<()> {
        let mut hidden = 0;
        while let Some(entry) = self.entries.key() {
            if hides_key && self.order.equal(entry.user, &self.key) {
                hidden += 1;
                if hidden == STEPS_BEFORE_SEEK {
                    self.seek_past_key()?;
                    continue;
                }
            } else if self.bounds.ends_before(entry.user, &self.order) {
                break;
            } else if self.visible.reaches(entry.tag.sequence()) {
                if entry.tag.kind() == Kind::Put {
                    self.position = Position::Forward;
                    break;
                }
                entry.user.clone_into(&mut self.key);
                (hides_key, hidden) = (true, 0);
            }
            self.entries.next()?;
        }
        Ok(())
    }

    /// Goes back through whole keys until one's newest visible version is a put.
    #[inline(always)]
    fn settle_backward(&mut self) -> Result<()> {
        let mut has_pair = false;
        while let Some(entry) = self.entries.key() {
            if has_pair && !self.order.equal(entry.user, &self.key)
                || self.bounds.starts_after(entry.user, &self.order)
            {
                break;
            }
            if self.visible.reaches(entry.tag.sequence()) {
                has_pair = entry.tag.kind() == Kind::Put;
                if has_pair {
                    self.key.clear();
                    self.key.extend_from_slice(entry.user);
                    self.value.clear();
                    if self.entries.value().len() >= LARGE_VALUE {
                        try_reserve(&mut self.value, self.entries.value().len())?;
                    }
                    self.value.extend_from_slice(self.entries.value());
                }
            }
            self.entries.prev()?;
        }
        if has_pair {
            self.position = Position::Backward;
        }
        Ok(())
    }
}
