//! Searching the tables for a key, and charging those that were read in vain.

use std::cell::Cell;
use std::sync::Arc;

use crate::engine::role::Engine;
use crate::error::Result;
use crate::format::key::{InternalKey, Lookup, Tag, Target};
use crate::table::{Probe, TableFile};
use crate::version::{LastTables, Version};

/// One seek in this many is charged, for all of them, to a table that it passed through.
const SEEK_SAMPLE: u32 = 16;

/// The lookups of one call. Their counts join the engine's on drop.
pub(super) struct TableSearch<'a> {
    engine: &'a Engine,
    version: &'a Version,
    last_tables: LastTables<'a>,
    found: u64,
    ruled_out: u64,
    missed: u64,
}

impl<'a> TableSearch<'a> {
    #[inline]
    pub(super) fn new(engine: &'a Engine, version: &'a Version) -> Self {
        Self {
            engine,
            version,
            last_tables: LastTables::default(),
            found: 0,
            ruled_out: 0,
            missed: 0,
        }
    }

    /// Calls `probe` with each table that may hold the key, newest first, until one does. Lookups
    /// must come in ascending key order.
    #[inline]
    pub(super) fn find(
        &mut self,
        lookup: Lookup<'_>,
        mut probe: impl FnMut(&'a Arc<TableFile>) -> Result<Probe>,
    ) -> Result<Option<Tag>> {
        // A table in which a block was read in vain. Compacting it helps if another lies below.
        let mut read_in_vain = None;
        let found = self.version.search(lookup.target, &mut self.last_tables, |file| {
            if let Some(above) = read_in_vain.take() {
                self.engine.charge_seeks(above, 1);
            }
            match probe(file) {
                Ok(Probe::Found(tag)) => {
                    self.found += 1;
                    return Some(Ok(tag));
                }
                Err(error) => return Some(Err(error)),
                Ok(Probe::RuledOut) => self.ruled_out += 1,
                Ok(Probe::Missed) => {
                    self.missed += 1;
                    read_in_vain = Some(&**file);
                }
            }
            None
        });
        found.transpose()
    }
}

impl Drop for TableSearch<'_> {
    #[inline]
    fn drop(&mut self) {
        self.engine.probes.count(self.found, self.ruled_out, self.missed);
    }
}

/// A seek reads a block in every table that spans its key, whatever the filters say.
#[inline]
pub(super) fn charge_seek(engine: &Engine, version: &Version, key: &[u8]) {
    thread_local!(static SEEKS: Cell<u32> = const { Cell::new(0) });
    if SEEKS.replace(SEEKS.get().wrapping_add(1)).is_multiple_of(SEEK_SAMPLE) {
        let mut above = None;
        let target = Target::new(InternalKey::newest(key), engine.tree.order());
        version.search(target, &mut LastTables::default(), |file| {
            if let Some(above) = above.replace(file) {
                engine.charge_seeks(above, SEEK_SAMPLE.into());
            }
            None::<()>
        });
    }
}
