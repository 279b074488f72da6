//! A session on a database that is opened no further than its statements need.

mod handle;
mod prefix;

use std::path::Path;

use stepwell::Options;
use stepwell_query::Table;
use stepwell_query::sql::{Answer, Session};
use stepwell_tools::exit::{Failure, Outcome, Status};

use super::failure::failure;
use super::request::Request;
use crate::choice::Choice;
use crate::retry;
use handle::{Handle, Place};

pub(super) struct Connection {
    place: Place,
    handle: Handle,
    /// Whether the open transaction has read through a handle that cannot write.
    has_read: bool,
}

impl Connection {
    /// A missing database is no error yet, since a statement may create it.
    pub(super) fn open(
        dir: &Path,
        choice: Choice,
        options: Options,
        prefix: Option<Vec<u8>>,
    ) -> Outcome<Self> {
        let mut place = Place::new(dir, choice, options, prefix);
        let handle = place.open_to_read()?;
        Ok(Self { place, handle, has_read: false })
    }

    pub(super) fn in_transaction(&self) -> bool {
        self.handle.session.in_transaction()
    }

    /// Gives `failure` if there is no database, and adds that to it.
    pub(super) fn fail_if_missing(&self, failure: Failure) -> Outcome {
        if self.place.is_vacant() { Err(self.place.explain_vacancy(failure)) } else { Ok(()) }
    }

    /// Runs `request`, and lets `show` read its rows.
    pub(super) fn run(
        &mut self,
        request: &Request<'_>,
        mut show: impl FnMut(Answer<'_>) -> Outcome,
    ) -> Outcome {
        if request.statement.writes() {
            if !self.handle.is_writable() && self.place.is_vacant() {
                // A write that fails on no tables, or makes none, needs no database.
                let mut trial = Handle::in_memory()?;
                let answer =
                    request.run(&mut trial.session).map_err(|error| request.failure(error));
                drop(answer.map_err(|failure| self.place.explain_vacancy(failure))?);
                if trial.session.tables().map_err(failure)?.is_empty() {
                    return Ok(());
                }
            }
            return show(request.run(self.writer()?).map_err(|error| request.failure(error))?);
        }
        self.until_read(|connection| connection.reader()?.read(request, &mut show))
    }

    /// Shows the tables to `show`.
    pub(super) fn with_tables(&mut self, mut show: impl FnMut(&[Table]) -> Outcome) -> Outcome {
        self.until_read(|connection| connection.reader()?.with_tables(&mut show))
    }

    /// The tables, of which a missing database has none. This is no read of the transaction's.
    pub(super) fn peek_at_tables(&mut self) -> Outcome<Vec<Table>> {
        self.until_read(|connection| connection.current()?.session.tables().map_err(failure))
    }

    /// Reads again if a writer overtakes the handle, unless a transaction is tied to that handle.
    fn until_read<T>(&mut self, mut read: impl FnMut(&mut Self) -> Outcome<T>) -> Outcome<T> {
        if self.in_transaction() { read(self) } else { retry::while_overtaken(|| read(self)) }
    }

    fn reader(&mut self) -> Outcome<&mut Handle> {
        self.has_read = self.in_transaction();
        self.current()
    }

    /// Outside a transaction, the handle sees all that has been written so far.
    fn current(&mut self) -> Outcome<&mut Handle> {
        if !self.in_transaction() && !self.handle.catch_up() {
            let reader = self.place.open_to_read()?;
            self.replace_handle(reader);
        }
        Ok(&mut self.handle)
    }

    /// The session, with the lock. If that cannot be had, an open transaction stays as it is.
    pub(super) fn writer(&mut self) -> Outcome<&mut Session> {
        if !self.handle.is_writable() {
            let writer = self.place.open_to_write()?;
            let reader = self.replace_handle(writer);
            if reader.session.in_transaction() {
                self.resume_transaction_of(&reader)?;
            }
        }
        Ok(&mut self.handle.session)
    }

    /// It has written nothing yet, so a new one is the same if all that it could have read is.
    fn resume_transaction_of(&mut self, reader: &Handle) -> Outcome {
        if self.has_read && !self.place.has_same_tables(reader, &self.handle)? {
            let message = "conflict: the tables have changed since the transaction began, and it \
                was rolled back; run it again";
            return Err(Failure::new(Status::System, message));
        }
        self.handle.session.execute("begin", ()).map(drop).map_err(failure)
    }

    fn replace_handle(&mut self, mut new: Handle) -> Handle {
        new.session.continue_from(&self.handle.session);
        std::mem::replace(&mut self.handle, new)
    }

    /// Syncs, and moves a large write from the log into tables so that no reader has to replay it.
    pub(super) fn settle(&self) -> Outcome {
        self.handle.settle()
    }

    /// Syncs and lets other programs write, if this one has. An open transaction that has written
    /// is rolled back.
    pub(super) fn release(&mut self) -> Outcome {
        if !self.handle.is_writable() {
            return Ok(());
        }
        let writer = self.replace_handle(Handle::in_memory()?);
        self.place.close(writer)
    }
}
