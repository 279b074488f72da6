//! A transaction that stays open beside other writes, and what its commit must then say.

use std::ops::Bound::Included;
use std::ops::RangeBounds;

use stepwell_btree::{ErrorKind, Transaction, Tree};
use stepwell_testkit::random::Rng;

use super::reads;
use crate::data::{Bytes, Keys, Model, Range, Writes, apply};

pub(super) struct OpenTransaction {
    transaction: Transaction,
    at_start: Model,
    /// With its own writes.
    seen: Model,
    writes: Writes,
    reads: Vec<Range>,
    /// What others have written to since it began, whether or not that changed anything.
    written_by_others: Vec<Bytes>,
    /// A range delete or a load may count as a write to more than the keys that it changes.
    has_seen_bulk_write: bool,
}

impl OpenTransaction {
    pub(super) fn begin(tree: &Tree, model: &Model) -> Self {
        Self {
            transaction: tree.transaction(),
            at_start: model.clone(),
            seen: model.clone(),
            writes: Vec::new(),
            reads: Vec::new(),
            written_by_others: Vec::new(),
            has_seen_bulk_write: false,
        }
    }

    pub(super) fn notice(&mut self, writes: &Writes) {
        self.written_by_others.extend(writes.iter().map(|write| write.0.clone()));
    }

    pub(super) fn notice_bulk_write(&mut self) {
        self.has_seen_bulk_write = true;
    }

    pub(super) fn advance(&mut self, keys: &Keys, rng: &mut Rng) {
        match rng.u8(..4) {
            0 => {
                let key = keys.any(rng);
                reads::look_up(&self.transaction, &self.seen, &key, rng);
                self.reads.push((Included(key.clone()), Included(key)));
            }
            1 => {
                let run = keys.run(rng, 20);
                let range = (Included(run[0].clone()), Included(run[run.len() - 1].clone()));
                let found = self.transaction.range(range.clone()).keys().map(Result::unwrap);
                let expected = self.seen.range(range.clone()).map(|pair| pair.0.to_vec());
                assert!(if rng.bool() {
                    found.eq(expected)
                } else {
                    found.rev().eq(expected.rev())
                });
                self.reads.push(range);
            }
            _ => {
                let writes = keys.writes(rng, 4, 30);
                write_to(&mut self.transaction, &writes);
                apply(&mut self.seen, &writes);
                self.writes.extend(writes);
            }
        }
    }

    /// The writes, unless it has conflicted.
    pub(super) fn commit(self, model: &Model) -> Option<Writes> {
        let was_read = |key: &Bytes| self.reads.iter().any(|range| range.contains(key));
        let is_own = |key: &Bytes| self.writes.iter().any(|write| write.0 == *key);
        let mut read = model.keys().chain(self.at_start.keys()).filter(|&key| was_read(key));
        let has_changed = read.any(|key| !is_own(key) && model.get(key) != self.at_start.get(key));
        let may_have_changed =
            self.has_seen_bulk_write || self.written_by_others.iter().any(was_read);
        match self.transaction.commit() {
            Ok(()) => {
                assert!(self.writes.is_empty() || !has_changed, "a conflict was missed");
                Some(self.writes)
            }
            Err(error) => {
                assert_eq!(error.kind(), ErrorKind::Conflict, "{error}");
                assert!(!self.writes.is_empty() && may_have_changed, "without cause: {error}");
                None
            }
        }
    }
}

pub(super) fn write_to(transaction: &mut Transaction, writes: &Writes) {
    for (key, value) in writes {
        match value {
            Some(value) => transaction.put(key, value).unwrap(),
            None => transaction.delete(key).unwrap(),
        }
    }
}
