//! Whether a directory is a database.

use crate::error::{Error, ErrorKind, Result};
use crate::format::file_name::FileName;
use crate::fs::{Directory, Listing};

/// What a directory holds. One of another engine is an error instead.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Contents {
    Missing,
    /// Nothing that matters. A LOCK alone is what an attempt leaves that fails after locking.
    Empty,
    /// Files of some other program, and no database.
    OtherFiles,
    /// What an interrupted creation leaves: a database's first files, and no data.
    Unfinished,
    /// Tables or logs among other files, with no CURRENT and no MANIFEST. It may be a damaged
    /// database, but other programs number their `.log` files too.
    Doubtful,
    /// Anything else with data, whether or not it can be opened.
    Database,
}

impl Contents {
    /// Whether a new database must not be started here.
    pub(crate) fn has_data(self) -> bool {
        matches!(self, Self::Doubtful | Self::Database)
    }
}

pub(crate) fn scan(dir: &Directory) -> Result<(Listing, Contents)> {
    let Some(listing) = dir.list()? else { return Ok((Listing::default(), Contents::Missing)) };
    refuse_other_engine(dir, &listing)?;
    let is_metadata = |name: &FileName| matches!(name, FileName::Current | FileName::Manifest(_));
    let is_strangers = listing.has_other_files() && !listing.files.iter().any(is_metadata);
    let is_begun = listing.files.iter().any(|name| is_metadata(name) || name.number().is_some());
    let contents = match (has_data(dir, &listing)?, is_strangers) {
        (true, true) => Contents::Doubtful,
        (true, false) => Contents::Database,
        (false, true) => Contents::OtherFiles,
        (false, false) if is_begun => Contents::Unfinished,
        (false, false) => Contents::Empty,
    };
    Ok((listing, contents))
}

/// Where there is none, taking the lock would change the directory.
pub(crate) fn has_lock_file(dir: &Directory) -> Result<bool> {
    Ok(scan(dir)?.0.files.contains(&FileName::Lock))
}

fn has_data(dir: &Directory, listing: &Listing) -> Result<bool> {
    if listing.files.iter().any(|name| name.is_table()) {
        return Ok(true);
    }
    for &name in &listing.files {
        if matches!(name, FileName::Current | FileName::Log(_)) && dir.size_of(name)? > 0 {
            return Ok(true);
        }
    }
    Ok(false)
}

/// This must not look like damage, because programs repair damage unattended.
fn refuse_other_engine(dir: &Directory, listing: &Listing) -> Result<()> {
    for name in listing.strangers.iter().filter_map(|name| name.to_str()) {
        if matches!(name, "btree.control" | "btree.pages") {
            let message =
                format!("this is a B+ tree of Stepwell's (it has {name}), not a LevelDB database");
            return Err(Error::new(ErrorKind::OtherEngine, message).in_file(dir.path()));
        }
        let number = name.strip_prefix("OPTIONS-").unwrap_or_default();
        if number.starts_with(|c: char| c.is_ascii_digit()) {
            let name = name.escape_debug();
            let message =
                format!("this is a RocksDB or Pebble database (it has {name}), not a LevelDB one");
            return Err(Error::new(ErrorKind::OtherEngine, message).in_file(dir.path()));
        }
    }
    Ok(())
}

/// The error for a caller that needs a database where there is none.
pub(crate) fn no_database(dir: &Directory, listing: &Listing) -> Error {
    let error = if listing.has_other_files() {
        Error::new(ErrorKind::NotADatabase, "this directory holds other files and no database")
    } else {
        Error::new(ErrorKind::NotFound, "there is no database here")
    };
    error.in_file(dir.path())
}

/// Fails unless a copy of a database may be written here.
pub(crate) fn check_vacant(dir: &Directory) -> Result<()> {
    let listing = dir.list()?.unwrap_or_default();
    let has_own_files = listing.files.iter().any(|&name| name != FileName::Lock);
    if has_own_files || listing.has_other_files() || !listing.changes.is_empty() {
        let message = "this directory is not empty, and nothing in it will be overwritten";
        return Err(Error::new(ErrorKind::AlreadyExists, message).in_file(dir.path()));
    }
    Ok(())
}
