//! Going back through a record's versions.

use stepwell::Result;

use super::record::{Action, UndoRecord};
use super::view::ReadView;
use crate::page::PageId;
use crate::page::record::{Stored, Version};
use crate::storage::Pool;

/// The payload that `view` sees of a record that has `payload` in the leaf `page`. `None` if there was
/// no record then.
pub(crate) fn version_seen(
    pool: &Pool,
    view: &ReadView,
    payload: &[u8],
    page: PageId,
) -> Result<Option<Vec<u8>>> {
    let mut payload = payload.to_vec();
    let mut version = Stored::parse(&payload, page)?.version;
    while !view.sees(version.writer) {
        let Some(pointer) = version.older else { return Ok(None) };
        let undo = pool.image(pointer.page)?.page;
        let record = UndoRecord::read(&undo, pointer.offset)?;
        let is_own = record.writer == version.writer;
        match record.action {
            Action::Replace if is_own => record.old.clone_into(&mut payload),
            Action::Mark if is_own && record.old.len() == Version::LEN => {
                payload[..Version::LEN].copy_from_slice(record.old);
            }
            _ => return Err(undo.damaged(format_args!("has no old version at {}", pointer.offset))),
        }
        version = Stored::parse(&payload, pointer.page)?.version;
        // Writers of one key take turns, so this also rules out a circle.
        if version.writer >= record.writer {
            return Err(
                undo.damaged(format_args!("has a version out of order at {}", pointer.offset))
            );
        }
    }
    Ok(Some(payload))
}
