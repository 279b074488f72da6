//! What only the sources taken together show: which keys may be stale, whether the levels are in
//! order of age, and which tables a compaction had already replaced.

use std::collections::BTreeSet;
use std::ops::Bound::{Excluded, Included, Unbounded};

use super::merge::merge;
use super::scan::DirectoryScan;
use super::source::{Depth, Loss, Salvaged};
use crate::comparator::KeyOrder;
use crate::error::Result;
use crate::format::file_name::FileName;
use crate::format::key::{Kind, Tag};
use crate::format::range::Bounds;
use crate::fs::Directory;

/// The first and the last of some keys.
#[derive(Clone, Default)]
pub(super) struct Extent(Option<(Vec<u8>, Vec<u8>)>);

impl Extent {
    fn extend_to(&mut self, key: &[u8]) {
        let (_, last) = self.0.get_or_insert_with(|| (key.to_vec(), Vec::new()));
        key.clone_into(last);
    }

    pub(super) fn bounds(&self) -> Option<Bounds> {
        self.0.as_ref().map(|(first, last)| Bounds::spanning(first, last))
    }
}

/// How one source relates to the others.
#[derive(Clone, Default)]
pub(super) struct Lineage {
    /// The live pairs that no other source has.
    pub(super) sole_pairs: Extent,
    /// The tables of higher numbers that share an entry with it, and so were made from it.
    pub(super) descendants: BTreeSet<usize>,
    /// Whether it has an entry that no log and no table of a lower number has.
    has_own_entry: bool,
    /// Whether one of its sole pairs lies within the range of a descendant.
    was_passed_over: bool,
}

pub(super) struct CrossCheck<'a> {
    scan: &'a DirectoryScan,
    order: &'a KeyOrder,
    pub(super) pairs: u64,
    /// A key whose newest version a lookup would not meet first is in this source.
    pub(super) buried_in: Option<usize>,
    /// A key's newest version is in this source and in another, which need not agree on the value.
    pub(super) doubled_in: Option<usize>,
    /// For each loss, the live pairs that may be older than what was lost.
    pub(super) stale: Vec<Extent>,
    pub(super) lineages: Vec<Lineage>,
    /// The losses that lie ahead, the next one last, and those that have begun.
    ahead: Vec<usize>,
    begun: Vec<usize>,
}

impl<'a> CrossCheck<'a> {
    pub(super) fn run(
        dir: &Directory,
        scan: &'a DirectoryScan,
        order: &'a KeyOrder,
    ) -> Result<Self> {
        let Salvaged { sources, losses, .. } = &scan.found;
        let mut ahead: Vec<_> = (0..losses.len()).collect();
        ahead.sort_by(|&a, &b| match (start_of(&losses[b]), start_of(&losses[a])) {
            (Some((b, b_is_out)), Some((a, a_is_out))) => {
                order.compare(b, a).then(b_is_out.cmp(&a_is_out))
            }
            (b, a) => b.is_some().cmp(&a.is_some()),
        });
        let mut check = Self {
            scan,
            order,
            pairs: 0,
            buried_in: None,
            doubled_in: None,
            stale: vec![Extent::default(); losses.len()],
            lineages: vec![Lineage::default(); sources.len()],
            ahead,
            begun: Vec::new(),
        };
        let (mut key, mut versions) = (Vec::new(), Vec::new());
        let mut entries = merge(dir, sources, 0..sources.len(), order)?;
        while let Some(entry) = entries.next()? {
            if entry.is_newest {
                check.count(&key, &versions);
                entry.key.user.clone_into(&mut key);
                versions.clear();
            }
            // A damaged log can repeat a write any number of times, and it counts once.
            let version = (entry.origin.source, entry.key.tag);
            if versions.last() != Some(&version) {
                versions.push(version);
            }
        }
        check.count(&key, &versions);
        Ok(check)
    }

    /// `versions` are those of `key` with their sources, newest first.
    fn count(&mut self, key: &[u8], versions: &[(usize, Tag)]) {
        let Some(&(winner, tag)) = versions.first() else { return };
        let sources = &self.scan.found.sources;
        let depth = sources[winner].depth;
        if versions.iter().any(|&(source, _)| sources[source].depth < depth) {
            self.buried_in.get_or_insert(winner);
        }
        let mut copies = versions.iter().take_while(|(_, other)| *other == tag);
        let is_doubled = copies.any(|&(source, _)| source != winner);
        if is_doubled {
            self.doubled_in.get_or_insert(winner);
        }
        for copies in versions.chunk_by(|(_, a), (_, b)| a == b) {
            self.trace_lineage(copies);
        }
        if tag.kind() == Kind::Delete {
            return;
        }
        self.pairs += 1;
        if !is_doubled {
            let lineage = &mut self.lineages[winner];
            lineage.sole_pairs.extend_to(key);
            // A descendant is known by an earlier key, so it has begun.
            let goes_on = |&it: &usize| self.order.compare(key, sources[it].last_key()).is_lt();
            lineage.was_passed_over |= lineage.descendants.iter().any(goes_on);
        }
        self.mark_if_stale(key, tag, depth);
    }

    /// `copies` are all those of one write.
    fn trace_lineage(&mut self, copies: &[(usize, Tag)]) {
        let sources = &self.scan.found.sources;
        // Logs come before the tables that are made from them, whatever their numbers.
        let birth = |source: usize| (sources[source].name.is_table(), sources[source].meta.number);
        for &(source, _) in copies {
            let (lineage, mut is_first_holder) = (&mut self.lineages[source], true);
            for &(other, _) in copies {
                is_first_holder &= birth(other) >= birth(source);
                if sources[source].name.is_table() && birth(other) > birth(source) {
                    lineage.descendants.insert(other);
                }
            }
            lineage.has_own_entry |= is_first_holder;
        }
    }

    /// Notes a live pair with each loss that may have held a newer version of it.
    fn mark_if_stale(&mut self, key: &[u8], tag: Tag, depth: Depth) {
        let (losses, order) = (&self.scan.found.losses, self.order);
        let has_begun = |loss: &mut usize| !losses[*loss].keys.starts_after(key, order);
        while let Some(loss) = self.ahead.pop_if(has_begun) {
            self.begun.push(loss);
        }
        self.begun.retain(|&loss| !losses[loss].keys.ends_before(key, order));
        for &index in &self.begun {
            let loss = &losses[index];
            let is_shallower = self.scan.has_levels && depth < loss.depth;
            if tag.sequence() < loss.below && !is_shallower {
                self.stale[index].extend_to(key);
            }
        }
    }

    /// The tables that a finished compaction had replaced. That can be told only if no entry has
    /// been lost.
    ///
    /// An unfinished one leaves all of its inputs, and its outputs are just their merge. So it was
    /// finished if an output has an entry from nowhere, or lacks a live pair from within its range.
    pub(super) fn replaced_tables(&self) -> BTreeSet<FileName> {
        let Salvaged { sources, losses, .. } = &self.scan.found;
        let mut replaced = BTreeSet::new();
        for (source, lineage) in sources.iter().zip(&self.lineages) {
            let has_new_entry =
                lineage.descendants.iter().any(|&it| self.lineages[it].has_own_entry);
            if losses.is_empty() && (has_new_entry || lineage.was_passed_over) {
                replaced.insert(source.name);
            }
        }
        replaced
    }
}

/// The key at which a loss starts, and whether that key is left out.
fn start_of(loss: &Loss) -> Option<(&[u8], bool)> {
    match &loss.keys.start {
        Included(key) => Some((key, false)),
        Excluded(key) => Some((key, true)),
        Unbounded => None,
    }
}
