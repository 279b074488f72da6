//! Incremental backups.
//!
//! A store holds `tables/`, which its backups share, and for each backup a folder with its log,
//! MANIFEST and CURRENT, and a `.sfv` list of all its files. A backup exists once its list does,
//! and the list is renamed into place last.

mod list;

use std::collections::BTreeSet;
use std::fmt;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::{Duration, SystemTime};

use list::{Entry, FileList, TABLES, folder_name, parse_name};

use crate::db::{Db, Image, fill_new_directory};
use crate::error::{Error, ErrorKind, Result};
use crate::format::file_name::FileName;
use crate::fs::{Directory, FileSystem, Input, OsFileSystem};
use crate::table::{TableFile, verify};

/// What a file is called until it is whole.
const PARTIAL: &str = "partial";
/// Enough for several million tables.
const MAX_LIST_LEN: u64 = 256 << 20;

/// A directory of backups. Each stores only the tables that no earlier one has.
///
/// An interrupted backup or prune harms no other backup. The next one clears up after it.
///
/// ```
/// use stepwell::{BackupStore, Db};
/// # let folder = tempfile::tempdir()?;
/// # let path = |name| folder.path().join(name);
///
/// let db = Db::open(path("orders.db"))?;
/// db.put("order:1", "tea")?;
///
/// let store = BackupStore::new(path("backups"));
/// let backup = store.create(&db)?;
/// store.prune(7)?;
/// store.restore(backup.id, path("restored.db"))?;
/// assert!(Db::open(path("restored.db"))?.contains_key("order:1")?);
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
#[derive(Clone)]
pub struct BackupStore {
    dir: Directory,
}

/// One backup in a [`BackupStore`].
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Backup {
    /// Its number. Later backups have higher ones.
    pub id: u64,
    /// When it was made, to the second.
    pub created: SystemTime,
    /// How many files a restore writes.
    pub files: usize,
    /// Their size, including what other backups share.
    pub bytes: u64,
}

impl BackupStore {
    /// The store in the directory `path`, which the first backup creates.
    pub fn new(path: impl Into<PathBuf>) -> Self {
        Self::with_file_system(path, OsFileSystem::new())
    }

    /// A store on another file system, on which it also restores.
    pub fn with_file_system(path: impl Into<PathBuf>, file_system: impl FileSystem) -> Self {
        Self { dir: Directory::new(Arc::new(file_system), path) }
    }

    /// Backs up `db` as it is now, without stopping its writers. It may be open read-only. Every
    /// table is read, to tell whether the store has it.
    ///
    /// # Errors
    ///
    /// [`ErrorKind::NotADatabase`] if the store's folder holds other files,
    /// [`ErrorKind::Locked`] during another backup or prune there, and [`ErrorKind::Corruption`] if a
    /// table is damaged. No backup is then made.
    pub fn create(&self, db: &Db) -> Result<Backup> {
        let image = Image::of(db)?;
        self.ids()?;
        self.dir.create_all()?;
        let _lock = self.dir.lock()?;
        let id = self.ids()?.unwrap_or_default().last().map_or(1, |last| last + 1);
        let (tables, own) = (self.dir.child(TABLES), self.dir.child(folder_name(id)));
        tables.create_all()?;
        let mut entries = Vec::new();
        for file in image.tables() {
            entries.push(store_table(&image, file, &tables)?);
        }
        tables.sync()?;
        remove_folder(&own)?;
        own.create_all()?;
        image.write_metadata(&own)?;
        for name in own.list()?.unwrap_or_default().files {
            entries.push(Entry { name, crc: crc_of(&own.open(name)?)? });
        }
        let created = SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default().as_secs();
        let list = FileList { created, entries };
        self.dir.remove(PARTIAL)?;
        let mut output = self.dir.create(PARTIAL)?;
        output.append(list.to_text(id).as_bytes())?;
        output.sync()?;
        self.dir.rename(PARTIAL, list_name(id))?;
        self.dir.sync()?;
        self.describe(id)
    }

    /// The backups, oldest first. Fails with [`ErrorKind::NotFound`] if there is no store.
    pub fn list(&self) -> Result<Vec<Backup>> {
        self.existing_ids()?.into_iter().map(|id| self.describe(id)).collect()
    }

    /// Reads every file of a backup.
    ///
    /// # Errors
    ///
    /// [`ErrorKind::Corruption`] or [`ErrorKind::MissingFile`] for the first file that is not as it
    /// was, and [`ErrorKind::NotFound`] if there is no such backup.
    pub fn verify(&self, id: u64) -> Result<()> {
        self.read_list(id)?.entries.iter().try_for_each(|entry| self.read(id, entry, crc_of))
    }

    /// Copies a backup to `destination`, and verifies it on the way.
    ///
    /// # Errors
    ///
    /// Those of [`verify`](Self::verify), and [`ErrorKind::AlreadyExists`] unless `destination` is
    /// missing or empty. It is left so after any error.
    pub fn restore(&self, id: u64, destination: impl AsRef<Path>) -> Result<()> {
        let (list, dir) = (self.read_list(id)?, self.dir.elsewhere(destination.as_ref())?);
        let temporary = FileName::Temporary(Default::default());
        fill_new_directory(&dir, || {
            for entry in &list.entries {
                let name = if entry.name == FileName::Current { temporary } else { entry.name };
                self.read(id, entry, |input| copy(input, &dir, name))?;
            }
            // Without CURRENT, what an interruption leaves cannot be taken for the database.
            dir.sync()?;
            dir.rename(temporary, FileName::Current)?;
            dir.sync()
        })
    }

    /// Removes all but the newest `keep` backups and the tables that only they used, and returns
    /// their ids.
    ///
    /// # Errors
    ///
    /// [`ErrorKind::NotFound`] if there is no store, and [`ErrorKind::Locked`] during another backup
    /// or prune. Nothing is removed if the list of a backup to keep cannot be read.
    pub fn prune(&self, keep: usize) -> Result<Vec<u64>> {
        self.existing_ids()?;
        let _lock = self.dir.lock()?;
        let mut old = self.existing_ids()?;
        let kept = old.split_off(old.len().saturating_sub(keep));
        let mut needed = BTreeSet::new();
        for &id in &kept {
            needed.extend(self.read_list(id)?.entries.iter().map(Entry::stored_name));
        }
        old.iter().try_for_each(|&id| self.dir.remove(list_name(id)))?;
        // No list may come back, after a power cut, without its files.
        self.dir.sync()?;
        for name in names_in(&self.dir)? {
            if parse_name(&name).is_some_and(|(id, rest)| rest.is_empty() && !kept.contains(&id)) {
                remove_folder(&self.dir.child(name))?;
            }
        }
        let tables = self.dir.child(TABLES);
        let is_ours = |name: &str| {
            let table = name.split_once('-').and_then(|(_, table)| FileName::parse(table.as_ref()));
            name == PARTIAL || table.is_some_and(FileName::is_table)
        };
        let mut unused =
            names_in(&tables)?.into_iter().filter(|n| is_ours(n) && !needed.contains(n));
        unused.try_for_each(|name| tables.remove(name))?;
        Ok(old)
    }

    /// In rising order. `None` if the directory is missing.
    fn ids(&self) -> Result<Option<Vec<u64>>> {
        self.dir.elsewhere(self.dir.path())?;
        let Some(mut listing) = self.dir.list()? else { return Ok(None) };
        let names = names_in(&self.dir)?;
        let lists =
            names.iter().filter_map(|name| parse_name(name).filter(|name| name.1 == ".sfv"));
        let mut ids: Vec<_> = lists.map(|(id, _)| id).collect();
        ids.sort_unstable();
        listing.strangers.retain(|name| {
            name.to_str()
                .is_none_or(|name| ![TABLES, PARTIAL].contains(&name) && parse_name(name).is_none())
        });
        let is_database = listing.files.iter().any(|&name| name != FileName::Lock);
        if is_database || ids.is_empty() && listing.has_other_files() {
            let message = "this folder holds other files and is not a store of backups";
            return Err(Error::new(ErrorKind::NotADatabase, message).in_file(self.dir.path()));
        }
        Ok(Some(ids))
    }

    fn existing_ids(&self) -> Result<Vec<u64>> {
        let missing = || Error::new(ErrorKind::NotFound, "there are no backups here");
        self.ids()?.ok_or_else(|| missing().in_file(self.dir.path()))
    }

    fn read_list(&self, id: u64) -> Result<FileList> {
        let input = self.dir.open(list_name(id)).map_err(|error| match error.kind() {
            ErrorKind::MissingFile => {
                Error::new(ErrorKind::NotFound, format!("there is no backup {id}"))
                    .in_file(self.dir.path())
            }
            _ => error,
        })?;
        let mut bytes = vec![0; input.size()?.min(MAX_LIST_LEN) as usize];
        let len = input.read_at(&mut bytes, 0)?;
        FileList::parse(&bytes[..len], id)
            .map_err(|error| error.in_file(input.path()).without_advice())
    }

    /// Gives a stored file to `read`, which returns its CRC-32.
    fn read(&self, id: u64, entry: &Entry, read: impl FnOnce(&Input) -> Result<u32>) -> Result<()> {
        let input = self.dir.open(entry.path(id)).map_err(Error::without_advice)?;
        match read(&input)? {
            found if found == entry.crc => Ok(()),
            found => {
                let message = format!("its CRC-32 is {found:08X}, expected {:08X}", entry.crc);
                Err(Error::corruption(message).in_file(input.path()).without_advice())
            }
        }
    }

    fn describe(&self, id: u64) -> Result<Backup> {
        let list = self.read_list(id)?;
        // A missing file is for `verify` to report: it must not hide the other backups.
        let sizes = list.entries.iter().map(|entry| match self.dir.size_of(entry.path(id)) {
            Err(error) if error.is_io(std::io::ErrorKind::NotFound) => Ok(0),
            size => size,
        });
        let created = SystemTime::UNIX_EPOCH + Duration::from_secs(list.created);
        Ok(Backup { id, created, files: list.entries.len(), bytes: sizes.sum::<Result<_>>()? })
    }
}

impl fmt::Debug for BackupStore {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("BackupStore").field("path", &self.dir.path()).finish()
    }
}

fn list_name(id: u64) -> String {
    format!("{}.sfv", folder_name(id))
}

/// The names that are not a database's.
fn names_in(dir: &Directory) -> Result<Vec<String>> {
    let names = dir.list()?.unwrap_or_default().strangers;
    Ok(names.into_iter().filter_map(|name| name.into_string().ok()).collect())
}

fn remove_folder(dir: &Directory) -> Result<()> {
    dir.list()?.unwrap_or_default().files.into_iter().try_for_each(|name| dir.remove(name))?;
    dir.remove_if_empty()
}

fn crc_of(input: &Input) -> Result<u32> {
    let mut crc = crc32fast::Hasher::new();
    input.for_each_chunk(|chunk| {
        crc.update(chunk);
        Ok(())
    })?;
    Ok(crc.finalize())
}

/// Makes a synced copy, and returns its CRC-32.
fn copy(input: &Input, dir: &Directory, name: impl fmt::Display) -> Result<u32> {
    let mut crc = crc32fast::Hasher::new();
    input.copy_to(dir.create(name)?, |chunk| crc.update(chunk))?;
    Ok(crc.finalize())
}

fn store_table(image: &Image<'_>, file: &TableFile, tables: &Directory) -> Result<Entry> {
    let (table, name) = (image.open_table(file)?, file.name);
    let input = table.input();
    let entry = Entry { name, crc: crc_of(input)? };
    if tables.size_of(entry.stored_name()).ok() == Some(input.size()?) {
        return Ok(entry);
    }
    // A damaged copy would pass for sound from here on, and a prune would remove the good one.
    verify::check(&table, Some(&file.meta), image.order())?;
    tables.remove(PARTIAL)?;
    let entry = Entry { name, crc: copy(input, tables, PARTIAL)? };
    tables.rename(PARTIAL, entry.stored_name())?;
    Ok(entry)
}
