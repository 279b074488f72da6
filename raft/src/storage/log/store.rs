//! openraft's `RaftLogStorage`.

use std::path::Path;
use std::sync::Arc;
use std::thread::JoinHandle;
use std::{fmt, io, thread};

use openraft::entry::RaftEntry;
use openraft::storage::{IOFlushed, RaftLogStorage};
use openraft::type_config::TypeConfigExt;
use openraft::type_config::alias::{LogIdOf, VoteOf};
use openraft::{LogIdOptionExt, LogState, RaftLogReader, RaftTypeConfig};
use stepwell::{Compression, FileSystem, Options, OsFileSystem};

use super::keys;
use super::node_record::NodeRecord;
use super::queue::Queue;
use super::reader::LogReader;
use super::reclaim::{Reclaimer, Threshold};
use super::writer::Log;
use crate::encoding::encode;
use crate::storage::format;

/// With more than this waiting for the disk, an append waits too. A leader whose followers make the
/// quorum would otherwise run ahead of a slow disk until its memory is full.
const MAX_BACKLOG: usize = 32 << 20;

/// A Raft log in a Stepwell database of its own.
///
/// An append returns at once. A thread syncs the appends that have gathered during its last sync,
/// all together, and another frees the space of purged entries. The committed log id is saved with
/// the next sync, so after a crash it may be an earlier one.
///
/// After a failed write it refuses every later one. Dropping it waits for the last sync, and closes
/// the database.
pub struct LogStore<C: RaftTypeConfig> {
    log: Arc<Log<C>>,
    writer: Option<JoinHandle<()>>,
    reclaimer: Option<JoinHandle<()>>,
}

impl<C: RaftTypeConfig> LogStore<C> {
    /// Opens the log in the directory `path`, or creates it. It blocks.
    ///
    /// # Errors
    ///
    /// Fails if the directory is in use or damaged, or has a database that is not a Raft log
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
        let threshold = Threshold::default();
        let filter = threshold.clone();
        let db = Options::new()
            .file_system(file_system)
            // To go on with the entries before some damage would break promises made to the leader.
            .paranoid_checks(true)
            // Every write is synced, after which a mapped page would take a fault again.
            .mapped_log(false)
            // Entries are read in order if at all, and are soon purged.
            .compression(Compression::None)
            .no_filter()
            .seek_compaction(false)
            .cache_size(1 << 20)
            .compaction_filter(move |key, _| filter.decide(key))
            .open(path)?;
        format::claim(&db, keys::FORMAT, "a Raft log")?;

        let log = Arc::new(Log::load(db.clone())?);
        let (reclaimer, reclaiming) = Reclaimer::start(db, threshold)?;
        reclaimer.reclaim_below(log.queue().indexes().start);
        let mut store = Self { log: log.clone(), writer: None, reclaimer: Some(reclaiming) };
        let writer = thread::Builder::new().name("raft-log".into());
        store.writer = Some(writer.spawn(move || log.write_groups(&reclaimer))?);
        Ok(store)
    }

    pub(crate) fn reader(&self) -> LogReader<C> {
        LogReader { log: self.log.clone() }
    }

    pub(crate) fn last_purged(&self) -> Option<u64> {
        self.log.queue().purged().index()
    }

    pub(crate) fn node_record(&self) -> NodeRecord {
        NodeRecord::new(self.log.db.clone())
    }

    async fn submit_and_sync(
        &self,
        change: impl FnOnce(&mut Queue<C>) -> io::Result<()>,
    ) -> io::Result<()> {
        let (done, synced) = C::oneshot();
        self.log.submit(change, IOFlushed::signal(done))?;
        synced.await.map_err(|_| io::Error::other("the Raft log's thread has ended"))?
    }
}

impl<C: RaftTypeConfig> RaftLogStorage<C> for LogStore<C> {
    type LogReader = LogReader<C>;

    async fn get_log_state(&mut self) -> io::Result<LogState<C>> {
        let end = self.log.queue().indexes().end;
        let last = self.reader().try_get_log_entries(end.saturating_sub(1)..end).await?.pop();
        let last_purged_log_id = self.log.queue().purged();
        let last_log_id = last.map(|entry| entry.log_id()).or(last_purged_log_id.clone());
        Ok(LogState { last_purged_log_id, last_log_id })
    }

    async fn get_log_reader(&mut self) -> LogReader<C> {
        self.reader()
    }

    async fn save_vote(&mut self, vote: &VoteOf<C>) -> io::Result<()> {
        self.submit_and_sync(|queue| queue.set_vote(vote)).await
    }

    async fn save_committed(&mut self, committed: Option<LogIdOf<C>>) -> io::Result<()> {
        self.log.queue().set_committed(committed)
    }

    async fn read_committed(&mut self) -> io::Result<Option<LogIdOf<C>>> {
        Ok(self.log.queue().committed())
    }

    async fn append<I>(&mut self, entries: I, callback: IOFlushed<C>) -> io::Result<()>
    where
        I: IntoIterator<Item = C::Entry> + Send,
        I::IntoIter: Send,
    {
        if self.log.queue().backlog() > MAX_BACKLOG {
            self.submit_and_sync(|_| Ok(())).await?;
        }
        let mut encoded = Vec::new();
        for entry in entries {
            encoded.push((entry.index(), Arc::from(encode(&entry)?)));
        }
        let append = |queue: &mut Queue<C>| {
            for (index, entry) in encoded {
                queue.append(index, entry);
            }
            Ok(())
        };
        self.log.submit(append, callback)
    }

    /// It waits for the sync. Otherwise the state machine could apply the entries that replace these,
    /// and a power cut bring these back beside it.
    async fn truncate_after(&mut self, last: Option<LogIdOf<C>>) -> io::Result<()> {
        let truncate = |queue: &mut Queue<C>| {
            queue.truncate_from(last.next_index());
            Ok(())
        };
        self.submit_and_sync(truncate).await
    }

    async fn purge(&mut self, last: LogIdOf<C>) -> io::Result<()> {
        self.log.submit(|queue| queue.purge(last), IOFlushed::noop())
    }
}

impl<C: RaftTypeConfig> Drop for LogStore<C> {
    fn drop(&mut self) {
        self.log.close();
        // A thread's panic has been reported where it happened.
        let _ = self.writer.take().map(JoinHandle::join);
        // This also ends a compaction that the reclaimer waits for.
        if let Err(error) = self.log.db.close() {
            log::warn!("closing the Raft log failed: {error}");
        }
        let _ = self.reclaimer.take().map(JoinHandle::join);
    }
}

impl<C: RaftTypeConfig> fmt::Debug for LogStore<C> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("LogStore").field("path", &self.log.db.path()).finish_non_exhaustive()
    }
}
