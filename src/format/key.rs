//! Internal keys: a user's key followed by the sequence number and kind of one write to it.

use std::cmp::Ordering;
use std::fmt;

use super::hash::KeyHash;
use crate::comparator::KeyOrder;
use crate::error::{Error, Result};

/// A write's place in the order of all writes.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct SequenceNumber(pub(crate) u64);

impl SequenceNumber {
    /// The format keeps 56 bits.
    pub(crate) const MAX: Self = Self((1 << 56) - 1);

    #[inline]
    pub(crate) fn plus(self, count: u64) -> Self {
        Self(self.0 + count)
    }
}

/// What a write did to its key. The numbers are those on disk, in batches and tables alike.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Kind {
    Delete = 0,
    Put = 1,
}

/// A sequence number and a kind, packed as on disk.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Tag(u64);

impl Tag {
    pub(crate) const LEN: usize = 8;
    /// Sorts before every version of a key.
    pub(crate) const NEWEST: Self = Self::new(SequenceNumber::MAX, Kind::Put);
    /// Sorts at or after every version of a key.
    pub(crate) const OLDEST: Self = Self(0);

    #[inline]
    pub(crate) const fn new(sequence: SequenceNumber, kind: Kind) -> Self {
        Self(sequence.0 << 8 | kind as u64)
    }

    #[inline]
    pub(crate) fn sequence(self) -> SequenceNumber {
        SequenceNumber(self.0 >> 8)
    }

    #[inline]
    pub(crate) fn kind(self) -> Kind {
        if self.0 & 0xff == 0 { Kind::Delete } else { Kind::Put }
    }

    /// `None` for an unknown kind.
    #[inline(always)]
    pub(crate) fn from_bytes(bytes: [u8; Self::LEN]) -> Option<Self> {
        (bytes[0] <= Kind::Put as u8).then(|| Self(u64::from_le_bytes(bytes)))
    }

    #[inline]
    pub(crate) fn to_bytes(self) -> [u8; Self::LEN] {
        self.0.to_le_bytes()
    }
}

/// One version of a key. Versions of the same key sort newest first.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) struct InternalKey<'a> {
    pub(crate) user: &'a [u8],
    pub(crate) tag: Tag,
}

impl<'a> InternalKey<'a> {
    /// The position of the newest version of `user` that a reader at `sequence` can see.
    #[inline]
    pub(crate) fn visible_at(user: &'a [u8], sequence: SequenceNumber) -> Self {
        Self { user, tag: Tag::new(sequence, Kind::Put) }
    }

    /// The position before every version of `user`.
    #[inline]
    pub(crate) fn newest(user: &'a [u8]) -> Self {
        Self { user, tag: Tag::NEWEST }
    }

    /// The position of the oldest version that `user` can have.
    #[inline]
    pub(crate) fn oldest(user: &'a [u8]) -> Self {
        Self { user, tag: Tag::OLDEST }
    }

    #[inline]
    pub(crate) fn decode(bytes: &'a [u8]) -> Result<Self> {
        let parts = bytes.split_last_chunk();
        let key = parts.and_then(|(user, tag)| Some(Self { user, tag: Tag::from_bytes(*tag)? }));
        key.ok_or_else(|| Error::corruption("a key does not end in a sequence number and kind"))
    }

    #[inline]
    pub(crate) fn encode(self, out: &mut Vec<u8>) {
        out.extend_from_slice(self.user);
        out.extend_from_slice(&self.tag.to_bytes());
    }

    #[inline(always)]
    pub(crate) fn compare(self, other: InternalKey<'_>, order: &KeyOrder) -> Ordering {
        order.compare(self.user, other.user).then_with(|| other.tag.cmp(&self.tag))
    }

    pub(crate) fn to_buf(self) -> InternalKeyBuf {
        InternalKeyBuf { user: self.user.to_vec(), tag: self.tag }
    }
}

impl fmt::Debug for InternalKey<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let (sequence, kind) = (self.tag.sequence().0, self.tag.kind());
        write!(f, "{}@{sequence}:{kind:?}", self.user.escape_ascii())
    }
}

/// An [`InternalKey`] that owns its bytes.
#[derive(Clone, Default, PartialEq, Eq)]
pub(crate) struct InternalKeyBuf {
    pub(crate) user: Vec<u8>,
    pub(crate) tag: Tag,
}

impl InternalKeyBuf {
    #[inline]
    pub(crate) fn as_key(&self) -> InternalKey<'_> {
        InternalKey { user: &self.user, tag: self.tag }
    }

    #[inline]
    pub(crate) fn set(&mut self, key: InternalKey<'_>) {
        self.user.clear();
        self.user.extend_from_slice(key.user);
        self.tag = key.tag;
    }
}

impl fmt::Debug for InternalKeyBuf {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.as_key().fmt(f)
    }
}

/// A position to search for, together with the order that gives it meaning.
#[derive(Clone, Copy)]
pub(crate) struct Target<'a> {
    pub(crate) key: InternalKey<'a>,
    pub(crate) order: &'a KeyOrder,
}

impl<'a> Target<'a> {
    #[inline]
    pub(crate) fn new(key: InternalKey<'a>, order: &'a KeyOrder) -> Self {
        Self { key, order }
    }

    #[inline(always)]
    pub(crate) fn is_after(&self, key: InternalKey<'_>) -> bool {
        key.compare(self.key, self.order).is_lt()
    }

    /// Whether `key` is a version of the same user key.
    #[inline(always)]
    pub(crate) fn matches(&self, key: InternalKey<'_>) -> bool {
        self.order.equal(key.user, self.key.user)
    }
}

/// A point read: the newest version of one key that a reader can see.
#[derive(Clone, Copy)]
pub(crate) struct Lookup<'a> {
    pub(crate) target: Target<'a>,
    pub(crate) hash: KeyHash,
}

impl<'a> Lookup<'a> {
    #[inline]
    pub(crate) fn new(user: &'a [u8], sequence: SequenceNumber, order: &'a KeyOrder) -> Self {
        let target = Target::new(InternalKey::visible_at(user, sequence), order);
        Self { target, hash: KeyHash::of(user) }
    }

    /// Given the first entry at or after the target: its tag if it is a version of the key. The
    /// value of a put goes to `lend`.
    #[inline]
    pub(crate) fn answer(
        &self,
        key: InternalKey<'_>,
        value: &[u8],
        lend: &mut dyn FnMut(&[u8]),
    ) -> Option<Tag> {
        if !self.target.matches(key) {
            return None;
        }
        if key.tag.kind() == Kind::Put {
            lend(value);
        }
        Some(key.tag)
    }
}
