//! The lock on Unix, where it takes some care to make it end with its owner and not before.
//!
//! - `flock` and Linux's open-file-description locks last while any process has the descriptor. So
//!   a forked child closes its copies at once.
//! - A classic record lock ends when its process closes any descriptor of the file, and does not
//!   exclude that process itself. So the process lists its descriptors of `LOCK` files, and keeps
//!   those that it must not close.
#![allow(unsafe_code)]

use std::cell::Cell;
use std::fs::{File, Metadata};
use std::io;
use std::mem::{self, ManuallyDrop};
use std::os::fd::AsRawFd;
use std::os::unix::fs::MetadataExt;
use std::path::Path;
use std::sync::Arc;

use super::{calls, kinds};
use crate::fs::os::modes;
use crate::process::{ForkHandlers, PerProcess, Process};
use crate::sync::{Mutex, RwLock, RwLockWriteGuard};

/// A device and an inode.
type Identity = (u64, u64);

struct LockFile {
    identity: Identity,
    file: Arc<File>,
    /// Otherwise it waits for the next attempt on the same file.
    is_in_use: bool,
}

type LockFiles = Mutex<Vec<LockFile>>;

/// The outer lock is shared from the opening of a file until it is listed, and from its removal
/// until it is closed. A fork takes it alone, and so finds every descriptor in the list.
static OPEN: PerProcess<RwLock<LockFiles>> = PerProcess::new();

pub(in crate::fs::os) struct Lock {
    identity: Identity,
    /// `None` only while it is dropped.
    file: Option<Arc<File>>,
    owner: Process,
}

impl Lock {
    pub(in crate::fs::os) fn acquire(path: &Path) -> io::Result<Self> {
        let owner = Process::current();
        FORK_HANDLERS.register();
        let open = OPEN.get().read();
        let (identity, file) = claim_descriptor(&open, path)?;
        let Err(error) = kinds::lock(&*file) else {
            return Ok(Self { identity, file: Some(file), owner });
        };
        if calls::is_locked_by_this_process(&file) {
            calls::unlock_description(&file);
            // That is C++ LevelDB, whose lock would end if this descriptor were closed.
            let mut entries = open.lock();
            let same_file = entries.iter_mut().filter(|entry| entry.identity == identity);
            same_file.for_each(|entry| entry.is_in_use = false);
        } else {
            release(&open, identity, file);
        }
        Err(error)
    }
}

impl Drop for Lock {
    fn drop(&mut self) {
        if let Some(file) = self.file.take().filter(|_| self.owner.is_current()) {
            release(&OPEN.get().read(), self.identity, file);
        }
    }
}

/// Fails if this process holds the lock, or is trying to.
fn claim_descriptor(open: &LockFiles, path: &Path) -> io::Result<(Identity, Arc<File>)> {
    let identity_of = |metadata: Metadata| (metadata.dev(), metadata.ino());
    if let Ok(identity) = path.metadata().map(identity_of)
        && let Some(claimed) = claim_listed(&mut open.lock(), identity)
    {
        return claimed;
    }
    let file = modes::file_options().create(true).truncate(false).open(path)?;
    let identity = identity_of(file.metadata()?);
    let mut entries = open.lock();
    entries.push(LockFile { identity, file: Arc::new(file), is_in_use: false });
    claim_listed(&mut entries, identity).unwrap_or_else(|| Err(io::ErrorKind::NotFound.into()))
}

/// `None` if no descriptor of the file is listed. Only the first of several is ever used.
fn claim_listed(
    entries: &mut [LockFile],
    identity: Identity,
) -> Option<io::Result<(Identity, Arc<File>)>> {
    let entry = entries.iter_mut().find(|entry| entry.identity == identity)?;
    if mem::replace(&mut entry.is_in_use, true) {
        return Some(Err(io::ErrorKind::WouldBlock.into()));
    }
    Some(Ok((identity, entry.file.clone())))
}

fn release(open: &LockFiles, identity: Identity, file: Arc<File>) {
    // Closing would not do while a child that `vfork` made has yet to start its program.
    calls::unlock_description(&file);
    drop(file);
    open.lock().retain(|entry| entry.identity != identity);
}

static FORK_HANDLERS: ForkHandlers = ForkHandlers::new(before_fork, Some(in_parent), in_child);

thread_local! {
    static FORKING: Cell<Option<ManuallyDrop<RwLockWriteGuard<'static, LockFiles>>>> =
        const { Cell::new(None) };
}

extern "C" fn before_fork() {
    let guard = FORKING.take().unwrap_or_else(|| ManuallyDrop::new(OPEN.get().write()));
    FORKING.set(Some(guard));
}

extern "C" fn in_parent() {
    drop(FORKING.take().map(ManuallyDrop::into_inner));
}

/// The list stays locked: the child gets one of its own.
extern "C" fn in_child() {
    if let Some(mut entries) = FORKING.take() {
        for entry in entries.get_mut() {
            // SAFETY: the child never uses or drops the parent's list, which owns the descriptor.
            unsafe { libc::close(entry.file.as_raw_fd()) };
        }
    }
}
