//! Reading a key and writing it again, with no other write in between.

use std::panic::{AssertUnwindSafe, catch_unwind, resume_unwind};
use std::sync::Arc;

use super::read::View;
use super::tree::Tree;
use super::write::Durability;
use crate::error::Result;
use crate::format::batch::check_pair;
use crate::format::key::{Lookup, SequenceNumber};
use crate::format::try_copy;

/// What to do with a key whose value has been seen.
pub(crate) enum Update {
    Keep,
    /// `None` deletes it.
    Set(Option<Vec<u8>>),
}

/// Both happen under the write lock, so there is nothing to conflict with. A panic of `decide` has
/// changed nothing, and so does not stop later writes.
pub(crate) fn update(
    view: &View,
    key: &[u8],
    decide: impl FnOnce(Option<&[u8]>) -> Result<Update>,
) -> Result<Update> {
    let (primary, tree) = (view.engine().primary()?, &*view.engine().tree);
    check_pair(key, None)?;
    // A read from disk is made before other writers have to wait for it.
    let mut from_tables = None;
    if !is_in_memtables(tree, key) {
        let state = Arc::downgrade(&tree.read_state());
        from_tables = Some((state, read(view, key)?));
    }
    let updated = primary.write_path.with_callers_code(|writer| {
        let is_current = |state: &_| Arc::downgrade(&tree.read_state()).ptr_eq(state);
        let old = match from_tables {
            Some((state, old)) if !is_in_memtables(tree, key) && is_current(&state) => old,
            _ => read(view, key)?,
        };
        let update = match catch_unwind(AssertUnwindSafe(|| decide(old.as_deref()))) {
            Ok(update) => update?,
            Err(panic) => return Ok(Err(panic)),
        };
        if let Update::Set(new) = &update
            && (old.is_some() || new.is_some())
        {
            // `decide` may have forked.
            tree.check_owner()?;
            check_pair(key, new.as_deref())?;
            view.note_write(writer.write_one(key, new.as_deref(), Durability::Logged)?);
        }
        Ok(Ok(update))
    });
    Ok(updated?.unwrap_or_else(|panic| resume_unwind(panic)))
}

fn is_in_memtables(tree: &Tree, key: &[u8]) -> bool {
    let lookup = Lookup::new(key, SequenceNumber::MAX, tree.order());
    tree.read_state().get_from_memtables(lookup, &mut |_| ()).is_some()
}

fn read(view: &View, key: &[u8]) -> Result<Option<Vec<u8>>> {
    let mut value = None;
    view.get_uncounted(key, &mut |found| value = Some(try_copy(found)))?;
    value.transpose()
}
