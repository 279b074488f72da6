//! Frees the space of purged entries.
//!
//! A range delete would hold the write lock while it flushes and waits for compactions, and so stall
//! the appends. Instead a compaction filter drops the entries, in a compaction on a thread of its own.

use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::{Arc, mpsc};
use std::thread::JoinHandle;
use std::{io, thread};

use stepwell::{Db, Decision, ErrorKind};

use super::keys;

/// The index below which entries may be dropped. It rises only when that purge is durable.
#[derive(Clone, Default)]
pub(super) struct Threshold(Arc<AtomicU64>);

impl Threshold {
    fn get(&self) -> u64 {
        self.0.load(Ordering::Acquire)
    }

    pub(super) fn decide(&self, key: &[u8]) -> Decision {
        match keys::index_of(key) {
            Some(index) if index < self.get() => Decision::Remove,
            _ => Decision::Keep,
        }
    }
}

/// Its thread ends when it is dropped and the running compaction is over.
pub(super) struct Reclaimer {
    threshold: Threshold,
    wake: mpsc::SyncSender<()>,
}

impl Reclaimer {
    /// `threshold` must be the one in the compaction filter of `db`.
    pub(super) fn start(db: Db, threshold: Threshold) -> io::Result<(Self, JoinHandle<()>)> {
        let (wake, woken) = mpsc::sync_channel(1);
        let reclaimer = Self { threshold: threshold.clone(), wake };
        let thread = thread::Builder::new().name("raft-log-purge".into()).spawn(move || {
            for () in woken {
                match db.compact(..keys::entry(threshold.get())) {
                    Err(error) if error.kind() != ErrorKind::Closed => {
                        log::warn!("purged entries keep their space until the next purge: {error}");
                    }
                    _ => {}
                }
            }
        })?;
        Ok((reclaimer, thread))
    }

    pub(super) fn reclaim_below(&self, index: u64) {
        if self.threshold.0.fetch_max(index, Ordering::Release) < index {
            // If the channel is full, the thread has yet to read the threshold.
            let _ = self.wake.try_send(());
        }
    }
}
