//! Applies committed entries to the database.
//!
//! Each write to the database also has the id of the last entry in it. None is synced: after a power
//! cut the database has a prefix of the entries, and Raft applies the rest again from its log.

use std::io;
use std::ops::Bound;

use openraft::type_config::alias::LogIdOf;
use openraft::{EntryPayload, RaftTypeConfig, StoredMembership};
use serde_bytes::ByteBuf;
use stepwell::{Db, WriteBatch};

use super::records;
use super::request_ids::{self, Outcome};
use crate::error::{Error, ErrorKind};
use crate::request::{Change, Pair, RESERVED_PREFIX, Request, Written};

/// What a [`StateMachine`](super::StateMachine) answers to an entry.
pub type Response = Result<Written, Error>;

/// Entries are gathered into batches of about this size.
const BATCH_SIZE: usize = 1 << 20;

pub(super) struct Applier<'a, C: RaftTypeConfig> {
    db: &'a Db,
    batch: WriteBatch,
    /// The last entry in `batch`.
    unwritten: Option<LogIdOf<C>>,
}

impl<'a, C: RaftTypeConfig> Applier<'a, C> {
    pub(super) fn new(db: &'a Db) -> Self {
        Self { db, batch: WriteBatch::new(), unwritten: None }
    }

    /// The response must be held back until [`write`](Self::write) has returned.
    pub(super) fn apply(
        &mut self,
        log_id: LogIdOf<C>,
        payload: EntryPayload<Request, C::Membership>,
    ) -> io::Result<Response> {
        let index = log_id.index;
        let response = match payload {
            EntryPayload::Blank => first_response(index, None),
            EntryPayload::Normal(request) => self.apply_request(index, &request)?,
            EntryPayload::Membership(membership) => {
                let membership = StoredMembership::new(Some(log_id.clone()), membership);
                records::put_membership::<C>(&mut self.batch, &membership)?;
                first_response(index, None)
            }
        };
        self.unwritten = Some(log_id);
        if self.batch.size() >= BATCH_SIZE {
            self.write()?;
        }
        Ok(response)
    }

    /// Writes the entries that have been gathered.
    pub(super) fn write(&mut self) -> io::Result<()> {
        if let Some(log_id) = self.unwritten.take() {
            records::put_applied::<C>(&mut self.batch, &log_id)?;
            self.db.write(&self.batch)?;
            self.batch.clear();
        }
        Ok(())
    }

    fn apply_request(&mut self, index: u64, request: &Request) -> io::Result<Response> {
        if let Err(error) = request.check() {
            return Ok(Err(error));
        }
        // What it reads must include the entries before it.
        if request.id.is_some() || !request.conditions.is_empty() {
            self.write()?;
        }
        if let Some(id) = &request.id
            && let Some(first) = request_ids::look_up(self.db, id)?
        {
            return Ok(repeated_response(&first, request));
        }
        let failed_condition = self.first_failed(&request.conditions)?;
        if failed_condition.is_none() {
            self.apply_change(&request.change)?;
        }
        if let Some(id) = &request.id {
            let outcome = Outcome { index, fingerprint: request.fingerprint(), failed_condition };
            request_ids::remember(self.db, &mut self.batch, id, &outcome)?;
        }
        Ok(first_response(index, failed_condition))
    }

    fn first_failed(&self, conditions: &[Pair]) -> io::Result<Option<usize>> {
        for (position, (key, expected)) in conditions.iter().enumerate() {
            let is_equal = |value: &[u8]| expected.as_ref().is_some_and(|it| it[..] == *value);
            if !self.db.get_with(key, is_equal)?.unwrap_or(expected.is_none()) {
                return Ok(Some(position));
            }
        }
        Ok(None)
    }

    fn apply_change(&mut self, change: &Change) -> io::Result<()> {
        match change {
            Change::Batch(writes) => {
                self.batch.extend(writes.iter().map(|(key, value)| (key, value.as_ref())));
            }
            Change::DeleteRange(start, end) => self.delete_range(start, end)?,
            Change::Refused { .. } => {}
        }
        Ok(())
    }

    /// A range delete is a durable step of its own, which also makes the writes before it durable. If
    /// a crash comes before its applied index is written, it is therefore the very next entry to be
    /// applied, and deleting the range again changes nothing.
    fn delete_range(&mut self, start: &Bound<ByteBuf>, end: &Bound<ByteBuf>) -> io::Result<()> {
        self.write()?;
        let start = start.as_ref().map(|key| &key[..]);
        let end = match end {
            Bound::Included(key) | Bound::Excluded(key) if &key[..] < RESERVED_PREFIX => {
                end.as_ref().map(|key| &key[..])
            }
            _ => Bound::Excluded(RESERVED_PREFIX),
        };
        Ok(self.db.delete_range((start, end))?)
    }
}

fn first_response(index: u64, failed_condition: Option<usize>) -> Response {
    match failed_condition {
        Some(position) => Err(Error::condition_failed(position)),
        None => Ok(Written { index, is_repeat: false }),
    }
}

fn repeated_response(first: &Outcome, request: &Request) -> Response {
    if first.fingerprint != request.fingerprint() {
        let message = format!("another request had this id, at index {}", first.index);
        return Err(Error::new(ErrorKind::RequestIdReused, message));
    }
    let written = first_response(first.index, first.failed_condition)?;
    Ok(Written { is_repeat: true, ..written })
}
