//! Writing sorted pairs straight into tables.

use std::fmt;
use std::sync::Arc;

use super::background::Effect;
use super::engine::Engine;
use super::load_tables::LoadTables;
use super::write::Writer;
use crate::compaction::LEVEL0_SLOWDOWN;
use crate::error::{Error, ErrorKind, Result};
use crate::format::batch::check_pair;
use crate::format::range::Bounds;
use crate::version::{Change, LEVELS, size_of_tables};

/// Takes the pairs of a [`Db::bulk_load`](crate::Db::bulk_load).
pub struct Loader<'a> {
    engine: &'a Engine,
    tables: LoadTables<'a>,
    count: u64,
    bytes: u64,
    last_key: Vec<u8>,
    failure: Option<Error>,
}

impl Loader<'_> {
    /// Adds a pair whose key sorts after every key so far.
    ///
    /// # Errors
    ///
    /// [`ErrorKind::InvalidArgument`] for a key that is out of order or repeated. After any error
    /// the whole load fails.
    pub fn put(&mut self, key: impl AsRef<[u8]>, value: impl AsRef<[u8]>) -> Result<()> {
        self.failure.clone().map_or(Ok(()), Err)?;
        self.add(key.as_ref(), value.as_ref())
            .inspect_err(|error| self.failure = Some(error.clone()))
    }

    fn add(&mut self, key: &[u8], value: &[u8]) -> Result<()> {
        self.engine.check_open()?;
        check_pair(key, Some(value))?;
        if self.count > 0 && self.engine.order().compare(&self.last_key, key).is_ge() {
            let shown = |key: &[u8]| key[..key.len().min(100)].escape_ascii().to_string();
            let (number, key, last) = (self.count + 1, shown(key), shown(&self.last_key));
            let message =
                format!("key {number} of a load, \"{key}\", does not sort after \"{last}\"");
            return Err(Error::new(ErrorKind::InvalidArgument, message));
        }
        self.tables.add(key, value)?;
        key.clone_into(&mut self.last_key);
        self.count += 1;
        self.bytes += (key.len() + value.len()) as u64;
        Ok(())
    }
}

impl fmt::Debug for Loader<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Loader").field("pairs", &self.count).finish_non_exhaustive()
    }
}

impl Engine {
    pub(super) fn bulk_load<T, E: From<Error>>(
        self: &Arc<Self>,
        fill: impl FnOnce(&mut Loader<'_>) -> Result<T, E>,
    ) -> Result<T, E> {
        // A panic in the caller's own code has changed nothing, so it must not stop later writes.
        let outcome = self.after_flush(|writer| {
            let mut loader = Loader {
                engine: self,
                tables: LoadTables::new(self, writer.next_sequence()?),
                count: 0,
                bytes: 0,
                last_key: Vec::new(),
                failure: None,
            };
            let filled =
                std::panic::catch_unwind(std::panic::AssertUnwindSafe(|| fill(&mut loader)));
            if matches!(filled, Ok(Ok(_))) {
                self.install(writer, loader)?;
            }
            Ok(filled)
        })?;
        outcome.unwrap_or_else(|panic| std::panic::resume_unwind(panic))
    }

    fn install(self: &Arc<Self>, writer: &mut Writer, loader: Loader<'_>) -> Result<()> {
        loader.failure.map_or(Ok(()), Err)?;
        let (sequence, tables) = (loader.tables.sequence, loader.tables.finish()?);
        let (Some(first), Some(last)) = (tables.files().first(), tables.files().last()) else {
            return Ok(());
        };
        let keys = Bounds::spanning(first.first_key(), last.last_key());
        let tree = self.claim_whole_tree()?;
        // The tables must lie above every older version of their keys.
        let first_taken = || {
            let version = tree.version();
            let is_taken =
                |&level: &usize| version.overlapping(level, &keys, self.order()).next().is_some();
            (0..LEVELS).find(is_taken).unwrap_or(version.deepest() + 1)
        };
        let level0_tables = tree.version().levels[0].files().len() + tables.count();
        if first_taken() <= 1 && level0_tables >= LEVEL0_SLOWDOWN {
            tree.push_down(0, &keys)?;
            tree.push_down(1, &keys)?;
        }
        let level = first_taken().saturating_sub(1);
        let tables = tables.finish()?;
        let bytes_written = size_of_tables(&tables);
        let added = tables.into_iter().map(|file| (level, file)).collect();
        let flushed = Some(writer.flushed_through(sequence));
        let committed =
            self.commit(Change { added, flushed, ..Change::default() }, Effect::Adds(sequence));
        committed.inspect_err(|_| writer.settle_before_next_write())?;
        writer.skip_to(sequence);
        self.count_written(loader.bytes);
        self.scheduler.lock().work[level].count(0, bytes_written, Default::default());
        Ok(())
    }
}
