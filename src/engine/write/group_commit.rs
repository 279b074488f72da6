//! Letting writers that arrive together share one append and one sync.

use std::sync::Arc;
use std::thread;

use super::writer::{Durability, Writer};
use crate::engine::transaction::Commit;
use crate::error::{Error, Result};
use crate::format::batch::{self, Mark, WriteBatch};
use crate::format::key::SequenceNumber;
use crate::sync::{FairMutex, Mutex, OnceLock};

#[derive(Clone, Copy)]
pub(crate) enum Writes<'a> {
    One(&'a [u8], Option<&'a [u8]>),
    Batch(&'a WriteBatch),
}

impl Writes<'_> {
    #[inline]
    pub(super) fn check(self) -> Result<()> {
        match self {
            Self::One(key, value) => batch::check_pair(key, value),
            Self::Batch(batch) => batch.check(),
        }
    }

    pub(super) fn size(self) -> usize {
        match self {
            Self::One(key, value) => key.len() + value.map_or(0, <[u8]>::len),
            Self::Batch(batch) => batch.size(),
        }
    }
}

pub(super) enum Member<'a> {
    Writes(Writes<'a>),
    Transaction(Commit),
}

/// The group that is forming while its leader waits for the write lock.
#[derive(Default)]
pub(super) struct GroupCommit(Mutex<Option<Group>>);

struct Group {
    writes: WriteBatch,
    /// Where each plain write ends in `writes`.
    ends: Vec<Mark>,
    transactions: Vec<Commit>,
    durability: Durability,
    outcome: Arc<OnceLock<Outcome>>,
}

struct Outcome {
    /// The sequence number before the group's first write.
    written: Result<SequenceNumber>,
    /// For each transaction that was validated, where its writes end, or why it was left out.
    transactions: Vec<Result<Mark>>,
}

impl GroupCommit {
    /// Adds `member` to the forming group. The first member waits for the write lock, and then
    /// commits for all who have joined. Returns the member's last sequence number.
    pub(super) fn join(
        &self,
        write_lock: &FairMutex<Option<Writer>>,
        member: Member<'_>,
        durability: Durability,
    ) -> Result<SequenceNumber> {
        let mut forming = self.0.lock();
        let is_leader = forming.is_none();
        let group = forming.get_or_insert_with(|| Group {
            writes: WriteBatch::new(),
            ends: Vec::new(),
            transactions: Vec::new(),
            durability,
            outcome: Arc::default(),
        });
        group.durability = group.durability.max(durability);
        let mut transaction_index = None;
        match member {
            Member::Writes(Writes::One(key, value)) => group.writes.push(key, value),
            Member::Writes(Writes::Batch(batch)) => group.writes.append(batch),
            Member::Transaction(commit) => {
                transaction_index = Some(group.transactions.len());
                group.transactions.push(commit);
            }
        }
        let end = group.writes.mark();
        if transaction_index.is_none() {
            group.ends.push(end);
        }
        let outcome = group.outcome.clone();
        drop(forming);

        if is_leader {
            let mut writer = write_lock.try_lock().unwrap_or_else(|| {
                let writer = write_lock.lock();
                if durability == Durability::Synced {
                    // The members of the last group have just been woken. Those that write again
                    // at once can share this sync, if they get to run first.
                    thread::yield_now();
                }
                writer
            });
            let group = self.0.lock().take();
            let mut transactions = Vec::new();
            let written = match (writer.as_mut(), &group) {
                (Some(writer), Some(group)) => {
                    writer.step(|it| group.commit(it, &mut transactions))
                }
                _ => Err(Error::closed()),
            };
            outcome.get_or_init(|| Outcome { written, transactions });
        }
        let Outcome { written, transactions } = outcome.wait();
        let end = match transaction_index.and_then(|index| transactions.get(index)) {
            Some(validated) => validated.clone()?,
            None => end.after(transactions.iter().flatten().last().copied().unwrap_or_default()),
        };
        Ok(written.clone()?.plus(end.count.into()))
    }
}

impl Group {
    /// The members are all waiting, so any order is fair. The transactions go first, where the plain
    /// writes of the group cannot conflict with them.
    fn commit(
        &self,
        writer: &mut Writer,
        validated: &mut Vec<Result<Mark>>,
    ) -> Result<SequenceNumber> {
        let mut accepted = WriteBatch::new();
        for transaction in &self.transactions {
            validated.push(transaction.validate(writer.tree(), &accepted).map(|()| {
                accepted.append(transaction.writes());
                accepted.mark()
            }));
        }
        let mut all_ends: Vec<_> = validated.iter().flatten().copied().collect();
        let (batch, ends) = if accepted.is_empty() {
            (&self.writes, &self.ends)
        } else {
            all_ends.extend(self.ends.iter().map(|end| end.after(accepted.mark())));
            accepted.append(&self.writes);
            (&accepted, &all_ends)
        };
        batch.check()?;
        let last = writer.write(batch, ends, self.durability)?;
        Ok(SequenceNumber(last.0 - batch.len() as u64))
    }
}
