//! Reads of the node's data.

use std::sync::Arc;

use stepwell::{ErrorKind, Snapshot};
use stepwell_raft::Node;

use super::budget::Budget;
use super::consistency::Consistency;
use super::error::{ApiError, Code, Result};
use super::reply::{self, Reply};
use super::scan::Scan;
use super::threads::Threads;

/// When the leader's data replaces the node's, snapshots are closed twice: those of the old data, and
/// those of the checkpoint that stands in meanwhile. So a third attempt works, and one is to spare.
const ATTEMPTS: usize = 4;

pub(super) struct Reader {
    node: Node,
    threads: Threads,
    answers: Budget,
}

impl Reader {
    pub(super) fn new(node: Node, threads: Threads, answers: Budget) -> Self {
        Self { node, threads, answers }
    }

    pub(super) async fn get(&self, key: Vec<u8>, consistency: Consistency) -> Result<Reply> {
        let key = Arc::new(key);
        let lookup = |snapshot: Snapshot| {
            let (key, mut claim) = (key.clone(), self.answers.claim());
            self.threads.run_lookup(move || {
                snapshot.get_with(&*key, |value| {
                    claim.grow_to(value.len()).map(|()| claim.attach(value.to_vec()))
                })
            })
        };
        match self.read(consistency, lookup).await? {
            Some(value) => Ok(reply::of_type("application/octet-stream", value?)),
            None => Err(ApiError::new(Code::NotFound, "there is no such key")),
        }
    }

    pub(super) async fn scan(&self, scan: Scan) -> Result<Reply> {
        let scan = Arc::new(scan);
        let read_page = |snapshot: Snapshot| {
            let (scan, claim) = (scan.clone(), self.answers.claim());
            self.threads.run(move || scan.read_page(&snapshot, claim))
        };
        self.read(scan.consistency(), read_page).await?
    }

    /// Gives `read` a snapshot, and a newer one if that is closed under it.
    async fn read<T, F>(&self, consistency: Consistency, read: impl Fn(Snapshot) -> F) -> Result<T>
    where
        F: Future<Output = Result<stepwell::Result<T>>>,
    {
        let mut attempt = 1;
        loop {
            let snapshot = match consistency {
                Consistency::Linearizable => self.node.snapshot().await?,
                Consistency::Stale => self.node.stale_snapshot()?,
            };
            match read(snapshot).await? {
                Err(error) if error.kind() == ErrorKind::Closed && attempt < ATTEMPTS => {}
                outcome => return Ok(outcome?),
            }
            attempt += 1;
        }
    }
}
