//! How the rows and index entries of a table are laid out in the store.

mod index;
mod pairs;
mod table;

pub(crate) use index::{BuildToken, IndexLayout, Part, owner_in};
pub(crate) use pairs::{Pair, RowFields};
pub(crate) use table::TableLayout;
