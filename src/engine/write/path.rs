//! The write lock, and whether a write takes it alone or in a group.

use std::sync::Arc;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;

use super::group_commit::{GroupCommit, Member, Writes};
use super::stall::WriteCounters;
use super::writer::{Durability, Writer};
use crate::engine::transaction::{Commit, timed_out};
use crate::error::{Error, ErrorKind, Result};
use crate::format::batch::WriteBatch;
use crate::format::key::SequenceNumber;
use crate::process::ThreadId;
use crate::sync::{FairMutex, MutexGuard, Padded};

/// A larger write gains nothing from company, and is not worth copying.
const LARGEST_MEMBER: usize = 128 << 10;

pub(in crate::engine) struct WritePath {
    /// `None` once the database is closed.
    write_lock: Padded<FairMutex<Option<Writer>>>,
    /// The thread that runs the caller's code under the write lock, or zero.
    caller: Padded<AtomicU64>,
    /// How many range deletes and loads have the write lock, or wait for it.
    long_writes: AtomicU64,
    groups: GroupCommit,
    appends_in_memory: bool,
    pub(crate) counters: Arc<WriteCounters>,
}

impl WritePath {
    pub(crate) fn new(mut writer: Writer) -> Self {
        Self {
            caller: Padded::default(),
            long_writes: AtomicU64::new(0),
            groups: GroupCommit::default(),
            appends_in_memory: writer.appends_in_memory(),
            counters: writer.counters().clone(),
            write_lock: Padded(FairMutex::new(Some(writer))),
        }
    }

    #[inline]
    pub(crate) fn write(
        &self,
        writes: Writes<'_>,
        durability: Durability,
    ) -> Result<SequenceNumber> {
        writes.check()?;
        let Some(mut writer) = self.lock_alone(|| writes.size(), durability)? else {
            return self.groups.join(&self.write_lock.0, Member::Writes(writes), durability);
        };
        step(&mut writer, |writer| match writes {
            Writes::Batch(batch) => writer.write(batch, &[], durability),
            Writes::One(key, value) => writer.write_one(key, value, durability),
        })
    }

    pub(crate) fn commit(&self, commit: Commit, durability: Durability) -> Result<SequenceNumber> {
        // A member cannot leave its group, and synced commits would lose much by never joining one.
        let alone = match commit.deadline.filter(|_| self.may_be_held_long()) {
            Some(deadline) => Some(self.write_lock.0.lock_until(deadline).ok_or_else(timed_out)?),
            None => self.lock_alone(|| commit.writes().size(), durability)?,
        };
        let Some(mut writer) = alone else {
            return self.groups.join(&self.write_lock.0, Member::Transaction(commit), durability);
        };
        step(&mut writer, |writer| {
            commit.validate(writer.tree(), &WriteBatch::new())?;
            writer.write(commit.writes(), &[], durability)
        })
    }

    /// The write lock, if this write is better off alone: it is free, or a group would save nothing.
    #[inline]
    fn lock_alone(
        &self,
        size: impl FnOnce() -> usize,
        durability: Durability,
    ) -> Result<Option<MutexGuard<'_, Option<Writer>>>> {
        self.check_not_reentered()?;
        let lock = &self.write_lock.0;
        Ok(match durability {
            Durability::Logged if self.appends_in_memory => Some(lock.lock()),
            _ if size() > LARGEST_MEMBER => Some(lock.lock()),
            Durability::Logged => lock.try_lock(),
            Durability::Synced => None,
        })
    }

    /// Fails where waiting for the write lock would be waiting for this very thread.
    #[inline]
    pub(crate) fn check_not_reentered(&self) -> Result<()> {
        let caller = self.caller.0.load(Relaxed);
        if caller != 0 && ThreadId(caller) == ThreadId::current() {
            let message = "the closure of an update or a bulk load cannot write to its database";
            return Err(Error::new(ErrorKind::InvalidArgument, message));
        }
        Ok(())
    }

    /// Runs `work` with the write lock.
    pub(crate) fn exclusively<R>(&self, work: impl FnOnce(&mut Writer) -> Result<R>) -> Result<R> {
        self.check_not_reentered()?;
        step(&mut self.write_lock.0.lock(), work)
    }

    /// The same for work that calls back into the program, which might try to write.
    pub(crate) fn with_callers_code<R>(
        &self,
        work: impl FnOnce(&mut Writer) -> Result<R>,
    ) -> Result<R> {
        self.check_not_reentered()?;
        let mut writer = self.write_lock.0.lock();
        self.caller.0.store(ThreadId::current().0, Relaxed);
        let result = step(&mut writer, work);
        self.caller.0.store(0, Relaxed);
        result
    }

    /// The same for work that may take seconds or more.
    pub(crate) fn for_long<R>(&self, work: impl FnOnce(&mut Writer) -> Result<R>) -> Result<R> {
        self.long_writes.fetch_add(1, Relaxed);
        let result = self.with_callers_code(work);
        self.long_writes.fetch_sub(1, Relaxed);
        result
    }

    /// Whether the write lock may be held for any length of time before a newcomer gets it.
    fn may_be_held_long(&self) -> bool {
        self.long_writes.load(Relaxed) > 0 || self.caller.0.load(Relaxed) != 0
    }

    /// Never waits, so that housekeeping may call it. False if only a write can bring the flush about.
    pub(crate) fn try_start_flush(&self) -> Result<bool> {
        match self.write_lock.0.try_lock().as_deref_mut() {
            Some(Some(writer)) => writer.try_start_flush(),
            Some(None) => Ok(false),
            None => Ok(true),
        }
    }

    /// Waits for the write that is under way. Later ones fail.
    pub(crate) fn take_writer(&self) -> Option<Writer> {
        self.write_lock.0.lock().take()
    }
}

#[inline]
fn step<R>(writer: &mut Option<Writer>, work: impl FnOnce(&mut Writer) -> Result<R>) -> Result<R> {
    writer.as_mut().ok_or_else(Error::closed)?.step(work)
}
