//! An embedded key-value store on a B+ tree, for data that is mostly read.
//!
//! A [`Tree`] has the methods, the batch and the errors of [`stepwell::Db`]. Its files have a format of
//! their own, which LevelDB cannot read.
//!
//! ```
//! use stepwell_btree::{Options, WriteBatch};
//! # let dir = tempfile::tempdir()?;
//! # let path = dir.path().join("catalog");
//!
//! let tree = Options::new().cache_size(64 << 20).open(path)?;
//! let mut batch = WriteBatch::new();
//! batch.put("product:1", "tea");
//! batch.put("product:2", "coffee");
//! tree.write_sync(&batch)?;
//!
//! assert_eq!(tree.get("product:1")?, Some(b"tea".to_vec()));
//! assert_eq!(tree.prefix("product:").count(), 2);
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```

// Each module uses only those above it.
mod sync;

mod fork;

mod error;

mod bytes;

mod span;

mod fs;

mod page;

mod redo;

mod storage;

mod index;

mod undo;

mod options;

mod engine;

mod api;

pub use api::{Cursor, Iter, Keys, Readable, Reader, Snapshot, Transaction, Tree};
pub use engine::{Loader, Shape, Stats};
pub use fs::{PageFile, PageFileSystem};
pub use options::Options;
pub use page::record::MAX_KEY_LEN;
pub use stepwell::{
    Error, ErrorKind, Estimate, KeyRange, MAX_BATCH_SIZE, MAX_VALUE_LEN, Result, SetAside,
    TransactOptions, WriteBatch,
};

#[cfg(doctest)]
#[doc = include_str!("../../docs/btree.md")]
struct Manual;
