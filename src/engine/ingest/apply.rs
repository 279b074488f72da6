//! A standby's copy of another database's change.

use std::sync::Arc;

use super::bulk_load::{begin, commit};
use super::range_delete::delete_range;
use crate::engine::background::Background;
use crate::engine::tree::Tree;
use crate::engine::write::{Durability, Writer};
use crate::error::{Error, ErrorKind, Result};
use crate::format::key::SequenceNumber;
use crate::history::{Body, Change};
use crate::version::check_comparator;

/// The change becomes a write like any other, in the branch that it names. So the position rests on
/// the same log records and edits as the pairs do, and no crash can part them.
pub(in crate::engine) fn apply(
    writer: &mut Writer,
    background: &Arc<Background>,
    change: &Change,
) -> Result<SequenceNumber> {
    check(writer, change)?;
    writer.follow(change.stretch)?;
    let partial_load = writer.lineage.partial_load.take().filter(|_| change.is_later_part());
    match &change.body {
        Body::Batch(batch) => writer.write_in_branch(batch, &[], Durability::Logged),
        Body::DeleteRange { keys, .. } => delete_range(writer, background, keys),
        Body::LoadPart { pairs, is_last, .. } => {
            let mut load = match partial_load {
                Some(load) => load,
                None => begin(writer, background)?,
            };
            for (key, value) in pairs {
                load.add(key, value.unwrap_or_default())?;
            }
            if *is_last {
                return commit(writer, background, load);
            }
            writer.lineage.partial_load = Some(load);
            Ok(writer.tree().visible())
        }
    }
}

/// Every reason to refuse the change, before anything is written.
fn check(writer: &Writer, change: &Change) -> Result<()> {
    let (tree, previous) = (writer.tree(), change.previous());
    match writer.position() {
        Some(position) if position == previous => {}
        Some(position) => {
            let message =
                format!("the change follows {previous}, and the database is at {position}");
            return Err(out_of_order(tree, message));
        }
        None => {
            let message = format!(
                "the change follows {previous}, and the database has writes of its own: a standby \
                 starts new, or as a checkpoint or a restored backup"
            );
            return Err(out_of_order(tree, message));
        }
    }
    let in_database = |error: Error| {
        let error = error.reworded(|why| format!("the change's database differs from this: {why}"));
        error.in_file(tree.dir().path())
    };
    match &change.body {
        Body::Batch(_) => Ok(()),
        Body::DeleteRange { comparator, keys } => {
            check_comparator(comparator, tree.order()).map_err(in_database)?;
            if keys.is_empty(tree.order()) {
                return Err(Error::new(ErrorKind::InvalidArgument, "a change has an empty range"));
            }
            Ok(())
        }
        Body::LoadPart { comparator, pairs_before, .. } => {
            check_comparator(comparator, tree.order()).map_err(in_database)?;
            let load = writer
                .lineage
                .partial_load
                .as_ref()
                .filter(|_| writer.lineage.is_in(change.stretch.branch));
            let taken = load.map_or(0, |load| load.pairs);
            if *pairs_before == 0 || *pairs_before == taken {
                return Ok(());
            }
            let message = format!(
                "the part follows pair {pairs_before} of its load, and the database has {taken} of \
                 them: resume at {previous}"
            );
            Err(out_of_order(tree, message))
        }
    }
}

fn out_of_order(tree: &Tree, message: String) -> Error {
    Error::new(ErrorKind::OutOfOrder, message).in_file(tree.dir().path())
}
