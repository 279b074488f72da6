//! A bulk load until its commit. Its tables are made on two cores: the caller gathers each one's
//! pairs, and a thread compresses, writes and syncs them.

use std::collections::VecDeque;
use std::mem;
use std::sync::Arc;

use crate::compaction::{NewTables, TableFactory, Tuning};
use crate::error::{Error, ErrorKind, Result, ShownKey, catch_panic};
use crate::format::batch::{WriteBatch, check_pair};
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

/// Dropping it removes its tables.
pub(super) struct Load {
    factory: Arc<TableFactory>,
    tuning: Tuning,
    /// Every pair has the same one, which is why they all appear at once.
    pub(super) sequence: SequenceNumber,
    /// How many pairs it has, and the size of their keys and values.
    pub(super) pairs: u64,
    pub(super) bytes: u64,
    last_key: Vec<u8>,
    gathered: WriteBatch,
    /// The bytes of pairs that are expected to make a table of the wanted size.
    enough: u64,
    /// The size of the database, with the tables that have been built.
    size: u64,
    /// In key order.
    building: VecDeque<Task<Result<Built>>>,
    built: Vec<Arc<TableFile>>,
}

impl Load {
    pub(super) fn new(
        factory: Arc<TableFactory>,
        tuning: Tuning,
        sequence: SequenceNumber,
        size: u64,
    ) -> Self {
        let (pairs, bytes, last_key, gathered, building, built) = Default::default();
        let enough = bytes_for_a_table(&tuning, size, 1.0);
        Self {
            factory,
            tuning,
            sequence,
            pairs,
            bytes,
            last_key,
            gathered,
            enough,
            size,
            building,
            built,
        }
    }

    /// After an error the load must be dropped.
    #[inline]
    pub(super) fn add(&mut self, key: &[u8], value: &[u8]) -> Result<()> {
        check_pair(key, Some(value))?;
        if self.pairs > 0 && self.factory.options.order.compare(&self.last_key, key).is_ge() {
            let (number, key, last) = (self.pairs + 1, ShownKey(key), ShownKey(&self.last_key));
            let message = format!("key {number} of a load, {key}, does not sort after {last}");
            return Err(Error::new(ErrorKind::InvalidArgument, message));
        }
        if self.gathered.size() as u64 >= self.enough {
            self.start_table()?;
        }
        self.gathered.put(key, value);
        key.clone_into(&mut self.last_key);
        self.pairs += 1;
        self.bytes += (key.len() + value.len()) as u64;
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
        self.built.extend(table);
        pairs.clear();
        Ok(pairs)
    }

    /// All of the tables, in key order.
    pub(super) fn finish(mut self, factory: &TableFactory) -> Result<NewTables<'_>> {
        let (mut tables, mut last) = (NewTables::new(factory), NewTables::new(factory));
        write(&self.gathered, self.sequence, &mut last)?;
        while !self.building.is_empty() {
            self.wait()?;
        }
        tables.adopt(mem::take(&mut self.built));
        tables.append(last);
        Ok(tables)
    }
}

impl Drop for Load {
    fn drop(&mut self) {
        while !self.building.is_empty() {
            let _ = self.wait();
        }
        NewTables::new(&self.factory).adopt(mem::take(&mut self.built));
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
