//! openraft's `RaftStateMachine`.

use std::path::Path;
use std::sync::{Arc, Mutex};
use std::{fmt, io};

use futures_util::{Stream, TryStreamExt};
use openraft::storage::{EntryResponder, RaftStateMachine};
use openraft::type_config::alias::{
    DefaultEntryOf, EntryPayloadOf, LogIdOf, SnapshotMetaOf, SnapshotOf, StoredMembershipOf,
};
use openraft::{LogIdOptionExt, RaftSnapshotBuilder, RaftTypeConfig, Snapshot};
use stepwell::{FileSystem, Options, OsFileSystem};

use super::applier::{Applier, Response};
use super::checkpoint::Checkpoint;
use super::data::Data;
use super::records::read_meta;
use crate::blocking::{lock, unblock};
use crate::error::invalid_data;
use crate::request::Request;
use crate::storage::directory::Directory;

/// A state machine that applies [`Request`]s to a Stepwell database, in `data/` of its directory.
///
/// It syncs only when it builds a snapshot. After a power cut it has a prefix of the entries, at
/// least up to its last snapshot, and Raft applies the others again. In openraft's terms it is
/// therefore transient: its log store must keep the entries after the last snapshot, and should save the
/// committed log id.
pub struct StateMachine<C: RaftTypeConfig> {
    data: Data,
    current: Current<C>,
}

/// Builds a snapshot of a [`StateMachine`], which goes on applying entries meanwhile.
///
/// The snapshot has the entries that are applied when `build_snapshot` runs, which may be more than when
/// the builder was made. Its metadata is read from the snapshot itself, so the two agree.
pub struct SnapshotBuilder<C: RaftTypeConfig> {
    data: Data,
    current: Current<C>,
}

/// The newest snapshot that was built or installed.
#[derive(Clone, Default)]
struct Current<C: RaftTypeConfig>(Arc<Mutex<Option<SnapshotOf<C, Checkpoint>>>>);

impl<C: RaftTypeConfig> Current<C> {
    /// A build may end after a newer snapshot has been installed.
    fn advance_to(&self, snapshot: SnapshotOf<C, Checkpoint>) {
        let mut current = lock(&self.0);
        if current.as_ref().is_none_or(|it| it.meta.last_log_id <= snapshot.meta.last_log_id) {
            *current = Some(snapshot);
        }
    }
}

impl<C: RaftTypeConfig> StateMachine<C> {
    /// Opens the state machine in the directory `path`, or creates it. It blocks.
    ///
    /// # Errors
    ///
    /// Fails if the directory is in use or damaged, or has a database that is not a state machine
    /// or was written in a later format.
    pub fn open(path: impl AsRef<Path>) -> io::Result<Self> {
        Self::with_file_system(path, OsFileSystem::new())
    }

    /// Opens it on another file system than the operating system's.
    ///
    /// # Errors
    ///
    /// As for [`open`](Self::open).
    pub fn with_file_system(
        path: impl AsRef<Path>,
        file_system: impl FileSystem,
    ) -> io::Result<Self> {
        let dir = Directory::create(Arc::new(file_system), path.as_ref())?;
        Self::open_in(&dir, dir.options())
    }

    /// `options` must have the file system of `dir`.
    pub(crate) fn open_in(dir: &Directory, options: Options) -> io::Result<Self> {
        let data = Data::open(dir, options)?;
        data.set_applied(read_meta::<C>(&data.db())?.last_log_id.index());
        Ok(Self { data, current: Current::default() })
    }

    /// A handle to keep when Raft takes the state machine.
    pub fn data(&self) -> Data {
        self.data.clone()
    }
}

/// What `checkpoint` says of itself. It blocks.
pub(crate) fn snapshot_meta<C: RaftTypeConfig>(
    checkpoint: &Checkpoint,
) -> io::Result<SnapshotMetaOf<C>> {
    read_meta::<C>(&checkpoint.open()?)
}

impl<C> RaftStateMachine<C> for StateMachine<C>
where
    C: RaftTypeConfig<
            D = Request,
            R = Response,
            Payload = EntryPayloadOf<C>,
            Entry = DefaultEntryOf<C>,
        >,
{
    type SnapshotData = Checkpoint;
    type SnapshotBuilder = SnapshotBuilder<C>;

    async fn applied_state(&mut self) -> io::Result<(Option<LogIdOf<C>>, StoredMembershipOf<C>)> {
        let db = self.data.db();
        let meta = unblock(move || read_meta::<C>(&db)).await?;
        Ok((meta.last_log_id, meta.last_membership))
    }

    async fn apply<S>(&mut self, entries: S) -> io::Result<()>
    where
        S: Stream<Item = io::Result<EntryResponder<C>>> + Unpin + Send,
    {
        let (entries, responders): (Vec<_>, Vec<_>) = entries.try_collect().await?;
        let Some(last) = entries.last().map(|entry| entry.log_id.index) else { return Ok(()) };
        let db = self.data.db();
        let responses = unblock(move || {
            let mut applier = Applier::<C>::new(&db);
            let mut responses = Vec::with_capacity(entries.len());
            for entry in entries {
                responses.push(applier.apply(entry.log_id, entry.payload)?);
            }
            applier.write()?;
            Ok(responses)
        })
        .await?;

        self.data.set_applied(Some(last));
        for (responder, response) in responders.into_iter().zip(responses) {
            if let Some(responder) = responder {
                responder.send(response);
            }
        }
        Ok(())
    }

    /// openraft applies nothing during this call, so the checkpoint and its syncs are left to the builder.
    /// openraft asks only that a snapshot be consistent, and not ahead of the entries that it has submitted.
    async fn get_snapshot_builder(&mut self) -> SnapshotBuilder<C> {
        SnapshotBuilder { data: self.data.clone(), current: self.current.clone() }
    }

    async fn install_snapshot(
        &mut self,
        meta: &SnapshotMetaOf<C>,
        checkpoint: Checkpoint,
    ) -> io::Result<()> {
        let checkpoint = self.data.adopt(checkpoint).await?;
        let (data, expected) = (self.data.clone(), meta.clone());
        let checkpoint = unblock(move || {
            let found = snapshot_meta::<C>(&checkpoint)?;
            if found != expected {
                return Err(invalid_data(format!("the snapshot has {found}, expected {expected}")));
            }
            data.install(&checkpoint).map(|()| checkpoint)
        })
        .await?;
        self.data.set_applied(meta.last_log_id.index());
        self.current.advance_to(Snapshot { meta: meta.clone(), snapshot: checkpoint });
        Ok(())
    }

    async fn get_current_snapshot(&mut self) -> io::Result<Option<SnapshotOf<C, Checkpoint>>> {
        Ok(lock(&self.current.0).clone())
    }
}

impl<C: RaftTypeConfig> RaftSnapshotBuilder<C> for SnapshotBuilder<C> {
    type SnapshotData = Checkpoint;

    async fn build_snapshot(&mut self) -> io::Result<SnapshotOf<C, Checkpoint>> {
        let data = self.data.clone();
        let snapshot = unblock(move || {
            let checkpoint = data.checkpoint()?;
            Ok(Snapshot { meta: snapshot_meta::<C>(&checkpoint)?, snapshot: checkpoint })
        })
        .await?;
        self.current.advance_to(snapshot.clone());
        Ok(snapshot)
    }
}

impl<C: RaftTypeConfig> fmt::Debug for StateMachine<C> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("StateMachine").field(&self.data).finish()
    }
}

impl<C: RaftTypeConfig> fmt::Debug for SnapshotBuilder<C> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("SnapshotBuilder").field(&self.data).finish()
    }
}
