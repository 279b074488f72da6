//! A Raft snapshot's data.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::{fmt, io};

use stepwell::Db;
use tokio::io::AsyncWrite;
use tokio::runtime::Handle;

use super::{records, transfer};
use crate::error::invalid_data;
use crate::random;
use crate::storage::directory::Directory;
use crate::storage::format;

/// A snapshot of a [`StateMachine`](super::StateMachine): a database that does not change, and whose
/// tables are hard links to the live ones. Its files are removed when its last clone is dropped.
#[derive(Clone)]
pub struct Checkpoint(Arc<OwnedDirectory>);

struct OwnedDirectory {
    name: String,
    dir: Directory,
    is_kept: AtomicBool,
}

impl Checkpoint {
    /// A directory in `snapshots` that has yet to be created. Its name is random, since the last
    /// process or handle may still be removing its own.
    pub(super) fn vacant(snapshots: &Directory) -> io::Result<Self> {
        let name = format!("{:016x}", random::number()?);
        let dir = snapshots.child(&name);
        Ok(Self(Arc::new(OwnedDirectory { name, dir, is_kept: AtomicBool::new(false) })))
    }

    pub(super) fn is_name(name: &str) -> bool {
        name.len() == 16 && name.bytes().all(|byte| byte.is_ascii_hexdigit())
    }

    pub(super) fn name(&self) -> &str {
        &self.0.name
    }

    pub(super) fn dir(&self) -> &Directory {
        &self.0.dir
    }

    /// Leaves its files for the next open.
    pub(super) fn keep(&self) {
        self.0.is_kept.store(true, Ordering::Relaxed);
    }

    pub(super) fn open(&self) -> io::Result<Db> {
        open_read_only(self.dir())
    }

    /// Reads every block, and so checks every checksum. It blocks.
    pub(crate) fn verify(&self) -> io::Result<()> {
        let db = self.open()?;
        if !format::is_marked(&db, &records::format_key())? {
            return Err(invalid_data("the snapshot is not of a state machine"));
        }
        Ok(read_every_block(&db)?)
    }

    /// Writes its files to `stream`, a megabyte at a time, for [`Data::receive`](super::Data::receive).
    ///
    /// # Errors
    ///
    /// Fails if a file cannot be read, or if `stream` fails or takes nothing for half a minute.
    pub async fn send(&self, stream: &mut (impl AsyncWrite + Unpin)) -> io::Result<()> {
        transfer::send(self.dir(), stream).await
    }
}

pub(super) fn open_read_only(dir: &Directory) -> io::Result<Db> {
    Ok(dir.options().read_only(true).paranoid_checks(true).open(dir.path())?)
}

pub(super) fn read_every_block(db: &Db) -> stepwell::Result<()> {
    let mut cursor = db.uncached().cursor();
    cursor.first()?;
    while cursor.key().is_some() {
        cursor.next()?;
    }
    Ok(())
}

impl Drop for OwnedDirectory {
    fn drop(&mut self) {
        if *self.is_kept.get_mut() {
            return;
        }
        let dir = self.dir.clone();
        let remove = move || {
            if let Err(error) = dir.remove() {
                log::warn!("an old snapshot stays until the next start: {error}");
            }
        };
        match Handle::try_current() {
            Ok(runtime) => drop(runtime.spawn_blocking(remove)),
            Err(_) => remove(),
        }
    }
}

impl fmt::Debug for Checkpoint {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Checkpoint").field(&self.dir().path()).finish()
    }
}
