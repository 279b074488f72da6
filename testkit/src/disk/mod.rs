//! A simulated disk that can lose power, fill up, and fail any call.
//!
//! It promises what POSIX does and no more. At a power cut, bytes that were not synced are kept,
//! forgotten, cut short, zero-filled or lost sector by sector, and any subset of a directory's
//! unsynced changes survives. A log behaves like a mapped one, with reserved zeros behind its end.
//!
//! With the feature `btree`, files can also be changed in place. At a power cut, each sector that was
//! written since the last sync then holds any one of its versions since, and growth may be lost.
//!
//! ```
//! use stepwell::Options;
//! use stepwell_testkit::{disk::Disk, random::Rng};
//!
//! let disk = Disk::new();
//! let db = Options::new().file_system(disk.clone()).open("db")?;
//! db.put("key", "value")?;
//! db.sync()?;
//! disk.start_recording();
//! db.compact(..)?;
//! for image in disk.stop_recording() {
//!     let rebooted = image.after_power_cut(&mut Rng::with_seed(image.calls()));
//!     assert!(Options::new().file_system(rebooted).open("db")?.contains_key("key")?);
//! }
//! # Ok::<(), stepwell::Error>(())
//! ```

mod appended;
mod call;
mod file;
mod file_system;
mod geometry;
mod in_place;
#[cfg(feature = "btree")]
mod page_files;
mod state;
#[cfg(test)]
mod tests;
mod tree;

pub use call::{Call, CallKind, Verdict};
pub use state::{Disk, Image};
