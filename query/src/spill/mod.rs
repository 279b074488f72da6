//! Records that are kept in memory up to a budget, and in temporary files beyond it.

mod budget;
mod file;
mod key_set;
mod records;
mod sorter;

pub(crate) use budget::Budget;
pub(crate) use file::{SpillReader, SpillWriter, damaged_record};
pub(crate) use key_set::{KeySet, KeySetBuilder};
pub(crate) use records::Records;
pub(crate) use sorter::Sorter;
