//! Incremental backups.
//!
//! A backup exists once its list of files does. The list is renamed into place last, and removed
//! first.

mod contents;
mod list;

use std::collections::BTreeSet;
use std::fmt;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::{Duration, SystemTime};

use contents::{
    Contents, PARTIAL, list_name, marker_name, names_in, remove_directory, remove_tables_except,
};
use list::{FileList, StoredFile, TABLES, directory_name};

use crate::db::Db;
use crate::engine::Image;
use crate::error::{Error, ErrorKind, Result};
use crate::format::file_name::FileName;
use crate::fs::{Directory, FileSystem, Input, OsFileSystem};
use crate::new_directory::fill_new_directory;
use crate::table::{TableFile, verify};

/// Enough for several million tables.
const MAX_LIST_LEN: u64 = 256 << 20;

/// A directory of backups. Each stores only the tables that no earlier one has.
///
/// An interrupted backup or prune harms no other backup. The next prune clears up after it.
///
/// ```
/// use stepwell::{BackupStore, Db};
/// # let root = tempfile::tempdir()?;
/// # let path = |name| root.path().join(name);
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
    /// Its number. Later backups have higher ones, even if this one has been pruned.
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
    /// [`ErrorKind::NotADatabase`] if the store's directory holds other files,
    /// [`ErrorKind::Locked`] during another backup or prune there, and [`ErrorKind::Corruption`] if a
    /// table is damaged. After any error there is no new backup, and the files that this call added
    /// are removed, as far as the disk allows.
    pub fn create(&self, db: &Db) -> Result<Backup> {
        let image = Image::of(db.engine())?;
        // Before the lock, whose file must not be left in a directory that is no store.
        Contents::read(&self.dir)?;
        self.dir.create_all()?;
        let _lock = self.dir.lock()?;
        let id = Contents::read(&self.dir)?.unwrap_or_default().last_id + 1;
        let earlier_tables = names_in(&self.dir.child(TABLES))?;
        self.write(&image, id).inspect_err(|_| {
            if let Err(error) = self.undo(id, &earlier_tables) {
                log::warn!("a failed backup has left files for the next prune: {error}");
            }
        })
    }

    fn write(&self, image: &Image<'_>, id: u64) -> Result<Backup> {
        let (tables, own) = (self.dir.child(TABLES), self.dir.child(directory_name(id)));
        tables.create_all()?;
        let mut files = Vec::new();
        for file in image.tables() {
            files.push(store_table(image, file, &tables)?);
        }
        tables.sync()?;
        remove_directory(&own)?;
        own.create_all()?;
        image.write_metadata(&own)?;
        for name in own.list()?.unwrap_or_default().files {
            files.push(StoredFile { name, crc: crc_of(&own.open(name)?)? });
        }
        let created = SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default().as_secs();
        let list = FileList { created, files };
        self.dir.remove(PARTIAL)?;
        let mut output = self.dir.create(PARTIAL)?;
        output.append(list.to_text(id).as_bytes())?;
        output.sync()?;
        self.dir.rename(PARTIAL, list_name(id))?;
        self.dir.sync()?;
        self.describe(id)
    }

    /// Removes what a failed backup has added.
    fn undo(&self, id: u64, earlier_tables: &BTreeSet<String>) -> Result<()> {
        // Even a rename that failed may have put the list in place.
        if names_in(&self.dir)?.contains(&list_name(id)) {
            self.remove_lists(&[id])?;
        }
        remove_directory(&self.dir.child(directory_name(id)))?;
        self.dir.remove(PARTIAL)?;
        remove_tables_except(&self.dir, earlier_tables)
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
        self.read_list(id)?.files.iter().try_for_each(|stored| self.read(id, stored, crc_of))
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
            for stored in &list.files {
                let name = if stored.name == FileName::Current { temporary } else { stored.name };
                self.read(id, stored, |input| copy(input, &dir, name))?;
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
            needed.extend(self.read_list(id)?.files.iter().map(StoredFile::stored_name));
        }
        if kept.is_empty()
            && let Some(&newest) = old.last()
        {
            // A rename needs no room on a full disk, and no power cut can lose both names.
            self.dir.rename(list_name(newest), marker_name(newest))?;
        }
        self.remove_lists(&old)?;
        Contents::read(&self.dir)?.unwrap_or_default().remove_leftovers(&self.dir)?;
        remove_tables_except(&self.dir, &needed)?;
        Ok(old)
    }

    fn remove_lists(&self, ids: &[u64]) -> Result<()> {
        for &id in ids {
            self.dir.remove(list_name(id))?;
        }
        // No list may come back, after a power cut, without its files.
        self.dir.sync()
    }

    fn existing_ids(&self) -> Result<Vec<u64>> {
        let missing = || Error::new(ErrorKind::NotFound, "there are no backups here");
        let contents =
            Contents::read(&self.dir)?.ok_or_else(|| missing().in_file(self.dir.path()))?;
        Ok(contents.ids)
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
    fn read(
        &self,
        id: u64,
        stored: &StoredFile,
        read: impl FnOnce(&Input) -> Result<u32>,
    ) -> Result<()> {
        let input = self.dir.open(stored.path(id)).map_err(Error::without_advice)?;
        match read(&input)? {
            found if found == stored.crc => Ok(()),
            found => {
                let message = format!("its CRC-32 is {found:08X}, expected {:08X}", stored.crc);
                Err(Error::corruption(message).in_file(input.path()).without_advice())
            }
        }
    }

    fn describe(&self, id: u64) -> Result<Backup> {
        let list = self.read_list(id)?;
        // A missing file is for `verify` to report: it must not hide the other backups.
        let sizes = list.files.iter().map(|stored| match self.dir.size_of(stored.path(id)) {
            Err(error) if error.is_io(std::io::ErrorKind::NotFound) => Ok(0),
            size => size,
        });
        let created = SystemTime::UNIX_EPOCH + Duration::from_secs(list.created);
        Ok(Backup { id, created, files: list.files.len(), bytes: sizes.sum::<Result<_>>()? })
    }
}

impl fmt::Debug for BackupStore {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("BackupStore").field("path", &self.dir.path()).finish()
    }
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

fn store_table(image: &Image<'_>, file: &TableFile, tables: &Directory) -> Result<StoredFile> {
    let (table, name) = (image.open_table(file)?, file.name);
    let input = table.input();
    let stored = StoredFile { name, crc: crc_of(input)? };
    if tables.size_of(stored.stored_name()).ok() == Some(input.size()?) {
        return Ok(stored);
    }
    // A damaged copy would pass for sound from here on, and a prune would remove the good one.
    verify::check(&table, Some(&file.meta), image.order())?;
    tables.remove(PARTIAL)?;
    let stored = StoredFile { name, crc: copy(input, tables, PARTIAL)? };
    tables.rename(PARTIAL, stored.stored_name())?;
    Ok(stored)
}
