//! Writing sorted pairs straight into tables.

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::Arc;
use std::time::Duration;
use std::{fmt, thread};

use super::load_tables::LoadTables;
use super::push_down::push_down;
use crate::compaction::LEVEL0_SLOWDOWN;
use crate::engine::background::Background;
use crate::engine::tree::Tree;
use crate::engine::write::{TableEdit, Writer};
use crate::error::{Error, ErrorKind, Result, ShownKey};
use crate::format::batch::check_pair;
use crate::format::range::Bounds;
use crate::version::{LEVELS, size_of_tables};

/// Takes the pairs of a [`Db::bulk_load`](crate::Db::bulk_load).
pub struct Loader<'a> {
    tree: &'a Tree,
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
        if let Some(failure) = &self.failure {
            return Err(failure.clone());
        }
        self.add(key.as_ref(), value.as_ref())
            .inspect_err(|error| self.failure = Some(error.clone()))
    }

    fn add(&mut self, key: &[u8], value: &[u8]) -> Result<()> {
        self.tree.check_owner()?;
        check_pair(key, Some(value))?;
        if self.count > 0 && self.tree.order().compare(&self.last_key, key).is_ge() {
            let (number, key, last) = (self.count + 1, ShownKey(key), ShownKey(&self.last_key));
            let message = format!("key {number} of a load, {key}, does not sort after {last}");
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

/// Returns what `fill` does, or its panic. That has changed nothing, so it must not stop later writes.
pub(in crate::engine) fn bulk_load<T, E>(
    writer: &mut Writer,
    background: &Arc<Background>,
    fill: impl FnOnce(&mut Loader<'_>) -> Result<T, E>,
) -> Result<thread::Result<Result<T, E>>> {
    // Level 0 is ordered by file number, so the flush must take its numbers before the load does.
    background.wait_for(writer.start_flush()?)?;
    let (tree, jobs) = (writer.tree().clone(), &background.jobs);
    let size = tree.read_state().version.size();
    let tables = LoadTables::new(&jobs.factory, jobs.tuning, writer.next_sequence()?, size);
    let mut loader =
        Loader { tree: &tree, tables, count: 0, bytes: 0, last_key: Vec::new(), failure: None };
    let filled = catch_unwind(AssertUnwindSafe(|| fill(&mut loader)));
    if tree.is_inherited() {
        // `fill` has forked. The tables and the threads that write them are the parent's.
        std::mem::forget(loader);
        if matches!(filled, Ok(Ok(_))) {
            tree.check_owner()?;
        }
    } else if matches!(filled, Ok(Ok(_))) {
        commit(writer, background, loader)?;
    }
    Ok(filled)
}

fn commit(writer: &mut Writer, background: &Arc<Background>, loader: Loader<'_>) -> Result<()> {
    let Loader { tree, tables, bytes, failure, .. } = loader;
    if let Some(failure) = failure {
        return Err(failure);
    }
    let (sequence, added) = (tables.sequence, tables.finish()?);
    let claim = background.claim_whole_tree()?;
    let mut level = 0;
    if let (Some(first), Some(last)) = (added.files().first(), added.files().last()) {
        let keys = Bounds::spanning(first.first_key(), last.last_key());
        level = level_above_older_versions(tree, &keys);
        if level == 0 && tree.read_state().level0_tables() + added.count() >= LEVEL0_SLOWDOWN {
            push_down(tree, &background.jobs, &claim, 0, &keys)?;
            push_down(tree, &background.jobs, &claim, 1, &keys)?;
            level = level_above_older_versions(tree, &keys);
        }
    }
    let (levels, bytes_written) = (vec![level; added.count()], size_of_tables(added.files()));
    writer.commit_edit(TableEdit {
        sequence,
        removed: Vec::new(),
        added,
        levels,
        alteration: None,
        bytes,
    })?;
    background.jobs.count(level, 0, bytes_written, Duration::ZERO);
    Ok(())
}

fn level_above_older_versions(tree: &Tree, keys: &Bounds) -> usize {
    let version = &tree.read_state().version;
    let has_keys = |&level: &usize| version.overlapping(level, keys, tree.order()).next().is_some();
    (0..LEVELS).find(has_keys).map_or(version.deepest(), |level| level.saturating_sub(1))
}
