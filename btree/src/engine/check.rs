//! The check of a whole tree. Every page that a map has in use must be reached exactly once.

use std::sync::Arc;

use stepwell::Result;

use crate::page::record::{MAX_KEY_LEN, Stored, Value, WriterId};
use crate::page::{BODY_LEN, Kind, Page, PageId};
use crate::storage::space::PAGES_PER_MAP;
use crate::storage::{Pool, overflow};
use crate::undo::record::{Header, UndoRecord};
use crate::undo::{UndoLog, Views, version_seen};

/// What a [check](crate::Tree::check) has found in a tree that is sound.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
#[non_exhaustive]
pub struct Shape {
    /// How many pairs it has.
    pub pairs: u64,
    /// The records of deleted keys that have not been purged yet.
    pub delete_marked_records: u64,
    /// The number of levels. It is 1 while the root is the only leaf.
    pub height: usize,
    /// The pages that hold the records.
    pub leaf_pages: u64,
    /// The pages above those.
    pub inner_pages: u64,
    /// The pages of large values, old and new.
    pub overflow_pages: u64,
    /// The pages of the undo logs.
    pub undo_pages: u64,
    /// The pages of the file that are not in use.
    pub free_pages: u64,
    /// How much of the leaves the records take, from 0 to 1.
    pub leaf_fill: f64,
}

pub(super) fn check(pool: &Pool, views: &Views) -> Result<Shape> {
    let view = views.current();
    let mut check = Check {
        pool,
        view: &view,
        unreached: Vec::new(),
        last_writer: 0,
        last_leaf: None,
        leaf_bytes: 0,
        shape: Shape::default(),
    };
    check.read_maps()?;
    check.undo_logs()?;
    let root = check.reach(PageId::ROOT)?;
    root.expect(Kind::Node)?;
    check.node(&root, &[], None)?;
    check.follow_last_leaf(None)?;
    if let Some(index) = check.unreached.iter().position(|&byte| byte != 0) {
        let id = PageId(index as u32 * 8 + check.unreached[index].trailing_zeros());
        return Err(id.damaged("is in use by its map, and nothing leads to it"));
    }
    let leaf_fill = check.leaf_bytes as f64 / (check.shape.leaf_pages * BODY_LEN as u64) as f64;
    Ok(Shape { height: usize::from(root.level()) + 1, leaf_fill, ..check.shape })
}

struct Check<'a> {
    pool: &'a Pool,
    view: &'a crate::undo::ReadView,
    /// A bit for each page that is in use and has not been met yet.
    unreached: Vec<u8>,
    last_writer: WriterId,
    last_leaf: Option<Arc<Page>>,
    leaf_bytes: u64,
    shape: Shape,
}

impl Check<'_> {
    fn read_maps(&mut self) -> Result<()> {
        let mut maps = Vec::new();
        let mut next = Some(PageId::FIRST_MAP);
        while let Some(id) = next {
            let map = self.pool.reread(id)?;
            map.expect(Kind::Map)?;
            next = map.next();
            if next.is_some_and(|next| Some(next.0) != id.0.checked_add(PAGES_PER_MAP)) {
                return Err(map.damaged("links to a page that cannot be the next map"));
            }
            self.unreached.extend_from_slice(map.body());
            maps.push(id);
        }
        let last = self.unreached.iter().rposition(|&byte| byte != 0).unwrap_or(0);
        self.unreached.truncate(last + 1);
        let used: u64 = self.unreached.iter().map(|byte| u64::from(byte.count_ones())).sum();
        // The last pages may be in the pool alone.
        let until_last = last as u64 * 8 + 8 - u64::from(self.unreached[last].leading_zeros());
        self.shape.free_pages = until_last.max(self.pool.pages_in_file()?) - used;
        maps.into_iter().try_for_each(|id| self.reach(id).map(drop))
    }

    fn reach(&mut self, id: PageId) -> Result<Arc<Page>> {
        let bit = 1 << (id.0 % 8);
        match self.unreached.get_mut(id.0 as usize / 8) {
            Some(byte) if *byte & bit != 0 => *byte &= !bit,
            _ => return Err(id.damaged("is used twice, or its map has it as free")),
        }
        self.pool.reread(id)
    }

    fn undo_logs(&mut self) -> Result<()> {
        self.reach(PageId::UNDO_DIRECTORY)?;
        for log in UndoLog::read_all(|id| self.pool.reread(id))? {
            self.last_writer = self.last_writer.max(log.writer);
            let mut next = log.head;
            while let Some(id) = next {
                let page = self.reach(id)?;
                self.undo_page(&page)?;
                next = page.next();
                if next.is_none() != (log.tail == Some(id)) {
                    return Err(id.damaged("does not end its undo log where the directory does"));
                }
            }
        }
        Ok(())
    }

    fn undo_page(&mut self, page: &Page) -> Result<()> {
        self.shape.undo_pages += 1;
        let (mut offset, end) = (Header::LEN, Header::read(page)?.end);
        while offset < end {
            let record = UndoRecord::read(page, offset)?;
            let mut garbage = record.garbage;
            while let Some(id) = garbage {
                let page = self.reach(id)?;
                page.expect(Kind::Overflow)?;
                self.shape.overflow_pages += 1;
                garbage = page.next();
            }
            offset += record.len() as u16;
        }
        Ok(())
    }

    /// The node's keys must lie from `start` up to `end`.
    fn node(&mut self, page: &Arc<Page>, start: &[u8], end: Option<&[u8]>) -> Result<()> {
        page.validate()?;
        let records = page.records(0..page.count()).collect::<Result<Vec<_>>>()?;
        let is_inside = |key: &[u8]| {
            start <= key && end.is_none_or(|end| key < end) && key.len() <= MAX_KEY_LEN
        };
        if !records.is_sorted_by(|a, b| a.key < b.key)
            || !records.iter().all(|it| is_inside(it.key))
        {
            return Err(page.damaged("has keys out of order"));
        }
        if page.level() == 0 {
            records.iter().try_for_each(|record| self.record(record.payload, page.id()))?;
            self.shape.leaf_pages += 1;
            self.leaf_bytes += page.used() as u64;
            return self.follow_last_leaf(Some(page.clone()));
        }
        if records.first().is_none_or(|first| first.key != start) {
            return Err(page.damaged("does not start with the key that leads to it"));
        }
        self.shape.inner_pages += 1;
        for (index, record) in records.iter().enumerate() {
            let child = self.reach(page.child(index)?)?;
            child.expect_node(page.level() - 1)?;
            self.node(&child, record.key, records.get(index + 1).map(|next| next.key).or(end))?;
        }
        Ok(())
    }

    /// The links between two leaves must agree with the order of the tree.
    fn follow_last_leaf(&mut self, leaf: Option<Arc<Page>>) -> Result<()> {
        let id = |page: &Option<Arc<Page>>| page.as_ref().map(|page| page.id());
        let wrong_next = self.last_leaf.as_ref().filter(|last| last.next() != id(&leaf));
        let wrong_previous = leaf.as_ref().filter(|leaf| leaf.previous() != id(&self.last_leaf));
        if let Some(page) = wrong_next.or(wrong_previous) {
            return Err(page.damaged("links to a page that is not its neighbour"));
        }
        self.last_leaf = leaf;
        Ok(())
    }

    fn record(&mut self, payload: &[u8], leaf: PageId) -> Result<()> {
        let stored = Stored::parse(payload, leaf)?;
        if stored.version.writer > self.last_writer {
            return Err(leaf.damaged("has a record of a writer that no undo log knows"));
        }
        if let Value::Overflow(value) = stored.value {
            overflow::walk(value, |id| self.reach(id), |_| Ok(()))?;
            self.shape.overflow_pages += value.len.div_ceil(overflow::BYTES_PER_PAGE) as u64;
        }
        let mut seen = Some(stored.version);
        if !self.view.sees(stored.version.writer) {
            let older = version_seen(self.pool, self.view, payload, leaf)?;
            seen = older
                .map(|payload| Stored::parse(&payload, leaf).map(|it| it.version))
                .transpose()?;
        }
        self.shape.pairs += u64::from(seen.is_some_and(|version| !version.is_marked));
        self.shape.delete_marked_records += u64::from(stored.version.is_marked);
        Ok(())
    }
}
