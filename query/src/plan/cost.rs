//! What work costs, in units of one step of a cursor, and guesses where there is no estimate.

use crate::expr::Comparison;
use crate::predicate::{Predicate, Test};
use crate::statement::Grouping;

pub(super) const STEP: f64 = 1.0;
pub(super) const SEEK: f64 = 30.0;
pub(super) const GET: f64 = 25.0;
/// Putting a row in a join buffer, or looking one up there.
pub(super) const BUFFER: f64 = 1.0;
/// Testing a buffered row against another.
pub(super) const PAIR: f64 = 0.3;
/// Testing a row against one leaf of a predicate.
pub(super) const LEAF: f64 = 0.1;
pub(super) const SORT: f64 = 2.0;
/// Writing a row to a temporary file and reading it back.
pub(super) const SPILL: f64 = 2.0;

/// The rows that are taken to share a value, where no unique index tells.
pub(super) const GROUP: f64 = 10.0;

/// A lookup in a block that the last lookup has read already, with its share of the sorting.
const NEIGHBOUR: f64 = 4.0;
const ROWS_IN_A_BLOCK: f64 = 64.0;
/// What a buffered row or key is taken to need.
const ROW_BYTES: f64 = 48.0;

/// How many times `rows` fill a buffer.
pub(super) fn buffers(rows: f64, memory: usize) -> f64 {
    (rows / (memory as f64 / ROW_BYTES).max(1.0)).ceil().max(1.0)
}

/// How many rows `grouping` is taken to make of `rows`.
pub(super) fn groups(rows: f64, grouping: &Grouping) -> f64 {
    if grouping.keys.is_empty() { 1.0 } else { (rows / GROUP).max(rows.min(1.0)) }
}

/// Of grouping `rows` that come in no useful order. The groups are sorted in the end.
pub(super) fn hashed_groups(rows: f64, grouping: &Grouping, memory: usize) -> f64 {
    let groups = groups(rows, grouping);
    let spilled = if buffers(groups, memory) > 1.0 { rows } else { 0.0 };
    rows * BUFFER + groups * SORT + spilled * (SORT + SPILL)
}

/// For `count` lookups in key order among `total` entries, where one alone would cost `single`.
pub(super) fn sorted_lookups(count: f64, single: f64, total: f64, memory: usize) -> f64 {
    let blocks = (total / ROWS_IN_A_BLOCK).max(1.0) * buffers(count, memory);
    let blocks_read = blocks * (1.0 - (-count / blocks).exp());
    single + count * NEIGHBOUR + blocks_read * (single - NEIGHBOUR)
}

/// The share of rows that are taken to pass, where no index can tell.
pub(super) fn guess(predicate: &Predicate) -> f64 {
    let or_negated = |share: f64, is_negated: &bool| if *is_negated { 1.0 - share } else { share };
    match predicate {
        Predicate::Test(_, Test::Compare(comparison, _)) | Predicate::Columns(_, comparison, _) => {
            match comparison {
                Comparison::Eq => 0.1,
                Comparison::Ne => 0.9,
                _ => 1.0 / 3.0,
            }
        }
        Predicate::Test(_, Test::In { values, is_negated }) => {
            or_negated((0.1 * values.len() as f64).min(0.5), is_negated)
        }
        Predicate::Test(_, Test::StartsWith { is_negated, .. } | Test::IsNull { is_negated }) => {
            or_negated(0.1, is_negated)
        }
        Predicate::Computed(_) => 1.0 / 3.0,
        Predicate::All(all) => all.iter().map(guess).product(),
        Predicate::Any(any) => 1.0 - any.iter().map(|branch| 1.0 - guess(branch)).product::<f64>(),
    }
}
