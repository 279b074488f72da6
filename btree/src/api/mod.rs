//! The public handles, and nothing else.

mod cursor;
mod failure;
mod iter;
mod readable;
mod reader;
mod transaction;
mod tree;

pub use cursor::Cursor;
pub use iter::{Iter, Keys};
pub use readable::Readable;
pub use reader::{Reader, Snapshot};
pub use transaction::Transaction;
pub use tree::Tree;
