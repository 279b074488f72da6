//! Records that are kept in memory up to a budget, and in temporary files beyond it.

mod file;
mod key_set;
mod records;
mod sorter;

use std::path::PathBuf;
use std::sync::Arc;

pub(crate) use file::{SpillReader, SpillWriter, damaged_record};
pub(crate) use key_set::{KeySet, KeySetBuilder};
pub(crate) use records::Records;
pub(crate) use sorter::Sorter;

/// The size of each buffer of a query, and where the rest goes.
#[derive(Clone, Debug)]
pub(crate) struct Budget {
    pub(crate) memory: usize,
    /// `None` for the system's temporary folder.
    pub(crate) folder: Option<Arc<PathBuf>>,
}
