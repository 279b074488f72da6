//! Opening the database for one command.

use std::path::Path;

use stepwell::{Db, ErrorKind, Options};
use stepwell_tools::exit::{Failure, Outcome, Status, say};

/// Gives `work` a handle that changes no file and takes no lock. If a log is damaged, `work` sees
/// the writes before the damage, and the command then fails.
pub(crate) fn to_read(dir: &Path, work: impl FnOnce(&Db) -> Outcome) -> Outcome {
    let db = open(&Options::new().read_only(true).create_if_missing(false), dir)?;
    let done = work(&db);
    let Some(damaged) = db.recovery_report().iter().find(|file| file.is_damage) else {
        return done;
    };
    match done {
        Err(failure) if failure.status > Status::Absent => Err(failure),
        _ => Err(Failure::new(
            Status::Damage,
            format!("later writes were left out: {}", damaged.cause),
        )),
    }
}

/// A read-only handle for a copy. A damaged log is refused, since the copy would pass for whole.
pub(crate) fn to_copy(dir: &Path) -> Outcome<Db> {
    open(&Options::new().read_only(true).paranoid_checks(true), dir)
}

/// Whether a command that writes may start a database.
#[derive(Clone, Copy)]
pub(crate) enum Missing {
    Create,
    Refuse,
}

/// Gives `work` the database and closes it. A damaged log is refused: an ordinary open would set
/// aside the writes after the damage, and repair recovers them.
pub(crate) fn to_write<T>(
    dir: &Path,
    missing: Missing,
    work: impl FnOnce(&Db) -> Outcome<T>,
) -> Outcome<T> {
    let options = match missing {
        Missing::Create => Options::new(),
        Missing::Refuse => Options::new().create_if_missing(false),
    };
    let db = open(&options.paranoid_checks(true), dir)?;
    db.recovery_report().iter().for_each(|file| say(format_args!("stepwell: note: {file}")));
    let done = work(&db)?;
    db.close()?;
    Ok(done)
}

fn open(options: &Options, dir: &Path) -> Outcome<Db> {
    options.open(dir).map_err(|error| {
        let is_other_order = error.kind() == ErrorKind::ComparatorMismatch;
        let mut failure = Failure::of_opening(dir, error);
        if is_other_order {
            failure.message += "\nldbdump reads a database under any comparator.";
        }
        failure
    })
}
