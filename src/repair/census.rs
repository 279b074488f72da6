//! What only the sources taken together show: which keys may be stale, whether the levels are in
//! order of age, and which tables a compaction had already replaced.

use std::collections::BTreeSet;

use super::inventory::Inventory;
use super::merge::for_each_entry;
use super::source::Loss;
use crate::comparator::KeyOrder;
use crate::error::Result;
use crate::format::key::{Kind, Tag};
use crate::format::range::Bounds;
use crate::fs::Directory;

/// The first and the last of some keys.
#[derive(Clone, Default)]
pub(super) struct Extent(Option<(Vec<u8>, Vec<u8>)>);

impl Extent {
    fn extend_to(&mut self, key: &[u8]) {
        key.clone_into(&mut self.0.get_or_insert_with(|| (key.to_vec(), Vec::new())).1);
    }

    pub(super) fn bounds(&self) -> Option<Bounds> {
        self.0.as_ref().map(|(first, last)| Bounds::spanning(first, last))
    }
}

/// What was seen of one source.
#[derive(Clone, Default)]
pub(super) struct Tally {
    /// The live pairs that no other source has.
    pub(super) sole_pairs: Extent,
    /// The tables of higher numbers that share an entry with it, and so were made from it.
    pub(super) descendants: BTreeSet<usize>,
    /// Whether it has an entry that no log and no table of a lower number has.
    has_own_entry: bool,
    /// Whether one of its sole pairs lies within the range of a descendant.
    was_passed_over: bool,
}

pub(super) struct Census<'a> {
    inventory: &'a Inventory,
    order: &'a KeyOrder,
    pub(super) pairs: u64,
    /// A key whose newest version a lookup would not meet first is in this source.
    pub(super) buried_in: Option<usize>,
    /// A key's newest version is in this source and in another, which need not agree on the value.
    pub(super) doubled_in: Option<usize>,
    /// For each loss, the live pairs that may be older than what was lost.
    pub(super) stale: Vec<Extent>,
    pub(super) tallies: Vec<Tally>,
    /// The losses that lie ahead, the next one last, and those that have begun.
    ahead: Vec<usize>,
    begun: Vec<usize>,
}

impl<'a> Census<'a> {
    pub(super) fn take(
        dir: &Directory,
        inventory: &'a Inventory,
        order: &'a KeyOrder,
    ) -> Result<Self> {
        let Inventory { sources, losses, .. } = inventory;
        let mut ahead: Vec<_> = (0..losses.len()).collect();
        ahead.sort_by(|&a, &b| match (start_of(&losses[b]), start_of(&losses[a])) {
            (Some((b, b_is_out)), Some((a, a_is_out))) => {
                order.compare(b, a).then(b_is_out.cmp(&a_is_out))
            }
            (b, a) => b.is_some().cmp(&a.is_some()),
        });
        let mut census = Self {
            inventory,
            order,
            pairs: 0,
            buried_in: None,
            doubled_in: None,
            stale: vec![Extent::default(); losses.len()],
            tallies: vec![Tally::default(); sources.len()],
            ahead,
            begun: Vec::new(),
        };
        let (mut key, mut versions) = (Vec::new(), Vec::new());
        for_each_entry(dir, sources, (0..sources.len()).collect(), order, |entry| {
            if entry.is_newest {
                census.count(&key, &versions);
                entry.key.user.clone_into(&mut key);
                versions.clear();
            }
            versions.push((entry.source, entry.key.tag));
            Ok(())
        })?;
        census.count(&key, &versions);
        Ok(census)
    }

    /// `versions` are those of `key` with their sources, newest first.
    fn count(&mut self, key: &[u8], versions: &[(usize, Tag)]) {
        let Some(&(winner, tag)) = versions.first() else { return };
        let sources = &self.inventory.sources;
        let depth = sources[winner].depth;
        if versions.iter().any(|&(source, _)| sources[source].depth < depth) {
            self.buried_in.get_or_insert(winner);
        }
        if versions.get(1).is_some_and(|next| next.1 == tag && next.0 != winner) {
            self.doubled_in.get_or_insert(winner);
        }
        for copies in versions.chunk_by(|a, b| a.1 == b.1) {
            let age =
                |source: usize| (sources[source].name.is_table(), sources[source].meta.number);
            let holders = copies.iter().map(|&(source, _)| source);
            for source in holders.clone() {
                let tally = &mut self.tallies[source];
                tally.has_own_entry |= holders.clone().all(|other| age(other) >= age(source));
                if sources[source].name.is_table() {
                    tally.descendants.extend(holders.clone().filter(|&o| age(o) > age(source)));
                }
            }
        }
        if tag.kind() == Kind::Delete {
            return;
        }
        self.pairs += 1;
        if versions.get(1).is_none_or(|next| next.1 != tag) {
            let tally = &mut self.tallies[winner];
            tally.sole_pairs.extend_to(key);
            // A descendant is known by an earlier key, so it has begun.
            let goes_on = |&it: &usize| self.order.compare(key, sources[it].last_key()).is_lt();
            tally.was_passed_over |= tally.descendants.iter().any(goes_on);
        }
        let (losses, order) = (&self.inventory.losses, self.order);
        while let Some(loss) =
            self.ahead.pop_if(|next| !losses[*next].keys.starts_after(key, order))
        {
            self.begun.push(loss);
        }
        self.begun.retain(|&loss| !losses[loss].keys.ends_before(key, order));
        for &index in &self.begun {
            let loss = &losses[index];
            let is_shallower = self.inventory.has_levels && depth < loss.depth;
            if tag.sequence() < loss.below && !is_shallower {
                self.stale[index].extend_to(key);
            }
        }
    }

    /// Whether a finished compaction had replaced this table. That can be told only if no entry has
    /// been lost.
    ///
    /// An unfinished one leaves all of its inputs, and its outputs are just their merge. So it was
    /// finished if an output has an entry from nowhere, or lacks a live pair from within its range.
    pub(super) fn was_replaced(&self, source: usize) -> bool {
        let tally = &self.tallies[source];
        tally.was_passed_over || tally.descendants.iter().any(|&it| self.tallies[it].has_own_entry)
    }
}

/// The key at which a loss starts, and whether that key is left out.
fn start_of(loss: &Loss) -> Option<(&[u8], bool)> {
    use std::ops::Bound::{Excluded, Included, Unbounded};
    match &loss.keys.start {
        Included(key) => Some((key, false)),
        Excluded(key) => Some((key, true)),
        Unbounded => None,
    }
}
