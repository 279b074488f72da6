//! What a key space does to keys and values on their way in and out.

use std::borrow::Cow;
use std::ops::Bound;
use std::time::Duration;

use crate::clock::Clock;
use crate::comparator::KeyOrder;
use crate::error::{Error, ErrorKind, Result};
use crate::format::batch::{WriteBatch, check_pair};
use crate::format::range::Bounds;
use crate::format::{expiry_frame, try_reserve};

#[derive(Clone)]
pub(crate) struct Scope {
    pub(crate) prefix: Vec<u8>,
    /// `None` if its values are plain.
    pub(crate) lifetime: Option<Duration>,
    clock: Clock,
    /// The only keys of the database that a restricted snapshot shows.
    restriction: Option<(Bounds, KeyOrder)>,
    /// Why it cannot be used. Making a key space does not fail, so each use does.
    refusal: Option<Error>,
}

impl Scope {
    pub(crate) fn new(prefix: &[u8], order: &KeyOrder, clock: Clock) -> Self {
        let prefix = prefix.to_vec();
        let scope = Self { prefix, lifetime: None, clock, restriction: None, refusal: None };
        if order.is_bytewise() {
            return scope;
        }
        let name = order.name().escape_debug();
        scope.refusing(format!(
            "a key space needs bytewise order: under the comparator {name}, a prefix is no range"
        ))
    }

    pub(crate) fn nested(&self, prefix: &[u8]) -> Self {
        Self { prefix: [&self.prefix, prefix].concat(), ..self.clone() }
    }

    pub(crate) fn expiring(&self, lifetime: Duration) -> Self {
        Self { lifetime: Some(lifetime), ..self.clone() }
    }

    pub(crate) fn restricted_to(&self, keys: &Bounds, order: &KeyOrder) -> Self {
        Self { restriction: Some((self.bounds(keys), order.clone())), ..self.clone() }
    }

    pub(crate) fn refusing(&self, why: impl Into<String>) -> Self {
        Self { refusal: Some(Error::new(ErrorKind::InvalidArgument, why)), ..self.clone() }
    }

    pub(crate) fn check(&self) -> Result<()> {
        match &self.refusal {
            Some(refusal) => Err(refusal.clone()),
            None => Ok(()),
        }
    }

    /// The key in the database.
    pub(crate) fn key(&self, key: &[u8]) -> Result<Vec<u8>> {
        self.check()?;
        Ok([&self.prefix, key].concat())
    }

    /// The range in the database.
    pub(crate) fn bounds(&self, keys: &Bounds) -> Bounds {
        let all = Bounds::prefix(&self.prefix);
        let inside = |bound: &Bound<Vec<u8>>, otherwise| match bound {
            Bound::Unbounded => otherwise,
            bound => bound.as_ref().map(|key| [&self.prefix[..], key].concat()),
        };
        let keys =
            Bounds { start: inside(&keys.start, all.start), end: inside(&keys.end, all.end) };
        match &self.restriction {
            Some((shown, order)) => keys.intersection(shown, order),
            None => keys,
        }
    }

    /// What to store for `value`, under the database's key `key`.
    pub(crate) fn stored<'a>(&self, key: &[u8], value: &'a [u8]) -> Result<Cow<'a, [u8]>> {
        let Some(lifetime) = self.lifetime else { return Ok(value.into()) };
        check_pair(key, Some(value))?;
        let mut frame = Vec::new();
        try_reserve(&mut frame, expiry_frame::HEADER_LEN + value.len())?;
        frame.extend_from_slice(&expiry_frame::header(key, self.clock.after(lifetime)));
        frame.extend_from_slice(value);
        Ok(frame.into())
    }

    /// The value that `stored` stands for, under the database's key `key`. `None` if it has
    /// expired, or lies outside the restriction.
    #[inline]
    pub(crate) fn shown<'a>(&self, key: &[u8], stored: &'a [u8]) -> Option<&'a [u8]> {
        if self.restriction.as_ref().is_some_and(|(shown, order)| !shown.contains(key, order)) {
            return None;
        }
        match self.lifetime.and_then(|_| expiry_frame::deadline(key, stored)) {
            Some(deadline) if deadline <= self.clock.now() => None,
            Some(_) => stored.get(expiry_frame::HEADER_LEN..),
            None => Some(stored),
        }
    }

    /// Gives `write` a put or a delete as the database is to have it.
    pub(crate) fn translate<R>(
        &self,
        key: &[u8],
        value: Option<&[u8]>,
        write: impl FnOnce(&[u8], Option<&[u8]>) -> Result<R>,
    ) -> Result<R> {
        let key = self.key(key)?;
        let stored = value.map(|value| self.stored(&key, value)).transpose()?;
        write(&key, stored.as_deref())
    }

    /// If the write cannot be made, the whole batch will fail.
    pub(crate) fn push(&self, batch: &mut WriteBatch, key: &[u8], value: Option<&[u8]>) {
        let pushed = self.translate(key, value, |key, value| {
            batch.push(key, value);
            Ok(())
        });
        pushed.unwrap_or_else(|error| batch.refuse(error));
    }
}
