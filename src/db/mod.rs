//! The public handles. The work is the engine's.

mod cursor;
mod database;
mod iter;
mod readable;
mod reader;
mod snapshot;
mod transaction;

pub use cursor::Cursor;
pub use database::Db;
pub use iter::{Iter, Keys};
pub use readable::Readable;
pub use reader::Reader;
pub use snapshot::Snapshot;
pub use transaction::Transaction;
