//! Making the tables of a bulk load on two cores: the caller gathers each one's pairs, and a thread
//! compresses, writes and syncs them.

use std::collections::VecDeque;
use std::mem;
use std::sync::Arc;

use crate::compaction::{NewTables, TableFactory, Tuning};
use crate::error::{Result, catch_panic};
use crate::format::batch::WriteBatch;
use crate::format::key::{InternalKey, SequenceNumber};
use crate::process::{Pool, Purpose, Task};
use crate::table::TableFile;
use crate::version::size_of_tables;

const THREADS: usize = 2;
/// A table's pairs wait in memory, so it ends at this many bytes however well they compress. Only the
/// large tables of a large database may take more.
const MOST_GATHERED: u64 = 16 << 20;

/// A finished table, and the pairs that it was made of.
type Built = (Vec<Arc<TableFile>>, WriteBatch);

pub(super) struct LoadTables<'a> {
    factory: &'a Arc<TableFactory>,
    tuning: Tuning,
    /// Every pair has the same one, which is why they all appear at once.
    pub(super) sequence: SequenceNumber,
    gathered: WriteBatch,
    /// The bytes of pairs that are expected to make a table of the wanted size.
    enough: u64,
    /// The size of the database, with the tables that have been built.
    size: u64,
    /// In key order.
    building: VecDeque<Task<Result<Built>>>,
    built: NewTables<'a>,
}

impl<'a> LoadTables<'a> {
    pub(super) fn new(
        factory: &'a Arc<TableFactory>,
        tuning: Tuning,
        sequence: SequenceNumber,
        size: u64,
    ) -> Self {
        let (gathered, building) = Default::default();
        let built = NewTables::new(factory);
        let enough = bytes_for_a_table(&tuning, size, 1.0);
        Self { factory, tuning, sequence, gathered, enough, size, building, built }
    }

    /// The pair must be within the limits, and sort after the one before.
    #[inline]
    pub(super) fn add(&mut self, key: &[u8], value: &[u8]) -> Result<()> {
        if self.gathered.size() as u64 >= self.enough {
            self.start_table()?;
        }
        self.gathered.put(key, value);
        Ok(())
    }

    fn start_table(&mut self) -> Result<()> {
        let (pool, mut spare) = (Pool::shared(), WriteBatch::new());
        // The first thread is like the one compaction that a database may always run.
        let slot = loop {
            let slot = match self.building.len() {
                0 => Some(pool.compaction_slot()),
                THREADS => None,
                _ => pool.extra_compaction_slot(self.tuning.pool_size),
            };
            match slot {
                Some(slot) => break slot,
                None => spare = self.wait()?,
            }
        };
        let pairs = mem::replace(&mut self.gathered, spare);
        let (factory, sequence) = (self.factory.clone(), self.sequence);
        let build = move || {
            let _slot = slot;
            let mut table = NewTables::new(&factory);
            write(&pairs, sequence, &mut table)?;
            Ok((table.finish()?, pairs))
        };
        self.building.push_back(Task::start(Purpose::Load, || catch_panic(build)));
        Ok(())
    }

    /// Takes the oldest thread's table, and returns its batch for reuse.
    fn wait(&mut self) -> Result<WriteBatch> {
        let Some(task) = self.building.pop_front() else { return Ok(WriteBatch::new()) };
        let (table, mut pairs) = task.join()?;
        let ratio = pairs.size() as f64 / size_of_tables(&table).max(1) as f64;
        self.size += size_of_tables(&table);
        self.enough = bytes_for_a_table(&self.tuning, self.size, ratio.max(1.0));
        self.built.adopt(table);
        pairs.clear();
        Ok(pairs)
    }

    /// All of the tables, in key order.
    pub(super) fn finish(mut self) -> Result<NewTables<'a>> {
        let mut last = NewTables::new(self.factory);
        write(&self.gathered, self.sequence, &mut last)?;
        while !self.building.is_empty() {
            self.wait()?;
        }
        self.built.append(last);
        Ok(mem::replace(&mut self.built, NewTables::new(self.factory)))
    }
}

impl Drop for LoadTables<'_> {
    /// Collects the tables that are under way, so that they are removed with the others.
    fn drop(&mut self) {
        while !self.building.is_empty() {
            let _ = self.wait();
        }
    }
}

/// `ratio` is how many bytes of pairs have made one of a table.
fn bytes_for_a_table(tuning: &Tuning, database_size: u64, ratio: f64) -> u64 {
    let table_size = tuning.table_size(database_size);
    let grown = if table_size > tuning.least_table_size { table_size } else { 0 };
    ((table_size as f64 * ratio) as u64).min(MOST_GATHERED.max(grown))
}

fn write(pairs: &WriteBatch, sequence: SequenceNumber, table: &mut NewTables<'_>) -> Result<()> {
    for (key, value) in pairs {
        table.add(InternalKey::visible_at(key, sequence), value.unwrap_or_default())?;
    }
    table.end_table()
}
