//! Filter blocks, which tell a lookup that a table lacks its key.
//!
//! The block is its filters, their offsets, the offset of those, and a shift: a data block uses the
//! filter numbered `offset >> shift`. LevelDB writes a shift of 11. We write 30, which makes one
//! filter for the whole table, so that it can be tested before the index is searched.

use std::any::Any;
use std::cell::Cell;
use std::fmt;
use std::sync::Arc;

use super::bloom::{self, BloomFilter, Probing};
use crate::error::{Error, Result};
use crate::format::hash::KeyHash;
use crate::format::u32_at;
use crate::process::heap;

const WHOLE_TABLE_SHIFT: u8 = 30;

/// A summary of a table's keys that lets lookups skip the table. The default is a [`BloomFilter`].
///
/// Under a custom [`Comparator`](crate::Comparator), keys that compare equal must match the same
/// filters.
pub trait FilterPolicy: Send + Sync + 'static {
    /// The name stored with each filter. Filters stored under another name are not used, so change
    /// it whenever the encoding changes.
    fn name(&self) -> &str;

    /// Summarises `keys`, which are in order. An empty answer matches every key.
    fn create(&self, keys: &[&[u8]]) -> Vec<u8>;

    /// Must be true if `key` was among those that `filter` was created from, and should usually be
    /// false if it was not.
    fn may_contain(&self, filter: &[u8], key: &[u8]) -> bool;
}

impl FilterPolicy for BloomFilter {
    fn name(&self) -> &str {
        bloom::NAME
    }

    fn create(&self, keys: &[&[u8]]) -> Vec<u8> {
        let hashes: Vec<_> = keys.iter().map(|key| KeyHash::of(key)).collect();
        let mut filter = Vec::new();
        self.build(&hashes, &mut filter);
        filter
    }

    fn may_contain(&self, filter: &[u8], key: &[u8]) -> bool {
        bloom::may_contain(filter, KeyHash::of(key))
    }
}

/// The policy of a database. The Bloom filter is a case of its own because it needs only hashes.
#[derive(Clone)]
pub(crate) enum Filtering {
    Bloom(BloomFilter),
    Custom(Arc<dyn FilterPolicy>),
}

impl Filtering {
    pub(crate) fn new(policy: impl FilterPolicy) -> Self {
        match (&policy as &dyn Any).downcast_ref() {
            Some(&bloom) => Self::Bloom(bloom),
            None => Self::Custom(Arc::new(policy)),
        }
    }

    /// The key of the filter block in the metaindex.
    pub(crate) fn block_name(&self) -> String {
        format!("filter.{}", self.policy().name())
    }

    pub(crate) fn policy(&self) -> &dyn FilterPolicy {
        match self {
            Self::Bloom(bloom) => bloom,
            Self::Custom(policy) => &**policy,
        }
    }

    /// The name and the block of a Bloom filter that matches every key, if a table with this
    /// policy's filter needs one. rusty-leveldb takes the first entry of the metaindex at or after
    /// the Bloom filter's name for a Bloom filter, and would then miss keys without any error.
    pub(super) fn stand_in_for_bloom(&self) -> Option<(String, Vec<u8>)> {
        let name = Self::Bloom(BloomFilter::default()).block_name();
        if self.block_name() <= name {
            return None;
        }
        Some((name, whole_table_block(bloom::MATCHES_EVERY_KEY.to_vec())?))
    }
}

impl fmt::Debug for Filtering {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Bloom(bloom) => bloom.fmt(f),
            Self::Custom(_) => f.write_str("Custom"),
        }
    }
}

pub(super) enum FilterBuilder {
    Bloom(BloomFilter, Vec<KeyHash>),
    Custom { policy: Arc<dyn FilterPolicy>, bytes: Vec<u8>, ends: Vec<usize> },
}

impl FilterBuilder {
    pub(super) fn new(filtering: &Filtering) -> Self {
        match filtering.clone() {
            Filtering::Bloom(bloom) => Self::Bloom(bloom, Vec::new()),
            Filtering::Custom(policy) => Self::Custom { policy, bytes: vec![], ends: vec![0] },
        }
    }

    #[inline]
    pub(super) fn add(&mut self, key: &[u8]) {
        match self {
            Self::Bloom(_, hashes) => hashes.push(KeyHash::of(key)),
            Self::Custom { bytes, ends, .. } => {
                bytes.extend_from_slice(key);
                ends.push(bytes.len());
            }
        }
    }

    /// The filter block, unless the policy made no filter that the format can hold.
    pub(super) fn finish(self) -> Option<Vec<u8>> {
        let mut filter = Vec::new();
        match self {
            Self::Bloom(bloom, hashes) => bloom.build(&hashes, &mut filter),
            Self::Custom { policy, bytes, ends } => {
                let keys: Vec<_> = ends.windows(2).map(|pair| &bytes[pair[0]..pair[1]]).collect();
                filter = policy.create(&keys);
            }
        }
        whole_table_block(filter)
    }
}

/// Makes one filter into a filter block, unless it is empty or too large for the format.
fn whole_table_block(mut filter: Vec<u8>) -> Option<Vec<u8>> {
    let len = u32::try_from(filter.len()).ok().filter(|&len| len > 0)?;
    filter.extend([0, len].into_iter().flat_map(u32::to_le_bytes));
    filter.push(WHOLE_TABLE_SHIFT);
    Some(filter)
}

pub(crate) struct FilterBlock {
    filtering: Filtering,
    bytes: Vec<u8>,
    offsets_at: usize,
    count: usize,
    shift: u8,
    /// Set if one Bloom filter, at the start of `bytes`, serves every block.
    whole_table: Option<Probing>,
}

impl FilterBlock {
    pub(crate) fn decode(bytes: Vec<u8>, filtering: Filtering, table_size: u64) -> Result<Self> {
        let layout = bytes.len().checked_sub(5).and_then(|tail_at| {
            let (offsets_at, shift) = (u32_at(&bytes, tail_at)? as usize, bytes[tail_at + 4]);
            (shift < 64).then_some((offsets_at, tail_at.checked_sub(offsets_at)? / 4, shift))
        });
        let (offsets_at, count, shift) =
            layout.ok_or_else(|| Error::corruption("a filter block is malformed"))?;
        let is_whole_table = count == 1
            && table_size >> shift == 0
            && u32_at(&bytes, offsets_at) == Some(0)
            && matches!(filtering, Filtering::Bloom(_));
        let whole_table = Probing::of(&bytes[..offsets_at]).filter(|_| is_whole_table);
        Ok(Self { filtering, bytes, offsets_at, count, shift, whole_table })
    }

    pub(super) fn memory(&self) -> usize {
        self.bytes.capacity()
    }

    pub(super) fn give_back(self) {
        heap::give_back(self.bytes);
    }

    /// Whether it can answer without knowing the block.
    #[inline]
    pub(super) fn is_for_whole_table(&self) -> bool {
        self.whole_table.is_some()
    }

    /// Always true, unless it [is for the whole table](Self::is_for_whole_table).
    #[inline]
    pub(super) fn table_may_contain(&self, hash: KeyHash) -> bool {
        self.whole_table.is_none_or(|probing| probing.may_contain(&self.bytes, hash))
    }

    /// The answer for the data block at `offset`. Whatever is malformed matches every key.
    pub(crate) fn block_may_contain(&self, offset: u64, key: &[u8], hash: KeyHash) -> bool {
        let index = usize::try_from(offset >> self.shift).ok().filter(|&index| index < self.count);
        let filter = index.and_then(|index| {
            let bound = |n: usize| Some(u32_at(&self.bytes, self.offsets_at + 4 * n)? as usize);
            self.bytes[..self.offsets_at].get(bound(index)?..bound(index + 1)?)
        });
        match (filter, &self.filtering) {
            (None | Some([]), _) => true,
            (Some(filter), Filtering::Custom(policy)) => policy.may_contain(filter, key),
            (Some(filter), Filtering::Bloom(_)) => bloom::may_contain(filter, hash),
        }
    }
}

/// What the filters have answered this thread's last lookups, one bit for each.
pub(super) struct FilterHistory;

thread_local!(static FILTER_PASSES: Cell<u32> = const { Cell::new(0) });

impl FilterHistory {
    #[inline]
    pub(super) fn record(has_passed: bool) {
        FILTER_PASSES.set(FILTER_PASSES.get() << 1 | u32::from(has_passed));
    }

    #[inline]
    pub(super) fn is_all_passes() -> bool {
        FILTER_PASSES.get() == u32::MAX
    }
}
