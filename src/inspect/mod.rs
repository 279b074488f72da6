//! Looking at a database's files without opening it.
//!
//! An [`Inspector`] takes no lock, writes nothing in the directory, maps no file and needs no
//! comparator. It works beside a running writer, on damaged files, and on one file alone.
//! `ldbdump` and `sstdump` are built on it.
//!
//! ```
//! use std::ops::ControlFlow;
//! use stepwell::inspect::{Inspector, State};
//! # let dir = tempfile::tempdir()?;
//! # let path = dir.path();
//!
//! let db = stepwell::Db::open(path)?;
//! db.put("draft", "Dear Ada")?;
//! db.delete("draft")?;
//!
//! let mut deleted = Vec::new();
//! Inspector::open(path)?.history(.., |record, state| {
//!     if state == State::Deleted {
//!         deleted.push(record.value.unwrap_or_default().to_vec());
//!     }
//!     ControlFlow::Continue(())
//! })?;
//! assert_eq!(deleted, [b"Dear Ada"]);
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```

mod edits;
mod file;
mod finding;
mod history;
mod inspector;
mod layout;
mod log;
mod options;
mod pinned;
mod sort;
mod table;
#[cfg(test)]
mod tests;
mod verify;
mod view;

pub use edits::{Edit, HistoryInfo};
pub use file::{FileInfo, FileKind, Standing};
pub use finding::Finding;
pub use history::{Record, State};
pub use inspector::Inspector;
pub use layout::{BlockInfo, BlockRole, TableStats};
pub use log::{LogItem, LogPart};
pub use options::Options;
pub use verify::Verified;
