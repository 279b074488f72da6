//! Whether a read must be linearizable or may be stale.

use super::error::Result;
use super::query::Query;

#[derive(Clone, Copy)]
pub(super) enum Consistency {
    Linearizable,
    Stale,
}

impl Consistency {
    pub(super) fn of(query: &Query) -> Result<Self> {
        Ok(if query.boolean("stale")? { Self::Stale } else { Self::Linearizable })
    }
}
