//! What a transaction has written and read, and its commit.

use std::collections::btree_map::Entry;
use std::collections::{BTreeMap, BTreeSet};
use std::ops::Bound::{Excluded, Included, Unbounded};
use std::sync::Arc;
use std::time::Instant;

use stepwell::{Error, ErrorKind, MAX_BATCH_SIZE, Result};

use crate::engine::locks::{Claim, KeySet};
use crate::engine::role::Engine;
use crate::engine::writer::{Write, check_write};
use crate::error;
use crate::index::{Position, find_leaf};
use crate::page::Page;
use crate::page::node::Record;
use crate::page::record::Stored;
use crate::span::{Direction, Span};
use crate::storage::Pool;
use crate::sync::{Mutex, has_come};
use crate::undo::{Durability, ReadView};

/// Shared with cursors, which lend it without a lock.
pub(crate) type Bytes = Arc<[u8]>;

/// A transaction shares it with its cursors.
#[derive(Default)]
pub(crate) struct Workspace(pub(super) Mutex<State>);

#[derive(Default)]
pub(super) struct State {
    writes: BTreeMap<Bytes, Pending>,
    /// How many writes there have been, and their size.
    pub(super) count: usize,
    size: usize,
    read_keys: BTreeSet<Vec<u8>>,
    pub(super) read_spans: Vec<Span>,
    /// What a failed read would have seen is not known, so the transaction cannot commit.
    failure: Option<Error>,
}

/// A key's values, each with the number of its write. `None` deletes.
struct Pending {
    newest: (usize, Option<Bytes>),
    /// For the cursors that were made before.
    older: Vec<(usize, Option<Bytes>)>,
}

impl State {
    /// The next of the first `count` writes, as [`Position::seek`] has it.
    pub(super) fn seek(
        &self,
        boundary: Option<&[u8]>,
        direction: Direction,
        count: usize,
    ) -> Option<(Bytes, Option<Bytes>)> {
        let seen = |(key, pending): (&Bytes, &Pending)| {
            let mut versions = pending.older.iter().chain([&pending.newest]);
            Some((key.clone(), versions.rfind(|(number, _)| *number < count)?.1.clone()))
        };
        match direction {
            Direction::Forward => {
                self.writes.range::<[u8], _>((Included(boundary?), Unbounded)).find_map(seen)
            }
            Direction::Backward => self
                .writes
                .range::<[u8], _>((Unbounded, boundary.map_or(Unbounded, Excluded)))
                .rev()
                .find_map(seen),
        }
    }
}

impl Workspace {
    pub(crate) fn push(self: &Arc<Self>, (key, value): Write<'_>) -> Result<()> {
        check_write((key, value))?;
        let mut state = self.0.lock();
        let size = state.size.saturating_add(key.len() + value.map_or(0, <[u8]>::len));
        error::check_size("transaction", size, MAX_BATCH_SIZE)?;
        let newest = (state.count, value.map(Bytes::from));
        (state.count, state.size) = (state.count + 1, size);
        match state.writes.entry(key.into()) {
            Entry::Vacant(entry) => _ = entry.insert(Pending { newest, older: Vec::new() }),
            Entry::Occupied(entry) => {
                let pending = entry.into_mut();
                let replaced = std::mem::replace(&mut pending.newest, newest);
                if Arc::strong_count(self) > 1 {
                    pending.older.push(replaced);
                }
            }
        }
        Ok(())
    }

    /// What the transaction itself has written to `key`. If nothing, the key counts as read.
    pub(crate) fn read(&self, key: &[u8]) -> Option<Option<Bytes>> {
        let mut state = self.0.lock();
        let own = state.writes.get(key).map(|pending| pending.newest.1.clone());
        if own.is_none() {
            state.read_keys.insert(key.to_vec());
        }
        own
    }

    pub(crate) fn fail(&self, error: &Error) {
        self.0.lock().failure.get_or_insert_with(|| error.clone());
    }

    pub(crate) fn commit(
        &self,
        engine: &Engine,
        view: Arc<ReadView>,
        durability: Durability,
        deadline: Option<Instant>,
    ) -> Result<()> {
        engine.check_open()?;
        let state = self.0.lock();
        if let Some(failure) = &state.failure {
            return Err(failure.clone());
        }
        if has_come(deadline) {
            return Err(error::timed_out());
        }
        if state.writes.is_empty() {
            return if durability == Durability::Synced {
                engine.primary()?.sync()
            } else {
                Ok(())
            };
        }
        let primary = engine.primary()?;
        let claim = Claim {
            writes: KeySet::of_keys(state.writes.keys().map(|key| &key[..])),
            reads: KeySet::of_keys(state.read_keys.iter().map(|key| &key[..]))
                .with_spans(state.read_spans.clone()),
        };
        let _pass = primary.pass_gate(deadline)?;
        primary.write(claim, durability, deadline, |mut writer, claim| {
            if !engine.views.is_current(&view) {
                validate(&engine.pool, &view, &claim.reads)
                    .map_err(|error| engine.pool.locate(error))?;
            }
            // It would hold back the purge that follows.
            drop(view);
            for (key, pending) in &state.writes {
                writer.apply((key, pending.newest.1.as_deref()))?;
            }
            Ok((writer, ()))
        })
    }
}

/// Fails if a record in `reads` is newer than the view. That includes deletes, since the view keeps
/// their marks from being purged.
fn validate(pool: &Pool, view: &ReadView, reads: &KeySet) -> Result<()> {
    let check = |leaf: &Page, record: Record<'_>| {
        if view.sees(Stored::parse(record.payload, leaf.id())?.version.writer) {
            return Ok(());
        }
        let message =
            format!("key {} has changed since the transaction began", error::shown(record.key));
        Err(error::plain(ErrorKind::Conflict, message))
    };
    for key in reads.keys() {
        let leaf = find_leaf(pool, Some(key))?.page;
        if let Some(record) = leaf.find(key)? {
            check(&leaf, record)?;
        }
    }
    for span in reads.spans() {
        let mut position = Position::seek(pool, Some(&span.start), Direction::Forward)?;
        while let Some(at) = &position {
            let record = at.record()?;
            if span.ends_before(record.key) {
                break;
            }
            check(at.page(), record)?;
            Position::step(&mut position, pool, Direction::Forward)?;
        }
    }
    Ok(())
}
