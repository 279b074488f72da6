//! Reading a key and writing it again, with no other write in between.

use std::panic::{AssertUnwindSafe, catch_unwind, resume_unwind};
use std::sync::Arc;

use super::read::View;
use super::write::Durability;
use crate::error::{Result, catch_panic};
use crate::format::batch::check_pair;
use crate::format::key::{Kind, Lookup, SequenceNumber};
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
    let lookup = Lookup::new(key, SequenceNumber::MAX, tree.order());
    // A read from disk is made before other writers have to wait for it.
    let mut older = None;
    let state = tree.read_state();
    if !catch_panic(|| Ok(state.memtables.first().is_some_and(|it| it.may_contain(lookup))))? {
        older = Some((Arc::downgrade(&state), read(view, key)?));
    }
    drop(state);

    let updated = primary.write_path.with_callers_code(|writer| {
        let (mut decide, mut decision) = (Some(decide), None);
        let mut decide_on = |old: Option<&[u8]>| {
            let decide = decide.take().map(|decide| AssertUnwindSafe(|| decide(old)));
            decision = decide.map(|decide| (old.is_some(), catch_unwind(decide)));
        };
        match writer.get_before_write(lookup, &mut |value| decide_on(Some(value))) {
            Some(tag) if tag.kind() == Kind::Put => {}
            Some(_) => decide_on(None),
            // In the same state, any write since would have been in that memtable.
            None => match older {
                Some((state, old)) if state.as_ptr() == Arc::as_ptr(&tree.read_state()) => {
                    decide_on(old.as_deref());
                }
                _ => decide_on(read(view, key)?.as_deref()),
            },
        }
        let (had_value, update) = match decision {
            Some((had_value, Ok(update))) => (had_value, update?),
            Some((_, Err(panic))) => return Ok(Err(panic)),
            None => (false, Update::Keep),
        };
        if let Update::Set(new) = &update
            && (had_value || new.is_some())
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

fn read(view: &View, key: &[u8]) -> Result<Option<Vec<u8>>> {
    let mut value = None;
    view.get_uncounted(key, &mut |found| value = Some(try_copy(found)))?;
    value.transpose()
}
