//! Deleting a range by dropping tables. The format has no range tombstone.

use std::sync::Arc;

use super::push_down::push_down;
use crate::compaction::NewTables;
use crate::cursor::Cursor;
use crate::engine::background::Background;
use crate::engine::snapshots::Alteration;
use crate::engine::tree::Tree;
use crate::engine::write::{Step, TableEdit, Writer};
use crate::error::Result;
use crate::format::key::SequenceNumber;
use crate::format::range::Bounds;
use crate::table::{Caching, TableCursor, TableFile};
use crate::version::LEVELS;

/// `keys` must not be empty.
pub(in crate::engine) fn delete_range(
    writer: &mut Writer,
    background: &Arc<Background>,
    keys: &Bounds,
) -> Result<SequenceNumber> {
    let (tree, jobs) = (&*writer.tree().clone(), &background.jobs);
    let order = tree.order();
    let is_inside = |file: &TableFile| {
        keys.contains(file.first_key(), order) && keys.contains(file.last_key(), order)
    };
    let flush = writer.start_flush()?;
    // Claimed during the flush, so that no other compaction starts while writers are waiting.
    let claim = background.claim_whole_tree()?;
    background.wait_for(flush)?;

    // In level 0, a rewritten table would get a higher number and so look newer.
    if !tree.read_state().version.overlapping(0, keys, order).all(|file| is_inside(file)) {
        push_down(tree, jobs, &claim, 0, keys)?;
    }
    let version = tree.read_state().version.clone();
    let (mut removed, mut added, mut levels) =
        (Vec::new(), NewTables::new(&jobs.factory), Vec::new());
    for level in 0..LEVELS {
        for file in version.overlapping(level, keys, order) {
            if !is_inside(file) {
                copy_outside(tree, file, keys, &mut added)?;
                levels.resize(added.count(), level);
            }
            removed.push((level, file.clone()));
        }
    }
    let alteration = (!removed.is_empty()).then(|| Alteration::RangeDelete(keys.clone()));
    let step = Step::RangeDelete(keys);
    writer.commit_edit(TableEdit { step, removed, added, levels, alteration })
}

fn copy_outside(
    tree: &Tree,
    file: &TableFile,
    keys: &Bounds,
    tables: &mut NewTables<'_>,
) -> Result<()> {
    let mut cursor = TableCursor::over(tree.cache().get_once(file)?, Caching::Bypass);
    cursor.first()?;
    while let Some(key) = cursor.key() {
        if !keys.contains(key.user, tree.order()) {
            tables.add(key, cursor.value())?;
        } else if !keys.ends_before(file.last_key(), tree.order()) {
            break;
        }
        cursor.next()?;
    }
    tables.end_table()
}
