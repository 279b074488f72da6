//! Taking back the changes of a writer that failed or was cut off.
//!
//! A step changes a record only if that is still the writer's, so a rollback can be interrupted and
//! begun again. The undo records stay until they are purged, since a cursor may have an image of a leaf
//! that points to them.

use stepwell::Result;

use super::log::UndoLog;
use super::record::{Action, UndoRecord, set_garbage};
use crate::index::{Edit, Position};
use crate::page::record::{Stored, UndoPointer, Version};
use crate::span::Direction;
use crate::storage::Storage;

/// `make_room` is called between mini-transactions.
pub(crate) fn roll_back(
    storage: &Storage,
    log: &mut UndoLog,
    make_room: &dyn Fn() -> Result<()>,
) -> Result<()> {
    // The log may have a commit that could not be written or synced.
    let Some(reopen) = log.set_open(storage, log.open)? else { return Ok(()) };
    reopen.commit();

    // A forged circle is met again at a waypoint, and those are set ever further apart.
    let (mut next, mut waypoint, mut steps) = (log.open, None, 0u64);
    while let Some(pointer) = next {
        make_room()?;
        let page = storage.pool.image(pointer.page)?.page;
        let record = UndoRecord::read(&page, pointer.offset)?;
        if record.writer != log.writer || next == waypoint {
            return Err(page.damaged(format_args!("has a stray undo record at {}", pointer.offset)));
        }
        steps += 1;
        if steps.is_power_of_two() {
            waypoint = next;
        }
        match record.action {
            Action::Insert | Action::Replace | Action::Mark => {
                _ = restore(storage, pointer, &record)?
            }
            Action::Chain => {}
            Action::AppendLeaf => remove_loaded(storage, pointer, &record, make_room)?,
        }
        next = record.previous;
    }

    if let Some(end) = log.set_open(storage, None)? {
        // Once a later write has succeeded, no power cut may bring this one back.
        storage.log.sync(end.commit())?;
    }
    log.open = None;
    Ok(())
}

/// Returns false if the key's record is not the writer's.
fn restore(storage: &Storage, pointer: UndoPointer, undo: &UndoRecord<'_>) -> Result<bool> {
    let mut edit = match undo.action {
        Action::Replace => Edit::with_room(storage, undo.key, undo.old.len())?,
        _ => Edit::open(storage, undo.key)?,
    };
    let leaf = edit.leaf_id();
    let (Some(record), mini) = edit.parts()? else { return Ok(false) };
    let stored = Stored::parse(record.payload, leaf)?;
    if stored.version.writer != undo.writer {
        return Ok(false);
    }
    if undo.action == Action::Mark {
        if undo.old.len() != Version::LEN {
            return Err(pointer
                .page
                .damaged(format_args!("has no old version at {}", pointer.offset)));
        }
        edit.overwrite(undo.old);
        return Ok(true);
    }
    // The new value is garbage now, and the old one no longer is.
    if stored.chain() != undo.garbage {
        set_garbage(mini, pointer, stored.chain())?;
    }
    if undo.action == Action::Replace { edit.set(undo.old) } else { edit.remove() }?;
    Ok(true)
}

/// The load held every key, and had passed the last. So all records from the leaf's first on are its own.
fn remove_loaded(
    storage: &Storage,
    pointer: UndoPointer,
    undo: &UndoRecord<'_>,
    make_room: &dyn Fn() -> Result<()>,
) -> Result<()> {
    while let Some(last) = Position::seek(&storage.pool, None, Direction::Backward)? {
        let key = last.record()?.key.to_vec();
        drop(last);
        let inserted = UndoRecord { action: Action::Insert, key: &key, ..*undo };
        if &key[..] < undo.key || !restore(storage, pointer, &inserted)? {
            break;
        }
        make_room()?;
    }
    Ok(())
}
