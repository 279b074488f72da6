//! Deleting a range by dropping tables. The format has no range tombstone.

use std::sync::Arc;

use super::background::Effect;
use super::engine::Engine;
use crate::compaction::NewTables;
use crate::cursor::Cursor;
use crate::error::Result;
use crate::format::range::Bounds;
use crate::table::{Caching, TableFile};
use crate::version::{Change, LEVELS};

impl Engine {
    pub(super) fn delete_range(self: &Arc<Self>, keys: &Bounds) -> Result<()> {
        self.check_writable()?;
        let order = self.order();
        if keys.is_empty(order) {
            return Ok(());
        }
        let is_inside = |file: &TableFile| {
            !keys.starts_after(file.first_key(), order) && !keys.ends_before(file.last_key(), order)
        };
        self.after_flush(|writer| {
            let tree = self.claim_whole_tree()?;
            // In level 0, a rewritten table would get a higher number and so look newer.
            if !tree.version().overlapping(0, keys, order).all(|file| is_inside(file)) {
                tree.push_down(0, keys)?;
            }
            let (version, mut change) = (tree.version(), Change::default());
            let (mut edges, mut levels) = (NewTables::new(&self.factory), Vec::new());
            for level in 0..LEVELS {
                for file in version.overlapping(level, keys, order) {
                    if !is_inside(file) {
                        self.copy_outside(file, keys, &mut edges)?;
                        levels.resize(edges.count(), level);
                    }
                    change.removed.push((level, file.clone()));
                }
            }
            if change.removed.is_empty() {
                return Ok(());
            }
            change.added = levels.into_iter().zip(edges.finish()?).collect();
            self.commit(change, Effect::Alters(keys))
                .inspect_err(|_| writer.settle_before_next_write())
        })
    }

    fn copy_outside(
        &self,
        file: &TableFile,
        keys: &Bounds,
        tables: &mut NewTables<'_>,
    ) -> Result<()> {
        let mut cursor = self.factory.cache.get_once(file)?.cursor(Caching::Bypass);
        cursor.first()?;
        while let Some(key) = cursor.key() {
            if keys.starts_after(key.user, self.order()) || keys.ends_before(key.user, self.order())
            {
                tables.add(key, cursor.value())?;
            } else if !keys.ends_before(file.last_key(), self.order()) {
                break;
            }
            cursor.next()?;
        }
        tables.end_table()
    }
}
