//! Standalone SSTables: sorted, immutable files of pairs that belong to no database.
//!
//! They are the files of LevelDB's `TableBuilder` and `Table`, which TensorFlow's checkpoints and
//! Stenographer's indexes use. Keys are stored as they are. Those in a database's tables also end in
//! a sequence number, so read such a table with [`inspect`](crate::inspect).
//!
//! Of the [`Options`](crate::Options), these count: the comparator, the filter policy, the codec, the
//! size and restart interval of blocks, the block cache, `paranoid_checks` and the file system. No
//! file is mapped.
//!
//! ```
//! use stepwell::Options;
//! use stepwell::sstable::{Table, Writer};
//! # let dir = tempfile::tempdir()?;
//! # let path = dir.path().join("capitals.sst");
//!
//! let mut writer = Writer::create(&path, &Options::new())?;
//! writer.add("Kenya", "Nairobi")?;
//! writer.add("Peru", "Lima")?;
//! writer.finish()?;
//!
//! let table = Table::open(&path, &Options::new())?;
//! assert_eq!(table.get("Peru")?, Some(b"Lima".to_vec()));
//! let mut cursor = table.cursor();
//! cursor.seek_ge("K")?;
//! assert_eq!(cursor.entry(), Some((&b"Kenya"[..], &b"Nairobi"[..])));
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```

mod block_cursor;
mod filter;
mod index_key;
mod reader;
mod writer;

pub use reader::{Cursor, Table};
pub use writer::Writer;
