//! Charging the work that cursors do in vain to the tables and memtables that cause it.

use std::cell::Cell;
use std::sync::Arc;

use crate::engine::read_state::ReadState;
use crate::engine::role::Engine;
use crate::format::key::{InternalKey, Lookup, SequenceNumber, Target};
use crate::version::{LastTables, Version};

/// One seek in this many is charged, for all of them, to a table that it passed through.
const SEEK_SAMPLE: u32 = 16;
/// A cursor is charged for its deleted keys once it has stepped over this many.
pub(super) const TOMBSTONE_SAMPLE: u32 = 32;

/// Compacting this many bytes takes about as long as reading a block.
pub(super) const WASTE_OF_A_READ: u64 = 256;
/// Stepping over a deleted key, and over the value that it hides, takes a sixteenth of that.
const WASTE_OF_A_TOMBSTONE: u64 = WASTE_OF_A_READ / 16;
/// A seek reads a block too, and counts so in level 0, whose merge rewrites only the smallest level.
/// At that price in the others, a scanning program with few writes would have the whole database
/// rewritten after every flush.
const WASTE_OF_A_DEEP_SEEK: u64 = WASTE_OF_A_READ / 8;

/// A seek reads a block in every table that spans its key, whatever the filters say.
#[inline]
pub(super) fn charge_seek(engine: &Engine, version: &Version, key: &[u8]) {
    thread_local!(static SEEKS: Cell<u32> = const { Cell::new(0) });
    if SEEKS.replace(SEEKS.get().wrapping_add(1)).is_multiple_of(SEEK_SAMPLE) {
        let mut above = None;
        let target = Target::new(InternalKey::newest(key), engine.tree.order());
        version.search(target, &mut LastTables::default(), |file| {
            if let Some(above) = above.replace(file) {
                let is_in_level0 =
                    version.levels[0].files().iter().any(|it| Arc::ptr_eq(it, above));
                let waste = if is_in_level0 { WASTE_OF_A_READ } else { WASTE_OF_A_DEEP_SEEK };
                engine.charge(above, u64::from(SEEK_SAMPLE) * waste);
            }
            None::<()>
        });
    }
}

/// The tombstone of `key` stands for `count` of them.
#[cold]
pub(super) fn charge_tombstones(engine: &Engine, state: &ReadState, key: &[u8], count: u32) {
    let lookup = Lookup::new(key, SequenceNumber::MAX, engine.tree.order());
    if let Some(memtable) = state.memtables.iter().find(|it| it.get(lookup, &mut |_| ()).is_some())
    {
        return engine.charge_memtable(memtable, count);
    }
    state.version.search(lookup.target, &mut LastTables::default(), |file| {
        if file.has_deletions() {
            engine.charge(file, u64::from(count) * WASTE_OF_A_TOMBSTONE);
        }
        None::<()>
    });
}
