//! Searching the tables for a key, and charging those that were read in vain.

use std::sync::Arc;

use super::charge::WASTE_OF_A_READ;
use crate::engine::role::Engine;
use crate::error::Result;
use crate::format::file_name::FileNumber;
use crate::format::key::{Lookup, Tag};
use crate::table::{Caching, Probe, TableFile};
use crate::version::{LastTables, Version};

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
        caching: Caching,
        mut probe: impl FnMut(&'a Arc<TableFile>) -> Result<Probe>,
    ) -> Result<Option<Tag>> {
        let passed_over = match self.version.unordered_below() {
            Some(_) => Some(self.unordered_tables_to_pass_over(lookup, caching)?),
            None => None,
        };
        // A table in which a block was read in vain. Compacting it helps if another lies below.
        let mut read_in_vain = None;
        let found = self.version.search(lookup.target, &mut self.last_tables, |file| {
            if passed_over.as_ref().is_some_and(|tables| tables.contains(&file.meta.number)) {
                return None;
            }
            if let Some(above) = read_in_vain.take() {
                self.engine.charge(above, WASTE_OF_A_READ);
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

    /// Where several unordered tables span the key: all but the one with its newest visible version.
    #[cold]
    fn unordered_tables_to_pass_over(
        &self,
        lookup: Lookup<'_>,
        caching: Caching,
    ) -> Result<Vec<FileNumber>> {
        let (key, order) = (lookup.target.key.user, lookup.target.order);
        let spans_key = |file: &&Arc<TableFile>| {
            order.compare(file.first_key(), key).is_le()
                && order.compare(key, file.last_key()).is_le()
        };
        let files: Vec<_> = self.version.unordered_tables().iter().filter(spans_key).collect();
        if files.len() < 2 {
            return Ok(Vec::new());
        }
        let (cache, mut newest) = (self.engine.tree.cache(), None);
        for file in &files {
            let probe = cache.with(file, |table| table.get(lookup, caching, &mut |_| ()))?;
            if let Probe::Found(tag) = probe {
                newest = newest.max(Some((tag, file.meta.number)));
            }
        }
        let (numbers, holder) = (files.iter().map(|file| file.meta.number), newest.map(|it| it.1));
        Ok(numbers.filter(|&number| Some(number) != holder).collect())
    }
}

impl Drop for TableSearch<'_> {
    #[inline]
    fn drop(&mut self) {
        self.engine.probes.add([self.found, self.ruled_out, self.missed]);
    }
}
