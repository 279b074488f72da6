//! `stepwell sql`.

mod btree;
mod formats;
mod hints;
mod import;
mod opening;
mod scripts;
#[cfg(unix)]
mod shell;

use std::io::{BufRead, BufReader, Write};
use std::process::{Child, ChildStdout};

use crate::program::{Ran, WorkDir, finish};

/// Runs `statement` on the database `db`.
fn sql(work: &WorkDir, statement: &str) -> Ran {
    sql_with(work, statement, &[])
}

fn sql_with(work: &WorkDir, statement: &str, options: &[&str]) -> Ran {
    finish(work.command("stepwell sql db").arg(statement).args(options), b"")
}

/// The rows that `query` gives, as CSV with no header.
#[track_caller]
fn rows(work: &WorkDir, query: &str) -> String {
    let csv = sql_with(work, query, &["--format", "csv", "--verbatim"]).ok();
    csv.split_once('\n').unwrap().1.into()
}

/// With the table `stock`: 5 of tea and 7 of milk.
fn stocked() -> WorkDir {
    let work = WorkDir::new();
    let script = "create table stock (item text primary key, n integer);
        insert into stock values ('tea', 5), ('milk', 7)";
    sql(&work, script).ok();
    work
}

/// A script whose input stays open.
struct Running {
    child: Child,
    output: BufReader<ChildStdout>,
}

impl Running {
    fn start(work: &WorkDir) -> Self {
        let mut child = work.command("stepwell sql db --format jsonl").spawn().unwrap();
        Self { output: BufReader::new(child.stdout.take().unwrap()), child }
    }

    /// Sends `statements`, which must give one row, and waits for that.
    fn ask(&mut self, statements: &str) -> String {
        writeln!(self.child.stdin.as_mut().unwrap(), "{statements}").unwrap();
        let mut row = String::new();
        self.output.read_line(&mut row).unwrap();
        row.trim_end().into()
    }

    fn end_with(mut self, statements: &str) -> Ran {
        writeln!(self.child.stdin.take().unwrap(), "{statements}").unwrap();
        let out = std::io::read_to_string(self.output).unwrap();
        let ended = self.child.wait_with_output().unwrap();
        Ran {
            status: ended.status.code().unwrap(),
            out,
            err: String::from_utf8(ended.stderr).unwrap(),
        }
    }
}
