//! The public handles. The work is the engine's.

mod cursor;
mod database;
mod feed;
mod iter;
mod keyspace;
mod readable;
mod reader;
mod snapshot;
mod swap;
mod transact;
mod transaction;

pub use cursor::Cursor;
pub use database::Db;
pub use feed::Feed;
pub use iter::{Iter, Keys};
pub use keyspace::{Keyspace, KeyspaceBatch, KeyspaceTransaction};
pub use readable::Readable;
pub use reader::Reader;
pub use snapshot::Snapshot;
pub use transact::TransactOptions;
pub use transaction::Transaction;
