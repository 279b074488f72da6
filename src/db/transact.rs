//! Running a closure in transactions until one commits.

use std::time::Instant;

use super::reader::Reader;
use super::transaction::Transaction;
use crate::engine::Durability;
use crate::error::{Error, ErrorKind};

/// How [`Db::transact_with`](crate::Db::transact_with) commits, and for how long it tries.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[must_use]
pub struct TransactOptions {
    deadline: Option<Instant>,
    sync: bool,
}

impl TransactOptions {
    /// Those of [`transact`](crate::Db::transact): 500 attempts, and no sync.
    pub fn new() -> Self {
        Self::default()
    }

    /// Tries until then, however many attempts that is, and then fails with
    /// [`ErrorKind::TimedOut`]. No attempt and no commit begins later.
    ///
    /// It also ends a wait for another transaction's priority, or for a range delete, a bulk load or
    /// an update. It cannot stop the closure, and a write stall or a slow sync may delay the return.
    pub fn deadline(mut self, deadline: Instant) -> Self {
        self.deadline = Some(deadline);
        self
    }

    /// Whether the commit waits until it would survive a power cut, as
    /// [`commit_sync`](Transaction::commit_sync) does.
    pub fn sync(mut self, sync: bool) -> Self {
        self.sync = sync;
        self
    }

    /// What [`deadline`](Self::deadline) has set.
    pub fn get_deadline(&self) -> Option<Instant> {
        self.deadline
    }

    /// What [`sync`](Self::sync) has set.
    pub fn get_sync(&self) -> bool {
        self.sync
    }
}

pub(super) fn transact<T, E: From<Error>>(
    reader: &Reader,
    options: TransactOptions,
    mut work: impl FnMut(&mut Transaction) -> Result<T, E>,
) -> Result<T, E> {
    let TransactOptions { deadline, sync } = options;
    let durability = if sync { Durability::Synced } else { Durability::Logged };
    let mut attempts = reader.view.engine().attempts(deadline);
    loop {
        attempts.check_deadline()?;
        let mut transaction = Transaction::begin(reader);
        let answer = work(&mut transaction)?;
        match transaction.reader.view.commit(transaction.writes, durability, deadline) {
            Ok(()) => return Ok(answer),
            Err(error) if error.kind() == ErrorKind::Conflict && attempts.another(&error) => {}
            Err(error) => return Err(error.into()),
        }
    }
}
