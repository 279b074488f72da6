//! Which pairs have expired, and when enough of a table will have.

use std::collections::BTreeSet;
use std::ops::Bound::{Included, Unbounded};
use std::sync::atomic::{AtomicBool, Ordering};

use crate::clock::Clock;
use crate::cursor::Cursor;
use crate::error::Result;
use crate::format::expiry_frame::{self, Time};
use crate::format::key::{InternalKey, Kind, Tag};
use crate::memtable::Memtable;
use crate::sync::{Mutex, RwLock};
use crate::table::{Deadlines, TableCache, TableFile, sample};

/// How many places of a table stand for all of it.
const SAMPLES: usize = 32;

/// The prefixes that have been declared to expire since the database was opened. A frame elsewhere
/// is a value like any other: some other program may have stored it.
pub(crate) struct Expiry {
    pub(crate) clock: Clock,
    /// None of them begins with another.
    prefixes: RwLock<BTreeSet<Vec<u8>>>,
    /// Those that housekeeping has not seen yet.
    new_prefixes: Mutex<Vec<Vec<u8>>>,
    has_prefixes: AtomicBool,
}

impl Expiry {
    pub(crate) fn new(clock: Clock) -> Self {
        let (prefixes, new_prefixes, has_prefixes) = Default::default();
        Self { clock, prefixes, new_prefixes, has_prefixes }
    }

    #[inline]
    pub(crate) fn is_in_use(&self) -> bool {
        self.has_prefixes.load(Ordering::Relaxed)
    }

    /// Returns whether that is news.
    pub(crate) fn declare(&self, prefix: &[u8]) -> bool {
        if covers(&self.prefixes.read(), prefix) {
            return false;
        }
        let mut prefixes = self.prefixes.write();
        if covers(&prefixes, prefix) {
            return false;
        }
        let later = prefixes.range::<[u8], _>((Included(prefix), Unbounded));
        let longer: Vec<_> = later.take_while(|it| it.starts_with(prefix)).cloned().collect();
        longer.iter().for_each(|it| _ = prefixes.remove(it));
        prefixes.insert(prefix.to_vec());
        self.has_prefixes.store(true, Ordering::Relaxed);
        self.new_prefixes.lock().push(prefix.to_vec());
        true
    }

    pub(crate) fn take_new_prefixes(&self) -> Vec<Vec<u8>> {
        std::mem::take(&mut self.new_prefixes.lock())
    }

    /// `None` for an entry that does not expire.
    #[inline]
    pub(super) fn deadline(&self, key: InternalKey<'_>, value: &[u8]) -> Option<Time> {
        let deadline = expiry_frame::deadline(key.user, value)?;
        (key.tag.kind() == Kind::Put && covers(&self.prefixes.read(), key.user)).then_some(deadline)
    }

    /// Reads a sample of the table, if any of its keys may expire.
    pub(crate) fn deadlines_of_table(
        &self,
        file: &TableFile,
        cache: &TableCache,
    ) -> Result<Deadlines> {
        let prefixes = self.prefixes.read();
        let mut later = prefixes.range::<[u8], _>((Included(file.first_key()), Unbounded));
        let begins_inside = later.next().is_some_and(|prefix| &prefix[..] <= file.last_key());
        if !begins_inside && !covers(&prefixes, file.first_key()) {
            return Ok(Deadlines::default());
        }
        drop(prefixes);
        let mut shares = Vec::new();
        sample::entries_by_size(&*cache.get_once(file)?, SAMPLES, |key, value, share| {
            shares.extend(self.deadline(key, value).map(|deadline| (deadline, share)));
        })?;
        Ok(Deadlines::of_shares(shares))
    }

    /// Also returns the size of its entries.
    pub(crate) fn deadlines_of_memtable(&self, memtable: &Memtable) -> Result<(Deadlines, u64)> {
        // The list stays short, however large the memtable is.
        let grain = memtable.memory() / (256 * SAMPLES) + 1;
        let (mut cursor, mut size, mut grains) = (memtable.cursor(), 0, Vec::new());
        cursor.first()?;
        while let Some(key) = cursor.key() {
            let end = size + key.user.len() + Tag::LEN + cursor.value().len();
            let count = end / grain - size / grain;
            if count > 0 {
                grains.extend(self.deadline(key, cursor.value()).map(|it| (it, count)));
            }
            size = end;
            cursor.next()?;
        }
        let share = |count: usize| count as f64 / (size / grain) as f64;
        let shares = grains.into_iter().map(|(deadline, count)| (deadline, share(count)));
        Ok((Deadlines::of_shares(shares.collect()), size as u64))
    }
}

fn covers(prefixes: &BTreeSet<Vec<u8>>, key: &[u8]) -> bool {
    let mut earlier = prefixes.range::<[u8], _>((Unbounded, Included(key)));
    earlier.next_back().is_some_and(|prefix| key.starts_with(prefix))
}
