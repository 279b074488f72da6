//! Looking up many keys in key order, so that neighbours share the work.

use std::sync::Arc;

use super::search::TableSearch;
use crate::comparator::{KeyOrder, abbreviated_key, common_prefix_len};
use crate::engine::read_state::ReadState;
use crate::engine::role::Engine;
use crate::engine::transaction::ReadSet;
use crate::error::Result;
use crate::format::file_name::FileNumber;
use crate::format::key::{Lookup, SequenceNumber};
use crate::format::try_copy;
use crate::table::{Caching, SortedLookups, TableCache, TableFile};
use crate::version::{LastTables, Version};

/// About the depth of a device's queue.
const MOST_IN_FLIGHT: usize = 128;

pub(super) fn multi_get(
    engine: &Engine,
    state: &ReadState,
    sequence: SequenceNumber,
    reads: Option<&ReadSet>,
    caching: Caching,
    keys: &[&[u8]],
) -> Result<Vec<Option<Vec<u8>>>> {
    let (order, mut values) = (engine.tree.order(), vec![None; keys.len()]);
    let mut search = TableSearch::new(engine, &state.version);
    // One for each table that the keys are passing through.
    let mut open: Vec<(&Arc<TableFile>, SortedLookups)> = Vec::new();
    let sorted = sorted(keys, order);
    let lookups = sorted.iter().map(|&(_, index)| Lookup::new(keys[index], sequence, order));
    let mut ahead = Prefetcher::new(engine, state, lookups);
    for (done, &(_, index)) in sorted.iter().enumerate() {
        ahead.keep_ahead_of(done);
        let (key, mut copy) = (keys[index], None);
        let lend = &mut |value: &[u8]| copy = Some(try_copy(value));
        let lookup = Lookup::new(key, sequence, order);
        let own = reads.and_then(|reads| reads.get_own(lookup, lend));
        if own.or_else(|| state.get_from_memtables(lookup, lend)).is_none() {
            search.find(lookup, caching, |file| {
                let slot = match open.iter().position(|(held, _)| Arc::ptr_eq(held, file)) {
                    Some(slot) => slot,
                    None => {
                        let table = engine.tree.cache().get(file)?;
                        let is_passed =
                            |held: &TableFile| order.compare(held.last_key(), key).is_lt();
                        let passed = open.iter().position(|(held, _)| is_passed(held));
                        let spare = passed.map(|slot| open.swap_remove(slot).1);
                        open.push((file, SortedLookups::new(table, spare)));
                        open.len() - 1
                    }
                };
                open[slot].1.get(lookup, caching, lend)
            })?;
        }
        values[index] = copy.transpose()?;
    }
    Ok(values)
}

/// Asks storage for the blocks of later lookups, so that those reads are in flight together.
struct Prefetcher<'a, I> {
    cache: &'a TableCache,
    version: &'a Version,
    last_tables: LastTables<'a>,
    lookups: I,
    /// How many of the lookups are prefetched or done.
    passed: usize,
    /// Neighbouring keys share a block.
    last_block: Option<(FileNumber, usize)>,
}

impl<'a, I: Iterator<Item = Lookup<'a>>> Prefetcher<'a, I> {
    fn new(engine: &'a Engine, state: &'a ReadState, lookups: I) -> Self {
        let (cache, version) = (&**engine.tree.cache(), &*state.version);
        Self {
            cache,
            version,
            last_tables: LastTables::default(),
            lookups,
            passed: 0,
            last_block: None,
        }
    }

    /// Call before each lookup, with the number of those before it.
    #[inline]
    fn keep_ahead_of(&mut self, done: usize) {
        // What was in memory at the last call may not be now.
        if done == 0 {
            self.prefetch(done, true);
        }
        while self.cache.options().residency.is_cold() && self.passed < done + MOST_IN_FLIGHT {
            self.prefetch(self.passed.max(done), false);
        }
    }

    /// The first table that its filter does not rule out nearly always has the key. An error is left
    /// for the lookup itself to meet.
    fn prefetch(&mut self, index: usize, must_look: bool) {
        if let Some(lookup) = self.lookups.nth(index - self.passed) {
            self.version.search(lookup.target, &mut self.last_tables, |file| {
                let is_candidate = self.cache.with(file, |table| {
                    let Some(block) = table.candidate_block(lookup) else { return Ok(false) };
                    let place = (file.meta.number, block);
                    if self.last_block.replace(place) != Some(place) {
                        table.prefetch(block, must_look);
                    }
                    Ok(true)
                });
                is_candidate.unwrap_or(true).then_some(())
            });
        }
        self.passed = index + 1;
    }
}

/// The indexes of `keys` in key order, each after its abbreviated key. Under bytewise order, most of
/// the sorting is of those numbers.
fn sorted(keys: &[&[u8]], order: &KeyOrder) -> Vec<(u64, usize)> {
    let shared = keys.iter().map(|key| common_prefix_len(keys[0], key)).min().unwrap_or(0);
    let abbreviate =
        |key: &&[u8]| if order.is_bytewise() { abbreviated_key(&key[shared..]) } else { 0 };
    let mut sorted: Vec<(u64, usize)> = keys.iter().map(abbreviate).zip(0..).collect();
    sorted.sort_unstable_by_key(|&(abbreviated, _)| abbreviated);
    for ties in sorted.chunk_by_mut(|a, b| a.0 == b.0).filter(|ties| ties.len() > 1) {
        ties.sort_unstable_by(|a, b| order.compare(keys[a.1], keys[b.1]));
    }
    sorted
}
