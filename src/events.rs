//! What a database tells its owner without being asked.

use std::fmt;
use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;

use crate::error::{Error, ShownPath, catch_panic};

/// Something that happened outside the caller's own calls. See
/// [`Options::on_event`](crate::Options::on_event).
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub enum Event<'a> {
    /// Recovery could not use all of a file.
    SetAside(&'a SetAside),
    /// A memtable was written to level 0.
    #[non_exhaustive]
    Flushed {
        /// The size of the table.
        bytes_written: u64,
        /// How long it took.
        duration: Duration,
    },
    /// Tables were merged into a level, or moved there without being read.
    #[non_exhaustive]
    Compacted {
        /// The level that they went to.
        level: usize,
        /// The size of the merged tables.
        bytes_read: u64,
        /// The size of the new tables.
        bytes_written: u64,
        /// How long it took.
        duration: Duration,
    },
    /// Background work failed. It is tried again, or goes around a damaged table.
    Failed(&'a Error),
}

impl fmt::Display for Event<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match *self {
            Self::SetAside(file) => file.fmt(f),
            Self::Flushed { bytes_written, duration } => {
                write!(f, "flushed {bytes_written} bytes in {duration:.1?}")
            }
            Self::Compacted { level, bytes_read: 0, .. } => {
                write!(f, "moved tables to level {level}")
            }
            Self::Compacted { level, bytes_read, bytes_written, duration } => write!(
                f,
                "merged {bytes_read} bytes into {bytes_written} at level {level} in {duration:.1?}"
            ),
            Self::Failed(error) => write!(f, "background work failed: {error}"),
        }
    }
}

/// A file that recovery could not use in full, and kept in the database's `lost/` directory.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct SetAside {
    /// Where the file is now. A read-only open leaves it where it was.
    pub path: PathBuf,
    /// What stopped recovery, and where.
    pub cause: Error,
    /// Whether stored bytes were damaged, so that synced writes may be missing. Otherwise the cause
    /// is what any crash can leave: writes that had not reached the disk yet.
    pub is_damage: bool,
}

impl SetAside {
    /// For code that offers the same interface, such as the B+ tree.
    pub fn new(path: PathBuf, cause: Error, is_damage: bool) -> Self {
        Self { path, cause, is_damage }
    }
}

impl fmt::Display for SetAside {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let cause = if self.is_damage { "damage" } else { "a crash" };
        write!(
            f,
            "after {cause}, recovery kept what it did not use as {} (",
            ShownPath(&self.path)
        )?;
        if let (Some(path), Some(offset)) = (self.cause.path(), self.cause.offset()) {
            write!(f, "{} at offset {offset}: ", ShownPath(path))?;
        }
        write!(f, "{})", self.cause.message())
    }
}

type Sink = dyn Fn(Event<'_>) + Send + Sync;

#[derive(Clone, Default)]
pub(crate) struct EventSink(Option<Arc<Sink>>);

impl EventSink {
    pub(crate) fn new(sink: impl Fn(Event<'_>) + Send + Sync + 'static) -> Self {
        Self(Some(Arc::new(sink)))
    }

    /// Call with no lock held.
    pub(crate) fn emit(&self, event: Event<'_>) {
        let level = match event {
            Event::SetAside(_) | Event::Failed(_) => log::Level::Warn,
            Event::Flushed { .. } | Event::Compacted { .. } => log::Level::Debug,
        };
        // A sink that panics loses its event, and nothing else.
        let _ = catch_panic(|| {
            log::log!(level, "{event}");
            self.0.iter().for_each(|sink| sink(event));
            Ok(())
        });
    }
}
