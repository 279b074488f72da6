//! What a workload's disk does other than serve: failing calls, and leaving out a sync.

use std::collections::BTreeSet;
use std::io;
use std::sync::{Arc, Mutex};

use stepwell_btree::{ErrorKind, Result};
use stepwell_testkit::check::{Check, ensure};
use stepwell_testkit::disk::{Call, CallKind, Disk, Verdict};

/// The file and line of a sync in the source.
pub(crate) type Site = (String, u32);

/// What a test asks of every disk in a scenario.
#[derive(Clone, Default)]
pub(crate) struct Conditions {
    pub(crate) ignored_sync: Option<Site>,
    /// Collects the syncs that were reached.
    pub(crate) syncs_seen: Arc<Mutex<BTreeSet<Site>>>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Fault {
    Once,
    ForGood,
    /// No file can grow or be created from then on.
    DiskFull,
    /// Only syncs count, and only one fails.
    OneSync,
}

#[derive(Clone)]
pub(crate) struct Faults(Arc<Mutex<State>>);

#[derive(Default)]
struct State {
    /// With the number of calls that are still to pass before it.
    fault: Option<(Fault, u64)>,
    /// The first call that it has struck.
    struck: Option<String>,
}

impl Faults {
    pub(crate) fn install(disk: &Disk, conditions: &Conditions) -> Self {
        let faults = Self(Arc::default());
        let (judge, conditions, same_disk) = (faults.clone(), conditions.clone(), disk.clone());
        disk.intercept(move |call| {
            let is_sync = matches!(call.kind, CallKind::Sync | CallKind::SyncDir);
            if judge.0.lock().unwrap().fails(call, is_sync, &same_disk) {
                return Verdict::Fail(io::ErrorKind::Other);
            }
            if is_sync {
                let site = (call.caller.file().replace('\\', "/"), call.caller.line());
                if conditions.ignored_sync.as_ref() == Some(&site) {
                    return Verdict::Ignore;
                }
                conditions.syncs_seen.lock().unwrap().insert(site);
            }
            Verdict::Proceed
        });
        faults
    }

    pub(crate) fn arm(&self, fault: Fault, after: u64) {
        *self.0.lock().unwrap() = State { fault: Some((fault, after)), struck: None };
    }

    pub(crate) fn clear(&self, disk: &Disk) {
        let mut state = self.0.lock().unwrap();
        *state = State::default();
        disk.set_capacity(usize::MAX);
    }

    pub(crate) fn struck(&self) -> Option<String> {
        self.0.lock().unwrap().struck.clone()
    }

    /// `None` for an error that the fault explains.
    pub(crate) fn excuse<T>(&self, result: Result<T>) -> Check<Option<T>> {
        match result {
            Err(error) if error.kind() == ErrorKind::Io && self.struck().is_some() => {
                ensure(error.path().is_some(), || format!("no file is named in: {error}"))?;
                Ok(None)
            }
            result => Ok(Some(result?)),
        }
    }
}

impl State {
    fn fails(&mut self, call: Call<'_>, is_sync: bool, disk: &Disk) -> bool {
        let Some((fault, to_pass)) = &mut self.fault else { return false };
        if *fault == Fault::OneSync && !is_sync {
            return false;
        }
        if *to_pass > 0 {
            *to_pass -= 1;
            return false;
        }
        if self.struck.is_some() {
            return *fault == Fault::ForGood;
        }
        self.struck = Some(format!("{:?} of {}", call.kind, call.path.display()));
        if *fault == Fault::DiskFull {
            disk.set_capacity(disk.used());
        }
        *fault != Fault::DiskFull
    }
}
