//! Counting what lookups cost in the tables.

use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicU64, AtomicUsize};

use super::stats::Stats;
use crate::sync::Padded;

const STRIPES: usize = 16;

/// How often lookups found their key in a table, were turned away by its filter, and read a block
/// in vain. Each thread has a stripe, so that readers do not fight over a cache line.
#[derive(Default)]
pub(super) struct ProbeCounts([Padded<[AtomicU64; 3]>; STRIPES]);

impl ProbeCounts {
    #[inline]
    pub(super) fn count(&self, found: u64, ruled_out: u64, missed: u64) {
        static THREADS: AtomicUsize = AtomicUsize::new(0);
        thread_local!(static STRIPE: usize = THREADS.fetch_add(1, Relaxed) % STRIPES);
        let stripe = &self.0[STRIPE.with(|stripe| *stripe)].0;
        for (total, count) in stripe.iter().zip([found, ruled_out, missed]) {
            if count > 0 {
                total.fetch_add(count, Relaxed);
            }
        }
    }

    pub(super) fn add_to(&self, stats: &mut Stats) {
        for Padded([found, ruled_out, missed]) in &self.0 {
            stats.table_hits += found.load(Relaxed);
            stats.filter_hits += ruled_out.load(Relaxed);
            stats.filter_misses += missed.load(Relaxed);
        }
    }
}
