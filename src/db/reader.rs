//! The one type that all reads go through.

use std::fmt;
use std::sync::Arc;

use super::cursor::Cursor;
use crate::engine::{Estimate, View};
use crate::error::Result;
use crate::format::key::Kind;
use crate::format::range::Bounds;
use crate::scope::Scope;

/// The reads of a [`Db`](crate::Db), a [`Snapshot`](crate::Snapshot), a
/// [`Transaction`](crate::Transaction) or a [`Keyspace`](crate::Keyspace), for code that chooses
/// among them at run time. [`Readable::reader`](crate::Readable::reader) gives it.
pub struct Reader {
    pub(super) view: View,
    /// `None` for the whole database, as it is stored.
    pub(super) scope: Option<Arc<Scope>>,
}

impl Reader {
    /// The same keys in another view.
    pub(super) fn with_view(&self, view: View) -> Self {
        Self { view, scope: self.scope.clone() }
    }

    pub(super) fn duplicate(&self) -> Self {
        self.with_view(self.view.clone())
    }

    /// Whether `key` has a value. If so, that goes to `lend`.
    #[inline]
    pub(super) fn find(&self, key: &[u8], lend: &mut dyn FnMut(&[u8])) -> Result<bool> {
        match &self.scope {
            None => Ok(self.view.get(key, lend)?.is_some_and(|tag| tag.kind() == Kind::Put)),
            Some(scope) => self.find_in(scope, key, lend),
        }
    }

    fn find_in(&self, scope: &Scope, key: &[u8], lend: &mut dyn FnMut(&[u8])) -> Result<bool> {
        let (key, mut is_found) = (scope.key(key)?, false);
        self.view.get(&key, &mut |stored| {
            is_found = scope.shown(&key, stored).map(&mut *lend).is_some()
        })?;
        Ok(is_found)
    }

    pub(super) fn find_all(&self, keys: &[&[u8]]) -> Result<Vec<Option<Vec<u8>>>> {
        let Some(scope) = &self.scope else { return self.view.multi_get(keys) };
        scope.check()?;
        let keys = keys.iter().map(|key| scope.key(key)).collect::<Result<Vec<_>>>()?;
        let values = self.view.multi_get(&keys.iter().map(Vec::as_slice).collect::<Vec<_>>())?;
        let shown = |(key, stored): (&Vec<u8>, Option<Vec<u8>>)| {
            let mut stored = stored?;
            stored.drain(..stored.len() - scope.shown(key, &stored)?.len());
            Some(stored)
        };
        Ok(keys.iter().zip(values).map(shown).collect())
    }

    pub(super) fn scan(&self, keys: Bounds) -> Cursor {
        let keys = match &self.scope {
            Some(scope) => scope.bounds(&keys),
            None => keys,
        };
        Cursor::new(self.view.scan(keys), self.scope.clone())
    }

    pub(super) fn measure(&self, keys: &Bounds) -> Result<Estimate> {
        let Some(scope) = &self.scope else { return self.view.estimate(keys) };
        scope.check()?;
        self.view.estimate(&scope.bounds(keys))
    }
}

impl fmt::Debug for Reader {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Reader").field("path", &self.view.engine().path()).finish_non_exhaustive()
    }
}
