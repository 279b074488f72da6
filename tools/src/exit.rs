//! How a program ends.

use std::fmt::Display;
use std::io::{self, Write};
use std::path::Path;
use std::process::ExitCode;

use stepwell::ErrorKind;

use crate::{engine, escape, nearby};

/// The end of every program's `--help`.
pub const HELP: &str = r"Keys on the command line are text, in which \\ \t \n \r \0 and \xNN stand for bytes.
With --hex they are hexadecimal, and with --literal a backslash is only a backslash.

Exit status:
  0 success   1 absent key or a difference   2 wrong usage or input   3 damage   4 lock or I/O error";

/// The exit status. Of several, the highest is kept.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Status {
    /// All went well, or the reader of the output has left.
    Success = 0,
    /// The key that was asked for is not there, or two databases differ.
    Absent = 1,
    /// The arguments or the input are wrong.
    Usage = 2,
    /// Stored data is damaged or missing.
    Damage = 3,
    /// The database is locked, or the operating system failed a call.
    System = 4,
}

/// Why a program stops.
#[derive(Debug)]
pub struct Failure {
    /// What it exits with.
    pub status: Status,
    /// What it says first, if anything.
    pub message: String,
    /// A writer has overwritten a page that a B+ tree's read-only handle needed. A new handle may
    /// succeed.
    pub is_overtaken: bool,
}

/// What a command gives back.
pub type Outcome<T = ()> = Result<T, Failure>;

impl Failure {
    /// A failure with a message.
    pub fn new(status: Status, message: impl Into<String>) -> Self {
        Self { status, message: message.into(), is_overtaken: false }
    }

    /// Wrong arguments or input.
    pub fn usage(message: impl Into<String>) -> Self {
        Self::new(Status::Usage, message)
    }

    /// A failure to read or write the file at `path`, which the user named.
    pub fn of_file(path: &Path, cause: &io::Error) -> Self {
        use io::ErrorKind::{IsADirectory, NotADirectory, NotFound};
        let is_usage = matches!(cause.kind(), NotFound | IsADirectory | NotADirectory);
        let status = if is_usage { Status::Usage } else { Status::System };
        Self::new(status, format!("{}: {cause}", escape::path(path)))
    }

    /// Fails if `path`, which is to be read as LevelDB's, is a B+ tree or one of its files.
    pub fn if_btree(path: &Path) -> Outcome {
        engine::explain_btree(path).map_or(Ok(()), |explanation| Err(Self::usage(explanation)))
    }

    /// Fails if a copy into `dir` has not finished. A repair would pass a part of it off as whole.
    pub fn if_unfinished_copy(dir: &Path) -> Outcome {
        if !nearby::holds_unfinished_copy(dir) {
            return Ok(());
        }
        Err(Self::usage(format!(
            "a copy into {} has not finished. If none is running, remove the directory and copy again.",
            escape::path(dir)
        )))
    }

    /// A failure to open the LSM store at `path`, with a hint at where it may be.
    pub fn of_opening(path: &Path, error: stepwell::Error) -> Self {
        if let Err(refusal) = Self::if_unfinished_copy(path).and_then(|()| Self::if_btree(path)) {
            return refusal;
        }
        let is_elsewhere = matches!(error.kind(), ErrorKind::NotADatabase | ErrorKind::NotFound);
        let mut failure = Self::from(error);
        if is_elsewhere {
            failure.message += &nearby::suggestion(path);
        }
        failure
    }

    /// `Ok` for success, and otherwise a failure that has been explained already.
    pub fn quietly(status: Status) -> Outcome {
        if status == Status::Success { Ok(()) } else { Err(Self::new(status, "")) }
    }
}

impl From<stepwell::Error> for Failure {
    fn from(error: stepwell::Error) -> Self {
        let status = match error.kind() {
            ErrorKind::Corruption | ErrorKind::MissingFile | ErrorKind::UnknownCodec => {
                Status::Damage
            }
            ErrorKind::Locked | ErrorKind::Io | ErrorKind::Closed | ErrorKind::Panicked => {
                Status::System
            }
            ErrorKind::Stale if error.path().is_some_and(is_of_btree) => {
                let advice = "\nRun the command again, or when the writer is idle.";
                let failure = Self::new(Status::System, error.to_string() + advice);
                return Self { is_overtaken: true, ..failure };
            }
            ErrorKind::Stale => {
                let advice = "\nRun the command again, with a higher `ulimit -n` if you can.";
                return Self::new(Status::System, error.to_string() + advice);
            }
            _ => Status::Usage,
        };
        Self::new(status, error.to_string())
    }
}

fn is_of_btree(path: &Path) -> bool {
    engine::is_btree_file(path) || engine::is_btree(path)
}

/// An error on standard output.
impl From<io::Error> for Failure {
    fn from(cause: io::Error) -> Self {
        match cause.kind() {
            io::ErrorKind::BrokenPipe => Self::new(Status::Success, ""),
            _ => Self::new(Status::System, format!("cannot write the output: {cause}")),
        }
    }
}

/// Writes a line to standard error. Unlike `eprintln!`, it does not panic if that is closed.
pub fn say(message: impl Display) {
    let _ = io::stderr().write_all(format!("{message}\n").as_bytes());
}

/// Says something on behalf of `stepwell` that is no fault.
pub fn note(message: impl Display) {
    say(format_args!("stepwell: note: {message}"));
}

/// Runs the work of the program `name`, and reports how it ended.
pub fn run(name: &str, work: impl FnOnce() -> Outcome) -> ExitCode {
    // A reader holds every table open, so that a writer may remove them. It copes with fewer.
    let _ = rlimit::increase_nofile_limit(u64::MAX);
    let Err(Failure { status, message, .. }) = work() else { return ExitCode::SUCCESS };
    if !message.is_empty() {
        say(format_args!("{name}: {message}"));
    }
    ExitCode::from(status as u8)
}
