//! How much a range holds, without reading it.

use crate::engine::read_state::ReadState;
use crate::error::Result;
use crate::format::range::Bounds;
use crate::table::{TableCache, sample};
use crate::version::LEVELS;

/// About how much a range holds. Overwritten versions and tombstones count until they are compacted
/// away.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Estimate {
    /// The bytes in tables, after compression, and in memtables.
    pub bytes: u64,
    /// The number of entries.
    pub entries: u64,
}

pub(super) fn estimate(state: &ReadState, cache: &TableCache, keys: &Bounds) -> Result<Estimate> {
    let order = &cache.options().order;
    if keys.is_empty(order) {
        return Ok(Estimate::default());
    }
    let [start, end] = keys.targets(order);
    let (mut bytes, mut entries) = (0.0, 0.0);
    for memtable in &state.memtables {
        let count = memtable.count_between(start, end) as f64;
        bytes += memtable.memory() as f64 * count / memtable.entries().max(1) as f64;
        entries += count;
    }
    for file in (0..LEVELS).flat_map(|level| state.version.overlapping(level, keys, order)) {
        let fraction_before = |target, otherwise| match target {
            Some(target) => cache.with(file, |table| sample::fraction_before(table, target)),
            None => Ok(otherwise),
        };
        let start = start.filter(|_| keys.starts_after(file.first_key(), order));
        let end = end.filter(|_| keys.ends_before(file.last_key(), order));
        let share = (fraction_before(end, 1.0)? - fraction_before(start, 0.0)?).max(0.0);
        bytes += share * file.meta.size as f64;
        entries += share * cache.summary(file)?.entries as f64;
    }
    Ok(Estimate { bytes: bytes.round() as u64, entries: entries.round() as u64 })
}
