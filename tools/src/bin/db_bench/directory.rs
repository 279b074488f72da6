//! The directory that a run may wipe.

use std::fs::{self, File, Metadata, TryLockError};
use std::path::{Path, PathBuf};
use std::{env, io};

use stepwell_tools::engine::{self, Engine};
use stepwell_tools::exit::{Failure, Outcome, Status};
use stepwell_tools::{escape, nearby};

use crate::flags::Flags;

/// The file that marks a directory as one that `db_bench` made.
const MARK: &str = "DB_BENCH";

/// The same from run to run, so that `--use_existing_db` finds what the last one left.
fn default_path(flags: &Flags) -> PathBuf {
    let user = env::var("USER").or_else(|_| env::var("USERNAME")).unwrap_or_default();
    let user = user.replace(|c: char| !c.is_alphanumeric(), "");
    let engine = if flags.runs_btree() { "-btree" } else { "" };
    env::temp_dir().join(format!("db_bench-{user}{engine}"))
}

pub(crate) fn of(flags: &Flags) -> PathBuf {
    flags.db.clone().unwrap_or_else(|| default_path(flags))
}

/// Fails if `dir` holds the other kind of database, even one that `db_bench` made.
pub(crate) fn check_engine(dir: &Path, wanted: Engine) -> Outcome {
    let Some(found) = Engine::of(dir).filter(|&found| found != wanted) else { return Ok(()) };
    let advice = match found {
        Engine::Lsm => "Leave out --engine=btree",
        Engine::Btree => "Run it with --engine=btree",
    };
    Err(Failure::usage(format!(
        "{} is {found} and not {wanted}, so it is left alone. {advice}, or name another directory \
         with --db.",
        escape::path(dir)
    )))
}

/// Fails if the source of the values is the directory that the workloads write to.
pub(crate) fn keep_apart(source: &Path, dir: &Path) -> Outcome {
    match (source.canonicalize(), dir.canonicalize()) {
        (Ok(source), Ok(dir)) if source == dir => Err(Failure::usage(format!(
            "the run would change {}, which --values_from names. Name another directory with --db.",
            escape::path(&source)
        ))),
        _ => Ok(()),
    }
}

/// The right to wipe a directory. No other run gets it meanwhile.
pub(crate) struct Claim {
    _mark: File,
}

impl Claim {
    /// Fails unless the directory is missing, empty or marked.
    pub(crate) fn take(dir: &Path) -> Outcome<Self> {
        let failed = |cause: io::Error| Failure::of_file(dir, &cause);
        let (mark, shown) = (dir.join(MARK), escape::path(dir));
        if dir.as_os_str().is_empty() || dir.exists() && !dir.is_dir() {
            return Err(Failure::usage(format!("`{shown}` is not a directory")));
        }
        fs::create_dir_all(dir).map_err(failed)?;
        if !mark.is_file() {
            if fs::read_dir(dir).map_err(failed)?.next().is_some() {
                let below = nearby::suggestion(dir);
                return Err(Failure::usage(format!(
                    "{shown} is not empty and db_bench did not make it, so it is left alone. \
                     Name a new directory, or run on a database with --use_existing_db=1.{below}"
                )));
            }
            let text = "db_bench made this directory, and wipes the database in it on each run.\n";
            fs::write(&mark, text).map_err(failed)?;
        }
        let mark = File::open(mark).map_err(failed)?;
        match mark.try_lock() {
            Ok(()) => Ok(Self { _mark: mark }),
            Err(TryLockError::Error(cause)) => Err(failed(cause)),
            Err(TryLockError::WouldBlock) => {
                Err(Failure::new(Status::System, format!("another db_bench is using {shown}")))
            }
        }
    }
}

pub(crate) fn holds_database(dir: &Path) -> bool {
    dir.join("CURRENT").exists() || engine::is_btree(dir)
}

/// The sizes of the files whose names end in `suffix`.
pub(crate) fn sizes(dir: &Path, suffix: &str) -> impl Iterator<Item = u64> {
    files(dir, suffix).map(|file| file.len())
}

/// The space that the files take. It differs from their sizes where an engine reserves space past
/// the end of a file, or leaves a hole in one.
pub(crate) fn allocated(dir: &Path) -> u64 {
    #[cfg(unix)]
    let space = |file: Metadata| std::os::unix::fs::MetadataExt::blocks(&file) * 512;
    #[cfg(not(unix))]
    let space = |file: Metadata| file.len();
    files(dir, "").map(space).sum()
}

fn files(dir: &Path, suffix: &str) -> impl Iterator<Item = Metadata> {
    let entries = fs::read_dir(dir).into_iter().flatten().flatten();
    let named = entries.filter(move |entry| entry.file_name().to_string_lossy().ends_with(suffix));
    // A compaction may remove a file between the listing and this.
    named.filter_map(|entry| entry.metadata().ok().filter(Metadata::is_file))
}
