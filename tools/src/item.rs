//! A record on its way from an inspector to the output.

use stepwell::inspect::{Record, State};

use crate::decode::Age;

/// One record.
#[derive(Debug)]
pub struct Item<'a> {
    /// The key.
    pub key: &'a [u8],
    /// The value, or `None` for a delete.
    pub value: Option<&'a [u8]>,
    /// Which version it is.
    pub age: Age,
    /// In a history, where it lies and what became of it.
    pub source: Option<(Record<'a>, State)>,
}
