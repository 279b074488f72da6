//! One pass over the union of sorted runs that can only step forward.
//!
//! Repair and inspection merge thousands of runs, most of them unopened or on disk, and must know
//! which one an entry came from. So this keeps a heap, where [`Merge`](super::Merge), which serves
//! reads from a dozen cursors that seek and turn, keeps a list.

use std::cmp::Ordering;

use crate::comparator::KeyOrder;
use crate::error::Result;
use crate::format::key::InternalKey;

/// Entries in internal-key order. A run starts before its first entry.
///
/// `O` says where an entry is from. Of entries with equal keys, the least origin comes first.
pub(crate) trait Run<O> {
    /// False at the end, where the run is dropped.
    fn advance(&mut self) -> Result<bool>;

    fn head(&self) -> (InternalKey<'_>, O);

    /// Called once for each entry, when it is due. Until then a run need hold only the key.
    fn load(&mut self) -> Result<()> {
        Ok(())
    }

    /// Means nothing before `load`.
    fn value(&self) -> &[u8];
}

pub(crate) struct MergedEntry<'a, O> {
    pub(crate) key: InternalKey<'a>,
    pub(crate) value: &'a [u8],
    pub(crate) origin: O,
    /// Whether it is the first entry of its user key.
    pub(crate) is_newest: bool,
    /// Whether its user key is less than the one before, which means that its run is not sorted.
    pub(crate) is_out_of_order: bool,
}

pub(crate) struct ForwardMerge<'a, O> {
    /// The runs that have not ended, as a binary heap.
    heap: Vec<Box<dyn Run<O> + 'a>>,
    order: &'a KeyOrder,
    /// The user key of the entry that was returned last.
    previous: Option<Vec<u8>>,
}

impl<'a, O: Ord> ForwardMerge<'a, O> {
    pub(crate) fn new(runs: Vec<Box<dyn Run<O> + 'a>>, order: &'a KeyOrder) -> Result<Self> {
        let mut heap = Vec::new();
        for mut run in runs {
            if run.advance()? {
                heap.push(run);
            }
        }
        heap.sort_by(|a, b| compare_heads(&a.head(), &b.head(), order));
        Ok(Self { heap, order, previous: None })
    }

    #[inline]
    pub(crate) fn next(&mut self) -> Result<Option<MergedEntry<'_, O>>> {
        if let (Some(_), Some(run)) = (&self.previous, self.heap.first_mut()) {
            if !run.advance()? {
                self.heap.swap_remove(0);
            }
            self.sift_down();
        }
        let Some(run) = self.heap.first_mut() else { return Ok(None) };
        run.load()?;
        let (key, origin) = run.head();
        let step = match &self.previous {
            Some(previous) => self.order.compare(key.user, previous),
            None => Ordering::Greater,
        };
        if step.is_ne() {
            key.user.clone_into(self.previous.get_or_insert_default());
        }
        let (is_newest, is_out_of_order) = (step.is_ne(), step.is_lt());
        Ok(Some(MergedEntry { key, value: run.value(), origin, is_newest, is_out_of_order }))
    }

    #[inline]
    fn sift_down(&mut self) {
        let Self { heap, order, .. } = self;
        let mut parent = 0;
        while let Some(left) = heap.get(2 * parent + 1) {
            let (mut child, mut least) = (2 * parent + 1, left.head());
            if let Some(right) = heap.get(child + 1).map(|run| run.head())
                && compare_heads(&right, &least, order).is_lt()
            {
                (child, least) = (child + 1, right);
            }
            if compare_heads(&heap[parent].head(), &least, order).is_le() {
                return;
            }
            heap.swap(parent, child);
            parent = child;
        }
    }
}

/// The order in which a [`Run`] must be.
#[inline]
pub(crate) fn compare_heads<O: Ord>(
    a: &(InternalKey<'_>, O),
    b: &(InternalKey<'_>, O),
    order: &KeyOrder,
) -> Ordering {
    a.0.compare(b.0, order).then_with(|| a.1.cmp(&b.1))
}
