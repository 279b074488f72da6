//! Searching the tables for a key, and counting what that cost.

use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicU64, AtomicUsize};

use super::engine::{Engine, Padded};
use crate::error::Result;
use crate::format::key::{Lookup, Tag};
use crate::table::{Probe, TableFile};
use crate::version::{LastTables, Version};

const STRIPES: usize = 16;

/// How often lookups found their key in a table, were turned away by its filter, and read a block
/// in vain. Each thread has a stripe, so that readers do not fight over a cache line.
pub(super) struct ProbeCounts([Padded<[AtomicU64; 3]>; STRIPES]);

impl ProbeCounts {
    pub(super) fn new() -> Self {
        Self(std::array::from_fn(|_| Padded(Default::default())))
    }

    pub(super) fn totals(&self) -> [u64; 3] {
        std::array::from_fn(|kind| self.0.iter().map(|stripe| stripe.0[kind].load(Relaxed)).sum())
    }
}

/// The counts of one call, which join the database's on drop.
pub(super) struct Tally<'a> {
    engine: &'a Arc<Engine>,
    found: u64,
    ruled_out: u64,
    missed: u64,
}

impl Engine {
    #[inline]
    pub(super) fn tally(self: &Arc<Self>) -> Tally<'_> {
        Tally { engine: self, found: 0, ruled_out: 0, missed: 0 }
    }
}

impl Tally<'_> {
    /// Calls `probe` with each table that may hold the key, newest first, until one does.
    #[inline]
    pub(super) fn search<'a>(
        &mut self,
        version: &'a Version,
        lookup: Lookup<'_>,
        places: &mut LastTables<'a>,
        mut probe: impl FnMut(&'a Arc<TableFile>) -> Result<Probe>,
    ) -> Result<Option<Tag>> {
        // A table in which a block was read in vain. Compacting it helps if another lies below.
        let mut missed = None;
        let found = version.search(lookup.target, places, |file| {
            if let Some(missed) = missed.take() {
                self.engine.charge(missed, 1);
            }
            match probe(file) {
                Ok(Probe::Found(tag)) => {
                    self.found += 1;
                    return Some(Ok(tag));
                }
                Err(error) => return Some(Err(error)),
                Ok(Probe::RuledOut) => self.ruled_out += 1,
                Ok(Probe::Missed) => (missed, self.missed) = (Some(&**file), self.missed + 1),
            }
            None
        });
        // A close during the read may have removed the file.
        found.transpose().map_err(|error| self.engine.check_open().err().unwrap_or(error))
    }
}

impl Drop for Tally<'_> {
    #[inline]
    fn drop(&mut self) {
        static THREADS: AtomicUsize = AtomicUsize::new(0);
        thread_local!(static STRIPE: usize = THREADS.fetch_add(1, Relaxed) % STRIPES);
        let stripe = &self.engine.probes.0[STRIPE.with(|stripe| *stripe)].0;
        for (total, count) in stripe.iter().zip([self.found, self.ruled_out, self.missed]) {
            if count > 0 {
                total.fetch_add(count, Relaxed);
            }
        }
    }
}
