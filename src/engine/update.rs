//! Reading a key and writing it again, with no other write in between.

use std::panic::{AssertUnwindSafe, catch_unwind, resume_unwind};
use std::sync::{Arc, Weak};

use super::read::View;
use super::read_state::ReadState;
use super::write::{Durability, Writer};
use crate::error::{Error, Result, catch_panic};
use crate::format::batch::check_pair;
use crate::format::key::{Lookup, SequenceNumber};
use crate::format::try_copy;

type Value = Option<Vec<u8>>;

/// Both happen under the write lock, so there is nothing to conflict with. An error or a panic of
/// `change` has changed nothing, and so does not stop later writes.
pub(crate) fn update<E: From<Error>>(
    view: &View,
    key: &[u8],
    change: impl FnOnce(Option<&[u8]>) -> Result<Value, E>,
) -> Result<Value, E> {
    let (primary, tree) = (view.engine().primary()?, &*view.engine().tree);
    check_pair(key, None)?;
    let lookup = Lookup::new(key, SequenceNumber::MAX, tree.order());
    let early = catch_panic(|| read_early(view, lookup))?;
    let updated = primary.write_path.with_callers_code(|writer| {
        let (had_value, changed) = with_value(view, writer, lookup, early, |old| {
            (old.is_some(), catch_unwind(AssertUnwindSafe(|| change(old))))
        })?;
        if let Ok(Ok(new)) = &changed
            && (had_value || new.is_some())
        {
            // `change` may have forked.
            tree.check_owner()?;
            check_pair(key, new.as_deref())?;
            view.note_write(writer.write_one(key, new.as_deref(), Durability::Logged)?);
        }
        Ok(changed)
    });
    updated?.unwrap_or_else(|panic| resume_unwind(panic))
}

/// A value, and the state in which it was read.
struct EarlyRead {
    state: Weak<ReadState>,
    value: Value,
}

/// Makes a read that may go to disk before other writers have to wait for it.
fn read_early(view: &View, lookup: Lookup<'_>) -> Result<Option<EarlyRead>> {
    let state = view.engine().tree.read_state();
    if state.memtables.first().is_some_and(|memtable| memtable.may_contain(lookup)) {
        return Ok(None);
    }
    Ok(Some(EarlyRead { state: Arc::downgrade(&state), value: read(view, lookup)? }))
}

/// Lends the key's present value to `take`.
#[inline]
fn with_value<R>(
    view: &View,
    writer: &mut Writer,
    lookup: Lookup<'_>,
    early: Option<EarlyRead>,
    take: impl FnOnce(Option<&[u8]>) -> R,
) -> Result<R> {
    let (mut take, mut taken) = (Some(take), None);
    let lend = &mut |value: &[u8]| taken = take.take().map(|take| take(Some(value)));
    let is_in_memtable = writer.get_before_write(lookup, lend).is_some();
    if let Some(take) = take {
        let state = view.engine().tree.read_state();
        let value = match early {
            _ if is_in_memtable => None,
            // In the same state, any write since would have been in that memtable.
            Some(early) if early.state.as_ptr() == Arc::as_ptr(&state) => early.value,
            _ => read(view, lookup)?,
        };
        drop(state);
        return Ok(take(value.as_deref()));
    }
    Ok(taken.unwrap_or_else(|| unreachable!("`take` is gone only once it has been called")))
}

fn read(view: &View, lookup: Lookup<'_>) -> Result<Value> {
    let mut value = None;
    view.get_uncounted(lookup.target.key.user, &mut |found| value = Some(try_copy(found)))?;
    value.transpose()
}
