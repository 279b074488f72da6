//! From every version of every key to the live pairs that one reader sees.

use std::cmp::Ordering;
use std::ops::{Bound, Range};

use super::dead_spans::Walk;
use super::read_state::Entries;
use crate::comparator::KeyOrder;
use crate::cursor::{Cursor, Direction};
use crate::error::{Error, Result};
use crate::format::key::{InternalKey, Kind, SequenceNumber, Target};
use crate::format::range::Bounds;
use crate::format::{LARGE_VALUE, try_reserve};

/// After this many hidden versions of one key, a seek is cheaper than more steps.
const STEPS_BEFORE_SEEK: u32 = 8;

/// Which writes a reader sees.
#[derive(Clone)]
pub(super) struct ReadSequence {
    /// The last of the database's.
    pub(super) database: SequenceNumber,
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

    /// The highest number that it reaches, of those up to `limit`.
    fn highest_up_to(&self, limit: SequenceNumber) -> SequenceNumber {
        if self.own.is_empty() || limit < self.own.start {
            return self.database;
        }
        limit.min(SequenceNumber(self.own.end.0 - 1))
    }
}

pub(super) struct DbIterator {
    entries: Entries,
    order: KeyOrder,
    visible: ReadSequence,
    bounds: Bounds,
    position: Position,
    /// Going forward, a key whose remaining versions are hidden. Going backward, the pair.
    key: Vec<u8>,
    value: Vec<u8>,
    walk: Option<Walk>,
    /// How many deleted keys have been stepped over, and the last of them.
    tombstones: u32,
    deleted: Vec<u8>,
    progress: Progress,
}

/// The last key that was skipped by a seek, since the cursor was placed or turned. In a damaged table
/// whose keys are out of order a seek can lead back, and the cursor must not go round for ever.
#[derive(Default)]
struct Progress {
    key: Vec<u8>,
    /// How many seeks there have been from that key.
    seeks: u32,
}

impl Progress {
    fn note_seek(&mut self, key: &[u8], direction: Direction, order: &KeyOrder) -> Result<()> {
        /// A transaction's newer versions, the database's, a jump, and the older versions.
        const MOST_SEEKS: u32 = 4;
        let step = match direction {
            _ if self.seeks == 0 => Ordering::Greater,
            Direction::Forward => order.compare(key, &self.key),
            Direction::Backward => order.compare(&self.key, key),
        };
        if step.is_gt() {
            key.clone_into(&mut self.key);
            self.seeks = 0;
        } else if step.is_lt() || self.seeks == MOST_SEEKS {
            return Err(Error::corruption("the keys of a table are out of order"));
        }
        self.seeks += 1;
        Ok(())
    }
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Position {
    None,
    /// The pair is the entry that `entries` is at.
    Forward,
    /// A key's newest version is met last, so `entries` is already before all of them.
    Backward,
}

impl DbIterator {
    /// `walk` must be for a reader of the same entries.
    pub(super) fn new(
        entries: Entries,
        order: KeyOrder,
        visible: ReadSequence,
        bounds: Bounds,
        walk: Option<Walk>,
    ) -> Self {
        let (key, value, deleted, progress) = Default::default();
        Self {
            entries,
            order,
            visible,
            bounds,
            position: Position::None,
            key,
            value,
            walk,
            tombstones: 0,
            deleted,
            progress,
        }
    }

    /// Once at least `count` deleted keys have been stepped over: how many, and the last one.
    #[inline(always)]
    pub(super) fn take_tombstones(&mut self, count: u32) -> Option<(u32, &[u8])> {
        (self.tombstones >= count)
            .then(|| (std::mem::take(&mut self.tombstones), &self.deleted[..]))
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
        (self.position, self.progress.seeks) = (Position::None, 0);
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
                Some(InternalKey::visible_at(key, self.visible.highest_up_to(SequenceNumber::MAX)))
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
        (self.position, self.progress.seeks) = (Position::None, 0);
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
            Position::Backward => {
                self.progress.seeks = 0;
                self.seek_past_key()?;
            }
        }
        self.settle_forward(true)
    }

    #[inline]
    pub(super) fn prev(&mut self) -> Result<()> {
        match std::mem::replace(&mut self.position, Position::None) {
            Position::None => return Ok(()),
            Position::Forward => {
                self.progress.seeks = 0;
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
        self.progress.note_seek(&self.key, Direction::Forward, &self.order)?;
        self.entries.advance_to(Target::new(InternalKey::oldest(&self.key), &self.order))
    }

    /// Goes on to the first entry that is a live pair. With `hides_key`, none of `self.key` is.
    fn settle_forward(&mut self, mut hides_key: bool) -> Result<()> {
        let (mut hidden, mut too_new, mut has_met_deleted) = (0, 0, false);
        while let Some(entry) = self.entries.key() {
            if hides_key && self.order.equal(entry.user, &self.key) {
                hidden += 1;
                if hidden == STEPS_BEFORE_SEEK {
                    self.seek_past_key()?;
                    continue;
                }
            } else if self.bounds.ends_before(entry.user, &self.order) {
                break;
            } else if !self.visible.reaches(entry.tag.sequence()) {
                too_new += 1;
                if too_new == STEPS_BEFORE_SEEK {
                    too_new = 0;
                    self.progress.note_seek(entry.user, Direction::Forward, &self.order)?;
                    self.seek_visible_version()?;
                    continue;
                }
            } else if entry.tag.kind() == Kind::Put {
                self.position = Position::Forward;
                break;
            } else {
                entry.user.clone_into(&mut self.key);
                (hides_key, hidden) = (true, 0);
                if self.pass_deleted_key(Direction::Forward, &mut has_met_deleted)? {
                    continue;
                }
            }
            self.entries.next()?;
        }
        if has_met_deleted {
            self.finish_walk(Direction::Forward);
        }
        Ok(())
    }

    /// From a version that is too new, moves on to the next one that may not be.
    #[cold]
    fn seek_visible_version(&mut self) -> Result<()> {
        let Some(entry) = self.entries.key() else { return Ok(()) };
        entry.user.clone_into(&mut self.value);
        let key =
            InternalKey::visible_at(&self.value, self.visible.highest_up_to(entry.tag.sequence()));
        self.entries.advance_to(Target::new(key, &self.order))
    }

    /// `self.key` is deleted. Returns whether the entries have jumped over more such keys.
    fn pass_deleted_key(
        &mut self,
        direction: Direction,
        has_met_deleted: &mut bool,
    ) -> Result<bool> {
        let Some(walk) = &mut self.walk else { return Ok(false) };
        if !std::mem::replace(has_met_deleted, true) {
            walk.begin();
        }
        self.tombstones = self.tombstones.saturating_add(1);
        self.deleted.clone_from(&self.key);
        let Some(far) = walk.pass(&self.key, direction, &self.order) else { return Ok(false) };
        self.progress.note_seek(&self.key, direction, &self.order)?;
        let target = Target::new(far.position(), &self.order);
        match direction {
            Direction::Forward => self.entries.advance_to(target)?,
            Direction::Backward => self.entries.retreat_to(target)?,
        }
        Ok(true)
    }

    fn finish_walk(&mut self, direction: Direction) {
        if let Some(walk) = &mut self.walk {
            walk.finish(&self.deleted, direction, &self.order);
        }
    }

    /// Goes back through whole keys until one's newest visible version is a put.
    #[inline(always)]
    fn settle_backward(&mut self) -> Result<()> {
        let mut has_met_deleted = false;
        while self.entries.key().is_some_and(|it| !self.bounds.starts_after(it.user, &self.order)) {
            match self.pass_versions_backward()? {
                Some(Kind::Put) => {
                    self.position = Position::Backward;
                    break;
                }
                Some(Kind::Delete) => {
                    _ = self.pass_deleted_key(Direction::Backward, &mut has_met_deleted)?
                }
                None => {}
            }
        }
        if has_met_deleted {
            self.finish_walk(Direction::Backward);
        }
        Ok(())
    }

    /// Goes back past the versions of one key, and [takes](Self::take_entry) the newest visible one.
    #[inline(always)]
    fn pass_versions_backward(&mut self) -> Result<Option<Kind>> {
        let mut newest = self.take_entry()?;
        for _ in 0..2 * STEPS_BEFORE_SEEK {
            self.entries.prev()?;
            match self.entries.key() {
                Some(entry) if self.order.equal(entry.user, &self.key) => {
                    if self.visible.reaches(entry.tag.sequence()) {
                        newest = self.take_entry()?;
                    }
                }
                _ => return Ok(newest),
            }
        }
        self.seek_newest_version()
    }

    /// Copies the entry's key, and its value if it is a visible put. `None` if it is too new.
    #[inline(always)]
    fn take_entry(&mut self) -> Result<Option<Kind>> {
        let Some(entry) = self.entries.key() else { return Ok(None) };
        self.key.clear();
        self.key.extend_from_slice(entry.user);
        let kind = self.visible.reaches(entry.tag.sequence()).then(|| entry.tag.kind());
        if kind == Some(Kind::Put) {
            self.value.clear();
            if self.entries.value().len() >= LARGE_VALUE {
                try_reserve(&mut self.value, self.entries.value().len())?;
            }
            self.value.extend_from_slice(self.entries.value());
        }
        Ok(kind)
    }

    /// Does the rest of [`pass_versions_backward`](Self::pass_versions_backward) by seeking.
    #[cold]
    fn seek_newest_version(&mut self) -> Result<Option<Kind>> {
        let mut newest = None;
        self.progress.note_seek(&self.key, Direction::Backward, &self.order)?;
        self.entries.seek(Target::new(InternalKey::newest(&self.key), &self.order))?;
        while newest.is_none()
            && self.entries.key().is_some_and(|entry| self.order.equal(entry.user, &self.key))
        {
            newest = self.take_entry()?;
            if newest.is_none() {
                self.progress.note_seek(&self.key, Direction::Backward, &self.order)?;
                self.seek_visible_version()?;
            }
        }
        self.entries.seek_before(Target::new(InternalKey::newest(&self.key), &self.order))?;
        Ok(newest)
    }
}
