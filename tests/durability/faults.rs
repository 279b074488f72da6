//! What a workload's disk does other than serve: failing, skipping a sync, holding threads up.

use std::collections::BTreeSet;
use std::io::ErrorKind;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::thread::{self, ThreadId};

use parking_lot::{Condvar, Mutex};
use stepwell_testkit::disk::{Call, CallKind, Disk, Verdict};

use crate::{Check, ensure};

/// The file and line of a sync in the engine.
pub(crate) type Site = (String, u32);

/// Calls that fail.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Fault {
    /// How many calls, of any kind, come before it.
    pub(crate) after: u64,
    pub(crate) kind: FaultKind,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum FaultKind {
    Once,
    ForGood,
    DiskFull,
    NoDescriptors,
}

impl FaultKind {
    fn error_for(self, call: CallKind) -> Option<ErrorKind> {
        use CallKind::*;
        match (self, call) {
            (Self::Once | Self::ForGood, _) => Some(ErrorKind::Other),
            (Self::DiskFull, Create | Append | Sync | Link | CreateDir) => {
                Some(ErrorKind::StorageFull)
            }
            (Self::NoDescriptors, Open | Map | List | Lock | Create | SyncDir) => {
                Some(ErrorKind::QuotaExceeded)
            }
            _ => None,
        }
    }
}

/// What a test asks of every disk in a scenario.
#[derive(Clone, Default)]
pub(crate) struct Conditions {
    pub(crate) fault: Option<Fault>,
    pub(crate) ignored_sync: Option<Site>,
    pub(crate) lacks_hard_links: bool,
    /// The limit of the history, if the database is to keep changes.
    pub(crate) kept_changes: Option<u64>,
    /// Collects the syncs that were reached.
    pub(crate) syncs_seen: Arc<Mutex<BTreeSet<Site>>>,
}

pub(crate) struct Faults {
    state: Mutex<State>,
    released: Condvar,
}

#[derive(Default)]
struct State {
    conditions: Conditions,
    calls: u64,
    failed_calls: u64,
    /// The first of them, and how many calls came before it.
    first_failed: Option<(CallKind, PathBuf, u64)>,
    logs_created: u64,
    /// While this is set, the calls of all other threads wait.
    only_thread: Option<ThreadId>,
}

impl Faults {
    pub(crate) fn install(disk: &Disk, conditions: &Conditions) -> Arc<Self> {
        let state = Mutex::new(State { conditions: conditions.clone(), ..State::default() });
        let faults = Arc::new(Self { state, released: Condvar::new() });
        let judge = faults.clone();
        disk.intercept(move |call| judge.judge(call));
        faults
    }

    fn judge(&self, call: Call<'_>) -> Verdict {
        let mut state = self.state.lock();
        let is_held = |state: &mut State| state.only_thread.is_some_and(|id| id != this_thread());
        if !(state.conditions.kept_changes.is_some() && is_for_feeds(call)) {
            self.released.wait_while(&mut state, is_held);
        }
        state.calls += 1;
        if let Some(fault) = state.conditions.fault.filter(|fault| fault.after < state.calls)
            && let Some(error) = fault.kind.error_for(call.kind)
            && (fault.kind != FaultKind::Once || state.failed_calls == 0)
        {
            state.failed_calls += 1;
            let failed = (call.kind, call.path.to_owned(), state.calls - 1);
            state.first_failed.get_or_insert(failed);
            // The writer is about to wait for a flush.
            state.only_thread = None;
            self.released.notify_all();
            return Verdict::Fail(error);
        }
        match call.kind {
            CallKind::Sync | CallKind::SyncDir => {
                let site = (call.caller.file().to_owned(), call.caller.line());
                if state.conditions.ignored_sync.as_ref() == Some(&site) {
                    return Verdict::Ignore;
                }
                state.conditions.syncs_seen.lock().insert(site);
            }
            CallKind::Link if state.conditions.lacks_hard_links => {
                return Verdict::Fail(ErrorKind::Unsupported);
            }
            CallKind::Create if call.path.extension() == Some("log".as_ref()) => {
                state.logs_created += 1;
            }
            _ => {}
        }
        Verdict::Proceed
    }

    /// Whether a call has failed, and the fault has not been cleared since.
    pub(crate) fn has_struck(&self) -> bool {
        let state = self.state.lock();
        state.failed_calls > 0 && state.conditions.fault.is_some()
    }

    /// The first call that has failed, and how many came before it.
    pub(crate) fn first(&self) -> Option<(CallKind, PathBuf, u64)> {
        self.state.lock().first_failed.clone()
    }

    /// `None` for an error that an injected fault explains.
    pub(crate) fn excuse<T>(&self, result: stepwell::Result<T>) -> Check<Option<T>> {
        match result {
            Err(error) if error.kind() == stepwell::ErrorKind::Io && self.has_struck() => {
                ensure(error.path().is_some(), || format!("no file is named in: {error}"))?;
                Ok(None)
            }
            result => Ok(Some(result?)),
        }
    }

    pub(crate) fn clear(&self) {
        self.state.lock().conditions.fault = None;
    }

    pub(crate) fn logs_created(&self) -> u64 {
        self.state.lock().logs_created
    }

    /// Keeps the background threads off the disk until the result is dropped.
    pub(crate) fn hold_background(self: &Arc<Self>) -> Hold {
        self.state.lock().only_thread = Some(this_thread());
        Hold(self.clone())
    }
}

/// Such a call is never held up, since it is made under a lock that a synced write needs too.
fn is_for_feeds(call: Call<'_>) -> bool {
    let is_sync = matches!(call.kind, CallKind::Sync | CallKind::SyncDir);
    let is_log_sync = is_sync && Path::new(call.caller.file()).ends_with("engine/log.rs");
    is_log_sync || call.is(CallKind::Trim, "log") || is_history(call.path)
}

/// Whether the file holds kept changes, or the durable position.
pub(crate) fn is_history(path: &Path) -> bool {
    path.file_name().is_some_and(|name| name.to_string_lossy().starts_with("CHANGES-"))
}

fn this_thread() -> ThreadId {
    thread::current().id()
}

pub(crate) struct Hold(Arc<Faults>);

impl Drop for Hold {
    fn drop(&mut self) {
        self.0.state.lock().only_thread = None;
        self.0.released.notify_all();
    }
}
