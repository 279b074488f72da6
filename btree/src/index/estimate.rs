//! The size of a range, from the descents to its two ends.
//!
//! The records in the two leaves are counted. So are, at each level above, the subtrees that lie wholly
//! between the two paths. Those are taken to be like the one in their middle, since the pages on the
//! paths are often the least typical: the last of the tree, or those that two tables share.

use std::ops::Range;

use stepwell::{Estimate, Result};

use crate::page::record::{Stored, Value};
use crate::page::{Kind, Page, PageId};
use crate::span::Span;
use crate::storage::{Image, Pool};

pub(crate) fn estimate(pool: &Pool, span: &Span) -> Result<Estimate> {
    if span.is_empty() {
        return Ok(Estimate::default());
    }
    loop {
        let mut estimator = Estimator { pool, total: Estimate::default(), is_stale: false };
        let root = pool.image(PageId::ROOT)?;
        root.page.expect(Kind::Node)?;
        let measured =
            estimator.measure(&root, End::At(Some(&span.start)), End::At(span.end.as_deref()));
        if !estimator.is_stale {
            return measured.map(|()| estimator.total);
        }
    }
}

#[derive(Clone, Copy)]
enum End<'a> {
    /// `None` lies after every key.
    At(Option<&'a [u8]>),
    /// The range goes on beyond this subtree.
    Outside,
}

struct Estimator<'a> {
    pool: &'a Pool,
    total: Estimate,
    /// A page turned out to be something else, since its parent has changed.
    is_stale: bool,
}

impl Estimator<'_> {
    /// A child that has been split meanwhile still serves an estimate.
    fn child(&mut self, parent: &Image, branch: usize) -> Result<Image> {
        let child = self.pool.image(parent.page.child(branch)?);
        let child = child.and_then(|it| it.page.expect_node(parent.page.level() - 1).map(|()| it));
        if child.is_err() {
            let now = self.pool.image(parent.page.id())?;
            self.is_stale = now.page.lsn() != parent.page.lsn();
        }
        child
    }

    fn measure(&mut self, node: &Image, start: End<'_>, end: End<'_>) -> Result<()> {
        let page = &node.page;
        let mut whole = 0..page.count();
        if page.level() == 0 {
            if let End::At(Some(key)) = start {
                whole.start = page.search(key)?.index;
            }
            if let End::At(Some(key)) = end {
                whole.end = page.search(key)?.index;
            }
            return self.count(page, whole, 1);
        }
        if let End::At(key) = start {
            let first = page.branch(key)?;
            let child = self.child(node, first)?;
            if let End::At(key) = end
                && page.branch(key)? <= first
            {
                return self.measure(&child, start, end);
            }
            self.measure(&child, start, End::Outside)?;
            whole.start = first + 1;
        }
        if let End::At(key) = end {
            whole.end = page.branch(key)?;
            let child = self.child(node, whole.end)?;
            self.measure(&child, End::Outside, end)?;
        }
        self.sample(node, whole, 1)
    }

    /// Adds the records or subtrees in some slots of `node`, `weight` times.
    fn sample(&mut self, node: &Image, slots: Range<usize>, weight: u64) -> Result<()> {
        if node.page.level() == 0 || slots.is_empty() {
            return self.count(&node.page, slots, weight);
        }
        let child = self.child(node, (slots.start + slots.end) / 2)?;
        self.sample(&child, 0..child.page.count(), weight.saturating_mul(slots.len() as u64))
    }

    fn count(&mut self, leaf: &Page, slots: Range<usize>, weight: u64) -> Result<()> {
        let (entries, mut bytes) = (slots.len() as u64, 0);
        for record in leaf.records(slots) {
            let record = record?;
            bytes += record.size() as u64;
            if let Value::Overflow(value) = Stored::parse(record.payload, leaf.id())?.value {
                bytes += value.len as u64;
            }
        }
        self.total.entries = self.total.entries.saturating_add(entries.saturating_mul(weight));
        self.total.bytes = self.total.bytes.saturating_add(bytes.saturating_mul(weight));
        Ok(())
    }
}
