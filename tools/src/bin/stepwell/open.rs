//! Opening an LSM store in its own order, and reading it.

use std::path::Path;

use stepwell::inspect::Inspector;
use stepwell::{Comparator, Db, ErrorKind, IndexedDbComparator, Options, SetAside};
use stepwell_tools::decode::{Decoder, indexed_db};
use stepwell_tools::escape;
use stepwell_tools::exit::{Failure, Outcome, Status, note};

/// The comparators that the commands know.
#[derive(Clone, Copy, PartialEq, Eq, clap::ValueEnum)]
pub(crate) enum Order {
    /// The order of the keys' bytes, which is LevelDB's default
    #[value(alias = "leveldb.BytewiseComparator")]
    Bytewise,
    /// The order of the keys of Chromium's IndexedDB
    #[value(name = "idb_cmp1", alias = "indexeddb")]
    IndexedDb,
}

impl Order {
    pub(crate) fn named(name: &[u8]) -> Self {
        if name == IndexedDbComparator.name().as_bytes() { Self::IndexedDb } else { Self::Bytewise }
    }

    pub(crate) fn apply(self, options: Options) -> Options {
        match self {
            Self::Bytewise => options,
            Self::IndexedDb => options.comparator(IndexedDbComparator),
        }
    }

    /// Chromium takes a key that it cannot parse to be equal to every other.
    pub(crate) fn check_key(self, key: &[u8]) -> Result<(), String> {
        if self == Self::IndexedDb && !IndexedDbComparator::is_key(key) {
            let key = escape::excerpt(key, 60);
            return Err(format!(
                "{key} is not an IndexedDB's key, and would make Chromium misread it"
            ));
        }
        Ok(())
    }

    /// Says that a copy of the database in `dir` is not all of it.
    pub(crate) fn note_blobs(self, dir: &Path) {
        let blobs = indexed_db::blob_directory(dir);
        if self == Self::IndexedDb && blobs.is_dir() {
            let blobs = escape::path(&blobs);
            note(format_args!("its blobs and largest values are in {blobs}, which was not copied"));
        }
    }
}

#[derive(Clone)]
pub(crate) struct Opened {
    pub(crate) db: Db,
    pub(crate) order: Order,
}

impl Opened {
    /// Opens `dir` under the comparator that its MANIFEST names.
    pub(crate) fn new(options: &Options, dir: &Path) -> stepwell::Result<Self> {
        Self::or_created(options, dir, Order::Bytewise)
    }

    /// The same, where a database that `options` create gets the order `if_new`.
    pub(crate) fn or_created(
        options: &Options,
        dir: &Path,
        if_new: Order,
    ) -> stepwell::Result<Self> {
        let open = |order: Order| Ok(Self { db: order.apply(options.clone()).open(dir)?, order });
        let other = if if_new == Order::Bytewise { Order::IndexedDb } else { Order::Bytewise };
        match open(if_new) {
            Err(first) if is_other_order(&first) => {
                open(other).map_err(|next| if is_other_order(&next) { first } else { next })
            }
            opened => opened,
        }
    }
}

pub(crate) fn is_other_order(error: &stepwell::Error) -> bool {
    error.kind() == ErrorKind::ComparatorMismatch
}

pub(crate) fn refusal(dir: &Path, error: stepwell::Error) -> Failure {
    let needs_advice = is_other_order(&error);
    let mut failure = Failure::of_opening(dir, error);
    if needs_advice {
        failure.message += "\nldbdump reads a database under any comparator.";
    }
    failure
}

/// Whether `dir` is missing or empty, or has only what a creation that was cut short leaves.
pub(crate) fn is_vacant(dir: &Path) -> bool {
    let open = || Options::new().read_only(true).create_if_missing(false).open(dir);
    !dir.join("CURRENT").exists() && open().is_err_and(|error| error.kind() == ErrorKind::NotFound)
}

/// A handle that changes no file and takes no lock. If a log is damaged, it shows the writes before
/// the damage: see [`unless_damaged`].
pub(crate) fn read_only(dir: &Path) -> Outcome<Opened> {
    let options = Options::new().read_only(true).create_if_missing(false);
    Opened::new(&options, dir).map_err(|error| refusal(dir, error))
}

/// Gives `work` a [`read_only`] handle. If a log is damaged, the command then fails.
pub(crate) fn to_read(dir: &Path, work: impl FnOnce(&Opened) -> Outcome) -> Outcome {
    let opened = read_only(dir)?;
    unless_damaged(opened.db.recovery_report(), work(&opened))
}

/// How a read has ended, or a failure if the `report` of its open shows that it missed writes.
pub(crate) fn unless_damaged(report: &[SetAside], done: Outcome) -> Outcome {
    let Some(damaged) = report.iter().find(|file| file.is_damage) else {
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
pub(crate) fn to_copy(dir: &Path) -> Outcome<Opened> {
    let options = Options::new().read_only(true).paranoid_checks(true);
    Opened::new(&options, dir).map_err(|error| refusal(dir, error))
}

/// For the history of a database that has been opened, and so is known to be sound.
pub(crate) fn to_inspect(dir: &Path) -> Outcome<Inspector> {
    let options = Decoder::inspector_options().on_finding(drop);
    options.open(dir).map_err(|error| Failure::of_opening(dir, error))
}
