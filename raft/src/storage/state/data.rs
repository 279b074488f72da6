//! The live database, and its replacement with a checkpoint.

use std::sync::{Arc, Mutex, MutexGuard};
use std::{fmt, io};

use stepwell::{Db, Options, Snapshot, Stats};
use tokio::io::AsyncRead;
use tokio::sync::watch;

use super::checkpoint::{Checkpoint, open_read_only};
use super::{records, transfer};
use crate::blocking::{lock, unblock};
use crate::request::RESERVED_PREFIX;
use crate::storage::directory::Directory;
use crate::storage::format;

pub(crate) const DATA: &str = "data";
const SNAPSHOTS: &str = "snapshots";
const INSTALLING: &str = ".installing";

/// The pairs of a [`StateMachine`](super::StateMachine), for use beside the Raft node that owns it.
/// The directory stays locked until the state machine and every clone of this are dropped.
#[derive(Clone)]
pub struct Data(Arc<Shared>);

struct Shared {
    data: Directory,
    snapshots: Directory,
    options: Options,
    live: Mutex<Db>,
    /// The index of the last entry that `live` shows.
    applied: watch::Sender<Option<u64>>,
    /// The lock on the directory, until the close. Whoever copies or replaces `live` holds the mutex.
    directory_lock: Mutex<Option<Box<dyn Send + Sync>>>,
}

impl Data {
    /// Finishes an installation that a crash interrupted, and removes the snapshots of the last run.
    pub(super) fn open(dir: &Directory, options: Options) -> io::Result<Self> {
        let (data, snapshots) = (dir.child(DATA), dir.child(SNAPSHOTS));
        snapshots.create_all()?;
        let directory_lock = Mutex::new(Some(snapshots.lock()?));
        // After a kill, names may be visible that a power cut could still take back.
        dir.sync()?;
        snapshots.sync()?;

        let names = snapshots.names()?;
        let installing = names.iter().filter_map(|name| name.strip_suffix(INSTALLING));
        for name in installing.filter(|name| Checkpoint::is_name(name)) {
            finish_installing(&open_read_only(&snapshots.child(name))?, name, &data, &snapshots)?;
        }
        for name in names.iter().filter(|name| Checkpoint::is_name(name)) {
            if let Err(error) = snapshots.child(name).remove() {
                log::warn!("an old snapshot stays until the next start: {error}");
            }
        }

        let live = options.open(data.path())?;
        format::claim(&live, &records::format_key(), "the data of a node")?;
        let (live, applied) = (Mutex::new(live), watch::Sender::new(None));
        Ok(Self(Arc::new(Shared { data, snapshots, options, live, applied, directory_lock })))
    }

    /// The pairs as this state machine has them now, without the reserved ones.
    ///
    /// When the state machine installs a snapshot, reads of this fail with
    /// [`Closed`](stepwell::ErrorKind::Closed). Take a new one then.
    pub fn snapshot(&self) -> Snapshot {
        self.db().snapshot().restricted_to(..RESERVED_PREFIX)
    }

    /// The live database's statistics.
    ///
    /// # Errors
    ///
    /// Fails if the database has just been closed by the installation of a snapshot.
    pub fn stats(&self) -> stepwell::Result<Stats> {
        self.db().stats()
    }

    /// Stores what [`Checkpoint::send`] wrote, a megabyte at a time, and then checks every block of it.
    /// The result is for `Raft::install_full_snapshot`. Until then the live pairs do not change.
    ///
    /// # Errors
    ///
    /// Fails if the snapshot is damaged or cut short, if `stream` stalls for half a minute, or if the
    /// files cannot be written. What was received is then removed.
    pub async fn receive(&self, stream: &mut (impl AsyncRead + Unpin)) -> io::Result<Checkpoint> {
        let checkpoint = self.receive_files(stream).await?;
        unblock(move || checkpoint.verify().map(|()| checkpoint)).await
    }

    /// The first half of [`receive`](Self::receive). The result has yet to be verified.
    pub(crate) async fn receive_files(
        &self,
        stream: &mut (impl AsyncRead + Unpin),
    ) -> io::Result<Checkpoint> {
        let checkpoint = Checkpoint::vacant(&self.0.snapshots)?;
        transfer::receive(checkpoint.dir(), stream).await?;
        Ok(checkpoint)
    }

    /// Returns once a [`snapshot`](Self::snapshot) would show the entry at `index`.
    pub(crate) async fn wait_until_applied(&self, index: u64) {
        // It cannot fail, since `self` has the sender.
        let _ = self.0.applied.subscribe().wait_for(|applied| *applied >= Some(index)).await;
    }

    pub(crate) fn applied(&self) -> Option<u64> {
        *self.0.applied.borrow()
    }

    /// Records the name of the cluster that the pairs are of, unless they have one. Returns whether
    /// that is `cluster` now. It blocks.
    pub(crate) fn claim_for(&self, cluster: &str) -> io::Result<bool> {
        let _exclusive = self.exclusive()?;
        let (db, key) = (self.db(), records::cluster_key());
        if let Some(name) = db.get(&key)? {
            return Ok(name == cluster.as_bytes());
        }
        db.put(key, cluster)?;
        Ok(true)
    }

    /// Closes the database and unlocks the directory, whatever clones there are. It blocks.
    pub(crate) fn close(&self) -> io::Result<()> {
        let mut directory_lock = lock(&self.0.directory_lock);
        let closed = self.db().close();
        *directory_lock = None;
        Ok(closed?)
    }

    pub(super) fn db(&self) -> Db {
        lock(&self.0.live).clone()
    }

    pub(super) fn set_applied(&self, index: Option<u64>) {
        self.0.applied.send_replace(index);
    }

    /// Takes a checkpoint while entries go on being applied.
    pub(super) fn checkpoint(&self) -> io::Result<Checkpoint> {
        let _exclusive = self.exclusive()?;
        let (db, checkpoint) = (self.db(), Checkpoint::vacant(&self.0.snapshots)?);
        db.checkpoint(checkpoint.dir().path())?;
        // Raft may now purge what the checkpoint has, and a restart keeps no checkpoint.
        db.sync()?;
        Ok(checkpoint)
    }

    /// Replaces the live database. A crash leaves the old one, or what the next open needs to finish.
    /// The checkpoint must be in this state machine's directory: see [`adopt`](Self::adopt).
    pub(super) fn install(&self, checkpoint: &Checkpoint) -> io::Result<()> {
        let _exclusive = self.exclusive()?;
        let Shared { data, snapshots, options, live, .. } = &*self.0;
        let (source, name) = (checkpoint.open()?, checkpoint.name());
        let replace = || {
            snapshots.create_file(&format!("{name}{INSTALLING}"))?.sync()?;
            snapshots.sync()?;
            // Readers have the checkpoint meanwhile.
            let old = std::mem::replace(&mut *lock(live), source.clone());
            if let Err(error) = old.close() {
                log::warn!("closing the data that a snapshot replaces failed: {error}");
            }
            finish_installing(&source, name, data, snapshots)?;
            let new = options.open(data.path())?;
            *lock(live) = new;
            Ok(())
        };
        replace().inspect_err(|_: &io::Error| checkpoint.keep())
    }

    /// `checkpoint`, or a copy of it if it is another state machine's.
    pub(super) async fn adopt(&self, checkpoint: Checkpoint) -> io::Result<Checkpoint> {
        if checkpoint.dir().is_child_of(&self.0.snapshots) {
            return Ok(checkpoint);
        }
        let (mut near, mut far) = tokio::io::duplex(1 << 20);
        let ((), copy) = tokio::try_join!(checkpoint.send(&mut near), self.receive(&mut far))?;
        Ok(copy)
    }

    fn exclusive(&self) -> io::Result<MutexGuard<'_, Option<Box<dyn Send + Sync>>>> {
        let directory_lock = lock(&self.0.directory_lock);
        match *directory_lock {
            Some(_) => Ok(directory_lock),
            None => Err(io::Error::other("the state machine is closed")),
        }
    }
}

/// It can be interrupted and repeated for as long as the marker is there.
fn finish_installing(
    source: &Db,
    name: &str,
    data: &Directory,
    snapshots: &Directory,
) -> io::Result<()> {
    data.clear()?;
    source.checkpoint(data.path())?;
    snapshots.remove_file(&format!("{name}{INSTALLING}"))?;
    snapshots.sync()
}

impl fmt::Debug for Data {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Data").field("path", &self.0.data.path()).finish_non_exhaustive()
    }
}
