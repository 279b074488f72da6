//! A call to the simulated disk, and what a test may decide about it.

use std::io::{Error, ErrorKind, Result};
use std::panic::Location;
use std::path::Path;

/// A call that the disk is about to serve.
#[derive(Clone, Copy, Debug)]
pub struct Call<'a> {
    /// What is asked.
    pub kind: CallKind,
    /// The path as it was given. For a rename or a link, the new one.
    pub path: &'a Path,
    /// For a sync, the line of the engine that asked.
    pub caller: &'static Location<'static>,
}

impl<'a> Call<'a> {
    #[track_caller]
    pub(super) fn new(kind: CallKind, path: &'a Path) -> Self {
        Self { kind, path, caller: Location::caller() }
    }

    /// Whether this is a call of `kind` on a file whose name ends in `.extension`.
    pub fn is(&self, kind: CallKind, extension: &str) -> bool {
        self.kind == kind && self.path.extension() == Some(extension.as_ref())
    }
}

/// The methods of the `FileSystem` traits. Those from `Lock` on change or sync something.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
#[allow(missing_docs)]
pub enum CallKind {
    Open,
    Map,
    Size,
    Read,
    List,
    Lock,
    Create,
    Append,
    /// A write in place.
    Write,
    Sync,
    Trim,
    Rename,
    Link,
    Remove,
    CreateDir,
    SyncDir,
    RemoveDir,
}

/// What becomes of an intercepted call.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Verdict {
    /// It is served.
    Proceed,
    /// It returns this error. An append or a write leaves part of its bytes. A sync has either worked after all
    /// or dropped the dirty pages for good. A rename has sometimes happened.
    Fail(ErrorKind),
    /// A sync reports success and does nothing, as if the engine had not made it.
    Ignore,
}

impl Verdict {
    pub(super) fn result(self) -> Result<()> {
        match self {
            Self::Fail(kind) => Err(Error::new(kind, format!("injected failure ({kind})"))),
            Self::Proceed | Self::Ignore => Ok(()),
        }
    }
}
