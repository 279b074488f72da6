//! The part of a database that an object reads and writes, and how keys get their prefix.
//!
//! The engine's key spaces refuse a custom comparator, under which plyvel's prefixes work. So a plain
//! prefix is added here, and only an expiring one by the engine.

use std::borrow::Cow;
use std::time::Duration;

use stepwell::{Db, Keyspace, Loader, Readable, Reader, Result, Snapshot, Transaction, WriteBatch};

use crate::error::Outcome;
use crate::range::Bounds;

#[derive(Clone)]
pub(crate) enum Scope {
    /// The whole database, if the prefix is empty.
    Plain(Vec<u8>),
    Expiring(Keyspace),
}

impl Scope {
    pub(crate) const WHOLE: Self = Self::Plain(Vec::new());

    /// The keys under a further prefix. Without a `lifetime`, they expire as those of this scope do.
    pub(crate) fn nested(&self, db: &Db, prefix: &[u8], lifetime: Option<Duration>) -> Self {
        let whole_prefix = [self.whole_prefix(), prefix].concat();
        match (self, lifetime) {
            (_, Some(lifetime)) => Self::Expiring(db.keyspace(whole_prefix).expiring(lifetime)),
            (Self::Expiring(keyspace), None) => Self::Expiring(keyspace.keyspace(prefix)),
            (Self::Plain(_), None) => Self::Plain(whole_prefix),
        }
    }

    /// What its keys begin with in the database.
    pub(crate) fn whole_prefix(&self) -> &[u8] {
        match self {
            Self::Plain(prefix) => prefix,
            Self::Expiring(keyspace) => keyspace.key_prefix(),
        }
    }

    /// What keys and bounds need in front before they go to the engine, as in the methods below.
    #[inline]
    pub(crate) fn added_prefix(&self) -> &[u8] {
        match self {
            Self::Plain(prefix) => prefix,
            Self::Expiring(_) => &[],
        }
    }

    #[inline]
    pub(crate) fn key<'a>(&self, key: &'a [u8]) -> Cow<'a, [u8]> {
        match self.added_prefix() {
            [] => key.into(),
            prefix => [prefix, key].concat().into(),
        }
    }

    pub(crate) fn is_expiring(&self) -> bool {
        matches!(self, Self::Expiring(_))
    }

    #[inline]
    pub(crate) fn read_db<T>(&self, db: &Db, read: impl FnOnce(&Reader) -> T) -> T {
        match self {
            Self::Plain(_) => read(db.reader()),
            Self::Expiring(keyspace) => read(keyspace.reader()),
        }
    }

    pub(crate) fn read_snapshot<T>(
        &self,
        snapshot: &Snapshot,
        read: impl FnOnce(&Reader) -> T,
    ) -> T {
        match self {
            Self::Plain(_) => read(snapshot.reader()),
            Self::Expiring(keyspace) => read(keyspace.in_snapshot(snapshot).reader()),
        }
    }

    pub(crate) fn read_transaction<T>(
        &self,
        transaction: &mut Transaction,
        read: impl FnOnce(&Reader) -> T,
    ) -> T {
        match self {
            Self::Plain(_) => read(transaction.reader()),
            Self::Expiring(keyspace) => read(keyspace.in_transaction(transaction).reader()),
        }
    }

    /// Here and below, no value means a delete.
    #[inline]
    pub(crate) fn write_db(&self, db: &Db, key: &[u8], value: Option<&[u8]>) -> Result<()> {
        match (self, value) {
            (Self::Plain(_), Some(value)) => db.put(key, value),
            (Self::Plain(_), None) => db.delete(key),
            (Self::Expiring(keyspace), Some(value)) => keyspace.put(key, value),
            (Self::Expiring(keyspace), None) => keyspace.delete(key),
        }
    }

    #[inline]
    pub(crate) fn write_batch(&self, batch: &mut WriteBatch, key: &[u8], value: Option<&[u8]>) {
        match (self, value) {
            (Self::Plain(_), Some(value)) => batch.put(key, value),
            (Self::Plain(_), None) => batch.delete(key),
            (Self::Expiring(keyspace), Some(value)) => keyspace.in_batch(batch).put(key, value),
            (Self::Expiring(keyspace), None) => keyspace.in_batch(batch).delete(key),
        }
    }

    pub(crate) fn write_transaction(
        &self,
        transaction: &mut Transaction,
        key: &[u8],
        value: Option<&[u8]>,
    ) -> Result<()> {
        match (self, value) {
            (Self::Plain(_), Some(value)) => transaction.put(key, value),
            (Self::Plain(_), None) => transaction.delete(key),
            (Self::Expiring(keyspace), Some(value)) => {
                keyspace.in_transaction(transaction).put(key, value)
            }
            (Self::Expiring(keyspace), None) => keyspace.in_transaction(transaction).delete(key),
        }
    }

    pub(crate) fn update(
        &self,
        db: &Db,
        key: &[u8],
        change: impl FnOnce(Option<&[u8]>) -> Outcome<Option<Vec<u8>>>,
    ) -> Outcome<Option<Vec<u8>>> {
        match self {
            Self::Plain(_) => db.try_update(key, change),
            Self::Expiring(keyspace) => keyspace.try_update(key, change),
        }
    }

    pub(crate) fn compare_and_swap(
        &self,
        db: &Db,
        key: &[u8],
        expected: Option<&[u8]>,
        new: Option<&[u8]>,
    ) -> Result<bool> {
        match self {
            Self::Plain(_) => db.compare_and_swap(key, expected, new),
            Self::Expiring(keyspace) => keyspace.compare_and_swap(key, expected, new),
        }
    }

    pub(crate) fn delete_range(&self, db: &Db, bounds: Bounds) -> Result<()> {
        match self {
            Self::Plain(_) => db.delete_range(bounds),
            Self::Expiring(keyspace) => keyspace.delete_range(bounds),
        }
    }

    pub(crate) fn bulk_load<T>(
        &self,
        db: &Db,
        fill: impl FnOnce(&mut Loader<'_>) -> Outcome<T>,
    ) -> Outcome<T> {
        match self {
            Self::Plain(_) => db.bulk_load(fill),
            Self::Expiring(keyspace) => keyspace.bulk_load(fill),
        }
    }

    /// Those writes of a database's batch that lie in this scope, as it would show them.
    pub(crate) fn writes_in<'a>(
        &'a self,
        batch: &'a WriteBatch,
    ) -> Vec<(&'a [u8], Option<&'a [u8]>)> {
        match self {
            Self::Plain(prefix) => batch
                .iter()
                .filter_map(|(key, value)| Some((key.strip_prefix(&prefix[..])?, value)))
                .collect(),
            Self::Expiring(keyspace) => keyspace.writes_in(batch).collect(),
        }
    }
}
