//! Looking up many keys in key order, so that neighbours share the work.

use std::sync::Arc;

use super::read::Reader;
use crate::comparator::{abbreviated_key, common_prefix_len};
use crate::error::Result;
use crate::format::key::Lookup;
use crate::format::try_copy;
use crate::table::{SortedLookups, TableFile};
use crate::version::LastTables;

impl Reader {
    pub(super) fn get_many(&self, keys: &[&[u8]]) -> Result<Vec<Option<Vec<u8>>>> {
        let (engine, mut values) = (self.engine(), vec![None; keys.len()]);
        let mut shortage = None;
        let order = engine.order();
        if let [key] = keys {
            return Ok(vec![self.lend(key, try_copy)?.transpose()?]);
        }
        let (state, sequence) = self.current();
        engine.check_open()?;
        // One for each table that the keys are passing through.
        let mut open: Vec<(&Arc<TableFile>, SortedLookups)> = Vec::new();
        let (mut tally, mut places) = (engine.tally(), LastTables::default());
        for (_, index) in self.sorted(keys) {
            let (key, value) = (keys[index], &mut values[index]);
            let lend = &mut |found: &[u8]| {
                *value = try_copy(found).map_err(|error| shortage = Some(error)).ok()
            };
            let lookup = Lookup::new(key, sequence, order);
            if self
                .get_own(lookup, lend)
                .or_else(|| state.get_from_memtables(lookup, lend))
                .is_some()
            {
                continue;
            }
            tally.search(&state.version, lookup, &mut places, |file| {
                let slot = match open.iter().position(|(held, _)| Arc::ptr_eq(held, file)) {
                    Some(slot) => slot,
                    None => {
                        let table = engine.factory.cache.get(file)?;
                        let is_passed =
                            |held: &TableFile| order.compare(held.last_key(), key).is_lt();
                        let passed = open.iter().position(|(held, _)| is_passed(held));
                        let spare = passed.map(|slot| open.swap_remove(slot).1);
                        open.push((file, SortedLookups::new(table, spare)));
                        open.len() - 1
                    }
                };
                open[slot].1.get(lookup, self.caching, lend)
            })?;
        }
        shortage.map_or(Ok(values), Err)
    }

    /// The places of `keys` in key order. Under bytewise order, most of the sorting is of numbers.
    fn sorted(&self, keys: &[&[u8]]) -> Vec<(u64, usize)> {
        let order = self.engine().order();
        let shared = keys.iter().map(|key| common_prefix_len(keys[0], key)).min();
        let head = |key: &[u8]| {
            if order.is_bytewise() { abbreviated_key(&key[shared.unwrap_or(0)..]) } else { 0 }
        };
        let mut places: Vec<_> = keys.iter().map(|key| head(key)).zip(0..).collect();
        places.sort_unstable_by_key(|&(head, _)| head);
        for ties in places.chunk_by_mut(|a, b| a.0 == b.0).filter(|ties| ties.len() > 1) {
            ties.sort_unstable_by(|a: &(u64, usize), b| order.compare(keys[a.1], keys[b.1]));
        }
        places
    }
}
