//! Tests of `stepwell_query::sql`.

mod dialect;
mod limits;
mod random;
mod refusals;
mod schemas;
mod scripts;
mod sessions;
mod sqlite;

use stepwell_query::ErrorKind;
use stepwell_query::sql::Session;

use crate::{Engine, in_memory};

fn new_session(engine: Engine) -> Session {
    Session::new(&in_memory(engine).1)
}

/// The rows, with a space between each two.
#[track_caller]
fn rows(session: &mut Session, sql: &str) -> String {
    let answer = session.execute(sql, ()).unwrap();
    answer.map(|row| row.unwrap().to_string()).collect::<Vec<_>>().join(" ")
}

#[track_caller]
fn failure(session: &mut Session, sql: &str) -> ErrorKind {
    let rows = session.execute(sql, ()).and_then(Iterator::collect::<Result<Vec<_>, _>>);
    rows.expect_err(sql).kind()
}
