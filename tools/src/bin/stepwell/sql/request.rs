//! A statement that is ready to run.

use stepwell_query::sql::{Answer, Session, Statement};
use stepwell_query::{Error, Value};
use stepwell_tools::exit::Failure;

use super::hint;

pub(super) struct Request<'a> {
    pub(super) statement: &'a Statement,
    /// What it was parsed from.
    pub(super) sql: &'a str,
    pub(super) values: &'a [Value],
}

impl Request<'_> {
    pub(super) fn run<'s>(&self, session: &'s mut Session) -> Result<Answer<'s>, Error> {
        session.run(self.statement, self.values)
    }

    /// The failure for an error of [`run`](Self::run), with a hint if there is one.
    pub(super) fn failure(&self, error: Error) -> Failure {
        hint::explained(error, self.sql, self.values)
    }
}
