//! An embedded key-value store whose directory is a LevelDB directory.
//!
//! Start with [`Db`]. [`Options`] changes how it is opened, and [`WriteBatch`] groups writes.
//!
//! ```
//! use stepwell::{Db, WriteBatch};
//! # let dir = tempfile::tempdir()?;
//! # let path = dir.path().join("orders.db");
//!
//! let db = Db::open(path)?;
//! let mut batch = WriteBatch::new();
//! batch.put("user:1", "Ada");
//! batch.put("user:2", "Grace");
//! db.write_sync(&batch)?;
//!
//! for pair in db.prefix("user:").rev() {
//!     let (key, value) = pair?;
//!     println!("{} is {}", key.escape_ascii(), value.escape_ascii());
//! }
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```

// Each module uses only those above it.
mod sync;

mod process;

mod error;

mod comparator;

mod format;

mod clock;

mod scope;

mod indexed_db;

mod fs;

mod cursor;

mod wal;

mod memtable;

mod table;

mod version;

mod directory;

mod history;

mod new_directory;

mod compaction;

mod events;

mod file_budget;

mod environment;

mod options;

mod engine;

mod db;

mod repair;

mod backup;

pub mod inspect;

pub mod sstable;

pub use backup::{Backup, BackupStore};
pub use compaction::Decision;
pub use comparator::Comparator;
pub use db::{
    Cursor, Db, Feed, Iter, Keys, Keyspace, KeyspaceBatch, KeyspaceTransaction, Readable, Reader,
    Snapshot, TransactOptions, Transaction,
};
pub use engine::{EntryKey, Estimate, LevelStats, Loader, Stats, TableInfo};
pub use error::{Error, ErrorKind, Result};
pub use events::{Event, SetAside};
pub use format::batch::{BatchIter, MAX_BATCH_SIZE, MAX_KEY_LEN, MAX_VALUE_LEN, WriteBatch};
pub use format::codec::Compression;
pub use format::range::KeyRange;
pub use fs::{FileSystem, MemoryFileSystem, OsFileSystem, ReadFile, WriteFile};
pub use history::{Change, Content, Position};
pub use indexed_db::IndexedDbComparator;
pub use memtable::MemtableKind;
pub use options::Options;
pub use repair::{AffectedRange, RepairReport};
pub use table::{BlockCache, BloomFilter, FilterPolicy};

#[cfg(doctest)]
#[doc = include_str!("../README.md")]
struct Readme;

#[cfg(doctest)]
#[doc = include_str!("../docs/guide.md")]
struct Guide;

#[cfg(doctest)]
#[doc = include_str!("../docs/options.md")]
struct OptionsPage;

#[cfg(doctest)]
#[doc = include_str!("../docs/errors.md")]
struct Errors;

#[cfg(doctest)]
#[doc = include_str!("../docs/keyspaces.md")]
struct Keyspaces;

#[cfg(doctest)]
#[doc = include_str!("../docs/bulk.md")]
struct Bulk;

#[cfg(doctest)]
#[doc = include_str!("../docs/backups.md")]
struct Backups;

#[cfg(doctest)]
#[doc = include_str!("../docs/maintenance.md")]
struct Maintenance;

#[cfg(doctest)]
#[doc = include_str!("../docs/embedding.md")]
struct Embedding;

#[cfg(doctest)]
#[doc = include_str!("../docs/changes.md")]
struct Changes;
