//! Writing sorted pairs straight into tables.

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::Arc;
use std::time::Duration;
use std::{fmt, thread};

use super::push_down::push_down;
use crate::compaction::LEVEL0_SLOWDOWN;
use crate::engine::background::Background;
use crate::engine::load::Load;
use crate::engine::tree::Tree;
use crate::engine::write::{Step, TableEdit, Writer};
use crate::error::{Error, Result};
use crate::format::key::SequenceNumber;
use crate::format::range::Bounds;
use crate::scope::Scope;
use crate::version::{LEVELS, size_of_tables};

/// Takes the pairs of a [`Db::bulk_load`](crate::Db::bulk_load).
pub struct Loader<'a> {
    tree: &'a Tree,
    scope: Option<&'a Scope>,
    load: Load,
    failure: Option<Error>,
}

impl Loader<'_> {
    /// Adds a pair whose key sorts after every key so far.
    ///
    /// # Errors
    ///
    /// [`InvalidArgument`](crate::ErrorKind::InvalidArgument) for a key that is out of order or repeated. After any error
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
        let Some(scope) = self.scope else { return self.load.add(key, value) };
        let key = scope.key(key)?;
        self.load.add(&key, &scope.stored(&key, value)?)
    }
}

impl fmt::Debug for Loader<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Loader").field("pairs", &self.load.pairs).finish_non_exhaustive()
    }
}

/// Returns what `fill` does, or its panic. That has changed nothing, so it must not stop later writes.
pub(in crate::engine) fn bulk_load<T, E>(
    writer: &mut Writer,
    background: &Arc<Background>,
    scope: Option<&Scope>,
    fill: impl FnOnce(&mut Loader<'_>) -> Result<T, E>,
) -> Result<thread::Result<Result<(T, SequenceNumber), E>>> {
    writer.take_own_branch()?;
    let (load, tree) = (begin(writer, background)?, writer.tree().clone());
    let sequence = load.sequence;
    let mut loader = Loader { tree: &tree, scope, load, failure: None };
    let filled = catch_unwind(AssertUnwindSafe(|| fill(&mut loader)));
    if tree.is_inherited() {
        // `fill` has forked. The tables and the threads that write them are the parent's.
        std::mem::forget(loader);
        if matches!(filled, Ok(Ok(_))) {
            tree.check_owner()?;
        }
    } else if matches!(filled, Ok(Ok(_))) {
        match loader.failure {
            Some(failure) => return Err(failure),
            None => commit(writer, background, loader.load)?,
        };
    }
    Ok(filled.map(|filled| filled.map(|answer| (answer, sequence))))
}

/// Nothing else may be written between this and the [`commit`].
pub(super) fn begin(writer: &mut Writer, background: &Arc<Background>) -> Result<Load> {
    // Level 0 is ordered by file number, so the flush must take its numbers before the load does.
    background.wait_for(writer.start_flush()?)?;
    // The flush may have met a log that cannot be synced. Getting over that later would drop the load.
    writer.get_over_failure()?;
    let (size, jobs) = (writer.tree().read_state().version.size(), &background.jobs);
    Ok(Load::new(jobs.factory.clone(), jobs.tuning, writer.next_sequence()?, size))
}

pub(super) fn commit(
    writer: &mut Writer,
    background: &Arc<Background>,
    load: Load,
) -> Result<SequenceNumber> {
    let (tree, step) =
        (&*writer.tree().clone(), Step::Load { pairs: load.pairs, bytes: load.bytes });
    let added = load.finish(&background.jobs.factory)?;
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
    let edit = TableEdit { step, removed: Vec::new(), added, levels, alteration: None };
    let sequence = writer.commit_edit(edit)?;
    background.jobs.count(level, 0, bytes_written, Duration::ZERO);
    Ok(sequence)
}

fn level_above_older_versions(tree: &Tree, keys: &Bounds) -> usize {
    let version = &tree.read_state().version;
    let has_keys = |&level: &usize| version.overlapping(level, keys, tree.order()).next().is_some();
    (0..LEVELS).find(has_keys).map_or(version.deepest(), |level| level.saturating_sub(1))
}
