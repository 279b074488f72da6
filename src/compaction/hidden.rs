//! Measuring what tombstones hide, by looking some of them up. Counts cannot tell a deleted photo
//! from a deleted flag.

use std::sync::Arc;

use crate::cursor::Cursor;
use crate::error::Result;
use crate::format::hash;
use crate::format::key::{InternalKey, InternalKeyBuf, Kind, Lookup, SequenceNumber};
use crate::memtable::Memtable;
use crate::table::{TableCache, TableFile, sample};
use crate::version::{LastTables, Version};

const MOST_TOMBSTONES: usize = 256;
/// How many blocks of a table the tombstones are taken from.
const MOST_BLOCKS: usize = 256;
/// The lookups end once they have found this much, since a flush may be waiting.
const MOST_FOUND: u64 = 32 << 20;

/// The stored bytes of the values that the tombstones of `file` hide in `version`.
pub(crate) fn hidden_by_table(
    file: &Arc<TableFile>,
    version: &Version,
    cache: &TableCache,
) -> Result<u64> {
    let mut sample = Sample::default();
    sample::keys(&*cache.get_once(file)?, MOST_BLOCKS, |key| sample.offer(key))?;
    Ok(sample.mean_hidden(version, cache)?.saturating_mul(cache.summary(file)?.deletions))
}

/// The same for a memtable.
pub(crate) fn hidden_by_memtable(
    memtable: &Memtable,
    version: &Version,
    cache: &TableCache,
) -> Result<u64> {
    let (mut sample, mut cursor) = (Sample::default(), memtable.cursor());
    cursor.first()?;
    while let Some(key) = cursor.key() {
        sample.offer(key);
        cursor.next()?;
    }
    Ok(sample.mean_hidden(version, cache)?.saturating_mul(memtable.deletions()))
}

/// Tombstones that are drawn evenly from those offered, in no order.
#[derive(Default)]
struct Sample {
    tombstones: Vec<InternalKeyBuf>,
    offered: u64,
}

impl Sample {
    fn offer(&mut self, key: InternalKey<'_>) {
        if key.tag.kind() != Kind::Delete {
            return;
        }
        self.offered += 1;
        // A shuffle, of which only the first places are kept.
        let random = hash::scramble(self.offered) >> 32;
        let (place, len) = ((random % self.offered) as usize, self.tombstones.len());
        if len < MOST_TOMBSTONES {
            self.tombstones.push(key.to_buf());
            self.tombstones.swap(place, len);
        } else if let Some(kept) = self.tombstones.get_mut(place) {
            kept.set(key);
        }
    }

    fn mean_hidden(&self, version: &Version, cache: &TableCache) -> Result<u64> {
        let (mut found, mut lookups) = (0, 0);
        for InternalKeyBuf { user, tag } in &self.tombstones {
            let before = SequenceNumber(tag.sequence().0.saturating_sub(1));
            let lookup = Lookup::new(user, before, &cache.options().order);
            let size = version.search(lookup.target, &mut LastTables::default(), |file| {
                let table = cache.get_unnoticed(file);
                table.and_then(|table| sample::stored_size(&table, lookup)).transpose()
            });
            (found, lookups) = (found + size.transpose()?.unwrap_or(0), lookups + 1);
            if found > MOST_FOUND {
                break;
            }
        }
        Ok(found / lookups.max(1))
    }
}
