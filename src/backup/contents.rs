//! The names in a store's directory.
//!
//! | name | holds |
//! |---|---|
//! | `tables/` | The tables, which backups share. |
//! | `backup-000007/` | That backup's log, MANIFEST and CURRENT. |
//! | `backup-000007.sfv` | The list of all its files. |
//! | `backup-000007.pruned` | Nothing that is read. It keeps the id taken when no backup is left. |

use std::collections::BTreeSet;

use super::list::{TABLES, directory_name};
use crate::error::{Error, ErrorKind, Result};
use crate::format::file_name::FileName;
use crate::fs::Directory;

/// What a file is called until it is whole.
pub(super) const PARTIAL: &str = "partial";
const LIST: &str = ".sfv";
/// Versions that do not know this suffix ignore the file, as they do any with a backup's prefix.
const MARKER: &str = ".pruned";

pub(super) fn list_name(id: u64) -> String {
    directory_name(id) + LIST
}

pub(super) fn marker_name(id: u64) -> String {
    directory_name(id) + MARKER
}

/// The backup that `name` belongs to, and what follows its directory's name.
fn parse_name(name: &str) -> Option<(u64, &str)> {
    let id = name.strip_prefix("backup-")?.split('.').next()?.parse().ok()?;
    let suffix = name.strip_prefix(&directory_name(id))?;
    (id < u64::MAX).then_some((id, suffix))
}

#[derive(Default)]
pub(super) struct Contents {
    /// The backups, in ascending order.
    pub(super) ids: Vec<u64>,
    /// The highest id that a backup has had, or zero.
    pub(super) last_id: u64,
    directories: Vec<u64>,
    markers: Vec<u64>,
}

impl Contents {
    /// `None` if the directory is missing, and an error if it is not a store.
    pub(super) fn read(store: &Directory) -> Result<Option<Self>> {
        // Refuses an empty path.
        store.elsewhere(store.path())?;
        let Some(mut listing) = store.list()? else { return Ok(None) };
        let mut contents = Self::default();
        for name in std::mem::take(&mut listing.strangers) {
            match name.to_str().and_then(parse_name) {
                Some((id, LIST)) => contents.ids.push(id),
                Some((id, MARKER)) => contents.markers.push(id),
                Some((id, "")) => contents.directories.push(id),
                None if name != TABLES && name != PARTIAL => listing.strangers.push(name),
                _ => {}
            }
        }
        contents.ids.sort_unstable();
        contents.last_id = contents.ids.iter().chain(&contents.markers).copied().max().unwrap_or(0);
        let is_database = listing.files.iter().any(|&name| name != FileName::Lock);
        if is_database || (contents.last_id == 0 && listing.has_other_files()) {
            let message = "this directory holds other files and is not a store of backups";
            return Err(Error::new(ErrorKind::NotADatabase, message).in_file(store.path()));
        }
        Ok(Some(contents))
    }

    /// Removes the directories that have no list, and the markers below the last id. The names that
    /// were read must have been synced.
    pub(super) fn remove_leftovers(&self, store: &Directory) -> Result<()> {
        for &id in self.directories.iter().filter(|id| !self.ids.contains(id)) {
            remove_directory(&store.child(directory_name(id)))?;
        }
        for &id in self.markers.iter().filter(|&&id| id < self.last_id) {
            store.remove(marker_name(id))?;
        }
        Ok(())
    }
}

/// The names that are not a database's.
pub(super) fn names_in(dir: &Directory) -> Result<BTreeSet<String>> {
    let names = dir.list()?.unwrap_or_default().strangers;
    Ok(names.into_iter().filter_map(|name| name.into_string().ok()).collect())
}

pub(super) fn remove_directory(dir: &Directory) -> Result<()> {
    for name in dir.list()?.unwrap_or_default().files {
        dir.remove(name)?;
    }
    dir.remove_if_empty()
}

/// Also removes a partial table. Files of any other kind stay.
pub(super) fn remove_tables_except(store: &Directory, kept: &BTreeSet<String>) -> Result<()> {
    let tables = store.child(TABLES);
    for name in names_in(&tables)?.difference(kept) {
        let table = name.split_once('-').and_then(|(_, table)| FileName::parse(table.as_ref()));
        if table.is_some_and(FileName::is_table) {
            tables.remove(name)?;
        }
    }
    tables.remove(PARTIAL)
}
